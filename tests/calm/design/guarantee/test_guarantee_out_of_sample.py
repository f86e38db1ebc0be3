import numpy as np
import pytest
from scipy.stats import binomtest, norm

from calm.design.guarantee.offer import GuaranteeOutOfReach, guarantee
from calm.design.guarantee.sample import Sample
from calm.design.guarantee.settings import GuaranteeSettings
from calm.design.guarantee.strategies import Simulator, Strategies
from calm.design.guarantee.tuning import Judge, near_the_rate, tune
from calm.errors import InputError
from calm.execution.pools import open_executor
from calm.fund.fund import Fund
from calm.fund.mandate import settle
from calm.fund.objective import Objective
from calm.study.jobs.guarantee import run
from calm.study.study import load_study
from scenario_trees.assets import Asset
from scenario_trees.growth import grow_tree
from scenario_trees.markets.lognormal import LognormalSettings
from scenario_trees.paths import simulate_paths
from scenario_trees.tree_settings import TreeSettings
from tests.support.browser import check_page

FUND = Fund(cash=100, objective=Objective(utility="linear"))
ONE_YEAR = TreeSettings(branching="40", months=12)
TWO_YEARS = TreeSettings(branching="10.4", months=12)
QUICK = {"confidence": 0.9, "paths": 400, "tuning_paths": 256, "replanning": "3.4"}


@pytest.fixture(scope="module")
def market():
    settings = LognormalSettings(
        means={"stock": 0.08, "bill": 0.03}, volatilities={"stock": 0.18, "bill": 0.0}
    )
    return settings.fit(None, {"stock": Asset(kind="equity"), "bill": Asset(kind="cash")})


def true_chance(market, share):
    """Of keeping the capital for one year, from the stock's own lognormal law."""
    logs = np.log1p(simulate_paths(market, [12], 2**14, 9, sampling="sobol").returns[:, 0, 0])
    return norm.sf(np.log1p(-0.03 * (1 - share) / share), logs.mean(), logs.std())


@pytest.mark.slow
@pytest.mark.parametrize("method", ["target", "penalty", "cvar", "exact"])
def test_the_true_probability_is_a_little_above_the_confidence(market, method):
    found = guarantee(
        FUND,
        grow_tree(market, ONE_YEAR),
        GuaranteeSettings(rate=0, method=method, paths=4000),
        market=market,
    )
    truth = true_chance(market, found.weights["stock"])
    assert 0.95 < truth < 0.96
    assert found.interval[0] - 0.003 < truth < found.interval[1] + 0.003
    wilson = binomtest(round(4000 * found.out_of_sample), 4000).proportion_ci(method="wilson")
    assert found.interval == pytest.approx(tuple(wilson))


def test_the_paths_follow_the_trees_seed_by_default(market):
    settings = GuaranteeSettings(rate=0, paths=512, tuning_paths=512)
    tree = grow_tree(market, ONE_YEAR.replace(seed=5))
    by_default, stated = (
        guarantee(FUND, tree, each, market=market) for each in (settings, settings.replace(seed=5))
    )
    assert by_default.wealth.equals(stated.wealth)


def test_the_report_is_on_other_paths_than_the_tuning(market):
    settings = GuaranteeSettings(rate=0, paths=512, tuning_paths=512, seed=5)
    found = guarantee(FUND, grow_tree(market, ONE_YEAR), settings, market=market)
    fresh = simulate_paths(market, [12], 512, 5, first=512).returns[:, 0]
    np.testing.assert_allclose(found.wealth[12], 100 * (1 + fresh @ found.weights))
    assert found.out_of_sample == np.mean(fresh @ found.weights >= 0)


def test_replanning_cannot_see_the_rest_of_a_path(market, monkeypatch):
    mandate = settle(FUND, grow_tree(market, TWO_YEARS))
    strategies = Strategies(mandate, GuaranteeSettings(rate=0, confidence=0.9))
    simulator = Simulator(market, TWO_YEARS, 1)
    usual = simulator.follow(strategies, 0.01, 0, 20, "plain")

    def with_a_late_crash(*arguments, **options):
        paths = simulate_paths(*arguments, **options)
        paths.returns[:, 1, 0], paths.states[:, 2] = -0.5, np.nan
        return paths

    monkeypatch.setattr("calm.evaluation.following.simulate_paths", with_a_late_crash)
    crashed = simulator.follow(strategies, 0.01, 0, 20, "plain")
    np.testing.assert_array_equal(crashed.holdings, usual.holdings)
    assert crashed.wealth[:, 2].mean() < 0.95 * usual.wealth[:, 2].mean()


