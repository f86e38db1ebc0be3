"""Powers of two that bring a program's rows, variables and objective to about size 1."""

from dataclasses import dataclass

import numpy as np

from calm.program.staged import StagedProgram
from calm.program.terms import Coefficient, Power, Quadratic
from scenario_trees.arrays import Floats

_PASSES = 6


@dataclass(frozen=True, eq=False)
class Scaling:
    """All nodes of a stage share its scales, so that constant entries stay constant."""

    columns: list[Floats]  # a variable is its scale times the solver's unknown
    rows: list[Floats]  # the solver's row is the scale times the program's
    size: float  # the size of the largest bound, already part of both
    objective: float


def choose_scaling(program: StagedProgram) -> Scaling:
    stages = program.stages
    column_starts = np.cumsum([0, *(len(stage.variables) for stage in stages)]).tolist()
    row_starts = np.cumsum([0, *(len(stage.rows) for stage in stages)]).tolist()
    entries = np.array(
        [
            (row_starts[number] + position, column_starts[owner] + variable, _typical(value))
            for number, stage in enumerate(stages)
            for position, row in enumerate(stage.rows)
            for owner, part in ((number, row.own), (number - 1, row.inherited))
            for variable, value in part.items()
        ]
    ).reshape(-1, 3)
    rows, columns = _equilibrate(entries, row_starts[-1], column_starts[-1])
    required = [_required(row.lower, row.upper) for stage in stages for row in stage.rows]
    size = _size_of(np.array(required) * rows)
    by_stage = np.split(columns * size, column_starts[1:-1])
    return Scaling(
        by_stage,
        np.split(rows / size, row_starts[1:-1]),
        size,
        1 / _size_of(np.array(_slopes(program, by_stage))),
    )


def _equilibrate(entries: Floats, row_count: int, column_count: int) -> tuple[Floats, Floats]:
    """Ruiz's method: each row's and column's largest entry tends to 1."""
    at_row, at_column = entries[:, 0].astype(int), entries[:, 1].astype(int)
    rows, columns = np.ones(row_count), np.ones(column_count)
    for _ in range(_PASSES):
        sizes = entries[:, 2] * rows[at_row] * columns[at_column]
        for scales, at in ((rows, at_row), (columns, at_column)):
            largest = np.zeros(len(scales))
            np.maximum.at(largest, at, sizes)
            scales /= np.sqrt(np.where(largest > 0, largest, 1.0))
    return np.exp2(np.round(np.log2(rows))), np.exp2(np.round(np.log2(columns)))


def _slopes(program: StagedProgram, columns: list[Floats]) -> list[float]:
    """The size of each term's slope in the solver's unknown, where that unknown is 1."""
    slopes = []
    for stage, scales in zip(program.stages, columns, strict=True):
        for term in stage.terms:
            scale = float(scales[term.variable])
            if isinstance(term, Quadratic):
                slope = _typical(term.linear) + _typical(term.square) * scale
            else:
                at = max(scale, term.floor + scale / 2) if isinstance(term, Power) else scale
                slope = float(term.slope(np.array(at)))
            slopes.append(slope * scale)
    return slopes


def _typical(value: Coefficient) -> float:
    if not isinstance(value, np.ndarray):
        return abs(value)
    sample = value[:: 1 + len(value) // 256]
    return float(np.abs(sample).sum()) / len(sample) or float(np.abs(value).max())


def _required(lower: Coefficient, upper: Coefficient) -> float:
    """How far from zero a row's bounds force it. A loose bound says nothing of size."""
    if isinstance(lower, np.ndarray) or isinstance(upper, np.ndarray):
        return _typical(np.maximum(np.maximum(lower, -upper), 0.0))
    return max(lower, -upper, 0.0)


def _size_of(sizes: Floats) -> float:
    """The power of two nearest to the largest."""
    largest = sizes.max(initial=0, where=sizes < np.inf)
    return float(2.0 ** round(np.log2(largest))) if largest > 1e-300 else 1.0
