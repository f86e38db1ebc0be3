import json

import pandas as pd
import pytest

import calm
from calm.cli.app import run
from calm.design.sweep.grid import Grid
from calm.design.sweep.settings import SweepSettings
from calm.execution.pools import open_executor
from calm.study.jobs import sweep_points
from scenario_trees.tree_settings import TreeSettings
from tests.support.browser import check_page

GRID = {"objective.aversion": [2, 4, 8, 16], "tree.seed": [1, 2]}


@pytest.fixture(scope="module")
def base(models):
    return calm.load_study(models / "frontier.toml", {"tree.branching": "8.4"})


def swept(base, grid, job="solve", **overrides):
    return base.with_overrides({"sweep": {"job": job, "grid": grid}, **overrides})


def test_every_row_is_that_point_solved_alone(base):
    found = swept(base, GRID).run("sweep")
    assert found.table[[*GRID]].to_dict("records") == Grid(GRID).points
    for point, row in found.table.iterrows():
        plan = base.with_overrides(row[[*GRID]].to_dict()).run("solve")
        leaves = plan.nodes[plan.nodes["month"] == 24]
        assert row["objective"] == pytest.approx(plan.objective, rel=1e-6)
        assert row["mean"] == pytest.approx(leaves["wealth"].mean(), rel=1e-4)
        assert row["sd"] == pytest.approx(leaves["wealth"].std(ddof=0), rel=1e-3)
        assert found.weights.loc[point].to_dict() == pytest.approx(plan.weights.to_dict(), abs=1e-3)
        beaten = (found.table["mean"] > row["mean"]) & (found.table["sd"] <= row["sd"])
        assert row["efficient"] == (not beaten.any())


def test_rows_that_tie_are_all_efficient(base):
    table = swept(base, {"stress.crash": [-0.1, -0.3]}, "compare").run("sweep").table
    same = table.query("market == 'unstressed' and portfolio == 'optimum'")
    assert same["efficient"].tolist() == [True, True]


def test_each_tree_is_grown_once(base, monkeypatch):
    grown, build = [], TreeSettings.build
    monkeypatch.setattr(TreeSettings, "build", lambda s, *a: grown.append(s.seed) or build(s, *a))
    grid = {"stress.crash": [0, -0.1, -0.2], "tree.seed": [5, 6], "stress.rates": [0, 0.01]}
    assert len(swept(base, grid).run("sweep").table) == 12
    assert grown == [5, 5, 6, 6]


def test_an_interrupted_sweep_resumes_to_the_same_digits(base, tmp_path, monkeypatch):
    study, chains, run_chain = swept(base, GRID), [], sweep_points.run_chain
    whole = study.run("sweep").table

    def interrupted(*arguments):
        chains.append(arguments[-1])
        if len(chains) == 4:
            raise KeyboardInterrupt
        return run_chain(*arguments)

    monkeypatch.setattr(sweep_points, "run_chain", interrupted)
    with pytest.raises(KeyboardInterrupt):
        study.run("sweep", checkpoints=tmp_path)
    resumed = study.run("sweep", checkpoints=tmp_path).table
    assert len(chains) == 5
    pd.testing.assert_frame_equal(resumed, whole, check_exact=True)


@pytest.mark.slow
def test_workers_change_no_digit(base):
    study = swept(base, GRID)
    with open_executor(2) as executor:
        parallel = study.run("sweep", executor=executor).table
    pd.testing.assert_frame_equal(parallel, study.run("sweep").table, check_exact=True)


