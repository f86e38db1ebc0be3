"""From a chart to a figure. Pages use the plain form, and so never import Plotly's Python side."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from calm.report.charts import graphs, points, series
from calm.report.charts.style import INK, MUTED, RULE, Spec, label
from calm.report.document import Chart, ChartKind

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_DRAWERS: dict[ChartKind, Callable[[Chart, Sequence[str]], Spec]] = {
    "bars": series.bars,
    "lines": series.lines,
    "stack": series.stack,
    "fan": series.fan,
    "histogram": series.histogram,
    "scatter": points.scatter,
    "heatmap": points.heatmap,
    "network": graphs.network,
    "tree": graphs.tree,
}
_LAYOUT: Spec = {
    "height": 360,
    "margin": {"l": 8, "r": 16, "t": 24, "b": 8},
    "font": {"family": "system-ui, 'Segoe UI', Roboto, Arial, sans-serif", "color": MUTED},
    "paper_bgcolor": "#ffffff",
    "plot_bgcolor": "#ffffff",
    "hoverlabel": {
        "bgcolor": "#ffffff",
        "bordercolor": RULE,
        "font": {"color": INK},
        "namelength": -1,
    },
    "legend": {
        "orientation": "h",
        "traceorder": "normal",
        "x": 0,
        "y": 1.02,
        "yanchor": "bottom",
        "maxheight": 0.5,
    },
}


def figure_spec(chart: Chart, assets: Sequence[str]) -> Spec:
    """The chart's traces and layout, without its title."""
    spec = _DRAWERS[chart.kind](chart, assets)
    return spec | {"layout": _LAYOUT | spec["layout"]}


def plotly_figure(chart: Chart, assets: Sequence[str]) -> "Figure":
    from plotly.graph_objects import Figure

    spec = figure_spec(chart, assets)
    title = {"text": label(chart.title), "x": 0.01, "y": 0.98, "yanchor": "top", "automargin": True}
    layout = {"title": title, "template": "none", "height": spec["layout"]["height"] + 70}
    layout |= {"margin": _LAYOUT["margin"] | {"t": 90}}
    return Figure(spec["data"], spec["layout"] | layout)
