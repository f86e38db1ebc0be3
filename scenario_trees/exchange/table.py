"""Trees as tables with a row for each node: CSV and other files, and DataFrames."""

import csv
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from scenario_trees.arrays import Floats
from scenario_trees.assets import Asset, Kind
from scenario_trees.csv_text import guard_text, unguard_text
from scenario_trees.errors import InputError, suggestion
from scenario_trees.exchange.nodes import Nodes, kinds_of
from scenario_trees.files import PathLike, replacing
from scenario_trees.history.table import Table, TableSource, name_key, read_table
from scenario_trees.progress import task
from scenario_trees.tree import ScenarioTree

_REQUIRED = ("node", "parent", "probability")
_RESERVED = {name_key(name) for name in (*_REQUIRED, "cash_flow")}
_LIKE_A_NUMBER = re.compile(r"\W*\d")
_CHUNK_ROWS = 20_000


def read_tree(
    source: TableSource,
    months: int | Sequence[int],
    assets: Mapping[str, Asset | Kind] | None = None,
    *,
    large_returns: bool = False,
) -> ScenarioTree:
    """Read a file or DataFrame of `node`, `parent`, `probability`, `cash_flow` and returns.

    `assets` gives each asset's kind; without it, all are equities. `large_returns` accepts
    returns that look like percentages.
    """
    table = read_table(source, expect=_REQUIRED)
    names, parents = ([unguard_text(each) for each in table.text(key)] for key in _REQUIRED[:2])
    probability = table.numbers("probability")
    stated = {} if assets is None else kinds_of(assets)
    remarks = _remarks(table, stated)
    columns, kinds = _asset_columns(table, stated, remarks + _row_numbers(table))
    returns = np.column_stack([table.numbers(column) for column in columns])
    for column, values in zip(columns, returns.T, strict=True):
        _check_losses(table, column, values)
    notes = [f"Column '{each}' of the tree holds no numbers, and was left out." for each in remarks]
    if not stated:
        notes.append(
            "The assets' kinds were not given, so all count as equities, with their costs and "
            'turnover limits. State them in [assets], as in cash = { kind = "cash" }.'
        )
    nodes = Nodes(names, parents, probability, returns, _cash_flow(table), table.error, table.file)
    tree = nodes.tree(months, kinds, [*table.notes, *notes])
    for column, values in zip(columns, returns.T, strict=True):
        if not large_returns and not table.has_percent_signs(column):
            _check_gains(table, column, values, tree.months)
    return tree


def tree_to_frame(tree: ScenarioTree) -> pd.DataFrame:
    """The table that `read_tree` reads. It leaves out the market's series."""
    _check_writable(tree)
    names = np.array(tree.labels or range(tree.node_count))
    parents = pd.Series(names[tree.parent], dtype=object if tree.labels else "Int64")
    frame = pd.DataFrame(
        {"node": names, "parent": parents.where(tree.parent >= 0), "probability": tree.probability}
    )
    if tree.cash_flow is not None:
        frame["cash_flow"] = tree.cash_flow
    returns = np.where(tree.parent[:, None] < 0, np.nan, tree.returns)
    return frame.join(pd.DataFrame(returns, columns=list(tree.assets)))


def write_tree(tree: ScenarioTree, path: PathLike) -> None:
    """Write the tree as CSV, with enough digits that it reads back exactly."""
    _check_writable(tree)
    names = [guard_text(tree.label(node)) for node in range(tree.node_count)]
    flows = {} if tree.cash_flow is None else {"cash_flow": tree.cash_flow}
    leading = np.column_stack([tree.probability, *flows.values()])
    with (
        replacing(path) as scratch,
        scratch.open("w", encoding="utf-8", newline="") as file,
        task("Writing the tree", tree.node_count - 1) as advance,
    ):
        writer = csv.writer(file)
        writer.writerow([*_REQUIRED, *flows, *map(guard_text, tree.assets)])
        writer.writerow([names[0], "", *leading[0].tolist(), *[""] * len(tree.assets)])
        for start in range(1, tree.node_count, _CHUNK_ROWS):
            rows = slice(start, start + _CHUNK_ROWS)
            numbers = np.hstack([leading[rows], tree.returns[rows]]).tolist()
            writer.writerows(
                [name, names[parent], *values]
                for name, parent, values in zip(
                    names[rows], tree.parent[rows], numbers, strict=True
                )
            )
            advance(len(numbers))


