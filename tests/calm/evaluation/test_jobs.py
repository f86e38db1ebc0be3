"""The two commands, as a user runs them."""

import json
import shutil

import pytest

from calm import BacktestSettings
from calm import stability as stability_of
from calm.cli.app import run as calm
from calm.errors import InputError
from calm.execution.executor import SerialExecutor
from calm.execution.pools import open_executor
from calm.report.stored import load_report
from calm.study.jobs import backtest, stability
from calm.study.study import load_study
from tests.support.backtests import levels, study_file
from tests.support.browser import check_page
from tests.support.cluster import cluster  # noqa: F401

SMALL = {"stability": {"seeds": 3, "branchings": ["4.2"], "paths": 8}}
SIMULATED = {"backtest.kind": "simulated", "backtest.end": None, "backtest.paths": 300}
JOBS = {
    "historical": (backtest, {}),
    "simulated": (backtest, SIMULATED | {"backtest.replanning": "4.2"}),
    "smith": (backtest, SIMULATED | {"backtest.kind": "smith", "backtest.paths": 4}),
    "stability": (stability, SMALL),
}


class Watched(SerialExecutor):
    """Counts the units that it is given, and may act after so many."""

    def __init__(self, inner=None, after=None, action=None):
        self.inner, self.after, self.action, self.done = inner or SerialExecutor(), after, action, 0

    def run(self, function, units):
        for outcome in self.inner.run(function, units):
            if self.done == self.after:
                self.action()
            self.done += 1
            yield outcome


def interrupt():
    raise KeyboardInterrupt


def as_json(result):
    return json.dumps(result.report().values)


def test_the_shipped_study_needs_no_other_file(models, tmp_path, capsys):
    path = shutil.copy(models / "us_backtest.toml", tmp_path)
    assert calm(["backtest", str(path), "--json", "--set", "backtest.end=1989-12"]) == 0
    values = json.loads(capsys.readouterr().out)
    assert [each["date"] for each in values["decisions"]] == ["1987-12", "1988-12"]
    assert sum(values["decisions"][0]["weights"].values()) == pytest.approx(1)
    assert values["annual_return"] == pytest.approx((values["final_wealth"] / 100) ** 0.5 - 1)
    assert [each.name for each in tmp_path.iterdir()] == ["us_backtest.toml"]


def test_an_infeasible_date_exits_with_3_and_writes_the_earlier_results(tmp_path, capsys):
    flows, out = "fund.cash_flows=[0, 0, 0, -1000]", tmp_path / "kept.json"
    assert calm(["backtest", str(study_file(tmp_path)), "--set", flows, "--out", str(out)]) == 3
    assert "at 2006-12" in capsys.readouterr().err
    assert len(load_report(out).report().values["decisions"]) == 2


@pytest.mark.parametrize("name", ["historical", "stability"])
def test_an_interrupted_run_resumes_and_a_changed_one_does_not(name, tmp_path):
    (job, keys), path, saved = JOBS[name], study_file(tmp_path), tmp_path / "saved"

    def work(executor, more=None):
        study = load_study(path, keys | (more or {}))
        return as_json(job.run(study, executor=executor, checkpoints=saved))

    whole = Watched()
    expected = as_json(job.run(load_study(path, keys), executor=whole))
    with pytest.raises(KeyboardInterrupt):
        work(Watched(after=2, action=interrupt))
    assert work(resumed := Watched()) == expected
    assert resumed.done == whole.done - 2
    work(other_study := Watched(), {"fund.buy_cost": 0.02})
    (levels() * 1.01).to_csv(tmp_path / "history.csv")
    work(other_data := Watched())
    assert other_study.done == other_data.done == whole.done


