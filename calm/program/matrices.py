"""The deterministic equivalent of a staged program, as one sparse matrix and some vectors.

Columns run stage by stage, then variable by variable, then node by node, and rows likewise.
The expectation rows come last, each once a root.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from calm.program.solution import Solution, Status
from calm.program.staged import ExpectationRow, Row, StagedProgram
from calm.program.terms import Coefficient, Exponential, Power, Quadratic
from scenario_trees.arrays import Bools, Floats, Ints


class Curve(NamedTuple):
    """A term that is not quadratic, over the columns of its variable."""

    columns: slice
    probability: Floats
    term: Exponential | Power


@dataclass(frozen=True, eq=False)
class Matrices:
    """Maximise constant + linear . x + square . x^2 + the curves,

    subject to row_lower <= matrix @ x <= row_upper and lower <= x <= upper.
    """

    program: StagedProgram
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    linear: Floats
    square: Floats
    curves: tuple[Curve, ...]
    constant: float

    def objective(self, x: Floats) -> float:
        curved = sum(float(p @ term.value(x[columns])) for columns, p, term in self.curves)
        return self.constant + float((self.linear + self.square * x) @ x) + curved

    def gradient(self, x: Floats) -> Floats:
        gradient = self.linear + 2 * self.square * x
        for columns, probability, term in self.curves:
            gradient[columns] += probability * term.slope(x[columns])
        return gradient

    def curvature(self, x: Floats) -> Floats:
        """The diagonal of the objective's Hessian, which is all of it."""
        curvature = 2 * self.square
        for columns, probability, term in self.curves:
            curvature[columns] += probability * term.curvature(x[columns])
        return curvature

    @property
    def curved(self) -> Bools:
        """The columns that have a term which is not quadratic."""
        curved = np.zeros(len(self.lower), dtype=bool)
        for curve in self.curves:
            curved[curve.columns] = True
        return curved

    def solution(
        self, status: Status, solver: str, x: Floats, prices: Floats | None, **details: Any
    ) -> Solution:
        """Flat values and row prices, laid out by stage. `details` are other Solution fields."""
        stages = self.program.stages
        if prices is not None:
            shapes = [(len(stage.rows), stage.node_count) for stage in stages]
            linking = (len(self.program.expectation_rows), stages[0].node_count)
            *details["prices"], details["expectation_prices"] = _cut(prices, [*shapes, linking])
        values = _cut(x, [(len(stage.variables), stage.node_count) for stage in stages])
        return Solution(status, solver, self.objective(x), values, **details)


def to_matrices(program: StagedProgram) -> Matrices:
    stages, roots = program.stages, program.stages[0].node_count
    variables = [(each, stage.node_count) for stage in stages for each in stage.variables]
    rows: list[tuple[Row | ExpectationRow, int]] = [
        *((row, stage.node_count) for stage in stages for row in stage.rows),
        *((row, roots) for row in program.expectation_rows),
    ]
    starts = column_starts(program)
    linear, square = np.zeros((2, program.variable_count))
    curves = []
    for start, stage in zip(starts, stages, strict=True):
        for term in stage.terms:
            first = start + term.variable * stage.node_count
            columns = slice(first, first + stage.node_count)
            if isinstance(term, Quadratic):
                linear[columns] += stage.probability * term.linear
                square[columns] += stage.probability * term.square
            else:
                curves.append(Curve(columns, stage.probability, term))
    return Matrices(
        program,
        _matrix(program),
        _spread((row.lower, count) for row, count in rows),
        _spread((row.upper, count) for row, count in rows),
        _spread((each.lower, count) for each, count in variables),
        _spread((each.upper, count) for each, count in variables),
        _spread((each.integer, count) for each, count in variables).astype(bool),
        linear,
        square,
        tuple(curves),
        program.constant,
    )


def column_starts(program: StagedProgram) -> list[int]:
    """The first column of each stage."""
    sizes = [stage.node_count * len(stage.variables) for stage in program.stages]
    return [sum(sizes[:number]) for number in range(len(sizes))]


def _matrix(program: StagedProgram) -> sparse.csr_array:
    shape = (program.row_count, program.variable_count)
    runs = list(_runs(program))
    if not runs:
        return sparse.csr_array(shape)
    rows, columns = (np.concatenate([run[k] for run in runs]) for k in (0, 1))
    values = _spread((value, len(run)) for run, _, value in runs)
    matrix = sparse.csr_array((values, (rows, columns)), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def _runs(program: StagedProgram) -> Iterator[tuple[Ints, Ints, Coefficient]]:
    """The rows, columns and values of each coefficient, over the nodes of its stage."""
    stages, starts, first = program.stages, column_starts(program), 0

    def columns(number: int, position: int, nodes: Ints) -> Ints:
        return starts[number] + position * stages[number].node_count + nodes

    for number, stage in enumerate(stages):
        nodes = np.arange(stage.node_count)
        for row in stage.rows:
            rows = first + nodes
            for position, value in row.own.items():
                yield rows, columns(number, position, nodes), value
            for position, value in row.inherited.items():
                yield rows, columns(number - 1, position, stage.parent), value
            first += stage.node_count
    roots = program.roots()
    for spanning in program.expectation_rows:
        for number, entries in spanning.entries.items():
            stage, rows = stages[number], first + roots[number]
            nodes = np.arange(stage.node_count)
            for position, value in entries.items():
                yield rows, columns(number, position, nodes), stage.probability * value
        first += stages[0].node_count


def _spread(pieces: Iterable[tuple[Coefficient, int]]) -> Floats:
    """Coefficients, each over its number of nodes, end to end."""
    listed = list(pieces)
    spread, first = np.empty(sum(count for _, count in listed)), 0
    for value, count in listed:
        spread[first : first + count] = value
        first += count
    return spread


def _cut(flat: Floats, shapes: list[tuple[int, int]]) -> list[Floats]:
    ends = np.cumsum([height * width for height, width in shapes])
    pieces = np.split(flat, ends[:-1])
    return [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]