def _check_writable(tree: ScenarioTree) -> None:
    if tree.stage_starts[1] > 1:
        raise InputError("a table holds one tree, and this is a batch. Write its trees singly.")
    taken = set(_RESERVED)
    for name in tree.assets:
        if name_key(name) in taken:
            raise InputError(
                "could not be told from another column of a tree's table. Rename the asset.",
                key=f"assets.{name}",
            )
        taken.add(name_key(name))


def _remarks(table: Table, kinds: Mapping[str, Kind]) -> list[str]:
    """Columns of text that belong to no stated asset."""
    wanted = _RESERVED | {name_key(name) for name in kinds}
    return [
        column
        for column in table.columns
        if name_key(unguard_text(column)) not in wanted
        and not any(_LIKE_A_NUMBER.match(str(cell)) for cell in table.cells(column))
    ]


def _row_numbers(table: Table) -> list[str]:
    """The unnamed first column that pandas and R write."""
    first = table.columns[0]
    is_unnamed = first in ("column 1", "Unnamed: 0")
    return [first] if is_unnamed and all(map(str.isdecimal, table.text(first))) else []


def _asset_columns(
    table: Table, kinds: dict[str, Kind], left_out: list[str]
) -> tuple[list[str], dict[str, Kind]]:
    """The columns of returns and their assets, in the order of `kinds` if there are any."""
    columns = {
        name_key(unguard_text(column)): table.find(column)
        for column in table.columns
        if name_key(column) not in _RESERVED and column not in left_out
    }
    if not columns:
        raise table.error("has no column of returns. Add one for each asset.")
    names = [unguard_text(each) for each in columns.values()]
    kinds = kinds or dict.fromkeys(names, "equity")
    ordered = []
    for name in kinds:
        if name_key(name) not in columns:
            raise table.error(f"has no column for the asset '{name}'. {suggestion(name, names)}")
        ordered.append(columns.pop(name_key(name)))
    if columns:
        column = next(iter(columns.values()))
        may_be_flows = "cash_flow" not in table and "flow" in column.casefold()
        raise table.error(
            "is an unknown asset. Give its kind in [assets], or remove the column."
            + " Did you mean 'cash_flow'?" * may_be_flows,
            column=column,
        )
    return ordered, kinds


def _cash_flow(table: Table) -> Floats | None:
    if "cash_flow" not in table:
        return None
    flows = table.numbers("cash_flow")
    cells = table.text("cash_flow")
    for row in np.flatnonzero(np.isnan(flows)).tolist():
        if cells[row]:
            raise table.error(
                f"'{cells[row]}' is not a number. Write one, or leave the cell empty for no flow.",
                row=row,
                column="cash_flow",
            )
    return np.nan_to_num(flows)


def _check_losses(table: Table, column: str, returns: Floats) -> None:
    if (returns < -1).any():
        row = int((returns < -1).argmax())
        raise table.error(
            f"{returns[row]:g} loses more than everything. {_as_fraction(returns[row])}",
            row=row,
            column=column,
        )


def _check_gains(table: Table, column: str, returns: Floats, months: tuple[int, ...]) -> None:
    """Refuse a column that looks like percentages or gross returns, or a stray percentage."""
    ranked = np.sort(returns[~np.isnan(returns)])
    years = max(months) / 12
    # A number with all its digits was computed, not typed.
    typed = ranked == ranked.round(6)
    stray = typed[1:] & (ranked[1:] >= 2) & (1 + ranked[1:] > 2 * (1 + np.maximum(ranked[:-1], 0)))
    if 1 + np.median(ranked) > 2 * 1.25**years:
        value, remedy = ranked[-1], _as_fraction(ranked[-1])
    elif stray.any():
        value = ranked[1:][stray][0]
        remedy = _as_fraction(value)
    elif ranked[0] > 0.4 and 1 + np.median(ranked) > max(1.9, 1.12**years):
        value, remedy = ranked[-1], "Write net returns, not gross: 0.07 for 1.07."
    else:
        return
    raise table.error(
        f"{value:g} would be a return of {value:,.0%}. {remedy} If it is meant, set "
        "large_returns = true.",
        row=int((returns == value).argmax()),
        column=column,
    )


def _as_fraction(value: float) -> str:
    return f"Write fractions, not percent: {value / 100:g} for {value:g}%."
