"""One node above the subtrees, as the dense data of a linear program."""

from dataclasses import dataclass, replace

import numpy as np

from calm.program.staged import Entries, StagedProgram
from calm.program.terms import Coefficient, Quadratic, Term
from calm.solvers.benders.pieces import budget_bounds
from scenario_trees.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Node:
    """row_lower <= own @ point + inherited @ state <= row_upper; expectation rows come last.

    A point is the node's variables, and then each child's budgets.
    """

    own: Floats
    row_units: Floats  # what the simplex method divides each row by
    inherited: Floats
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    linear: Floats
    curves: tuple[Term, ...]
    weight: float  # of the curves
    budgets: Ints  # [child, expectation row]: positions in the point
    share: float  # the weight of a child's value in the node's


def read_node(
    top: StagedProgram, number: int, at: int, inherited: Ints, children: int, counts: list[int]
) -> Node:
    """Node `at` of stage `number`. `counts` are the nodes in each stage of the whole program."""
    stage, spanning = top.stages[number], top.expectation_rows
    weight, share = stage.probability[at] * counts[number], counts[number] / counts[number + 1]

    def here(value: Coefficient) -> float:
        return float(value[at] if np.ndim(value) else value)  # type: ignore[index]

    def fill(row: Floats, entries: Entries, factor: float = 1.0) -> None:
        row[list(entries)] = [factor * here(each) for each in entries.values()]

    variables, rows, extra = len(stage.variables), len(stage.rows), children * len(spanning)
    budgets = variables + np.arange(extra).reshape(children, len(spanning))
    own = np.zeros((rows + len(spanning), variables + extra))
    above = np.zeros((len(own), len(inherited) + len(spanning) * bool(number)))
    place = {int(variable): j for j, variable in enumerate(inherited)}
    row_bounds = [(here(row.lower), here(row.upper)) for row in stage.rows]
    for i, row in enumerate(stage.rows):
        fill(own[i], row.own)
        fill(above[i], {place[variable]: each for variable, each in row.inherited.items()})
    for j, whole in enumerate(spanning):
        fill(own[rows + j], whole.entries.get(number, {}), weight)
        own[rows + j, budgets[:, j]] = share
        if number:
            above[rows + j, len(inherited) + j] = -1.0
            row_bounds.append(budget_bounds(whole))
        else:
            row_bounds.append((whole.lower * counts[0], whole.upper * counts[0]))
    bounds = [(here(each.lower), here(each.upper)) for each in stage.variables]
    bounds += [(-np.inf, np.inf)] * extra
    linear, curves = np.zeros(variables + extra), list[Term]()
    for term in stage.terms if weight else ():
        if not isinstance(term, Quadratic):
            curves.append(term)
            continue
        linear[term.variable] += weight * here(term.linear)
        if here(term.square):
            curves.append(replace(term, linear=0.0, square=here(term.square)))
    row_lower, row_upper = np.reshape(row_bounds, (-1, 2)).T
    lower, upper = np.reshape(bounds, (-1, 2)).T
    return Node(
        own,
        np.array([row.unit for row in stage.rows] + [1.0] * len(spanning)),
        above,
        row_lower,
        row_upper,
        lower,
        upper,
        linear,
        tuple(curves),
        weight,
        budgets,
        share,
    )
