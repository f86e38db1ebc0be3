"""A staged program as a Pyomo model, with one indexed component for each family."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from calm.program.matrices import Matrices, to_matrices
from calm.program.staged import Name, StagedProgram
from calm.program.terms import Exponential

Key: TypeAlias = int | tuple[str, int]  # the node, after the member if the family has members


@dataclass(frozen=True, eq=False)
class Written:
    """Pyomo's variables and rows, in the order of the matrices, and the objective's expression."""

    matrices: Matrices
    variables: list[Any]
    rows: list[Any]
    objective: Any


def write_pyomo(program: StagedProgram, model: Any) -> Written:
    """Add the program's variables and rows to `model`. Nodes count from 0 through the stages."""
    matrices, stages = to_matrices(program), program.stages
    nodes = node_numbers(program)
    columns = [(each.name, nodes[n]) for n, stage in enumerate(stages) for each in stage.variables]
    rows = [(each.name, nodes[n]) for n, stage in enumerate(stages) for each in stage.rows]
    rows += [(each.name, nodes[0]) for each in program.expectation_rows]
    with PauseGC():  # collections would scan the growing model again and again
        variables = _add_variables(model, matrices, _families(columns))
        constraints = _add_rows(model, matrices, _families(rows), variables)
        return Written(matrices, variables, constraints, _objective(matrices, variables))


def node_numbers(program: StagedProgram) -> list[range]:
    ends = np.cumsum([stage.node_count for stage in program.stages]).tolist()
    return [range(end - s.node_count, end) for s, end in zip(program.stages, ends, strict=True)]


def _families(runs: list[tuple[Name, range]]) -> dict[str, dict[Key, int]]:
    """For each family, the position in the matrices of each of its keys."""
    families: dict[str, dict[Key, int]] = defaultdict(dict)
    first = 0
    for (family, member), nodes in runs:
        keys: list[Key] = [(member, node) for node in nodes] if member else list(nodes)
        families[family].update(zip(keys, range(first, first + len(nodes)), strict=True))
        first += len(nodes)
    return families


def _add_variables(
    model: Any, matrices: Matrices, families: dict[str, dict[Key, int]]
) -> list[Any]:
    variables: list[Any] = [None] * len(matrices.lower)
    for family, positions in families.items():
        component = pyo.Var(list(positions))
        model.add_component(family, component)
        for position, variable in zip(positions.values(), component.values(), strict=True):
            variables[position] = variable
    for side, bounds in (("lower", matrices.lower), ("upper", matrices.upper)):
        for position in np.flatnonzero(np.isfinite(bounds)).tolist():
            setattr(variables[position], side, float(bounds[position]))
    for position in np.flatnonzero(matrices.integer).tolist():
        variables[position].domain = pyo.Integers
    return variables


def _add_rows(
    model: Any, matrices: Matrices, families: dict[str, dict[Key, int]], variables: list[Any]
) -> list[Any]:
    matrix = matrices.matrix
    terms = [
        variables[j] if value == 1 else MonomialTermExpression((value, variables[j]))
        for j, value in zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True)
    ]
    starts = matrix.indptr.tolist()
    lowers, uppers = matrices.row_lower.tolist(), matrices.row_upper.tolist()

    def relation(i: int) -> Any:
        body, lower, upper = (
            LinearExpression(terms[starts[i] : starts[i + 1]]),
            lowers[i],
            uppers[i],
        )
        if lower == upper:
            return body == upper
        if lower == -np.inf:
            return body <= upper
        return body >= lower if upper == np.inf else pyo.inequality(lower, body, upper)

    rows: list[Any] = [None] * len(lowers)
    for family, positions in families.items():
        relations = {key: relation(position) for key, position in positions.items()}
        component = pyo.Constraint(list(positions), rule=relations)
        model.add_component(family, component)
        for position, row in zip(positions.values(), component.values(), strict=True):
            rows[position] = row
    return rows


def _objective(matrices: Matrices, variables: list[Any]) -> Any:
    return pyo.quicksum(_terms(matrices, variables), start=matrices.constant)


def _terms(matrices: Matrices, variables: list[Any]) -> Iterator[Any]:
    for j in np.flatnonzero(matrices.linear):
        yield float(matrices.linear[j]) * variables[j]
    for j in np.flatnonzero(matrices.square):
        yield float(matrices.square[j]) * variables[j] ** 2
    for columns, probability, term in matrices.curves:
        for weight, x in zip((probability * term.weight).tolist(), variables[columns], strict=True):
            if isinstance(term, Exponential):
                yield -weight * pyo.exp(-term.aversion * x)
            elif term.aversion == 1:
                yield weight * pyo.log(x - term.floor)
            else:
                yield weight / (1 - term.aversion) * (x - term.floor) ** (1 - term.aversion)
