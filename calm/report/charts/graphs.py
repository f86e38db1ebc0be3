"""Charts of nodes and links: influence diagrams and scenario trees."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from calm.report.charts.style import ACCENT, ALERT, INK, Spec, axis, label, looks, numbers
from calm.report.document import Axis, Chart
from calm.report.text import show
from calm.report.thinning import thinned

_MOST_DRAWN = 1500  # nodes


def network(chart: Chart, assets: Sequence[str]) -> Spec:
    """Causes stand on the left and effects on the right, so no name ever hides another."""
    links = chart.frame
    names = list(dict.fromkeys([*links["target"], *links["source"]]))
    row = {name: position for position, name in enumerate(names)}
    weights = [each or 0.0 for each in numbers(links["weight"])]
    heaviest = max(map(abs, weights), default=0) or 1
    lags = links["lag"].tolist() if "lag" in links else [None] * len(links)
    along = np.linspace(0, 1, 13)
    ease = along**2 * (3 - 2 * along)
    data, listed = [], set()
    for source, target, weight, lag in zip(
        links["source"], links["target"], weights, lags, strict=True
    ):
        sign = "raises" if weight >= 0 else "lowers"
        when = "" if lag is None else f", lag {label(lag)}"
        colour, dash = (ACCENT, "solid") if weight >= 0 else (ALERT, "dot")
        width = 0.8 + 3.5 * abs(weight) / heaviest
        data.append(
            {
                "type": "scatter",
                "mode": "lines",
                "x": along.round(3).tolist(),
                "y": (row[source] + ease * (row[target] - row[source])).round(3).tolist(),
                "line": {"color": colour, "dash": dash, "width": width, "shape": "spline"},
                "opacity": 0.7,
                "name": sign,
                "legendgroup": sign,
                "showlegend": sign not in listed,
                "hovertext": f"{label(source)} → {label(target)}{when}: {show(weight)}",
                "hoverinfo": "text",
            }
        )
        listed.add(sign)
    colours = [looks([name], assets)[0].colour if name in assets else INK for name in names]
    rows = list(range(len(names)))
    for side, scale, symbol in ((0, "y", "circle"), (1, "y2", "triangle-right")):
        ends: Spec = {"type": "scatter", "mode": "markers", "x": [side] * len(names), "y": rows}
        ends |= {"marker": {"color": colours, "size": 11, "symbol": symbol}, "yaxis": scale}
        data.append(ends | {"showlegend": False, "hoverinfo": "skip"})
    bare = {"showgrid": False, "zeroline": False, "automargin": True, "fixedrange": True}
    named = bare | {"tickvals": rows, "ticktext": [label(name) for name in names]}
    named |= {"range": [len(names) - 0.5, -0.5]}
    heads = {"tickvals": [0, 1], "ticktext": ["<b>cause</b>", "<b>effect</b>"]}
    layout = {
        "xaxis": bare | heads | {"range": [-0.04, 1.04]},
        "yaxis": named,
        "yaxis2": named | {"overlaying": "y", "side": "right"},
        "hovermode": "closest",
        "height": max(120 + 24 * len(names), 240),
    }
    return {"data": data, "layout": layout}


def tree(chart: Chart, assets: Sequence[str]) -> Spec:
    """The tree in outline. A page adds the means to walk it node by node."""
    frame = chart.frame.iloc[:, :4]
    parent = frame.index.get_indexer(pd.Index(frame["parent"]))
    month, wealth = numbers(frame["month"]), numbers(frame["wealth"])
    kept = thinned(parent, frame["wealth"].to_numpy(float), _MOST_DRAWN).tolist()
    links = [(parent[node], node) for node in kept if parent[node] >= 0]
    trace = {
        "type": "scatter",
        "mode": "lines",
        "x": [each for start, end in links for each in (month[start], month[end], None)],
        "y": [each for start, end in links for each in (wealth[start], wealth[end], None)],
        "line": {"color": f"rgba(120,135,150,{0.14 if len(links) > 200 else 0.5})", "width": 1},
        "hoverinfo": "skip",
    }
    across = chart.x if chart.x.title else Axis("Months from today")
    up = chart.y if chart.y.title else Axis("Wealth", "money")
    dates = sorted({each for each in month if each is not None})
    layout = {
        "xaxis": axis(across, dates, zeroline=False, tickvals=dates if len(dates) <= 13 else None),
        "yaxis": axis(up, [wealth[node] for node in kept]),
        "showlegend": False,
        "hovermode": "closest",
        "height": 400,
    }
    return {"data": [trace], "layout": layout}
