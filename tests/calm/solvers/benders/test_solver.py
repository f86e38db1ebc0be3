import csv
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

import calm
from calm.formulation.model import formulate
from calm.fund.mandate import settle
from calm.program.smps.read import read_smps
from calm.program.staged import ExpectationRow, Name, Row, Stage, StagedProgram, Variable
from calm.program.terms import Quadratic
from calm.solvers.benders import solver
from calm.solvers.benders.solver import solve
from calm.solvers.check import checked
from calm.solvers.dispatch import solve_program
from scenario_trees.progress import shown_by
from tests.support.random_funds import hardships, random_fund

DEMANDS = np.array([1.0, 2.0, 4.0])


def newsvendor(*, least_sold=0.0, most_left=np.inf, cost=1.0, salvage=0.0, spanning=()):
    """Buy at `cost`; sell at 2.5 up to one of three equally likely demands; salvage the rest."""
    buy = Stage(
        np.array([-1]), np.ones(1), (Variable(Name("buy"), 0.0),), (), (Quadratic(0, -cost),)
    )
    sell = Stage(
        np.zeros(3, dtype=np.int64),
        np.full(3, 1 / 3),
        (Variable(Name("sell"), 0.0, DEMANDS), Variable(Name("left"), 0.0, most_left)),
        (
            Row(Name("stock"), {0: 1.0, 1: 1.0}, {0: -1.0}, 0.0, 0.0),
            Row(Name("service"), {0: 1.0}, {}, lower=least_sold * DEMANDS),
        ),
        (Quadratic(0, 2.5), Quadratic(1, salvage)),
    )
    return StagedProgram((buy, sell), spanning)


def mean_sales(lower=-np.inf, upper=np.inf):
    return (ExpectationRow(Name("mean"), {1: {0: 1.0}}, lower, upper),)


def fund_program(seed, hard=False):
    return formulate(settle(*random_fund(seed, hard))).program


def assert_agrees(program, depth):
    direct, found = solve_program(program), checked(program, solve(program, depth=depth))
    assert found.status == direct.status, found.notes
    if direct.status == "optimal":
        assert found.objective == pytest.approx(direct.objective, rel=1e-5, abs=1e-9)
        slack = 1e-6 * abs(direct.objective) + 1e-9
        assert all(b.lower - slack <= direct.objective <= b.upper + slack for b in found.history)
    return found


@pytest.mark.parametrize(
    ("options", "bought", "profit"),
    [
        ({}, 2.0, 2.5 * 5 / 3 - 2),
        ({"least_sold": 0.75}, 3.0, 2.5 * 2 - 3),
        ({"most_left": 0.5}, 1.5, 2.5 * 4 / 3 - 1.5),
        ({"spanning": mean_sales(lower=2.0)}, 3.0, 2.5 * 2 - 3),
        ({"spanning": mean_sales(upper=4 / 3)}, 1.5, 2.5 * 4 / 3 - 1.5),
        ({"spanning": mean_sales(2.0, 2.0)}, 3.0, 2.5 * 2 - 3),
    ],
)
def test_the_newsvendor_buys_what_arithmetic_says(options, bought, profit):
    found = solve_program(newsvendor(**options), "benders")
    assert (found.status, found.solver) == ("optimal", "benders")
    assert found.values[0][0, 0] == pytest.approx(bought, abs=1e-4)
    assert found.objective == pytest.approx(profit, rel=1e-6)
    assert found.objective <= found.bound <= profit + 1e-6


def test_prices_come_through_feasibility_cuts_and_budgets():
    # One more sale at the highest demand costs 1 and brings 2.5 / 3.
    served = solve(newsvendor(least_sold=0.75))
    assert served.history[-1].feasibility_cuts > 0
    assert served.prices[1][1] == pytest.approx([0, 0, 2.5 / 3 - 1], abs=1e-5)
    on_average = solve(newsvendor(spanning=mean_sales(lower=2.0)))
    assert on_average.expectation_prices[0, 0] == pytest.approx(2.5 - 3, abs=1e-5)


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"least_sold": 1.0, "most_left": 1.0}, "infeasible"),  # only the cuts together show it
        ({"least_sold": 1.5}, "infeasible"),  # at any purchase
        ({"spanning": mean_sales(lower=3.0)}, "infeasible"),
        ({"salvage": 1.2}, "unbounded"),  # along a ray through the master
        ({"salvage": 1.2, "least_sold": 1.5}, "infeasible"),
    ],
)
def test_a_program_with_no_optimum_gets_its_status(options, status):
    assert solve(newsvendor(**options)).status == status


