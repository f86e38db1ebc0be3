"""A report with every kind of chart, awkward values and hostile names."""

import numpy as np
import pandas as pd

from calm.report.document import Axis, Chart, Report, Table
from calm.report.result import Result

HOSTILE = (
    "<script>window.broken=1</script>",
    "=SUM(A1)",
    '<a href="x.html">link</a> & <b>bold</b>',
    "%{y} $x^2$ [bold red]{{7*7}}[/]",
    '"><img src=x onerror="window.broken=1">',
    "<r><t>rich</t></r>",
)


class Fixed(Result):
    def __init__(self, report):
        self._fixed = report

    def report(self):
        return self._fixed


def awkward_frame():
    months = pd.period_range("1999-01", periods=3, freq="M")
    index = pd.MultiIndex.from_arrays([months, ["a", "b", "c"]], names=["month", "case"])
    columns = {
        "share": [0.07, np.nan, 1 / 3],
        "limit": [np.inf, -np.inf, 1234567.891],
        "count": [1, 2, 30000],
        "flag": [True, False, True],
        "day": pd.to_datetime(["1999-02-28", None, "2020-12-31"]),
        "word": ["Infinity", None, "naïve"],
        "mixed": [1, "two", pd.Timestamp("2001-01-01")],
        "maybe": pd.array([1, None, 3], dtype="Int64"),
    }
    return pd.DataFrame(columns, index=index)


def every_chart(assets):
    rng = np.random.default_rng(0)
    assets, first = list(assets), assets[0]
    months = pd.period_range("1999-01", periods=36, freq="M")
    shares = pd.DataFrame(rng.dirichlet(np.ones(len(assets)) * 9, 36), months, assets)
    spread = np.sqrt(np.arange(36.0))
    fan = pd.DataFrame({"5%": -spread, "50%": 0 * spread, "95%": spread, first: spread / 2}, months)
    points = pd.DataFrame(rng.random((40, 3)), columns=["x", "y", "colour"])
    points["label"], points["series"] = np.resize(assets, 40), [first] * 38 + ["chosen"] * 2
    links = pd.DataFrame({"source": assets, "target": assets[::-1], "lag": 1})
    links["weight"] = rng.normal(size=len(assets))
    nodes = {"parent": [-1, 0, 0, 1, 2], "month": [0, 6, 6, 12, 12]}
    nodes |= {"probability": [1, 0.5, 0.5, 0.5, 0.5], "wealth": [100, 110, 95, 121, 90]}
    tree = pd.DataFrame(nodes).join(shares.iloc[:3].reset_index(drop=True))
    frames = {
        "bars": shares.iloc[0].to_frame("weight"),
        "lines": shares.cumsum().mask(shares < 0.03, np.inf),
        "stack": shares,
        "fan": fan,
        "histogram": pd.DataFrame({first: [0.2, 0.5, 0.3], "other": [0.4, 0.4, 0.2]}, [1, 2, 3]),
        "scatter": points,
        "heatmap": shares.corr(),
        "network": links,
        "tree": tree,
    }
    axes = Axis(first), Axis(assets[-1], "percent"), Axis(first, "percent")
    marks = {assets[-1]: 0.5}
    return [
        Chart(kind, f"{kind} of {first}", kind, frames[kind], *axes, marks, first)
        for kind in frames
    ]


def sample_report(assets=HOSTILE):
    weights = pd.DataFrame({"weight": 1 / len(assets)}, index=pd.Index(assets, name="asset"))
    wide = pd.DataFrame([np.arange(len(assets)) * 1000.5], columns=list(assets))
    tables = (
        Table("weights", "Weights", weights, "percent", note=assets[0]),
        Table("awkward", "Awkward", awkward_frame(), {"share": "percent", "count": "count"}),
        Table("a/b:history", assets[0], wide, "money"),
    )
    return Report(
        job="solve",
        title=f"Title {assets[0]}",
        answer=tuple(f"Hold {name}." for name in assets[:2]),
        values={
            "objective": np.float64(1.5),
            "gap": np.nan,
            "format": "mps",
            "when": [pd.Period("1999-02")],
        },
        evidence=(*tables, *every_chart(assets)),
        warnings=(assets[0],),
        assets=tuple(assets),
        assumptions={assets[0]: assets[1]},
        provenance={"study": assets[0], "study_file": "\n".join(assets)},
    )