def test_each_path_replans_against_its_own_accumulated_cash_flows(market):
    """A severe penalty leaves the last tree's worst outcome exactly on that path's level."""
    mandate = settle(FUND.replace(cash_flows=20.0), grow_tree(market, TWO_YEARS))
    strategies = Strategies(mandate, GuaranteeSettings(rate=0.01, confidence=0.9, severity=1000))
    (shaping,) = strategies.extend(0.01)(1, np.array([[0, 20.0], [0, -5.0]]))
    np.testing.assert_allclose(shaping.start, [121, 96])
    track = Simulator(market, TWO_YEARS, 1).follow(strategies, 0.01, 0, 50, "plain")
    cushion = 1.03 * track.wealth[:, 1] - 1.01 * 121
    at_risk = track.holdings[cushion > 0.1, 1, 0] / cushion[cushion > 0.1]
    assert len(at_risk) > 40
    assert 1 / 0.5 < at_risk.min() < at_risk.max() < 1 / 0.2


@pytest.mark.slow
def test_an_unreachable_guarantee_gives_a_rate_that_can_be_met(market):
    with pytest.raises(GuaranteeOutOfReach, match="out of sample") as caught:
        guarantee(
            FUND,
            grow_tree(market, ONE_YEAR),
            GuaranteeSettings(rate=0.06, tuning_paths=1024),
            market=market,
        )
    best = caught.value
    assert best.best_rate == pytest.approx(0.03, abs=2e-4)
    assert 0.45 < best.best_confidence < 0.52  # all in stock, whose median is about 6%
    settings = GuaranteeSettings(rate=best.best_rate, tuning_paths=1024, paths=1000)
    assert (
        guarantee(FUND, grow_tree(market, ONE_YEAR), settings, market=market).out_of_sample > 0.94
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"confidence": 0.975, "paths": 100}, "guarantee.paths: 100 paths.*at least 200"),
        ({"replanning": "4.4.4"}, "guarantee.replanning: has 3 stages"),
    ],
)
def test_bad_settings(market, settings, message):
    with pytest.raises(InputError, match=message):
        guarantee(
            FUND, grow_tree(market, TWO_YEARS), GuaranteeSettings(rate=0, **settings), market=market
        )


def quick_study(models, **changes):
    settings = {f"guarantee.{key}": value for key, value in (QUICK | changes).items()}
    return load_study(models / "guaranteed_fund.toml", {"tree.branching": "10.4"} | settings)


@pytest.mark.slow
def test_workers_and_checkpoints_change_nothing_and_the_page_draws(models, tmp_path):
    study = quick_study(models, months=[12, 24])
    alone = run(study)
    with open_executor(2) as executor:
        shared = run(study, executor=executor, checkpoints=tmp_path)
    assert list(tmp_path.glob("*/unit-*.json"))
    for other in (shared, run(study, checkpoints=tmp_path)):
        np.testing.assert_allclose(other.wealth, alone.wealth, rtol=1e-9)
    assert alone.tables["by_date"]["Out of sample"].min() >= alone.out_of_sample
    alone.save(tmp_path / "guarantee.html")
    check_page(tmp_path / "guarantee.html")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["target", "penalty", "cvar"])
def test_the_guarantee_holds_when_replanning_on_real_data(models, method):
    found = run(quick_study(models, method=method, paths=2000, tuning_paths=1024))
    assert found.out_of_sample == pytest.approx(0.91, abs=0.025)
    assert found.tables["comparison"].iloc[0]["With no guarantee"] < 0.88


def test_the_climb_on_the_full_sample_goes_well_past_a_pilot_that_was_too_hopeful():
    def judge(handicap):
        def sample(aim):
            wealth = np.column_stack((np.ones(100), 1 + aim - handicap + np.arange(100) / 1e4))
            paid_in = np.broadcast_to([1.0, 0.0], wealth.shape)
            return Sample(wealth, paid_in, np.full(100, 0.01), np.array([0, 12]), (1,), 1.0)

        return Judge(sample, rate=0.0, needed=0.95)

    fine = judge(0.03)
    assert tune(fine, near_the_rate(judge(0.0), fine)) == pytest.approx(0.03 - 5e-4, abs=2e-5)
