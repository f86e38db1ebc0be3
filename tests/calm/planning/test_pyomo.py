import numpy as np
import pyomo.environ as pyo
import pytest

from calm.errors import InfeasibleError, InputError, UnboundedError
from calm.fund.fund import Fund
from calm.fund.limits import Limits
from calm.fund.objective import Objective
from calm.planning.pyomo_model import to_pyomo
from calm.planning.pyomo_solve import solve_pyomo
from calm.planning.solve import solve
from scenario_trees.tree import ScenarioTree
from tests.support.random_funds import random_fund

TREE = ScenarioTree(
    np.array([-1, 0, 0, 1, 1, 2, 2]),
    np.array([1, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5]),
    np.array([[0, 0], *[[0.25, 0.14], [0.06, 0.12]] * 3]),
    {"stocks": "equity", "bonds": "bond"},
    (12, 12),
)
LINEAR = Fund(cash=200.0, objective=Objective(utility="linear"))
QUADRATIC = LINEAR.replace(objective=Objective(utility="quadratic", aversion=0.3, target=1.3))
POWER = LINEAR.replace(objective=Objective(utility="power", aversion=2.0))
STOCKS, BONDS = 1.155, 1.13  # mean growth


def capped(fund, share):
    return fund.replace(limits=Limits(position={"stocks": share}))


@pytest.mark.parametrize("seed", range(14))
def test_an_unedited_model_gives_the_funds_own_plan(seed):
    fund, tree = random_fund(seed)
    model = to_pyomo(fund, tree)
    plan = solve_pyomo(model)
    assert plan.objective == pytest.approx(solve(fund, tree, plan.solver).objective, abs=1e-7)
    assert pyo.value(model.objective) == pytest.approx(plan.objective, abs=1e-10)
    wealth = [pyo.value(model.wealth[n] * model.money_scale) for n in model.nodes if n]
    np.testing.assert_allclose(wealth, plan.wealth[1:], rtol=1e-7)
    assert list(model.invested) == list(model.decision_nodes)
    assert plan.accuracy.gap < 1e-6 and not plan.notes


@pytest.mark.parametrize("fund", [LINEAR, QUADRATIC])
def test_pyomos_own_highs_interface_solves_it(fund):
    model = to_pyomo(capped(fund, 0.4), TREE)
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
    expected = solve(capped(fund, 0.4), TREE, "ipopt").objective
    assert pyo.value(model.objective) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("fund", "solver"),
    [(LINEAR, "highs"), (QUADRATIC, "highs"), (LINEAR, "ipopt"), (POWER, "ipopt")],
)
def test_an_added_limit_acts_and_is_priced_like_the_built_in_one(fund, solver):
    model = to_pyomo(fund, TREE)
    model.cap = pyo.Constraint(
        model.decision_nodes, rule=lambda m, n: m.hold["stocks", n] <= 0.3 * m.invested[n]
    )
    plan, built_in = solve_pyomo(model, solver), solve(capped(fund, 0.3), TREE, solver)
    assert (plan.solver, plan.weights["stocks"]) == (solver, pytest.approx(0.3, abs=1e-6))
    assert plan.objective == pytest.approx(built_in.objective, abs=1e-8)
    assert model.dual[model.cap[0]] == pytest.approx(built_in.shadow_prices.iloc[0, 0], rel=1e-5)


def test_switching_off_one_row_leaves_the_others_priced():
    model = to_pyomo(capped(LINEAR, 0.4), TREE)
    model.position_limit["stocks", 0].deactivate()
    plan = solve_pyomo(model)
    assert plan.objective == pytest.approx(STOCKS * (0.4 * STOCKS + 0.6 * BONDS))
    expected = [0, 0.5 * 1.25 * (STOCKS - BONDS), 0.5 * 1.06 * (STOCKS - BONDS)]
    np.testing.assert_allclose(plan.shadow_prices.iloc[:, 0], expected, atol=1e-9)


