// Names come from users' files, so they only ever go into textContent.
const byId = (id) => document.getElementById(id);
const { agents, nodes, labels, labelSize, links, events, frames: packed } = JSON.parse(byId("replay-data").textContent);
const bytes = Uint8Array.from(atob(packed), (character) => character.charCodeAt(0));
const lines = await new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).text();
const frames = lines.trim().split("\n").map((line) => JSON.parse(line));

const [BLUE, ORANGE, GREY] = ["#0072b2", "#d55e00", "#c4c8cd"];
const SIZE = 400, MARGIN = 36, ROW = 26, MOST_LIFELINES = 8;
const SPAN = SIZE - 2 * MARGIN;
const onMap = ([name, x, y]) => [name, [MARGIN + x * SPAN, SIZE - MARGIN - y * SPAN]];
const [place, labelPlace] = [new Map(nodes.map(onMap)), new Map(labels.map(onMap))];
const controlled = new Set(nodes.filter((node) => node[3]).map(([name]) => name));
const radius = Math.max(2.5, Math.min(8, 26 / Math.sqrt(nodes.length)));
const mostBacklog = frames.reduce((most, frame) => frame.backlog.reduce((top, [, count]) => Math.max(top, count), most), 1);
const short = (name, most) => (name.length > most ? name.slice(0, most - 1) + "…" : name);
const pair = (from, to) => JSON.stringify([from, to]);

function add(parent, tag, attributes, text) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  if (text !== undefined) element.textContent = text;
  return parent.appendChild(element);
}

function arrowhead(parent, x, y, angle, fill, scale = 1) {
  add(parent, "path", { d: "M0 0L-9 -4.5V4.5Z", fill, transform: `translate(${x} ${y}) rotate(${angle}) scale(${scale})` });
}

function outages(slot) {
  const down = new Set();
  for (const { link, node, state } of events.filter((event) => event.slot <= slot)) {
    for (const key of link ? [pair(...link), pair(link[1], link[0])] : [pair(node)]) down[state === "down" ? "add" : "delete"](key);
  }
  return (from, to) => [pair(from, to), pair(from), pair(to)].some((key) => down.has(key));
}

function drawMap(frame, focus) {
  const map = byId("map"), backlog = new Map(frame.backlog), carried = new Map(), isDown = outages(frame.slot);
  map.replaceChildren();
  map.setAttribute("viewBox", `0 0 ${SIZE} ${SIZE}`);
  for (const { kind, sender, receiver, body } of frame.messages) {
    if (kind === "data") carried.set(pair(sender, receiver), body.batches.reduce((sum, batch) => sum + batch.packets, 0));
  }
  const [idle, busy] = [add(map, "g", {}), add(map, "g", {})];
  for (const [from, to, capacity] of links) {
    const [x1, y1] = place.get(from), [x2, y2] = place.get(to), packets = carried.get(pair(from, to));
    const width = packets ? (0.1 + 0.35 * Math.min(1, packets / capacity)) * radius : 1;
    const look = isDown(from, to) ? { class: "down" } : { stroke: packets ? "#666" : GREY, "stroke-width": width };
    add(packets ? busy : idle, "line", { x1, y1, x2, y2, ...look });
    if (packets && labels.length) {
      arrowhead(busy, 0.3 * x1 + 0.7 * x2, 0.3 * y1 + 0.7 * y2, (Math.atan2(y2 - y1, x2 - x1) * 180) / Math.PI, "#666", radius / 6);
    }
  }
  const [discs, marks, names] = [add(map, "g", {}), add(map, "g", {}), add(map, "g", {})];
  for (const [name, , , overlay] of nodes) {
    const [x, y] = place.get(name), count = backlog.get(name);
    if (count) add(discs, "circle", { cx: x, cy: y, r: radius * Math.sqrt(1.5 + (15 * count) / mostBacklog), fill: ORANGE, opacity: 0.45 });
    const look = { class: "node", fill: overlay ? BLUE : "white", stroke: "black", "stroke-width": name === focus ? 3 : 0.8 };
    const mark = overlay
      ? add(marks, "rect", { x: x - radius, y: y - radius, width: 2 * radius, height: 2 * radius, ...look })
      : add(marks, "circle", { cx: x, cy: y, r: radius, ...look });
    add(mark, "title", {}, `${name}: ${count ?? "no record of"} packets`);
    mark.addEventListener("click", () => { byId("focus").value = name; draw(); });
    const [labelX, labelY] = labelPlace.get(name) ?? [x, y - 12];
    const style = `font-size: ${labels.length ? labelSize * SPAN : 12}px`;
    if (labels.length || name === focus) add(names, "text", { x: labelX, y: labelY + 4, style }, short(name, 14));
  }
  const total = frame.backlog.reduce((sum, [, count]) => sum + count, 0);
  const counts = frame.backlog.filter(([name]) => !focus || name === focus).map(([name, count]) => `${count} at ${name}`);
  byId("queued").textContent = `Queued: ${total} packets` + (counts.length <= MOST_LIFELINES ? ` (${counts.join(", ")})` : "");
}

