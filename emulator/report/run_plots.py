"""The plots of one run. Each function gives None if the run has nothing to show there."""

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter

from emulator.report.style import COLOURS, GREY, chart, legend, line_styles, literal, logarithmic
from emulator.report.topology_plot import topology
from emulator.results.result import Result

_MOST_FLOWS, _MOST_EVENTS = 6, 50


def over_time(result: Result, unit: str, lines: dict[str, str]) -> Figure:
    """`lines` maps the names of series to their labels."""
    figure, axes = chart("slot", unit)
    for (key, label), style in zip(lines.items(), line_styles(), strict=False):
        axes.plot(result.series["slot"], result.series[key], label=label, linewidth=1.2, **style)
    if result.warmup:
        axes.axvspan(0, result.warmup, color="#f1f1f1", zorder=0)
    for index, event in enumerate(result.events if len(result.events) <= _MOST_EVENTS else ()):
        axes.axvline(event["slot"], color=GREY, linestyle=":", linewidth=1, label=None if index else "event")
    axes.set_ylim(bottom=0)
    legend(figure)
    return figure


def queues(result: Result) -> Figure:
    virtual = {"virtual_backlog": "virtual X", "tracking_debt": "debt |Y|"}
    tracked = any(result.series[key].any() for key in virtual)
    return over_time(result, "packets", {"backlog": "backlog Q"} | (virtual if tracked else {}))


def throughput(result: Result) -> Figure:
    drops = {"drops": "dropped"} if result.dropped else {}
    return over_time(
        result, "packets per slot", {"throughput": "delivered", "arrival_rate": "arrived"} | drops
    )


def flows(result: Result) -> Figure | None:
    largest = sorted(result.flows, key=lambda name: -result.flows[name]["mean_backlog"])[:_MOST_FLOWS]
    return (
        over_time(result, "packets", {f"backlog:{name}": literal(name) for name in largest})
        if largest[1:]
        else None
    )


def tracking(result: Result) -> Figure | None:
    rates = [
        (
            link["sent_by_flow"].get(flow, 0) / result.slots,
            link["imagined_by_flow"].get(flow, 0) / result.slots,
        )
        for link in result.links
        if link["imagined_by_flow"] is not None
        for flow in link["sent_by_flow"] | link["imagined_by_flow"]
    ]
    if not rates:
        return None
    figure, axes = chart("actual (packets per slot)", "imagined (packets per slot)")
    axes.axline((0, 0), slope=1, color=GREY, linestyle="--", linewidth=1, label="equal")
    actual, imagined = zip(*rates, strict=True)
    axes.scatter(
        actual,
        imagined,
        s=22,
        color=COLOURS[0],
        alpha=0.7,
        label="a flow on a link",
        rasterized=len(rates) > 3000,
    )
    legend(figure)
    return figure


def delay(result: Result) -> Figure | None:
    if not result.packet_delay:
        return None
    ages, within = zip(*result.packet_delay["distribution"], strict=True)
    figure, axes = chart("delay (slots)", "delivered within that delay")
    shares = [0, *(count / within[-1] for count in within), 1]
    axes.step([0.8 * ages[0], *ages, 1.25 * ages[-1]], shares, where="post", color=COLOURS[0])
    for key, label, dash in (("median", "median", "--"), ("p99", "99th percentile", ":")):
        axes.axvline(result.packet_delay[key], color=GREY, linestyle=dash, linewidth=1, label=label)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    logarithmic(axes, "x")
    legend(figure)
    return figure


def overhead(result: Result) -> Figure | None:
    control = {kind: counts for kind, counts in (result.messages["by_kind"] or {}).items() if kind != "data"}
    if not control:
        return None
    figure, axes = chart("bytes per slot", "")
    bars = axes.barh(
        list(map(literal, control)),
        [each["bytes"] / result.slots for each in control.values()],
        0.5,
        color=COLOURS[0],
    )
    axes.bar_label(
        bars, [f"{each['sent'] / result.slots:,.1f} messages" for each in control.values()], padding=4
    )
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.margins(x=0.6, y=0.2)
    return figure


def learning(result: Result) -> Figure | None:
    if not result.tucrl:
        return None
    figure, axes = chart("slot", "packets")
    axes.plot(result.series["slot"], result.series["mean_backlog"], color=COLOURS[0], label="mean backlog")
    axes.axhline(result.tucrl["gain"], color=COLOURS[1], linestyle="--", label="estimated gain")
    axes.axhline(result.tucrl["truncation"] - 1, color=GREY, linestyle=":", label="most admitted")
    axes.set_ylim(bottom=0)
    legend(figure)
    return figure


def dropped_so_far(result: Result) -> list[float]:
    series = result.series
    lengths = series["slot"] - [0, *series["slot"][:-1]]
    return list((series["drops"] * lengths).cumsum() / (series["arrival_rate"] * lengths).cumsum().clip(1))


def drops(result: Result) -> Figure | None:
    if not result.tucrl and not result.dropped:
        return None
    figure, axes = chart("slot", "share dropped so far")
    axes.plot(result.series["slot"], dropped_so_far(result), color=COLOURS[1])
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def run_figures(result: Result) -> dict[str, Figure]:
    plots = (topology, queues, throughput, flows, tracking, delay, overhead, learning, drops)
    return {plot.__name__: figure for plot in plots if (figure := plot(result))}
