"""The node forms as flat tables that compiled code can walk.

A block of nodes holds, in rows of lanes: its two weights, the point (u, s, z), a direction of the
same shape, a solve in progress, the factor, and the coefficients that differ by node. A table
gives a coefficient as a value and a slot: the value if the slot is 0, else that row of the block.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from calm.program.terms import Coefficient
from calm.solvers.tree.elimination import Elimination, eliminate
from calm.solvers.tree.node_form import NodeForm
from scenario_trees.arrays import Floats

WEIGHT, GIVEN_PARENT, POINT = 0, 1, 2  # rows of a block


def _record(indices: str, values: str = "") -> np.dtype[Any]:
    fields = [(name, "f8") for name in values.split()] + [(name, "u4") for name in indices.split()]
    return np.dtype(fields, align=True)


_RECORDS = {
    # Each table's name is also a field here: where the stage's part of that table starts.
    "stages": _record(
        "size own_count step partial factor height scratch handover_count "
        "unknowns entry_rows updates matrix linear costs sides curves handovers"
    ),
    "unknowns": _record("column is_dual parent_place"),
    "matrix": _record("row column entry slot", "value"),
    "linear": _record("row slot", "value"),
    "costs": _record("row entry slot square_slot", "value square"),
    "sides": _record("slot terms products", "value"),
    "terms": _record("column", "value"),
    "products": _record("entry", "value"),
    "curves": _record("column entry slot is_power", "value bound aversion"),
    "handovers": _record("source target"),
}


class Tables(NamedTuple):
    """`stages` and `sides` end with an extra record, so that each part has an end."""

    stages: Any
    unknowns: Any
    matrix: Any
    linear: Any
    costs: Any
    sides: Any
    terms: Any
    products: Any
    curves: Any
    handovers: Any  # scratch rows that a block adds to its parent's: right sides, then the rest
    entry_rows: Any
    updates: Any


@dataclass(frozen=True, eq=False)
class StageShape:
    place: list[int]  # of each unknown in u
    side_count: int  # curves come last among the sides
    first_slot: int
    varying: list[Floats]  # the coefficients from that slot on
    handover_count: int
    work: int  # about the operations on one block in an iteration

    @property
    def span(self) -> int:
        """The rows of (u, s, z)."""
        return len(self.place) + 2 * self.side_count

    @property
    def height(self) -> int:
        return self.first_slot + len(self.varying)


def build_tables(forms: list[NodeForm]) -> tuple[Tables, list[StageShape], int]:
    """The tables, each stage's shape, and the rows of scratch memory that a thread needs."""
    eliminations = _eliminations(forms)
    # A stage's scratch rows hold its right side, residual and a spare vector, then its matrix.
    heights = [3 * len(each.place) + len(each.entry_rows) for each in eliminations]
    scratch = np.cumsum([0, *heights]).tolist()
    records: dict[str, list[Any]] = defaultdict(list)
    shapes = []
    for number, (form, own) in enumerate(zip(forms, eliminations, strict=True)):
        starts = _starts(records, eliminations[:number])
        shape = _add_stage(records, form, own, eliminations[number - 1], scratch, number)
        step, partial = POINT + shape.span, POINT + 2 * shape.span
        rows = (step, partial, partial + own.own_count, shape.height, scratch[number])
        sizes = (len(own.place), own.own_count)
        records["stages"].append((*sizes, *rows, shape.handover_count, *starts))
        shapes.append(shape)
    records["stages"].append((0,) * 8 + _starts(records, eliminations))
    records["sides"].append((0.0, 0, len(records["terms"]), len(records["products"])))
    tables = Tables(
        **{name: np.array(records[name], dtype=dtype) for name, dtype in _RECORDS.items()},
        entry_rows=np.concatenate([each.entry_rows for each in eliminations]).astype(np.uint32),
        updates=np.concatenate([each.updates for each in eliminations]),
    )
    return tables, shapes, scratch[-1]