function drawSequence(frame, focus, kind) {
  const chart = byId("sequence");
  const shown = frame.messages.filter((m) => (!focus || m.sender === focus || m.receiver === focus) && (!kind || m.kind === kind));
  const involved = new Set(shown.flatMap((message) => [message.sender, message.receiver]));
  const lifelines = agents.filter((name) => involved.has(name));
  const gap = Math.max(nodes.length > 6 ? 64 : 50, (chart.parentElement.clientWidth - 2) / Math.max(lifelines.length, 1));
  const x = (name) => gap * (lifelines.indexOf(name) + 0.5), height = ROW * (shown.length + 1.5);
  chart.replaceChildren();
  chart.setAttribute("width", gap * Math.max(lifelines.length, 1));
  chart.setAttribute("height", height);
  if (!shown.length) add(chart, "text", { x: gap / 2, y: 24 }, "No messages in this slot.");
  for (const name of lifelines) {
    add(chart, "line", { x1: x(name), x2: x(name), y1: 22, y2: height, stroke: GREY });
    add(add(chart, "text", { x: x(name), y: 16, "font-weight": 600 }, short(name, Math.floor(gap / 8))), "title", {}, name);
  }
  shown.forEach((message, row) => {
    const [from, to, y] = [x(message.sender), x(message.receiver), ROW * (row + 1.7)];
    const lost = message.fate === "lost", colour = lost ? ORANGE : message.kind === "data" ? "#333" : BLUE;
    const group = add(chart, "g", { class: "message", tabindex: 0, role: "button" });
    add(group, "rect", { x: Math.min(from, to), y: y - ROW + 8, width: Math.abs(to - from), height: ROW });
    add(group, "line", { x1: from, x2: to, y1: y, y2: y, stroke: colour, "stroke-dasharray": message.kind === "data" ? "" : "5 3" });
    if (lost) add(group, "text", { x: to, y: y + 4, fill: colour }, "✕");
    else arrowhead(group, to, y, to > from ? 0 : 180, colour);
    const delay = message.delivered[0] - frame.slot;
    add(group, "text", { x: (from + to) / 2, y: y - 5, fill: colour }, message.kind + (delay > 0 ? ` +${delay}` : ""));
    const open = () => {
      pause();
      chart.querySelector(".open")?.classList.remove("open");
      group.classList.add("open");
      byId("message").textContent = JSON.stringify({ slot: frame.slot, ...message }, null, 2);
    };
    group.addEventListener("click", open);
    group.addEventListener("keydown", (event) => event.key === "Enter" && open());
  });
}

function draw() {
  const frame = frames[byId("slider").value], focus = byId("focus").value;
  const decisions = frame.decisions
    .filter(([node]) => !focus || node === focus)
    .sort(([a], [b]) => controlled.has(b) - controlled.has(a))
    .map(([, text]) => text);
  byId("slot").textContent = `slot ${frame.slot}`;
  byId("decisions").replaceChildren(...[...frame.events, ...decisions].map((text) => Object.assign(document.createElement("li"), { textContent: text })));
  drawMap(frame, focus);
  drawSequence(frame, focus, byId("kind").value);
}

let timer = null;
function pause() {
  clearInterval(timer);
  timer = null;
  byId("play").textContent = "Play";
}

function play() {
  byId("play").textContent = "Pause";
  timer = setInterval(() => {
    byId("slider").value = (byId("slider").valueAsNumber + 1) % frames.length;
    draw();
  }, 300);
}

const seen = (key) => new Set(frames.flatMap((frame) => frame.messages.map((message) => message[key])));
const senders = seen("sender");
byId("focus").append(new Option("all", ""), ...agents.filter((name) => place.has(name) || senders.has(name)).map((name) => new Option(name, name)));
byId("kind").append(new Option("all", ""), ...[...seen("kind")].sort().map((kind) => new Option(kind, kind)));
if (nodes.length > MOST_LIFELINES) {
  const talking = nodes.filter(([name]) => senders.has(name));
  byId("focus").value = (talking.find((node) => node[3]) ?? talking[0] ?? nodes[0])[0];
}
byId("slider").max = frames.length - 1;
byId("slider").value = Math.min(frames.length - 1, 10); // a run's first slots are empty
byId("play").addEventListener("click", () => (timer ? pause() : play()));
for (const id of ["slider", "focus", "kind"]) byId(id).addEventListener("input", draw);
addEventListener("resize", draw);
draw();
