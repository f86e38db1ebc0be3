import csv
from dataclasses import replace

import numpy as np
import pytest

import calm
from calm.formulation.model import formulate
from calm.fund.mandate import Start, settle
from calm.program.smps.read import read_smps
from calm.solvers.dispatch import solve_program
from calm.solvers.tree import elimination, factor_sweep, solver, workspace
from scenario_trees.tree import ScenarioTree
from tests.support.random_funds import random_fund
from tests.support.small_funds import plain_fund, random_tree
from tests.support.verdicts import verdict

LIMITS = {"position": 0.6, "turnover": 0.2}


def program_of(tree, fund=None, start=None):
    return formulate(settle(fund or plain_fund(LIMITS), tree, start)).program


@pytest.mark.parametrize(
    "children",
    [(1,), (1, 1, 1), (9, 3), (100, 2, 2), (97, (1, 4), 2), (13, 8, 2), ((2, 9),) * 3, (700,)],
)
def test_every_layout_of_lanes_agrees_with_highs(children):
    program = program_of(random_tree(children))
    ours, theirs = solve_program(program, "tree"), solve_program(program, "highs")
    assert ours.status == theirs.status == "optimal"
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-7)


def test_the_answer_is_the_same_to_the_bit_for_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(workspace, "_WORK_A_THREAD", 1)
    program = program_of(random_tree((104, (1, 3), 2)))
    with workspace.Workspace(program, 3) as divided:
        assert max(map(len, divided._rounds)) == 3
    one, three = (solver.solve(program, threads=threads) for threads in (1, 3))
    for a, b in zip(one.values + one.prices, three.values + three.prices, strict=True):
        assert np.array_equal(a, b)


def test_memory_left_by_a_failed_solve_does_not_reach_the_next():
    program = program_of(random_tree((5, 3)))
    clean = solver.solve(program)
    workspace._kept[0][:] = np.nan
    assert solver.solve(program).objective == clean.objective


def test_a_batch_gives_each_root_its_own_optimum():
    roots, limits = 11, {**LIMITS, "cvar": [{"confidence": 0.8, "min": 0.97}]}
    fund, forest = plain_fund(limits), random_tree((6, 3), roots=roots)
    start = Start(np.zeros((roots, 3)), np.linspace(95, 130, roots), 100.0)
    start.holdings[::2] = 5.0  # turnover binds at these roots only
    start.holdings[::2, 1] = 20.0
    program = program_of(forest, fund, start)
    ours, theirs = solve_program(program, "tree"), solve_program(program, "highs")
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-7)
    assert ours.values[0][:7] == pytest.approx(theirs.values[0][:7], abs=1e-3)


def test_a_warm_start_saves_iterations_and_changes_nothing():
    tree, fund = random_tree((40, 6, 3)), plain_fund(LIMITS)
    nearby = fund.replace(objective=fund.objective.replace(target=1.17))
    cold = calm.solve(nearby, tree)
    warm = calm.solve(nearby, tree, warm_start=calm.solve(fund, tree))
    assert warm.iterations < cold.iterations
    assert warm.objective == pytest.approx(cold.objective, rel=1e-8)
    unrelated = calm.solve(fund, random_tree((3, 3)))
    assert calm.solve(nearby, tree, warm_start=unrelated).objective == cold.objective


@pytest.mark.parametrize("seed", range(60))
def test_hard_funds_agree_with_another_solver(seed):
    assert verdict(seed).endswith("agreed")


@pytest.mark.slow
def test_many_more_hard_funds_agree():
    assert {seed: v for seed in range(60, 400) if not (v := verdict(seed)).endswith("agreed")} == {}


@pytest.mark.parametrize("seed", [256, 670, 824])
def test_an_aversion_of_fifty_is_reached_through_a_milder_one(seed):
    fund, _ = random_fund(seed, hard=True)
    assert np.max(fund.objective.aversion) == 50
    assert verdict(seed) == "optimal, agreed"


def test_a_steep_utility_over_decades_is_myopic_even_at_the_richest_nodes():
    count, up, down, sure, aversion = 2**9 - 1, 4.0, 0.95, 1.1, 8
    returns = np.vstack(
        [[0, 0], np.tile([[up - 1, sure - 1], [down - 1, sure - 1]], (count // 2, 1))]
    )
    probability = np.append(1, np.full(count - 1, 0.5))
    assets = {"stocks": "equity", "bills": "cash"}
    tree = ScenarioTree((np.arange(count) - 1) // 2, probability, returns, assets, (60,) * 8)
    plan = calm.solve(calm.Fund(cash=1, objective={"utility": "power", "aversion": aversion}), tree)
    ratio = ((up - sure) / (sure - down)) ** (1 / aversion)  # of wealth up to wealth down
    share = sure * (ratio - 1) / (up - sure + ratio * (sure - down))
    shares = plan.holdings["stocks"] / plan.holdings.sum(axis=1)
    assert shares.to_numpy() == pytest.approx(share, abs=1e-7)


def test_public_problems_meet_their_optima_without_the_fallback(shared):
    folder = shared / "smps"
    with (folder / "optimal_values.csv").open() as listing:
        cases = list(csv.DictReader(listing))
    assert cases
    for case in cases:
        problem = read_smps(*(folder / case[part] for part in ("core", "time", "stoch")))
        found = problem.sign * solve_program(problem.program, "tree").objective
        assert found == pytest.approx(float(case["recomputed"]), rel=1e-6), case["name"]


def test_a_stage_too_dense_falls_back(monkeypatch):
    monkeypatch.setattr(elimination, "MOST_UPDATES", 1)
    elimination.eliminate.cache_clear()
    solution = solve_program(program_of(random_tree((3, 2))))
    assert solution.solver == "highs"
    assert "too dense" in solution.notes[0]


def test_crossed_bounds_are_infeasible():
    program = program_of(random_tree((3,)))
    root, leaves = program.stages
    crossed = replace(root.variables[0], lower=2.0, upper=1.0)
    root = replace(root, variables=(crossed, *root.variables[1:]))
    assert solve_program(replace(program, stages=(root, leaves))).status == "infeasible"


@pytest.mark.slow
def test_the_sweeps_compile_to_vector_arithmetic():
    from numba import njit

    fresh = njit(error_model="numpy", _nrt=False)(factor_sweep.factorise.py_func)
    with workspace.Workspace(program_of(random_tree((3,)))) as small:
        small._sweep(fresh, [[(0, 0)]], 0.0, 0.0, 0.0, 0.0)
    (code,) = fresh.inspect_llvm().values()
    products = [line for line in code.splitlines() if " fmul " in line]
    assert sum("<8 x double>" in line for line in products) > 0.9 * len(products) > 0
