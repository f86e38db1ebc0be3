import pickle

import numpy as np
import pytest

import calm
from scenario_trees.growth import grow_tree, grow_trees
from scenario_trees.paths import simulate_paths

SMALL = {"tree.branching": "8.4", "sweep": None}


@pytest.fixture(scope="module")
def study(models):
    study = calm.load_study(models / "frontier.toml", SMALL)
    assert study.tree.scenarios == 32
    return study


def test_a_crash_scales_first_returns_of_the_same_tree(study):
    crashed = study.with_overrides({"stress.crash": -0.3})
    expected = 1 + study.tree.returns
    expected[1:9, 0] *= 0.7
    assert 1 + crashed.tree.returns == pytest.approx(expected)
    assert crashed.tree.series["us_long"] is study.tree.series["us_long"]
    plan = crashed.run("solve")
    assert plan.weights["us_equity"] == 0
    assert any("knows of it in advance" in each for each in plan.full_report().warnings)


def test_a_shift_moves_the_expected_return_by_that_many_points(study):
    shifted = study.with_overrides({"stress.returns.us_equity": -0.02})
    change = (shifted.tree.returns - study.tree.returns)[1:9].mean(axis=0)
    assert change == pytest.approx([-0.02, 0, 0], abs=2e-4)


# Matched trees aim at moments that are estimated, and so differ a little with the state's size.
@pytest.mark.parametrize(("sampling", "error"), [("plain", 1e-12), ("matched", 1e-3)])
def test_paths_and_replanning_trees_meet_the_same_stress_once(study, sampling, error):
    study = study.with_overrides({"tree.sampling": sampling})
    stress = {"crash": {"us_bonds": -0.2}, "returns": {"us_equity": -0.02}, "rates": 0.01}
    stressed = pickle.loads(pickle.dumps(study.with_overrides({"stress": stress})))
    market, settings = stressed.stressed_market, study.tree_settings
    assert grow_tree(market, settings).returns == pytest.approx(stressed.tree.returns, abs=error)
    paths, uncrashed = (
        simulate_paths(each, [12, 12], 5, 1, keep_states=True) for each in (market, market.market)
    )
    ratio = (1 + paths.returns) / (1 + uncrashed.returns)
    assert ratio == pytest.approx(np.tile([[1, 0.8, 1], [1, 1, 1]], (5, 1, 1)))
    later, plain = (
        grow_trees(each, settings, walked.states[:, 1], past_months=(12,)).returns
        for each, walked in ((market, paths), (market.market, uncrashed))
    )
    assert later == pytest.approx(plain, abs=error)


def test_a_jump_in_rates_reprices_bonds_held_and_keeps_the_target_in_money(study):
    shocked = study.with_overrides({"stress.rates.us_long": 0.01})
    old = study.tree.series["us_long"][0] / 100
    assert shocked.tree.series["us_long"][0] == pytest.approx(100 * old + 1)
    factors = (1 + (old + 0.01) / 2) ** -np.arange(1, 41)
    price = old / 2 * factors.sum() + factors[-1]
    assert shocked.fund.holdings == pytest.approx(
        {"us_equity": 60, "us_bonds": 30 * price, "us_cash": 10}
    )
    assert shocked.fund.objective.unit == 100
    # The plan that did not foresee it bears that fall on the bonds that it holds.
    surprised = shocked.with_overrides({"tree.branching": "8", "fund.holdings": {"us_bonds": 100}})
    mean = surprised.run("compare").table.loc[("stressed", "held"), "mean"]
    assert mean == pytest.approx(100 * price * (1 + surprised.tree.returns[1:, 1].mean()))


def test_consols_fall_as_their_yield_rises(models):
    study = calm.load_study(models / "life_office.toml", {"stress.rates.consols_yield": 0.01})
    market = study.market
    old = market.observe(market.initial_state()[None])[0, market.series.index("consols_yield")]
    assert study.stress.repricing(market) == pytest.approx([0, old / (old + 1) - 1, 0, 0])


def test_a_tree_from_a_file_can_be_stressed_but_has_no_rates(models):
    study = calm.load_study(models / "textbook.toml", {"stress.returns.stocks": -0.01})
    plain = study.with_overrides({"stress": None}).tree
    years = plain.months[0] / 12
    before, after = ((1 + t.returns[1:3, 0].mean()) ** (1 / years) for t in (plain, study.tree))
    assert after - before == pytest.approx(-0.01)
    with pytest.raises(calm.InputError, match=r"textbook.toml: stress.rates: needs a market"):
        study.with_overrides({"stress.rates": 0.01}).run("solve")


@pytest.mark.parametrize(
    ("stress", "message"),
    [
        ({"crash": 0.3}, "stress.crash: 0.3 would be a gain"),
        ({"crash": -30}, "-0.3 for -30%"),
        ({"crash": {"us_equty": -0.3}}, "stress.crash: unknown asset.*'us_equity'"),
        ({"returns": {"bonds": -0.01}}, "stress.returns: unknown asset"),
        ({"rates": {"us_lng": 0.01}}, "stress.rates: unknown rate.*'us_long'"),
        ({"rates": 1}, "0.01 for 1%"),
    ],
)
def test_mistakes_are_named(study, stress, message):
    with pytest.raises(calm.InputError, match=message):
        study.with_overrides({"stress": stress}).run("solve")


@pytest.mark.parametrize("job", ["backtest", "stability"])
def test_a_job_that_cannot_apply_a_stress_refuses_it(study, job):
    with pytest.raises(calm.InputError, match=f"stress: does not apply to a {job} run"):
        study.with_overrides({"stress.crash": -0.2}).run(job)
