// Names come from users' files, so they only ever go into textContent.
const byId = (id) => document.getElementById(id);
const all = (selector, parent = document) => [...parent.querySelectorAll(selector)];
const element = (tag, textContent, className = "") => Object.assign(document.createElement(tag), { textContent, className });
const linksOf = (edge) => edge.dataset.links.split(" ").map(Number);
const pair = (...parts) => JSON.stringify(parts);
const { network, replay } = JSON.parse(byId("page-data").textContent);

// Pointing at a legend's entry singles out its line.
for (const entry of all("figure .legend li")) {
  const lines = all("g[data-series]", entry.closest("figure"));
  const single = (on) => lines.forEach((line) => line.classList.toggle("faded", on && line.dataset.series !== entry.dataset.series));
  entry.addEventListener("mouseenter", () => single(true));
  entry.addEventListener("mouseleave", () => single(false));
}

if (network) {
  const frames = all("#network .frame"), tabs = all("#network .tabs button"), hint = byId("lit").textContent;
  let shown = 0, flow = null, path = null;

  // `packets` maps the lit links to what they carried. Without it, the map shows link use again.
  const light = (map, packets) => {
    const most = Math.max(1, ...(packets?.values() ?? []));
    map.classList.toggle("lighting", Boolean(packets));
    for (const edge of all(".edge", map)) {
      const links = linksOf(edge), [forth, back = 0] = links.map((link) => packets?.get(link) ?? 0);
      const worthAnArrow = (count) => count > 0.1 * Math.max(forth, back) && count > 0.03 * most;
      edge.classList.toggle("lit", forth + back > 0);
      edge.classList.toggle("forth", packets ? worthAnArrow(forth) : links.length === 1);
      edge.classList.toggle("back", worthAnArrow(back));
      edge.style.setProperty("--share", Math.max(forth, back) / most);
    }
  };

  const show = () => {
    const traced = network.paths[flow];
    let packets = flow === null ? null : new Map(network.carried[shown][flow]);
    if (path !== null) {
      const { nodes } = traced.paths[path], hops = new Set(nodes.slice(1).map((to, hop) => pair(nodes[hop], to)));
      packets = new Map([...packets.keys()].filter((link) => hops.has(pair(...network.ends[link]))).map((link) => [link, 1]));
    }
    frames.forEach((frame, place) => (frame.hidden = place !== shown));
    light(frames[shown].querySelector(".map"), packets);
    for (const [buttons, chosen] of [[tabs, shown], [all("#flows button"), flow], [all("#paths button"), path]]) {
      buttons.forEach((button, place) => button.setAttribute("aria-pressed", place === chosen));
    }
    const lit = packets?.size ? "A link is thicker where it carried more of the flow, over the whole run." : "No link carried this flow.";
    byId("lit").textContent = flow === null ? hint : `${lit} ${traced?.note ?? ""}`;
  };

  const pathChoice = ({ route, figures }, place) => {
    const item = element("li"), button = item.appendChild(element("button"));
    button.append(element("span", route), element("span", figures));
    button.addEventListener("click", () => { path = path === place ? null : place; show(); });
    return item;
  };

  tabs.forEach((tab, place) => tab.addEventListener("click", () => { shown = place; show(); }));
  for (const button of all("[data-flow]")) {
    button.addEventListener("click", () => {
      const chosen = Number(button.dataset.flow), inList = Boolean(button.closest("#flows"));
      [flow, path] = [inList && flow === chosen ? null : chosen, null];
      byId("paths").replaceChildren(...(network.paths[flow]?.paths ?? []).map(pathChoice));
      show();
      all("#flows button")[chosen].scrollIntoView({ block: "nearest" });
      if (!inList) byId("network").scrollIntoView();
    });
  }
}
