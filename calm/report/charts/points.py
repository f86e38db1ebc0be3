"""Charts of points and cells: scatters and heatmaps."""

from collections.abc import Sequence

import numpy as np

from calm.report.charts import style
from calm.report.charts.style import Spec, axis, label, looks, marked, numbers, positions
from calm.report.document import Axis, Chart

_DIVERGING = [
    [0, "#b2182b"],
    [0.25, "#f4a582"],
    [0.5, "#f7f7f7"],
    [0.75, "#92c5de"],
    [1, "#2166ac"],
]
_MOST_LABELS = 8  # more would overlap, so they are left to hovering
_MOST_CELL_LABELS = 14


def scatter(chart: Chart, assets: Sequence[str]) -> Spec:
    """With a colour scale, series differ by symbol alone. A few points stand out from many."""
    frame = chart.frame.reset_index(drop=True)
    across, kind = positions(frame["x"])
    names = frame["series"].fillna("") if "series" in frame else np.full(len(frame), "")
    groups = list(frame.groupby(names, sort=False, observed=True))
    data = []
    for (name, points), look in zip(groups, looks([n for n, _ in groups], assets), strict=True):
        few = len(points) <= _MOST_LABELS
        marker: Spec = {"color": look.colour, "symbol": look.symbol, "size": 12 if few else 7}
        marker["line"] = {"color": style.INK if few else "#ffffff", "width": 1.2 if few else 0.4}
        hover = f"{label(chart.x.title or 'x')}: %{{x}}<br>{label(chart.y.title or 'y')}: %{{y}}"
        if "colour" in points and points["colour"].notna().any():
            marker |= {"color": numbers(points["colour"]), "coloraxis": "coloraxis"}
            shown = style.number_format(frame["colour"], chart.colour.unit)
            hover += f"<br>{label(chart.colour.title or 'value')}: %{{marker.color:{shown}}}"
        trace: Spec = {"type": "scatter", "mode": "markers"}
        trace["name"] = style.series_name(name, assets)
        trace |= {"x": [across[row] for row in points.index], "y": numbers(points["y"])}
        if "label" in points:
            texts = [label(each) for each in points["label"].fillna("")]
            trace |= {"text": texts, "textposition": "top center", "cliponaxis": False}
            if len(frame) <= _MOST_LABELS and max(map(len, texts)) <= 24:
                trace["mode"] = "markers+text"
            hover = f"%{{text}}<br>{hover}"
        data.append(trace | {"marker": marker, "hovertemplate": hover, "showlegend": name != ""})
    layout = {
        "xaxis": axis(chart.x, across, kind),
        "yaxis": axis(chart.y, frame["y"]),
        "coloraxis": {"colorscale": "Viridis", "colorbar": _colour_bar(chart.colour)},
        "hovermode": "closest",
        "height": 420,
    }
    return {"data": data, "layout": layout | marked(chart.marks, "x")}


def heatmap(chart: Chart, assets: Sequence[str]) -> Spec:
    """Signed values, and correlations, diverge from white at zero."""
    frame = chart.frame
    rows = [numbers(row) for row in frame.to_numpy()]
    finite = [each for row in rows for each in row if each is not None] or [0.0]
    is_correlation = frame.index.equals(frame.columns) and abs(max(finite) - 1) < 1e-6
    scale: Spec = {"colorscale": "Viridis"}
    if min(finite) < 0 or is_correlation:
        reach = max(map(abs, finite))
        scale = {"colorscale": _DIVERGING, "zmin": -reach, "zmax": reach}
    shown = ".2f" if is_correlation else style.number_format(finite, chart.colour.unit)
    trace = {
        "type": "heatmap",
        "x": [label(each) for each in frame.columns],
        "y": [label(each) for each in frame.index],
        "z": rows,
        "xgap": 1,
        "ygap": 1,
        "colorbar": _colour_bar(chart.colour),
        "hovertemplate": f"%{{y}}, %{{x}}: %{{z:{shown}}}<extra></extra>",
    }
    if max(frame.shape) <= _MOST_CELL_LABELS:
        trace["texttemplate"] = f"%{{z:{shown}}}"
    longest = max((len(str(name)) for name in frame.columns), default=0)
    layout = {
        "xaxis": axis(chart.x, (), "category", showgrid=False, dtick=_step(frame.shape[1])),
        "yaxis": axis(chart.y, (), "category", showgrid=False, dtick=_step(len(frame)))
        | {"autorange": "reversed"},
        "height": min(max(100 + 24 * len(frame), 260), 820) + 6 * min(longest, 40),
    }
    return {"data": [trace | scale], "layout": layout}


def _step(count: int) -> int:
    """Every name is shown, until there are too many to fit."""
    return 1 + count // 41


def _colour_bar(measure: Axis) -> Spec:
    title = {"text": label(measure.title), "side": "right"}
    ticks = {"tickformat": ",.2~%"} if measure.unit == "percent" else {}
    return {"title": title, "thickness": 10, "outlinewidth": 0, **ticks}
