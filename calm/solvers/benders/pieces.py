"""A program's upper stages, and its subtrees as one batch."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from calm.errors import InputError
from calm.program.staged import ExpectationRow, Name, Row, Stage, StagedProgram, Variable
from calm.program.terms import Quadratic
from scenario_trees.arrays import Floats, Ints
from scenario_trees.branching import require_memory

_BYTES_A_MASTER, _BYTES_A_SUBTREE = 300_000, 20_000  # rough

# Makes a program's first stage, and all that follows from a run of the second stage's nodes. Their
# probabilities are those of the whole. Only a program with one root can have several pieces.
Piece: TypeAlias = Callable[[], StagedProgram]


@dataclass(frozen=True, eq=False)
class Outline:
    """What the masters need of a piece."""

    top: StagedProgram  # the stages above the subtrees
    parents: list[Ints]  # of the nodes of each stage, down to the subtrees' roots
    inherited: list[Ints]  # the parent's variables that each of those stages uses
    size: float  # of the variables, as the rows' bounds suggest it


def check_depth(depth: int, deepest: int) -> None:
    if not isinstance(depth, int | np.integer) or not 1 <= depth <= deepest:
        raise InputError(
            f"is {depth!r}, and the tree's last stage is {deepest}. Choose a whole number from 1 "
            "to that.",
            key="depth",
        )


def check_masters(masters: int, subtrees: int) -> None:
    """The masters and their cuts all stay in this process."""
    require_memory(
        masters * _BYTES_A_MASTER + subtrees * _BYTES_A_SUBTREE,
        f"keeping the cuts of {subtrees:,} subtrees",
        "Choose a smaller depth, or give the stages above it fewer children.",
        key="depth",
    )


def outline(program: StagedProgram, depth: int) -> Outline:
    stages = program.stages
    spanning = tuple(
        replace(row, entries={number: e for number, e in row.entries.items() if number < depth})
        for row in program.expectation_rows
    )
    required = (np.maximum(r.lower, -r.upper) / r.unit for stage in stages for r in stage.rows)
    return Outline(
        StagedProgram(stages[:depth], spanning, program.constant),
        [stage.parent for stage in stages[: depth + 1]],
        [_inherited(stage) for stage in stages[: depth + 1]],
        max((float(np.max(each, initial=0)) for each in required), default=0.0),
    )


def budget_bounds(row: ExpectationRow) -> tuple[float, float]:
    """The bounds on a subtree's part of the row less its budget: it may err on the safe side."""
    return (0.0 if row.lower > -np.inf else -np.inf), (0.0 if row.upper < np.inf else np.inf)


def subtree_batch(program: StagedProgram, depth: int, states: Floats, count: int) -> StagedProgram:
    """The subtrees from stage `depth`, each under a root that pins its state, [subtree, state].

    `count` is the number of subtrees in the whole program.
    """
    first, *later = (replace(s, probability=s.probability * count) for s in program.stages[depth:])
    place = {int(variable): j for j, variable in enumerate(_inherited(first))}
    roots, width = states.shape
    rows = (
        replace(row, inherited={place[variable]: e for variable, e in row.inherited.items()})
        for row in first.rows
    )
    first = replace(first, parent=np.arange(roots), rows=tuple(rows))
    variables = [Variable(Name("state", str(j))) for j in range(width)]
    pins = (
        Row(Name("pin", str(j)), {j: 1.0}, {}, pin, pin)
        for j, pin in enumerate(np.ascontiguousarray(states.T))
    )
    pinned = Stage(np.full(roots, -1), np.ones(roots), tuple(variables), tuple(pins), ())
    spanning = (
        ExpectationRow(
            row.name,
            {0: {budget: -1.0}} | {n - depth + 1: e for n, e in row.entries.items() if n >= depth},
            *budget_bounds(row),
        )
        for budget, row in enumerate(program.expectation_rows, len(place))
    )
    return StagedProgram((pinned, first, *later), tuple(spanning))


def with_penalty(batch: StagedProgram, penalty: float) -> StagedProgram:
    """Lets each state leave its pin, at this cost a unit."""
    pinned, *below = batch.stages
    width = len(pinned.rows)
    moves = tuple(Variable(Name("move", str(j)), lower=0.0) for j in range(2 * width))
    rows = tuple(
        replace(row, own={j: 1.0, width + j: -1.0, 2 * width + j: 1.0})
        for j, row in enumerate(pinned.rows)
    )
    terms = tuple(Quadratic(j, -penalty) for j in range(width, 3 * width))
    eased = replace(pinned, variables=pinned.variables + moves, rows=rows, terms=terms)
    return replace(batch, stages=(eased, *below))


def without_objective(program: StagedProgram) -> StagedProgram:
    stages = tuple(replace(stage, terms=()) for stage in program.stages)
    return StagedProgram(stages, program.expectation_rows)


def objective_size(stages: Iterable[Stage], values: Iterable[Floats], size: float) -> float:
    """What the objective would gain, to first order, if every variable in it doubled.

    An optimum with nothing in the objective still gets a small size, from that of the variables.
    """
    doubled = least = 0.0
    for stage, x in zip(stages, values, strict=True):
        for term in stage.terms:
            own = x[term.variable]
            doubled += float(np.abs(stage.probability * term.slope(own) * own).sum())
            if isinstance(term, Quadratic):
                least += float(np.abs(stage.probability * term.slope(np.array(-size))).sum())
    return max(doubled, 1e-4 * size * least)


def _inherited(stage: Stage) -> Ints:
    return np.array(sorted({j for row in stage.rows for j in row.inherited}), dtype=np.int64)
