from dataclasses import replace

import pytest

import calm
from calm.formulation.model import formulate
from calm.fund.mandate import settle
from calm.solvers import highs
from calm.solvers.check import checked, measure
from calm.solvers.tree import solver
from tests.support.small_funds import plain_fund, random_tree

TREE = random_tree((6, 4))


def program_with(**limits):
    return formulate(settle(plain_fund(limits), TREE)).program


def test_an_optimum_from_any_solver_passes():
    program = program_with(position=0.6)
    assert checked(program, solver.solve(program)).status == "optimal"
    assert checked(program, highs.solve(program)).status == "optimal"


def test_a_broken_row_is_caught():
    program = program_with(position=0.6)
    solution = solver.solve(program)
    solution.values[1][0, 3] += 1e-4
    assert measure(program, solution).primal_residual == pytest.approx(1e-4, rel=0.6)
    assert checked(program, solution).status == "failed"


def test_a_feasible_plan_that_is_not_the_best_is_caught_and_its_gap_bounds_the_loss():
    program, tighter = program_with(position=0.6), program_with(position=0.59)
    best, worse = solver.solve(program), solver.solve(tighter)
    verdict = checked(program, replace(worse, prices=best.prices))
    assert verdict.status == "feasible"
    assert "failed its check" in verdict.notes[0]
    size = 0.2 * 1.15  # at least (1 - aversion) * wealth
    errors = verdict.accuracy.gap + verdict.accuracy.dual_residual
    assert errors * 5 * size > best.objective - worse.objective > 1e-6


def test_a_value_that_is_not_a_number_is_caught():
    program = program_with()
    solution = solver.solve(program)
    solution.values[2][0, 0] = float("nan")
    assert checked(program, solution).status == "failed"


@pytest.mark.parametrize(
    ("objective", "fallback"), [(None, "highs"), ({"utility": "log"}, "ipopt")]
)
def test_auto_falls_back_from_a_wrong_answer_and_says_so(monkeypatch, objective, fallback):
    fund, honest = plain_fund(objective=objective), solver.solve
    right = calm.solve(fund, TREE)

    def wrong(program, **options):
        solution = honest(program, **options)
        solution.values[0][0] += 0.01
        return solution

    monkeypatch.setattr(solver, "solve", wrong)
    plan = calm.solve(fund, TREE)
    assert plan.solver == fallback
    assert f"Fell back to {fallback}." in plan.notes
    assert plan.objective == pytest.approx(right.objective, rel=1e-7)
    with pytest.raises(calm.SolverError, match="failed its check"):
        calm.solve(fund, TREE, "tree")


def test_a_misspelt_solver_gets_a_suggestion():
    with pytest.raises(calm.InputError, match="Did you mean 'highs'"):
        calm.solve(plain_fund(), TREE, "hihgs")


@pytest.mark.parametrize("node", [2, 6])
def test_a_total_loss_under_log_utility_is_named(node):
    tree = random_tree((2, 2))
    returns = tree.returns.copy()
    returns[node] = -1
    first_leaf = max(node, 5)
    with pytest.raises(calm.InfeasibleError, match=f"nothing left at node {first_leaf},"):
        calm.solve(plain_fund(objective={"utility": "log"}), replace(tree, returns=returns), "tree")