def _starts(records: dict[str, list[Any]], before: list[Elimination]) -> tuple[int, ...]:
    return (
        len(records["unknowns"]),
        sum(len(each.entry_rows) for each in before),
        sum(len(each.updates) for each in before),
        *(len(records[name]) for name in ("matrix", "linear", "costs", "sides", "curves")),
        len(records["handovers"]),
    )


def _eliminations(forms: list[NodeForm]) -> list[Elimination]:
    """From the leaves up, since children add their links to their parent's."""
    eliminations = []
    from_children: list[tuple[int, int]] = []
    for form in reversed(forms):
        links = {*from_children, *((row, column) for row, column, _ in form.matrix)}
        for side in form.sides:
            links.update(combinations_with_replacement(side.entries, 2))
        last = tuple(each for each in form.spanning.values() if each not in form.border)
        own = eliminate(tuple(form.is_dual), tuple(form.border), last, frozenset(links))
        from_children = [(form.border[a], form.border[b]) for a, b in own.border_pairs]
        eliminations.append(own)
    return eliminations[::-1]


def _add_stage(
    records: dict[str, list[Any]],
    form: NodeForm,
    own: Elimination,
    parent: Elimination,
    scratch: list[int],
    number: int,
) -> StageShape:
    place, entry_at, size = own.place, own.entry_at, len(own.place)
    side_count = len(form.sides) + len(form.curves)
    factor_height = int(own.column_starts[own.own_count])
    first_slot = POINT + 2 * (size + 2 * side_count) + own.own_count + factor_height
    varying: list[Floats] = []
    slots: dict[int, int] = {}

    def stored(coefficient: Coefficient) -> tuple[float, int]:
        if not isinstance(coefficient, np.ndarray):
            return coefficient, 0
        if id(coefficient) not in slots:
            slots[id(coefficient)] = first_slot + len(varying)
            varying.append(coefficient)
        return 0.0, slots[id(coefficient)]

    order = sorted(range(size), key=place.__getitem__)
    for unknown, start in zip(order, own.column_starts.tolist(), strict=False):
        above = parent.place[form.border[unknown]] if unknown in form.border else 0
        records["unknowns"].append((start, form.is_dual[unknown], above))
    records["unknowns"].append((len(own.entry_rows), 0, 0))
    for row, column, coefficient in form.matrix:
        value, slot = stored(coefficient)
        records["matrix"].append((value, place[row], place[column], entry_at[row, column], slot))
    for row, coefficient in form.linear:
        value, slot = stored(coefficient)
        records["linear"].append((value, place[row], slot))
    for row, cost, curvature in form.costs:
        (value, slot), (square, square_slot) = stored(cost), stored(curvature)
        records["costs"].append((value, square, place[row], entry_at[row, row], slot, square_slot))
    for entries, bound in form.sides:
        records["sides"].append((*stored(bound), len(records["terms"]), len(records["products"])))
        records["terms"].extend((value, place[column]) for column, value in entries.items())
        records["products"].extend(
            (entries[a] * entries[b], entry_at[a, b])
            for a, b in combinations_with_replacement(entries, 2)
        )
    for (entries, bound), is_power, aversion, log_slope in form.curves:
        (column,), (value, slot) = entries, stored(log_slope)
        where = (place[column], entry_at[column, column], slot, is_power)
        records["curves"].append((value, bound, aversion, *where))

    here, above, parent_size = scratch[number], scratch[number - 1], len(parent.place)
    handovers = [
        (here + part * size + place[unknown], above + part * parent_size + parent.place[original])
        for part in range(2)
        for unknown, original in form.border.items()
    ] + [
        (
            here + 3 * size + entry_at[a, b],
            above + 3 * parent_size + parent.entry_at[form.border[a], form.border[b]],
        )
        for a, b in own.border_pairs
    ]
    records["handovers"].extend(handovers)
    work = len(own.updates) + 6 * factor_height + 40 * side_count + 10 * size
    return StageShape(place, side_count, first_slot, varying, len(handovers), work)
