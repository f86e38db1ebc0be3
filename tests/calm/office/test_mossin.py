"""Mossin's (1968) two-period problem, as Ong (1995) gives it in §8.2.2, solved on a tree."""

from itertools import product

import numpy as np
import pytest

from calm.fund.fund import Fund
from calm.planning.solve import solve
from scenario_trees.tree import ScenarioTree

E1, E2, V1, V2 = 0.08, 0.04, 0.2**2, 0.05**2
A = 0.3  # U(Y) = Y - A Y^2
SPREAD = (E1 - E2) ** 2 + V1 + V2
G = (V1 * (1 + E2) + V2 * (1 + E1)) / SPREAD
H = A * (V1 * (1 + E2) ** 2 + V2 * (1 + E1) ** 2 + V1 * V2) / (G * SPREAD)


def best_weight(a, wealth):
    """Equation 8.2."""
    return (E1 - E2 - 2 * a * wealth * ((1 + E2) * (E1 - E2) - V2)) / (2 * a * wealth * SPREAD)


@pytest.mark.parametrize("solver", ["tree", "highs"])
def test_the_plan_is_the_solution_of_dynamic_programming(solver):
    outcomes = [E1, E2] + np.array(list(product((1, -1), repeat=2))) * np.sqrt([V1, V2])
    tree = ScenarioTree(
        parent=np.append(-1, np.repeat(np.arange(5), 4)),
        probability=np.append(1, np.full(20, 0.25)),
        returns=np.vstack([np.zeros(2), np.tile(outcomes, (5, 1))]),
        assets={"first": "equity", "second": "equity"},
        months=(12, 12),
    )
    # (1 - a) w - a w^2 is (1 - a) U(w) when a / (1 - a) is A.
    objective = {"utility": "quadratic", "aversion": A / (1 + A), "target": 0}
    plan = solve(Fund(cash=1, objective=objective), tree, solver)

    assert plan.weights["first"] == pytest.approx(best_weight(H, 1), abs=1e-5)
    wealth = plan.wealth[1:5].to_numpy()
    later = plan.holdings["first"][1:5].to_numpy() / wealth
    np.testing.assert_allclose(later, best_weight(A, wealth), atol=1e-5)
    assert abs(best_weight(H, 1) - best_weight(A, 1)) > 0.05  # the first step is not myopic
    constant = (E1 - E2) ** 2 / (4 * SPREAD)
    expected = G * (G * (1 - H**2 / A) + constant / H) + constant / A  # equation 8.3, twice
    assert plan.objective * (1 + A) == pytest.approx(expected, abs=1e-7)
