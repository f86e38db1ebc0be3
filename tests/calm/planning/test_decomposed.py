import json
import re
import sys

import numpy as np
import pandas as pd
import pytest

import calm
from benchmarks.benders import solve_in_a_process
from calm.cli.app import run as run_command
from calm.execution.pools import open_executor
from calm.planning import decomposed
from calm.planning.decomposed import solve_decomposed, solve_held
from calm.study.jobs import solve as solve_job
from tests.support.cluster import cluster  # noqa: F401

POWER = {"objective": {"utility": "power", "aversion": 8, "when": "every-period"}}
CVAR = {"limits.cvar": [{"confidence": 0.8, "min": 1.02}]}


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(decomposed, "SCENARIOS_A_PIECE", 40)


def small_study(models, name="global_fund", **overrides):
    return calm.load_study(models / f"{name}.toml", {"tree.branching": "14.4.2"} | overrides)


def decompose(study, **options):
    return solve_decomposed(study.fund, study.market, study.tree_settings, **options)


@pytest.mark.parametrize(
    ("overrides", "depth"),
    [({}, 1), pytest.param(POWER, 2, marks=pytest.mark.slow)],
)
def test_pieces_give_the_plan_of_the_whole_tree(models, small_pieces, overrides, depth):
    study = small_study(models, **overrides)
    found, whole = decompose(study, depth=depth), calm.solve(study.fund, study.tree)
    assert "over 3 pieces" in found.report().assumptions["Solver"]
    assert found.objective == pytest.approx(whole.objective, rel=1e-6)
    assert found.weights.to_numpy() == pytest.approx(whole.weights.to_numpy(), abs=5e-3)
    assert found.trades.to_numpy() == pytest.approx(whole.trades.iloc[0].to_numpy(), abs=0.5)
    pd.testing.assert_frame_equal(found.wealth_by_date, whole.tables["wealth"], rtol=2e-3)
    last = found.bounds.iloc[-1]
    assert last["lower"] - 1e-8 <= whole.objective <= last["upper"] + 1e-8


@pytest.mark.slow
def test_a_cvar_limit_binds_across_the_pieces(models, small_pieces):
    study, free = small_study(models, **CVAR), small_study(models)
    whole = calm.solve(study.fund, study.tree)
    assert whole.objective < calm.solve(free.fund, free.tree).objective - 1e-4
    assert decompose(study).objective == pytest.approx(whole.objective, rel=1e-5)


@pytest.mark.slow
def test_liabilities_that_differ_by_node_are_those_of_the_whole(models, small_pieces):
    study = small_study(models, "pension_scheme", **{"tree.months": 12})
    found, whole = decompose(study), calm.solve(study.fund, study.tree)
    assert found.objective == pytest.approx(whole.objective, rel=1e-5)


def test_the_job_grows_no_more_than_a_piece(models, small_pieces, monkeypatch):
    sizes, grow = [], decomposed.grow_tree

    def watched(*arguments, **options):
        tree = grow(*arguments, **options)
        sizes.append(tree.scenarios)
        return tree

    monkeypatch.setattr(decomposed, "grow_tree", watched)
    study = small_study(models, "us_fund", **{"tree.branching": "10.8", "tree.months": 12})
    assert solve_job.run(study, solver="benders").report().values["scenarios"] == 80
    assert not study.has_made("tree")
    assert max(sizes) == 40


def test_a_tree_with_too_many_outcomes_to_keep_is_sampled(models, small_pieces, monkeypatch):
    study = small_study(models, "us_fund", **{"tree.branching": "10.20", "tree.months": 12})
    whole = calm.solve(study.fund, study.tree).tables["wealth"]
    monkeypatch.setattr(decomposed, "MOST_OUTCOMES", 100)
    found = decompose(study)
    assert "summarised from 100 of them" in found.report().assumptions["Scenarios"]
    pd.testing.assert_frame_equal(found.wealth_by_date, whole, rtol=0.02)


@pytest.mark.parametrize(
    ("overrides", "error", "words"),
    [
        ({"fund.cash_flows": [0, 0, -1000]}, calm.InfeasibleError, "at month 18.*1,000.00 at"),
        ({"limits.position": 0.05}, calm.InfeasibleError, "limits.position: allows 60%"),
        (
            {"limits": {"short": np.inf}, "objective": {"utility": "exponential", "aversion": 3}},
            calm.UnboundedError,
            "gains without limit",
        ),
    ],
)
def test_a_fund_with_no_best_plan_says_so(models, small_pieces, overrides, error, words):
    with pytest.raises(error, match=words):
        decompose(small_study(models, **overrides))