def test_failed_points_are_recorded_and_the_others_finish(base):
    base = base.with_overrides({"objective": {"utility": "linear"}})
    found = swept(base, {"limits.position": [0.2, 0.5, 70, 0.6, 0.9]}).run("sweep")
    assert found.table["status"].tolist() == ["infeasible", "done", "invalid", "done", "done"]
    assert "cannot be fully invested" in found.failures.loc[1, "error"]
    assert found.report().values["failed"] == 2
    assert "of which 2 failed" in found.report().answer[0]
    with pytest.raises(calm.InfeasibleError, match="every point failed"):
        swept(base, {"limits.position": [0.1, 0.2]}).run("sweep")


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"objective.aversoin": [1, 2]}, "Did you mean 'aversion'"),
        ({"objectve.aversion": [1, 2]}, "Did you mean 'objective'"),
        ({"limits.position.us_equty": [0.3, 0.5]}, "Did you mean 'us_equity'"),
        ({"stress.returns.us_equty": [0, -0.01]}, "Did you mean 'us_equity'"),
        ({"market.views.us_equty": [0.05, 0.06]}, "Did you mean 'us_equity'"),
        ({"office.paths": [10, 20]}, "no effect on the job solve"),
        ({"tree.seed": list(range(101)), "fund.cash": list(range(100))}, "10,100 points"),
        ({"fund.cash": {"from": 0, "to": 1, "step": 1e-12}}, "more than 10,000 values"),
        ({"fund.cash": {"from": 0, "to": 1}}, "fund.cash.step: is missing"),
        ({"fund.cash": 3}, "should be a list"),
        ({"limits.position": [0.5], "limits.position.us_cash": [0.5]}, "would overwrite"),
        ({}, "is empty"),
    ],
)
def test_a_bad_grid_is_refused_before_any_point_runs(base, grid, message, monkeypatch):
    monkeypatch.setattr(sweep_points, "run_chain", None)
    with pytest.raises(calm.InputError, match=message):
        swept(base, grid).run("sweep")


def test_ranges_and_unquoted_keys():
    grid = {"fund": {"cash": {"from": 0, "to": 0.3, "step": 0.1}}}
    grid["tree.seed"] = {"from": 5, "to": 1, "step": 2}
    found = SweepSettings(grid=grid).grid
    assert json.dumps(found) == '{"fund.cash": [0.0, 0.1, 0.2, 0.3], "tree.seed": [5, 3, 1]}'


def test_a_swept_file_is_part_of_the_fingerprint(models, tmp_path):
    for name in ("textbook.toml", "textbook_tree.csv"):
        (tmp_path / name).write_bytes((models / name).read_bytes())
    grid = {"liabilities.benefits.file": ["flows.csv"]}
    means = []
    for amount in (0.5, 2):
        (tmp_path / "flows.csv").write_text(f"month,amount\n0,{amount}\n")
        study = calm.load_study(tmp_path / "textbook.toml", {"sweep.grid": grid})
        means.append(study.run("sweep", checkpoints=tmp_path / "kept").table.loc[1, "mean"])
    assert means[0] > means[1]


def test_a_sweep_of_unforeseen_crashes(base):
    table = swept(base, {"stress.crash": [-0.1, -0.3]}, "compare").run("sweep").table
    held = table[(table["market"] == "stressed") & (table["portfolio"] == "held")]
    assert 0 < held.loc[1, "stress_loss"] < held.loc[2, "stress_loss"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "job", "overrides"),
    [
        ("life_office", "office", {"office.paths": 200, "office.step": 0.5}),
        ("uk_endowment", "office", {"office.paths": 200, "office.step": 0.5}),
        ("frontier", "fixed-mix", {"tree.branching": "8.4"}),
        ("frontier", "guarantee", {"tree.branching": "16.4"}),
    ],
)
def test_other_jobs_feel_a_swept_stress(models, name, job, overrides):
    study = calm.load_study(models / f"{name}.toml", overrides)
    grid = {"stress.crash": [dict.fromkeys(study.market.assets, fall) for fall in (0.0, -0.05)]}
    if job == "guarantee":
        study = study.with_overrides(
            {"guarantee": {"rate": -0.04, "confidence": 0.8, "paths": 100, "tuning_paths": 100}}
        )
    found = swept(study, grid, job).run("sweep")
    reward = found.table.filter(["mean", "mean_return"]).iloc[:, 0]
    assert reward[1] > reward[2]
    assert found.weights.sum(axis=1).to_numpy() == pytest.approx(1)
    assert found.report().answer[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "name", "chart"),
    [
        ("sweep", "frontier", "frontier"),
        ("compare", "frontier", "returns"),
        ("solve", "pension_scheme", "funding_fan"),
    ],
)
def test_commands_draw_their_pages(models, tmp_path, capsys, command, name, chart):
    page, options = tmp_path / "page.html", ["--set", "tree.branching=8.4.4", "--json"]
    options += ["--workers", "1", "--checkpoints", str(tmp_path)] * (command == "sweep")
    options += [f"--out={tmp_path / f'result.{suffix}'}" for suffix in ("xlsx", "csv", "json")]
    assert run([command, str(models / f"{name}.toml"), "--out", str(page), *options]) == 0
    assert json.loads(capsys.readouterr().out)
    assert chart in check_page(page)