@pytest.mark.parametrize(("most_left", "status"), [(np.inf, "unbounded"), (1.0, "infeasible")])
def test_a_ray_within_a_subtree_counts_only_if_the_rest_is_feasible(most_left, status):
    buy, sell = newsvendor(least_sold=1.0, most_left=most_left).stages
    gift = Variable(Name("gift"), 0.0)
    sell = replace(sell, variables=(*sell.variables, gift), terms=(*sell.terms, Quadratic(2, 1.0)))
    assert solve(StagedProgram((buy, sell))).status == status


def test_an_optimum_far_outside_the_first_box_is_reached():
    buy, sell = newsvendor().stages
    large = (Variable(Name("sell"), 0.0, 1e4 * DEMANDS), sell.variables[1])
    found = solve_program(StagedProgram((buy, replace(sell, variables=large))), "benders")
    assert found.status == "optimal"
    assert found.objective == pytest.approx(1e4 * (2.5 * 5 / 3 - 2), rel=1e-6)


def test_a_batch_of_roots_is_solved_root_by_root():
    buy, sell = newsvendor().stages
    costs = (Quadratic(0, np.array([-1.0, -0.5])),)
    buy = replace(buy, parent=np.array([-1, -1]), probability=np.ones(2), terms=costs)
    sell = Stage(
        np.repeat([0, 1], 3),
        np.full(6, 1 / 3),
        (Variable(Name("sell"), 0.0, np.tile(DEMANDS, 2)), sell.variables[1]),
        sell.rows[:1],
        sell.terms,
    )
    found = solve_program(StagedProgram((buy, sell), mean_sales(lower=2.0)), "benders")
    assert found.status == "optimal"
    assert found.values[0][0] == pytest.approx([3, 4], abs=1e-4)


@pytest.mark.parametrize("seed", range(14))
def test_random_funds_of_every_utility_agree_with_the_tree_solver(seed):
    program = fund_program(seed)
    assert_agrees(program, 1 + seed // 7 % (len(program.stages) - 1))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(7), 68, 103, 138, 179, 585, 637])
def test_hard_funds_agree_at_the_first_and_the_last_depth(seed):
    program = fund_program(seed, hard=True)
    for depth in {1, len(program.stages) - 1}:
        assert_agrees(program, depth)


@pytest.mark.parametrize(
    ("hardship", "status"), [("infeasible", "infeasible"), ("arbitrage", "unbounded")]
)
def test_funds_with_no_optimum_get_their_status(hardship, status):
    seeds = [seed for seed in range(120) if hardship in hardships(seed)][:3]
    assert status in {assert_agrees(fund_program(seed, hard=True), 1).status for seed in seeds}


@pytest.mark.slow
@pytest.mark.parametrize("number", range(11))
def test_the_public_problems_meet_their_optima(shared, number):
    with (shared / "smps" / "optimal_values.csv").open() as file:
        row = list(csv.DictReader(file))[number]
    problem = read_smps(*(shared / "smps" / row[key] for key in ("core", "time", "stoch")))
    depth = 3 if row["name"].startswith("wat") else 1
    found = checked(problem.program, solve(problem.program, depth=depth))
    assert found.status == "optimal"
    assert problem.sign * found.objective == pytest.approx(float(row["recomputed"]), rel=1e-5)


def test_the_bounds_are_shown_as_they_close():
    notes = []

    @contextmanager
    def display(description, total):
        yield lambda steps=1, note="": notes.append(note) if description == "Benders" else None

    with shown_by(display):
        history = solve(newsvendor()).history
    assert notes == [
        f"pass {number}, between {each.lower:.8g} and {each.upper:.8g}"
        for number, each in enumerate(history, 1)
    ]
    assert len(history) > 1
    assert np.all(np.diff([each.lower for each in history]) >= 0)


def test_a_search_that_runs_out_of_passes_is_not_called_optimal(monkeypatch):
    monkeypatch.setattr(solver, "MOST_PASSES", 2)
    found = solve_program(newsvendor(), "benders")
    assert found.status == "feasible"
    assert "stopped after 2 passes" in found.notes[0]
    assert found.objective < 2.5 * 5 / 3 - 2 < found.bound + 1e-9


@pytest.mark.parametrize("depth", [0, 2, 1.0])
def test_a_depth_outside_the_tree_is_refused(depth):
    with pytest.raises(calm.InputError, match=r"depth: .*last stage is 1"):
        solve(newsvendor(), depth=depth)
