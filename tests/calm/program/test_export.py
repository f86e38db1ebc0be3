import re
from dataclasses import replace

import highspy
import numpy as np
import pyscipopt
import pytest

from calm.errors import InputError
from calm.formulation.model import formulate
from calm.fund.fund import Fund
from calm.fund.limits import CvarLimit, Limits
from calm.fund.mandate import settle
from calm.fund.objective import Objective
from calm.program.algebra import StageBuilder
from calm.program.export import write_program
from calm.program.promises import without_expectation_rows
from calm.program.smps.read import read_smps
from calm.program.staged import Name, Row, StagedProgram
from calm.program.terms import Quadratic
from calm.solvers import highs
from tests.support.random_funds import random_fund

SEEDS = [seed for seed in range(42) if seed % 7 < 4]
formats = pytest.mark.parametrize("suffix", [".mps", ".lp", ".cor"])


def program_of(fund, tree):
    return formulate(settle(fund, tree)).program


def optimum_read_back(program, path):
    files = write_program(program, path, ["A comment."])
    if path.suffix == ".cor":
        problem = read_smps(*files)
        return problem.sign * highs.solve(problem.program).objective
    peer = highspy.Highs()
    peer.silent()
    assert peer.readModel(str(path)) == highspy.HighsStatus.kOk
    if not program.has_integers:
        peer.setOptionValue("solver", "hipo")
    peer.run()
    return peer.getObjectiveValue()


@formats
@pytest.mark.parametrize("seed", SEEDS)
def test_a_fund_read_back_has_the_same_optimum(tmp_path, seed, suffix):
    program = program_of(*random_fund(seed))
    found = optimum_read_back(program, tmp_path / f"fund{suffix}")
    assert found == pytest.approx(highs.solve(program).objective, rel=1e-7, abs=1e-8)


@pytest.mark.parametrize("seed", [0, 3, 31, 42, 59, 70, 73, 98])
def test_scip_finds_the_same_optimum_in_the_smps_of_one_linear_stage(tmp_path, seed):
    program = program_of(*random_fund(seed))
    files = write_program(program, tmp_path / "fund.cor", ["A comment."])
    (tmp_path / "fund.smps").write_text("".join(f"{file.name}\n" for file in files))
    peer = pyscipopt.Model()
    peer.hideOutput()
    peer.readProblem(str(tmp_path / "fund.smps"))
    peer.optimize()
    assert peer.getObjVal() == pytest.approx(highs.solve(program).objective, rel=1e-7)


def test_a_binding_cvar_limit_survives_smps_on_an_unbalanced_tree(tmp_path):
    _, tree = random_fund(4)
    assert tree.stages > 1 and np.ptp(np.bincount(tree.parent[1:])) > 0
    fund = Fund(cash=1e6, objective=Objective(utility="linear"))
    tree = replace(tree, cash_flow=None)
    limited = fund.replace(limits=Limits(cvar=(CvarLimit(confidence=0.8, min=1.0),)))
    free, held = (highs.solve(program_of(each, tree)).objective for each in (fund, limited))
    assert held < free - 1e-4
    assert not without_expectation_rows(program_of(limited, tree)).expectation_rows
    found = optimum_read_back(program_of(limited, tree), tmp_path / "fund.cor")
    assert found == pytest.approx(held, rel=1e-9)


@formats
def test_integers_ranges_constants_and_random_costs_and_bounds_survive(tmp_path, suffix):
    first = StageBuilder(np.array([-1]), np.ones(1))
    second = StageBuilder(np.array([0, 0]), np.array([0.25, 0.75]))
    first.variable("whole", lower=0.0, integer=True)
    first.variable("negative", upper=-2.0)
    first.variable("idle", lower=0.0)
    first.rows.append(Row(Name("range"), {0: 2.0}, {}, 1.0, 7.0))
    first.terms += [Quadratic(0, 0.5), Quadratic(0, 0.5), Quadratic(1, 1.0)]
    second.variable("boxed", lower=np.array([0.0, -1.0]), upper=np.array([4.0, np.inf]))
    second.terms.append(Quadratic(0, np.array([2.0, -2.0])))
    program = StagedProgram((first.build(), second.build()), constant=-10.0)
    expected = 3 - 2 + 0.25 * 8 + 0.75 * 2 - 10
    assert optimum_read_back(program, tmp_path / f"odd{suffix}") == pytest.approx(expected)


@formats
def test_any_asset_names_become_safe_distinct_and_readable(tmp_path, suffix):
    _, tree = random_fund(1)
    names = ["Société + 1: x\n", "Societe - 1; x ", "日本" * 200, "中国", "e1", "free"]
    tree = replace(tree, assets=dict(zip(names, tree.assets.values(), strict=False)))
    fund = Fund(cash=1.0, objective=Objective(utility="linear"), limits=Limits(position=0.6))
    program, path = program_of(fund, tree), tmp_path / f"fund{suffix}"
    assert optimum_read_back(program, path) == pytest.approx(highs.solve(program).objective)
    assert {"hold.Societe_1_x_.0", "hold.Societe_1_x__2.0"} <= set(path.read_text().split())
    assert not re.search(r"\S{200}", path.read_text())


@formats
def test_a_curved_utility_is_refused_and_the_old_file_is_kept(tmp_path, suffix):
    path = tmp_path / f"fund{suffix}"
    path.write_text("old")
    with pytest.raises(InputError, match="linear and quadratic objectives only"):
        write_program(program_of(*random_fund(4)), path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