@pytest.mark.parametrize("solver", ["highs", "ipopt"])
@pytest.mark.parametrize(
    "edit",
    [
        lambda m: m.hold["stocks", 0].fix(50 / m.money_scale),
        lambda m: (m.hold["stocks", 0].fix(0.25), m.hold["bonds", 0].fix(0.75)),
        lambda m: m.hold["stocks", 0].setub(0.25),
        lambda m: m.hold["bonds", 0].setlb(0.75),
        lambda m: m.position_limit["stocks", 0].set_value(m.hold["stocks", 0] <= 0.25),
    ],
)
def test_fixing_bounding_and_rewriting_are_honoured_in_a_clone_alone(edit, solver):
    original = to_pyomo(capped(LINEAR, 0.4), TREE)
    model = original.clone()
    edit(model)
    assert solve_pyomo(model, solver).holdings.loc[0, "stocks"] == pytest.approx(50, abs=1e-5)
    assert solve_pyomo(original, solver).weights["stocks"] == pytest.approx(0.4, abs=1e-6)


def test_new_integer_variables_in_a_block_may_join_distant_nodes():
    model = to_pyomo(LINEAR, TREE)
    model.mine = pyo.Block()
    model.mine.size = pyo.Param(initialize=0.5, mutable=True)
    model.mine.lots = pyo.Var(domain=pyo.NonNegativeIntegers)
    held = (model.hold["stocks", n] == model.mine.size * model.mine.lots for n in range(3))
    model.mine.same = pyo.Constraint(range(3), rule=dict(enumerate(held)))
    model.mine.size = 0.3
    np.testing.assert_allclose(solve_pyomo(model).holdings["stocks"], 180)
    assert model.mine.lots.value == 3
    with pytest.raises(InputError, match="integer"):
        solve_pyomo(model, "ipopt")


def test_a_penalty_in_a_minimised_objective_is_honoured():
    model = to_pyomo(LINEAR, TREE)
    model.objective.deactivate()
    model.loss = pyo.Objective(expr=model.hold["stocks", 0] ** 2 - 2 * model.expected_utility)
    plan = solve_pyomo(model)
    share = STOCKS * (STOCKS - BONDS)
    assert plan.weights["stocks"] == pytest.approx(share, abs=1e-7)
    assert plan.objective == pytest.approx(STOCKS * BONDS + share**2)
    assert f"{pyo.value(model.loss):.7g}"[:8] in plan.notes[0]


def add(name, make):
    return lambda model: model.add_component(name, make(model))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (add("c", lambda m: pyo.Constraint(expr=m.wealth[1] ** 2 <= 2)), "c: is not linear"),
        (add("c", lambda m: pyo.Constraint(expr=np.nan * m.wealth[1] <= 2)), "c: holds a number"),
        (add("s", lambda m: pyo.SOSConstraint(var=m.invested, sos=1)), "s: is a SOSConstraint"),
        (add("o", lambda m: pyo.Objective(expr=m.wealth[1])), "2 active objectives"),
        (lambda m: m.objective.set_sense(pyo.minimize), "objective: cannot be solved"),
        (lambda m: m.objective.set_value(m.wealth[1] * m.wealth[2]), "objective: cannot be"),
        (lambda m: m.expected_utility.set_value(pyo.sqrt(m.wealth[1])), "objective: cannot be"),
        (lambda m: m.hold["stocks", 0].fix(), r"hold\[stocks,0\]: is fixed at None"),
        (lambda m: m.del_component("hold"), "deleted"),
        (lambda m: m.wealth_balance[3].set_value(m.wealth[3] == 2), r"wealth_balance\[3\]: no"),
    ],
)
def test_an_edit_that_cannot_be_honoured_is_refused(edit, message):
    model = to_pyomo(POWER, TREE)
    edit(model)
    with pytest.raises(InputError, match=message):
        solve_pyomo(model)


def test_other_models_and_solvers_are_refused():
    with pytest.raises(InputError, match="not built by calm.to_pyomo"):
        solve_pyomo(pyo.ConcreteModel())
    with pytest.raises(InputError, match="Use 'highs' or 'ipopt'"):
        solve_pyomo(to_pyomo(LINEAR, TREE), "tree")


@pytest.mark.parametrize("solver", ["highs", "ipopt"])
def test_edits_that_leave_no_optimum_say_so(solver):
    model = to_pyomo(LINEAR, TREE)
    model.cash_balance[0].deactivate()
    with pytest.raises(UnboundedError):
        solve_pyomo(model, solver)
    model.cash_balance[0].activate()
    model.hold[:, 0].fix(0.6)
    with pytest.raises(InfeasibleError):
        solve_pyomo(model, solver)