def test_an_infeasible_piece_names_its_date_and_a_node_of_the_whole_tree(models, small_pieces):
    study = small_study(models, "us_fund", **{"tree.branching": "10.8", "tree.months": 12})
    tree = study.tree
    # The most that each leaf could hold, with foresight and no costs.
    growth = 1 + tree.returns.max(axis=1)
    most = study.fund.cash * growth * growth[tree.parent]
    leaves = tree.nodes_at(2)
    outflow = float(np.sort(most[leaves])[1])
    overrides = {"tree.branching": "10.8", "tree.months": 12, "fund.cash_flows": [0, -outflow]}
    with pytest.raises(calm.InfeasibleError, match="at month 24.*cash flow out") as error:
        decompose(small_study(models, "us_fund", **overrides))
    node = int(re.search(r"node (\d+)", str(error.value))[1])
    assert leaves.start <= node < leaves.stop
    assert most[node] < np.median(most[leaves])


@pytest.mark.parametrize(
    ("branching", "depth", "words"),
    [
        ("4.4", 3, "depth: is 3"),
        ("2.10000.10000.100", 1, "one subtree of the root"),
        ("10000.10000.100.2", 3, "smaller depth"),
    ],
)
def test_work_that_cannot_be_done_is_refused_at_once(models, branching, depth, words):
    with pytest.raises(calm.InputError, match=words):
        decompose(small_study(models, **{"tree.branching": branching}), depth=depth)


def test_a_held_tree_gives_the_whole_plan_with_its_shadow_prices(models):
    study = small_study(models)
    found, whole = solve_held(study.fund, study.tree, depth=2), calm.solve(study.fund, study.tree)
    dearest = whole.binding_limits["price"].head(2)
    assert found.binding_limits["price"][dearest.index].to_numpy() == pytest.approx(
        dearest.to_numpy(), rel=0.02
    )
    assert len(found.tables["bounds"]) == found.iterations


def test_the_command_prints_and_saves_the_result(models, tmp_path, capsys):
    study = [str(models / "global_fund.toml"), "--set", 'tree.branching="14.2"']
    outputs = [f"--out={tmp_path / 'plan'}.{suffix}" for suffix in ("json", "html", "xlsx")]
    assert run_command(["solve", *study, "--solver", "benders", "--json", *outputs]) == 0
    values = json.loads(capsys.readouterr().out)
    assert (values["status"], values["solver"], values["scenarios"]) == ("optimal", "benders", 28)
    assert sum(values["weights"].values()) == pytest.approx(1)
    assert values["bounds"][-1]["lower"] == pytest.approx(values["objective"])
    assert calm.load_report(tmp_path / "plan.json")
    assert run_command(["solve", *study, "--depth", "2"]) == 2


def test_the_command_solves_a_tree_from_a_file_and_its_smps(models, tmp_path, capsys):
    study, core = str(models / "textbook.toml"), str(tmp_path / "textbook.cor")
    assert run_command(["export", study, "--out", core]) == 0
    for file in (study, core):
        capsys.readouterr()
        assert run_command(["solve", file, "--solver", "benders", "--depth", "2", "--json"]) == 0
        values = json.loads(capsys.readouterr().out)
        # Birge and Louveaux's optimum; the SMPS file minimises its negative.
        assert abs(values["objective"]) == pytest.approx(1.514085, rel=1e-5)
        assert values["bounds"][-1]["upper"] == pytest.approx(values["objective"], rel=1e-5)


@pytest.mark.slow
def test_workers_and_a_cluster_give_the_same_bits(models, small_pieces, cluster):  # noqa: F811
    study = small_study(models, "us_fund", **{"tree.branching": "10.8", "tree.months": 12})
    alone = decompose(study).report().values
    for where in ({"workers": 2}, {"scheduler": cluster.address}):
        with open_executor(**where) as executor:
            assert decompose(study, executor=executor).report().values == alone


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
def test_the_global_fund_is_solved_under_a_memory_cap_that_the_direct_solver_breaks(models):
    study = calm.load_study(models / "global_fund.toml")
    options = {"branching": study.tree_settings.branching, "cap": 40 * 2**20}
    assert solve_in_a_process("tree", **options) is None
    found = solve_in_a_process("benders", **options)
    assert found["objective"] == pytest.approx(calm.solve(study.fund, study.tree).objective, 1e-5)