@pytest.mark.parametrize("name", ["historical", "simulated"])
def test_a_changed_rule_is_never_served_from_checkpoints(name, tmp_path):
    study = load_study(
        study_file(tmp_path), JOBS[name][1] | ({"backtest.paths": 3} if name == "simulated" else {})
    )
    returns = [
        backtest.run(
            study, checkpoints=tmp_path, rivals={"mine": lambda past, a=asset: {a: 1}}
        ).performance["annual_return"]["mine"]
        for asset in ("equity", "cash")
    ]
    assert returns[0] != returns[1]


@pytest.mark.slow
def test_results_are_the_same_on_workers_and_on_a_cluster_that_loses_one(tmp_path, cluster):  # noqa: F811
    path = study_file(tmp_path)
    studies = [(job, load_study(path, keys)) for job, keys in reversed(JOBS.values())]
    expected = [as_json(job.run(study)) for job, study in studies]
    with open_executor(2) as local:
        assert [as_json(job.run(study, executor=local)) for job, study in studies] == expected
    with open_executor(scheduler=cluster.address) as remote:
        watched = Watched(remote, after=0, action=cluster.kill_worker)
        assert [as_json(job.run(study, executor=watched)) for job, study in studies] == expected
    assert len(cluster.workers) == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", JOBS)
def test_reports_save_reload_and_draw_with_hostile_names(name, tmp_path):
    job, keys = JOBS[name]
    mixes = {"<script>window.broken=1</script>": {"equity": 1}, "=SUM(A1)": {"cash": 1}}
    result = job.run(load_study(study_file(tmp_path), keys | {"backtest.mixes": mixes}))
    for suffix in ("json", "xlsx", "csv", "html"):
        result.save(tmp_path / f"report.{suffix}")
    assert load_report(tmp_path / "report.json").report().answer == result.report().answer
    check_page(tmp_path / "report.html")


def test_a_backtest_in_python_takes_a_studys_parts_but_not_what_they_made(models):
    changes = {"tree.branching": "8.2", "tree.months": 12, "market.model": "lognormal"}
    study = load_study(models / "us_fund.toml", changes | {"market.series": None})
    settings = BacktestSettings(start="2015-12", end="2017-12", rivals=[])
    data = {"history": study.history, "assets": study.tables["assets"]}
    direct = backtest.backtest(
        study.fund, study.tree_settings, settings, market=study.market_settings, **data
    )
    by_file = study.with_overrides({"backtest": settings.model_dump(exclude_unset=True)})
    assert direct.annual_return == by_file.run("backtest").annual_return
    with pytest.raises(InputError, match="tree: is grown again"):
        backtest.backtest(study.fund, study.tree, settings, market=study.market_settings, **data)
    with pytest.raises(InputError, match="market: is fitted again"):
        backtest.backtest(study.fund, study.tree_settings, settings, market=study.market, **data)


@pytest.mark.parametrize("name", ["historical", "simulated", "stability"])
def test_a_share_written_for_an_amount_is_noticed(tmp_path, name):
    job, keys = JOBS[name]
    few = {"backtest.paths": 2} if name == "simulated" else {}
    study = load_study(study_file(tmp_path), keys | few | {"limits.short": 0.2})
    assert any("limits.short is an amount of money" in each for each in job.run(study).warnings)


def test_arguments_of_the_wrong_kind_are_named(tmp_path):
    study = load_study(study_file(tmp_path))
    fund, tree, market = study.fund, study.tree_settings, study.market_settings
    with pytest.raises(InputError, match="fund: is a Study, not a Fund"):
        backtest.backtest(study, tree, market=market)
    with pytest.raises(InputError, match="settings: is a dict"):
        backtest.backtest(fund, tree, {"window": 60}, market=market)
    with pytest.raises(InputError, match="history: is a DataFrame.*read_history"):
        backtest.backtest(fund, tree, market=market, history=levels())
    with pytest.raises(InputError, match="tree: is a str"):
        stability_of(fund, "4.2", market=study.market)
    with pytest.raises(InputError, match="settings: is a dict"):
        stability_of(fund, tree, {"seeds": 3}, market=study.market)
