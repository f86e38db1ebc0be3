import json

import numpy as np
import pytest

from calm.planning.solve import solve
from calm.study.jobs.tree import run
from calm.study.study import load_study
from scenario_trees.exchange.table import write_tree


def test_the_textbook_study_has_the_published_optimum(models):
    study = load_study(models / "textbook.toml")
    plan = solve(study.fund, study.tree, "highs")
    assert plan.objective == pytest.approx(-1.514, abs=5e-4)
    np.testing.assert_allclose(55 * plan.weights, [41.48, 13.52], atol=5e-3)


def test_a_tree_from_a_file(models):
    result = run(load_study(models / "textbook.toml"))
    assert result.report().answer[-1] == "No node offers an arbitrage."
    np.testing.assert_allclose(result.returns.loc["stocks"], [0.155, 0.095, 0.06, 0.25])
    assert result.growth("stocks").loc[180, "95%"] == pytest.approx(1.25**3)


def test_a_grown_tree_reports_errors_and_arbitrage(models):
    result = run(load_study(models / "global_fund.toml", {"tree.branching": "64.2"}))
    first, second = json.loads(json.dumps(result.report().values, allow_nan=False))["stages"]
    assert (first["arbitrage"], second["arbitrage"]) == (0, 1)
    assert first["moment_errors"]["worst_volatility"] < 1e-3
    assert second["moment_errors"]["mean"] < 0.01 < second["moment_errors"]["correlation"]
    assert not [each for each in result.report().warnings if "root" in each]


def test_a_repair_shows_in_the_moment_errors(models):
    study = load_study(models / "global_fund.toml", {"tree.branching": "4"})
    assert "root's 4 children offer an arbitrage" in run(study).report().warnings[0]
    repaired = run(study.with_overrides({"tree.arbitrage": "repair"}))
    assert not repaired.stages["arbitrage"].any()
    assert repaired.moment_errors.loc[1, "mean"] > 0.02
    assert any("was repaired" in each for each in repaired.full_report().warnings)


def test_a_written_tree_gives_the_same_plan(models, tmp_path):
    study = load_study(models / "global_fund.toml", {"tree.branching": "20.2"})
    write_tree(study.tree, tmp_path / "tree.csv")
    settings = study.tree_settings.replace(branching=None, file="tree.csv")
    read = settings.build(assets=study.assets, folder=tmp_path)
    assert (
        solve(study.fund, read, "highs").objective
        == solve(study.fund, study.tree, "highs").objective
    )
