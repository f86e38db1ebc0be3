"""Small linear staged programs with every oddity that an SMPS file may have, and their optima."""

import numpy as np
from scipy.optimize import linprog

from calm.program.staged import Name, Row, Stage, StagedProgram, Variable
from calm.program.terms import Quadratic


def random_program(seed, *, row_spread=0, cost_unit=1.0, amount_unit=1.0):
    """Each row is multiplied by a power of ten up to `row_spread`. Options only change units."""
    rng, scaling = np.random.default_rng(seed), np.random.default_rng(seed + 1)
    stages, above = [], np.zeros((0, 1))
    parent, probability = np.array([-1]), np.ones(1)
    for number in range(rng.integers(1, 5)):
        if number:
            parent = np.repeat(np.arange(len(parent)), rng.integers(1, 4, len(parent)))
            odds = rng.random(len(parent)) * (rng.random(len(parent)) > 0.1)
            odds[np.bincount(parent, odds)[parent] == 0] = 1
            probability = probability[parent] * odds / np.bincount(parent, odds)[parent]
        point = rng.integers(-3, 6, (rng.integers(not number, 5), len(parent))).astype(float)
        variables = tuple(
            Variable(Name("x", str(j)), *(amount_unit * end for end in _around(rng, x, 0.85)))
            for j, x in enumerate(point)
        )
        rows = []
        for i in range(rng.integers(0, 5)):
            if not rows or rng.random() > 0.15:  # or else the last row's entries again
                own, inherited = (_entries(rng, len(x), len(parent)) for x in (point, above))
            activity = sum((a * point[j] for j, a in own.items()), np.zeros(len(parent)))
            activity += sum(a * above[j][parent] for j, a in inherited.items())
            ends = _around(rng, activity + 4 * (rng.random() < 0.06), 0.6)
            unit = 10.0 ** scaling.integers(-row_spread, row_spread + 1)
            parts = ({j: unit * a for j, a in part.items()} for part in (own, inherited))
            rows.append(Row(Name("r", str(i)), *parts, *(unit * amount_unit * e for e in ends)))
        costs = _entries(rng, len(point), len(parent))
        terms = tuple(Quadratic(j, cost_unit * cost) for j, cost in costs.items())
        stages.append(Stage(parent, probability, variables, tuple(rows), terms))
        above = point
    return StagedProgram(tuple(stages))


def _entries(rng, count, nodes):
    def draw():
        return float(rng.integers(-3, 4)) if rng.random() < 0.6 else rng.integers(-9, 9, nodes) / 4

    return {j: draw() for j in range(count) if rng.random() < 0.7}


def _around(rng, centre, finite):
    if rng.random() < 0.15:
        return centre, centre
    ends = []
    for sign in (-1, 1):
        is_finite = rng.random(len(centre) if rng.random() < 0.2 else 1) < finite
        ends.append(centre + sign * np.where(is_finite, rng.integers(0, 4, len(centre)), np.inf))
    return ends


def reference(program):
    """The status and the optimum, by SciPy on a dense deterministic equivalent."""
    starts = np.cumsum([0, *(s.node_count * len(s.variables) for s in program.stages)])
    gains, bounds, sides = np.zeros(starts[-1]), [], [(np.zeros(starts[-1]), 0.0)]
    for number, stage in enumerate(program.stages):
        for node in range(stage.node_count):

            def at(value, node=node):
                return value[node] if np.ndim(value) else value

            first = starts[number] + node * len(stage.variables)
            before = len(program.stages[number - 1].variables)
            bounds += [(at(each.lower), at(each.upper)) for each in stage.variables]
            for term in stage.terms:
                gains[first + term.variable] += stage.probability[node] * at(term.linear)
            for row in stage.rows:
                dense = np.zeros(starts[-1])
                for j, entry in row.own.items():
                    dense[first + j] = at(entry)
                for j, entry in row.inherited.items():
                    dense[starts[number - 1] + stage.parent[node] * before + j] = at(entry)
                sides += [(dense, at(row.upper)), (-dense, -at(row.lower))]
    matrix, limits = zip(*(side for side in sides if side[1] < np.inf), strict=True)
    if linprog(0 * gains, matrix, limits, bounds=bounds).status == 2:
        return "infeasible", None
    found = linprog(-gains, matrix, limits, bounds=bounds)
    return ("optimal", -found.fun) if found.status == 0 else ("unbounded", None)
