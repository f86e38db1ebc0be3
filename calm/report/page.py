"""A report as one HTML page that needs nothing else, and as a summary in a notebook."""

import math
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from calm.report.charts.figure import figure_spec
from calm.report.charts.style import Look, Spec, looks, numbers
from calm.report.document import Chart, Report, Table
from calm.report.grid import columns_of
from calm.report.provenance import provenance_lines
from calm.report.text import as_text, decimals_for, printable
from calm.report.thinning import explorable_nodes, thinned
from scenario_trees.files import replacing

_TEMPLATES = Path(__file__).parent / "templates"
_MOST_ROWS = 400
_MOST_ROWS_IN_A_NOTEBOOK = 30


def write_page(report: Report, path: Path) -> None:
    shown = [each for each in report.evidence if isinstance(each, Chart) or each.shown != "files"]
    blocks = [_block(each, report.assets, _MOST_ROWS) for each in shown]
    _fill_rows(blocks)
    has_charts = any(isinstance(each, Chart) for each in shown)
    text = _template("page.html").render(
        report=report,
        blocks=blocks,
        provenance=provenance_lines(report),
        style=(_TEMPLATES / "page.css").read_text(encoding="utf-8"),
        scripts=_scripts() if has_charts else [],
    )
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def notebook_summary(report: Report) -> str:
    tables = (each for each in report.evidence if isinstance(each, Table) and each.shown != "files")
    main = next((_block(each, report.assets, _MOST_ROWS_IN_A_NOTEBOOK) for each in tables), None)
    return _template("notebook.html").render(report=report, main=main)


@cache
def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["printable"] = lambda text: printable(str(text))
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template(name)


def _scripts() -> list[str]:
    plotly = find_spec("plotly")
    if plotly is None or plotly.origin is None:
        raise ModuleNotFoundError("plotly is not installed", name="plotly")
    library = Path(plotly.origin).parent / "package_data" / "plotly.min.js"
    files = (library, _TEMPLATES / "explorer.js", _TEMPLATES / "page.js")
    return [file.read_text(encoding="utf-8") for file in files]


def _block(item: Table | Chart, assets: Sequence[str], most_rows: int) -> dict[str, Any]:
    block: dict[str, Any] = {"title": item.title, "note": item.note, "name": item.name}
    if isinstance(item, Chart):
        figure = figure_spec(item, assets)
        if item.kind == "tree":
            figure["nodes"] = _nodes(item, assets)
        wide = item.kind == "tree" or (item.kind == "heatmap" and item.frame.shape[1] > 16)
        least = 190 + 15 * min(item.frame.shape[1], 40) if item.kind == "heatmap" else 0
        return block | {"kind": item.kind, "figure": figure, "wide": wide, "least_width": least}
    columns = columns_of(item, assets, most_rows)
    texts = [column.shown() for column in columns]
    width = sum(
        3 + max(map(len, (*column.heading.split(), *shown)), default=0)
        for column, shown in zip(columns, texts, strict=True)
    )
    labels = columns[0].values if columns and columns[0].is_label else []
    of_assets = all(name in assets for name in labels)
    return block | {
        "kind": "table",
        "columns": columns,
        "rows": list(zip(*texts, strict=True)),
        "swatches": [*map(_swatch, looks(labels, assets))] if of_assets else [],
        "hidden": max(len(item.frame) - most_rows, 0),
        "wide": width > 66,
    }


def _fill_rows(blocks: list[dict[str, Any]]) -> None:
    """Blocks stand two abreast. One that would stand alone takes the whole row."""
    waiting = None
    for block in blocks:
        if block["wide"] and waiting:
            waiting["wide"] = True
        waiting = None if block["wide"] or waiting else block
    if waiting:
        waiting["wide"] = True


def _swatch(look: Look) -> str:
    """The CSS background that matches an asset's fill in the charts."""
    if look.pattern == ".":
        return f"radial-gradient(#fff 25%, {look.colour} 35%) 0 0 / 5px 5px"
    angle = {"": None, "\\": 45, "-": 0, "|": 90, "+": 90}.get(look.pattern, 135)
    stripes = f"repeating-linear-gradient({angle}deg, {look.colour} 0 3px, #fff 3px 4.5px)"
    return look.colour if angle is None else stripes


def _nodes(chart: Chart, assets: Sequence[str]) -> Spec:
    """What the explorer walks. Weights are in thousandths, and absent where nothing is held."""
    frame = chart.frame
    facts, names = frame.iloc[:, :4], [*frame.columns[4:]]  # an asset may be called "wealth"
    parent = frame.index.get_indexer(pd.Index(facts["parent"]))
    kept = thinned(parent, facts["wealth"].to_numpy(float), explorable_nodes(len(names)))
    frame, facts = frame.iloc[kept], facts.iloc[kept]
    unit = chart.y.unit if chart.y.title else "money"
    return {
        "names": [as_text(each) for each in frame.index],
        "parent": frame.index.get_indexer(pd.Index(facts["parent"])).tolist(),
        **{name: numbers(facts[name]) for name in ("month", "probability", "wealth")},
        "measure": as_text(chart.y.title or "Wealth"),
        "percent": unit == "percent",
        "decimals": decimals_for(numbers(facts["wealth"]), unit),
        "assets": [as_text(name) for name in names],
        "swatches": [_swatch(look) for look in looks(names, assets)],
        "weights": [
            [round(1000 * each) for each in row] if row and all(map(math.isfinite, row)) else 0
            for row in frame.iloc[:, 4:].to_numpy(float).tolist()
        ],
    }
