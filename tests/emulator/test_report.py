import json
import shutil
from xml.etree import ElementTree

import pytest
from support import links

from emulator import InputError, TraceFilter, figures, load_scenario, run, sweep, write_report
from emulator.report.style import render

NAMES = ["<script>", "[red]", "$x_$", "=1+1", "</script><b>", "_hidden", "__proto__"]
HOSTILE = {
    "name": "<img src=x>",
    "network": {
        "links": links(*((NAMES[n - 1], NAMES[n], 5) for n in range(len(NAMES))), both_ways=True),
        "queues": "per-destination",
    },
    "traffic": {"demands": "uniform", "destinations": NAMES[:6]},
    "overlay": {"nodes": NAMES[:2]},
    "channel": {"loss": 0.2},
}
LARGE = {
    "network": {"topology": "topohub:gabriel/200/0", "capacity": 20, "queues": "per-destination"},
    "traffic": {"demands": "uniform", "destinations": [f"R{n}" for n in range(0, 200, 10)]},
    "overlay": {"nodes": [f"R{n}" for n in range(0, 200, 3)], "controller": "tmw-plus"},
}


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("there is no chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = [
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--disable-quic",
        ]
        yield playwright.chromium.launch(executable_path=path, args=flags)


@pytest.fixture
def visit(browser):
    """Opens a report at phone width. Any console message, error or further request fails the test."""
    page, problems = browser.new_page(viewport={"width": 375, "height": 800}), []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, problems.append)
    page.on("request", lambda request: request.url.endswith("/report.html") or problems.append(request.url))

    def open_report(folder):
        assert (folder / "report.html").stat().st_size < 5e6
        page.goto((folder / "report.html").as_uri())
        if page.locator("#replay").count():
            page.locator(".message").first.wait_for()
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        return page

    yield open_report
    page.close()
    assert problems == []


@pytest.mark.parametrize(
    "scenario, slots",
    [("two-flows", 300), ("geant", 60), pytest.param(LARGE, 150, marks=pytest.mark.slow)],
    ids=["6", "22", "200"],
)
def test_the_replay_works(visit, tmp_path, scenario, slots):
    run(scenario, slots=slots, out=tmp_path, trace=tmp_path / "run.trace")
    page = visit(tmp_path)
    assert "overlay" in page.inner_text(".headlines") and page.locator("figure").count() >= 6
    drawn = page.inner_html("#map"), page.inner_text("#queued")
    page.locator("#slider").fill("3")
    assert page.inner_text("#slot") == "slot 3"
    assert page.inner_html("#map") != drawn[0] and page.inner_text("#queued") != drawn[1]
    page.locator(".message").first.click()
    message = json.loads(page.inner_text("#message"))
    assert (message["slot"], message["kind"]) == (3, "advert") and "body" in message
    page.click("#play")
    page.locator("#slot", has_not_text="slot 3").wait_for()


def test_names_stay_text_in_the_page(visit, tmp_path):
    run(HOSTILE, slots=40, out=tmp_path, trace=tmp_path / "run.trace")
    page = visit(tmp_path)
    assert page.locator("script").count() == 2 and page.locator("b, img").count() == 0
    assert page.inner_text("h1").startswith("<img src=x>")
    for where in ("#map text", "#sequence title", "#network text"):
        assert set(NAMES) <= set(page.locator(where).all_text_contents())
    for where in ("td.name", "#flows span"):
        assert set(NAMES[:6]) <= set(page.locator(where).all_text_contents())
    page.locator("#flows button").first.click()
    assert page.locator("#paths button").count() and page.locator("b, img").count() == 0


def test_names_stay_text_in_the_plots():
    plots = figures(run(HOSTILE, slots=40))
    for name in ("topology", "flows"):
        texts = {
            text.lstrip("\u200b") for text in ElementTree.fromstring(render(plots[name], "svg")).itertext()
        }
        assert set(NAMES[:6]) <= texts
    assert render(plots["topology"], "pdf").startswith(b"%PDF")


def test_a_sweep_report_marks_the_bound(visit, tmp_path):
    sweep(
        "trap",
        out=tmp_path,
        loads=[0, 0.5, 1.1],
        controllers=["maxweight", "tmw"],
        seeds=2,
        slots=300,
        engine="agents",
    )
    page = visit(tmp_path)
    assert page.locator("figure", has_text="capacity").count() == 3 and "±" in page.inner_text("#to-details")


@pytest.mark.parametrize(
    "arguments, expected",
    [
        ({"controller": "tucrl"}, {"learning", "drops", "overhead", "delay"}),
        ({"engine": "compiled"}, {"tracking"}),
        ({"load": 0.0, "controller": "legacy"}, {"overhead"}),
    ],
)
def test_each_kind_of_run_gets_its_plots(tmp_path, arguments, expected):
    result = run("threshold", slots=200, out=tmp_path, **arguments)
    assert set(figures(result)) - {"nodes"} >= {"topology", "queues", "throughput"} | expected


def test_report_finds_the_trace_and_guards_other_files(tmp_path):
    scenario = load_scenario("trap", {"slots": 30})
    run(scenario, out=tmp_path, trace=tmp_path / "t", trace_filter=TraceFilter(last_slot=9), report=False)
    assert 'id="replay"' in write_report(tmp_path).read_text("utf-8")
    assert "there is no replay" in write_report(tmp_path, first_slot=20).read_text("utf-8")
    run(scenario, seed=2, trace=tmp_path / "other")
    with pytest.raises(InputError, match="another run"):
        write_report(tmp_path, trace=tmp_path / "other")
    (tmp_path / "report.html").write_text("my own notes")
    with pytest.raises(InputError, match="--force"):
        write_report(tmp_path)


def test_the_trace_of_a_replaced_run_is_not_replayed(tmp_path):
    run("trap", slots=30, out=tmp_path, trace=tmp_path / "old.trace", report=False)
    run("trap", slots=30, out=tmp_path, overrides={"overlay.nodes": [1]}, overwrite=True)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert 'id="replay"' not in page and "old.trace did not come from" in page


def test_the_replay_shows_outages(visit, tmp_path):
    events = [
        {"slot": 5, "link": [5, 1], "state": "down"},
        {"slot": 7, "node": 2, "state": "down"},
        {"slot": 9, "link": [1, 5], "state": "up"},
    ]
    run("trap", slots=20, overrides={"events": events}, out=tmp_path, trace=tmp_path / "t")
    page = visit(tmp_path)
    assert "3 events" in page.inner_text("header")
    for slot, dead_links in ((4, 0), (5, 1), (7, 3), (9, 2)):
        page.locator("#slider").fill(str(slot))
        assert page.locator("#map .down").count() == dead_links
