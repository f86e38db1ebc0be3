"""Charts whose columns are series over the index: bars, lines, stacks, fans and histograms."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from calm.report.charts import style
from calm.report.charts.style import Spec, axis, looks, marked, numbers, positions
from calm.report.document import Chart

_HOVER = "%{y}"
_MOST_MARKERS = 15
_MOST_ROWS = 40  # beyond this many categories, bars stand upright


def bars(chart: Chart, assets: Sequence[str]) -> Spec:
    """Named categories lie flat, so that long names stay readable. Whole mixes pile up."""
    frame = chart.frame
    places, kind = positions(frame.index)
    flat = kind == "category" and len(frame) <= _MOST_ROWS
    along, up = ("y", "x") if flat else ("x", "y")
    of_assets = len(frame) > 0 and all(name in assets for name in frame.index)
    width = frame.shape[1]
    are_mixes = all(name in assets for name in frame) and np.allclose(frame.sum(axis=1), 1)
    data = []
    for (name, values), look in zip(frame.items(), looks([*frame], assets), strict=True):
        marker = {"color": look.colour, "pattern": look.hatching}
        if of_assets and width == 1:
            own = looks([*frame.index], assets)
            colours = [each.colour for each in own]
            patterns = style.hatching([each.pattern for each in own], colours)
            marker = {"color": colours, "pattern": patterns}
        trace: Spec = {"type": "bar", "orientation": "h" if flat else "v", "marker": marker}
        trace |= {along: places, up: numbers(values), "name": style.series_name(name, assets)}
        if flat and width == 1:
            trace |= {"texttemplate": f"%{{x:{style.number_format(values, chart.y.unit)}}}"}
            trace |= {"textposition": "outside", "cliponaxis": False, "showlegend": False}
        data.append(trace | {"hovertemplate": f"%{{{up}}}"})
    categories = axis(chart.x, places, kind, showgrid=False)
    layout: Spec = {f"{along}axis": categories, f"{up}axis": axis(chart.y, frame)}
    if flat:
        categories |= {"autorange": "reversed", "dtick": 1} | ({"title": None} if of_assets else {})
        layout["height"] = max(110 + len(frame) * (34 if are_mixes else 14 + 10 * width), 220)
        layout["margin"] = {"l": 8, "r": 56 if width == 1 else 16, "t": 24, "b": 8}  # for labels
    layout["barmode"] = "relative" if are_mixes else "group"
    layout |= {"hovermode": f"{along} unified", "bargap": 0.25}
    return {"data": data, "layout": layout | marked(chart.marks, up)}


def lines(chart: Chart, assets: Sequence[str]) -> Spec:
    places, layout = _over_index(chart)
    return {"data": _lines(chart.frame, places, assets), "layout": layout}


def stack(chart: Chart, assets: Sequence[str]) -> Spec:
    """Few positions, and negative shares, are drawn as bars: areas would mislead there."""
    frame = chart.frame
    places, layout = _over_index(chart)
    unseen = 5e-4 * frame.abs().sum(axis=1).max()
    as_bars = len(frame) <= 24 or bool((frame < -1e-9).any(axis=None))
    data = []
    for (name, values), look in zip(frame.items(), looks([*frame], assets), strict=True):
        trace: Spec = {"x": places, "y": numbers(values), "name": style.series_name(name, assets)}
        if as_bars:
            edge = {"color": "#ffffff", "width": 0.7 if len(frame) <= 60 else 0}
            marker = {"color": look.colour, "pattern": look.hatching, "line": edge}
            trace |= {"type": "bar", "marker": marker}
        else:
            trace |= {"type": "scatter", "stackgroup": "all", "fillcolor": look.colour}
            trace |= {"fillpattern": look.hatching, "line": {"width": 0.5, "color": look.colour}}
        if values.abs().max() >= unseen:  # it would only crowd the legend
            data.append(trace | {"hovertemplate": _HOVER})
    layout |= {"barmode": "relative", "bargap": 0.2, "showlegend": True}
    return {"data": data, "layout": layout | {"height": 360 + 12 * (len(data) // 3)}}


def fan(chart: Chart, assets: Sequence[str]) -> Spec:
    frame = chart.frame
    places, layout = _over_index(chart)
    levels = [name for name in frame if re.fullmatch(r"\d+(\.\d+)?%", str(name))]
    levels.sort(key=lambda name: float(str(name)[:-1]))
    named = [each for each in assets if f" {each} " in f" {chart.title.replace(': ', ' ')} "]
    colour = looks(named if len(named) == 1 else [None], assets)[0].colour  # of its one asset

    def edge(level: Any, **more: Any) -> Spec:
        trace = {"type": "scatter", "mode": "lines", "x": places, "y": numbers(frame[level])}
        hover = f"{level}: %{{y}}<extra></extra>"
        return trace | {"name": level, "line": {"width": 0}, "hovertemplate": hover} | more

    data = []
    for depth in range(len(levels) // 2):
        low, high = levels[depth], levels[-1 - depth]
        band = {"fill": "tonexty", "fillcolor": style.translucent(colour, 0.2 + 0.1 * depth)}
        data.append(edge(low, showlegend=False, legendgroup=low))
        data.append(edge(high, name=f"{low} to {high}", legendgroup=low, **band))
    if len(levels) % 2:
        middle = levels[len(levels) // 2]
        name = "median" if middle == "50%" else middle
        data.append(edge(middle, name=name, line={"color": colour, "width": 2.5}))
    others = _lines(frame.drop(columns=levels), places, assets)
    for trace, (shade, dash) in zip(others, _OVER_A_FAN, strict=False):
        trace |= {"mode": "lines", "line": {"color": shade, "dash": dash, "width": 1.8}}
    return {"data": data + others, "layout": layout}


_OVER_A_FAN = ((style.ALERT, "solid"), (style.INK, "dash"), ("#009e73", "dot"))


def histogram(chart: Chart, assets: Sequence[str]) -> Spec:
    frame = chart.frame
    places, layout = _over_index(chart, marks_along="x")
    opacity = 0.9 if frame.shape[1] == 1 else 0.55
    data = [
        {
            "type": "bar",
            "x": places,
            "y": numbers(values),
            "name": style.series_name(name, assets),
            "marker": {"color": look.colour, "opacity": opacity},
            "showlegend": frame.shape[1] > 1,
            "hovertemplate": _HOVER,
        }
        for (name, values), look in zip(frame.items(), looks([*frame], assets), strict=True)
    ]
    layout["xaxis"] |= {"tickmode": "auto", "tickvals": None}
    return {"data": data, "layout": layout | {"barmode": "overlay", "bargap": 0.06}}


def _over_index(chart: Chart, marks_along: str = "y") -> tuple[list[Any], Spec]:
    places, kind = positions(chart.frame.index)
    across = axis(chart.x, places, kind, showgrid=False, zeroline=False, ticks="outside")
    if kind == "linear" and 0 < len(places) <= 12 and None not in places:
        gaps = np.diff(np.sort(places))
        if not len(gaps) or gaps.min() * 14 >= gaps.sum():  # far enough apart to label each
            across["tickvals"] = places
    layout = {"xaxis": across, "yaxis": axis(chart.y, chart.frame), "hovermode": "x unified"}
    return places, layout | marked(chart.marks, marks_along)


def _lines(frame: pd.DataFrame, places: list[Any], assets: Sequence[str]) -> list[Spec]:
    return [
        {
            "type": "scatter",
            "mode": "lines+markers" if len(frame) <= _MOST_MARKERS else "lines",
            "x": places,
            "y": numbers(values),
            "name": style.series_name(name, assets),
            "line": {"color": look.colour, "dash": look.dash, "width": 2},
            "marker": {"symbol": look.symbol, "size": 7},
            "hovertemplate": _HOVER,
        }
        for (name, values), look in zip(frame.items(), looks([*frame], assets), strict=True)
    ]
