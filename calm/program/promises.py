"""Expectation rows, rewritten as rows that see only a node and its parent.

Each node promises each of its children a value. A child's promise must equal its own part of
the sum plus the mean of the promises that it makes in turn. The bounds then fall on the root.
"""

import numpy as np

from calm.program.algebra import Linear, StageBuilder, total
from calm.program.staged import ExpectationRow, Row, Stage, StagedProgram


def without_expectation_rows(program: StagedProgram) -> StagedProgram:
    """An equivalent program. Its added variables and rows follow each stage's own."""
    stages = [
        StageBuilder(each.parent, each.probability, [*each.variables], [*each.rows], [*each.terms])
        for each in program.stages
    ]
    for row in program.expectation_rows:
        last = max(row.entries, default=0)
        value = Linear(row.entries.get(last, {}))
        for number in range(last, 0, -1):
            promised, mean = _promises(stages[number - 1], program.stages[number], row)
            family, member = row.name
            stages[number].rows.append(value.equals(promised).named(f"{family}_kept", member))
            value = Linear(row.entries.get(number - 1, {})) + mean
        weighted = value * stages[0].probability
        stages[0].rows.append(Row(row.name, weighted.own, {}, row.lower, row.upper))
    return StagedProgram(tuple(stage.build() for stage in stages), constant=program.constant)


def _promises(above: StageBuilder, stage: Stage, row: ExpectationRow) -> tuple[Linear, Linear]:
    """The promise made to each node of `stage`, and the mean of those that each parent makes."""
    parent = stage.parent
    birth_order = np.arange(stage.node_count) - np.searchsorted(parent, parent)
    chances = np.zeros((birth_order.max() + 1, len(above.parent)))
    chances[birth_order, parent] = stage.probability / above.probability[parent]
    children = np.bincount(parent, minlength=len(above.parent))
    promised, mean = [], []
    for child, chance in enumerate(chances):
        room = np.where(child < children, np.inf, 0.0)  # no promise to a child that is not there
        family = f"{row.name.family}_promise_{child + 1}"
        promise = above.variable(family, row.name.member, lower=-room, upper=room)
        promised.append(promise.at_parent() * (birth_order == child).astype(float))
        mean.append(promise * chance)
    return total(promised), total(mean)
