import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from calm.errors import InputError, SolverError
from calm.formulation.model import formulate
from calm.fund.mandate import settle
from calm.program.algebra import StageBuilder, total
from calm.program.staged import ExpectationRow, Name, StagedProgram
from calm.program.terms import Exponential, Power, Quadratic
from calm.solvers import highs, ipopt
from calm.solvers.check import checked
from tests.support.random_funds import random_fund

both = pytest.mark.parametrize("solver", [highs, ipopt], ids=["highs", "ipopt"])


def root(count=1):
    return StageBuilder(np.full(count, -1), np.ones(count))


def bet(term, chances, payoffs, lower=-np.inf):
    """Stake any amount on one gamble, from wealth of 1."""
    first, second = root(), StageBuilder(np.zeros(len(chances), dtype=int), np.array(chances))
    stake, wealth = first.variable("stake"), second.variable("wealth", lower=lower)
    second.rows.append(wealth.equals(1 + stake.at_parent() * np.array(payoffs)).named("wealth"))
    second.terms.append(term)
    return StagedProgram((first.build(), second.build()))


@both
def test_a_batch_with_expectation_rows_has_the_values_and_prices_worked_by_hand(solver):
    # Each root: max 2x - E[y^2], with x <= cap, y >= x and E[y] >= 2.
    first, second = root(2), StageBuilder(np.array([0, 0, 1, 1]), np.array([0.25, 0.75, 0.5, 0.5]))
    x, y = first.variable("x"), second.variable("y")
    first.rows.append((x <= np.array([0.5, 1.5])).named("cap"))
    second.rows.append((y >= x.at_parent()).named("above"))
    first.terms.append(Quadratic(0, 2.0))
    second.terms.append(Quadratic(0, square=-1.0))
    mean = ExpectationRow(Name("mean"), {1: y.own}, lower=2.0)
    found = solver.solve(StagedProgram((first.build(), second.build()), (mean,), constant=10.0))
    assert found.status == "optimal"
    assert found.objective == pytest.approx(10 + (1 - 4) + (3 - 4), abs=1e-8)
    np.testing.assert_allclose(found.values[0], [[0.5, 1.5]], atol=1e-7)
    np.testing.assert_allclose(found.prices[0], [[2, 2]], atol=1e-7)
    np.testing.assert_allclose(found.expectation_prices, [[-4, -4]], atol=1e-7)


@both
def test_thousands_of_small_probabilities_keep_the_accuracy(solver):
    payoffs = np.random.default_rng(0).normal(0.05, 0.2, 6000)
    found = solver.solve(bet(Quadratic(0, 3.0, -1.0), np.full(6000, 1 / 6000), payoffs))
    best = 2 + payoffs.mean() ** 2 / (4 * np.mean(payoffs**2))
    assert found.objective == pytest.approx(best, abs=1e-9)


@pytest.mark.parametrize(
    ("term", "stake"),
    [
        (Power(0, 1.0), 0.2),
        (Power(0, 30.0), np.tanh(np.log(1.5) / 60)),
        (Exponential(0, 2.0), np.log(1.5) / 4),
        (Exponential(0, 200.0), np.log(1.5) / 400),
    ],
)
def test_ipopt_stakes_what_the_closed_form_says(term, stake):
    found = ipopt.solve(bet(term, [0.6, 0.4], [1.0, -1.0], lower=0.0))
    assert found.values[0][0, 0] == pytest.approx(stake, rel=1e-6)


@pytest.mark.parametrize("nodes", [2, 6000])
@pytest.mark.parametrize("term", [Quadratic(0, 1.0), Exponential(0, 3.0), Power(0, 5.0)])
def test_a_sure_gain_is_unbounded_even_for_a_utility_with_a_ceiling(term, nodes):
    program = bet(term, np.full(nodes, 1 / nodes), np.arange(nodes) % 2 * 0.1, lower=0.0)
    assert (highs if term.is_quadratic else ipopt).solve(program).status == "unbounded"


@both
def test_contradictory_rows_are_infeasible(solver):
    program = bet(Quadratic(0, square=-1.0), [0.5, 0.5], [1.0, -1.0], lower=1.1)
    assert solver.solve(program).status == "infeasible"


@pytest.mark.parametrize("seed", [seed for seed in range(30, 60) if seed % 7 < 4])
def test_the_two_agree_on_hard_funds(seed):
    program = formulate(settle(*random_fund(seed, hard=True))).program
    one, other = highs.solve(program), ipopt.solve(program)
    assert one.status == other.status
    assert one.objective == pytest.approx(other.objective, abs=2e-8, nan_ok=True)


@pytest.mark.parametrize(("solver", "seed"), [(ipopt, 147), (ipopt, 314), (highs, 37), (highs, 57)])
def test_limits_that_leave_no_room_still_get_sound_prices(solver, seed):
    program = formulate(settle(*random_fund(seed, hard=True))).program
    assert checked(program, solver.solve(program)).status == "optimal"


def knapsack(weights, worth, room):
    stage = root()
    taken = [stage.variable("take", str(i), lower=0.0, upper=1.0, integer=True) for i in weights]
    load = total(float(weight) * each for weight, each in zip(weights, taken, strict=True))
    stage.rows.append((load <= room).named("room"))
    stage.terms.extend(Quadratic(i, float(each)) for i, each in enumerate(worth))
    return StagedProgram((stage.build(),), constant=1.0)


def test_integers_come_with_a_bound_and_no_prices():
    found = highs.solve(knapsack([10, 20, 30], [60, 100, 120], 50.0))
    assert (found.status, found.objective, found.prices) == ("optimal", 221, [])
    assert found.bound == pytest.approx(221)


def test_running_out_of_time_is_never_called_optimal():
    weights = np.arange(100, 300)
    found = highs.solve(knapsack(weights, weights + 10, 9999.5), time_limit=0)
    assert found.status in ("feasible", "failed")
    assert "time limit" in found.notes[0]


def test_what_a_solver_cannot_do_is_refused_with_the_remedy(monkeypatch):
    curved, whole = bet(Exponential(0, 1.0), [0.5, 0.5], [1.0, -0.5]), knapsack([1], [1], 1.0)
    with pytest.raises(InputError, match="'auto' or 'ipopt'"):
        highs.solve(curved)
    with pytest.raises(InputError, match="integer"):
        ipopt.solve(whole)
    squared = replace(whole.stages[0], terms=(Quadratic(0, square=-1.0),))
    with pytest.raises(InputError, match="quadratic objective with integer"):
        highs.solve(StagedProgram((squared,)))
    with pytest.raises(SolverError, match="rejects the option mip_rel_gap"):
        highs.solve(whole, relative_gap=-1.0)
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    with pytest.raises(InputError, match=r"pip install 'calm-alm\[ipopt\]'"):
        ipopt.solve(curved)


def test_nothing_is_printed_even_the_first_time(models):
    script = (
        "from tests.calm.solvers.test_highs_and_ipopt import *\n"
        "for solver in highs, ipopt: solver.solve(bet(Quadratic(0, 3., -1.), [.5, .5], [1., -.5]))"
    )
    run = subprocess.run([sys.executable, "-c", script], cwd=models.parent, capture_output=True)
    assert (run.returncode, run.stdout, run.stderr) == (0, b"", b"")
