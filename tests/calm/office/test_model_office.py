import numpy as np
import pytest

from calm.errors import InfeasibleError, InputError
from calm.fund.objective import Objective
from calm.fund.risk import Distribution
from calm.office import simulation
from calm.office.book import Business, horizon
from calm.office.model_office import ModelOffice
from calm.office.schedule import cash_flow_schedule
from calm.office.settings import OfficeSettings
from calm.office.simulate import simulate_office
from scenario_trees.paths import simulate_paths
from tests.support.offices import ASSETS, ENDOWMENT, LINKED_ANNUITY, SHAREHOLDERS, WILKIE
from tests.support.plain_office import PlainOffice

BLEND = [
    ENDOWMENT.replace(term=10, policies=2),
    ENDOWMENT.replace(kind="whole-life", term=None, age=70, premium_term=15),
    ENDOWMENT.replace(kind="term", policies=5),
    LINKED_ANNUITY,
    LINKED_ANNUITY.replace(kind="annuity", term=15),
]


def office(**changes):
    return OfficeSettings(**{"contracts": [ENDOWMENT], "paths": 500, "step": 0.25} | changes)


def study(objective=SHAREHOLDERS, **changes):
    return simulate_office(office(**changes), WILKIE, objective)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"on_ruin": "wind-up", "real": True},
        {"new_business": False, "margin": 0.25},
        {"new_business": False, "years": 23},
        {"contracts": BLEND, "years": 8, "basis": {"real_prudent_rate": 0.04}},
        {"contracts": [BLEND[1].replace(age=20, premium_term=None)], "years": 5},
        {"rules": {"switching": [1.25, 1.05]}},
        {"rules": {"resilience": {"equities": 0.25}}, "on_ruin": "wind-up"},
        {"dividends": {"smoothing": 0.9, "smoothing_speed": 8, "distributable": 0.4}},
    ],
)
def test_every_path_agrees_with_plain_numpy(changes):
    settings = office(**changes)
    paths = simulate_paths(WILKIE, [12] * horizon(settings), 101, 3)
    rules = np.random.default_rng(1).dirichlet(np.ones(8), 3).reshape(3, 2, 4)
    rules[:2, 1], rules[0, 0] = 0, (0, 1, 0, 0)
    payouts, ruined = ModelOffice(settings, ASSETS, WILKIE.assets).on(paths).payouts(rules)
    plain = PlainOffice(settings, paths)
    for number, (level, slope) in enumerate(rules):
        expected, fails = plain.payouts(level, slope)
        np.testing.assert_allclose(payouts[number], expected, rtol=1e-7, atol=1e-3)
        assert ruined[number].tolist() == fails.tolist()
    assert 0 < ruined.mean() < 1


def test_the_balance_sheet_that_ong_describes():
    today = Business(office()).on(np.ones((1, 1)), 0)
    _, duration = today.realistic(np.array([[0.085]]), np.array([[0.035]]))
    assert duration[0, 0] == pytest.approx(9.92, abs=0.05)  # §6.2.2
    start = study(mixes=[{"consols": 1}]).tables["projection"].loc[0]
    assert start["statutory_free_assets"] == pytest.approx(0.1304, abs=5e-5)  # §8.4.2
    assert start["realistic_free_assets"] == pytest.approx(0.25, abs=0.005)  # §6.2.2


def test_annuities_hold_five_parts_of_reserves_to_the_endowments_two():
    def reserves(contract):
        settings = office(contracts=[contract], margin=0, new_business=False)
        before = Business(settings).initial_assets()
        return np.array([before, before - cash_flow_schedule(settings).loc[0].sum()])

    # The first is from sums over the 20 years of sale. Ong's ratio (§7.3) is the second.
    before, after = reserves(LINKED_ANNUITY) / reserves(ENDOWMENT)
    assert before == pytest.approx(2.8247, abs=5e-5) and after == pytest.approx(2.5, abs=0.03)


def test_the_report_gives_the_basis_the_mortality_and_each_contracts_reserves():
    annuity = LINKED_ANNUITY.replace(mortality={"table": 842, "scale": 0.9, "select": False})
    basis = {"interest": 0.045}
    found = study(contracts=[ENDOWMENT, annuity.replace(policies=2e6)], years=2, basis=basis)
    stated = found.report().assumptions
    assert "interest of 4.5%" in stated["Basis"]
    assert "on table 262 (AM80), select" in stated["Sales a year"]
    assert "2,000,000 × 20-year" in stated["Sales a year"]
    assert "on 90% of table 842 (IM80), ultimate" in stated["Sales a year"]
    assert found.tables["contract_2"].equals(annuity.projection(office(basis=basis).basis))


def test_measures_taken_in_chunks_are_those_of_all_the_paths():
    settings = office(paths=4500, years=5, step=0.5, safety_payout=15_000, confidence=0.9)
    found = simulate_office(settings, WILKIE, SHAREHOLDERS)
    plain = PlainOffice(settings, simulate_paths(WILKIE, [12] * 5, 4500, 1))
    mixes = found.mixes[ASSETS].to_numpy()
    measures = found.mixes[["mean", "sd", "ruin", "certainty_equivalent"]]
    np.testing.assert_allclose(measures, plain.grid(mixes, [1 / 80_000]), rtol=1e-8)
    payouts = [Distribution(plain.payouts(mix)[0]) for mix in mixes]
    short = np.array([each.shortfall_probability(15_000) for each in payouts])
    safe = found.safety_first
    assert safe.loc["Roy", "shortfall_probability"] == pytest.approx(short.min())
    assured = max(each.assured_wealth(0.9) for each in payouts)
    assert safe.loc["Kataoka", "assured_payout"] == pytest.approx(assured)
    assert safe.loc["Telser", "mean"] == pytest.approx(found.mixes["mean"][short <= 0.1].max())


def test_results_do_not_depend_on_threads_or_on_what_is_kept(monkeypatch):
    changes = {"paths": 4200, "years": 4, "step": 0.5, "search": True}
    monkeypatch.setenv("CALM_THREADS", "3")
    expected = study(**changes).report().values
    monkeypatch.setenv("CALM_THREADS", "1")
    monkeypatch.setattr(simulation, "_KEPT_BYTES", 0)
    assert study(**changes).report().values == expected


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, {"max_ruin": 0.05}, {"on_ruin": "wind-up"}])
def test_no_point_of_a_fine_grid_beats_the_search(changes):
    searched = study(search=True, **changes).report().values
    fine = study(step=0.05, **changes).top_ten["certainty_equivalent"][1]
    assert searched["certainty_equivalent"] >= fine * (1 - 2e-4)
    assert searched["certainty_equivalent"] > searched["top_ten"][0]["certainty_equivalent"]
    assert searched["ruin"] <= changes.get("max_ruin", 1)


def test_the_search_keeps_to_limits_on_weights():
    weights = study(search=True, min_weight={"cash": 0.4}, max_weight=0.43, step=0.1).weights
    assert weights[["cash", "consols"]].tolist() == pytest.approx([0.4, 0.43], abs=1e-6)


def test_a_cautious_closed_fund_moves_from_consols_to_cash():
    cautious = SHAREHOLDERS.replace(aversion=1 / 2)
    found = study(cautious, paths=2000, new_business=False, rules={"duration": True})
    report = found.report()
    assert report.values["certainty_equivalent"] > report.values["static"]["certainty_equivalent"]
    mix = next(each.frame for each in report.evidence if each.name == "allocation")
    assert mix.loc[0].tolist() == pytest.approx(found.weights.tolist())
    # Ong's Figure 8.1: about 25% in cash and over 70% in Consols, and at last 80% and 20%.
    assert mix.loc[0, "consols"] > 0.7 and mix.loc[18, "consols"] < 0.3
    assert mix.loc[18, "cash"] > 0.6


def test_solvency_rules_cut_the_ruin_of_a_bold_office():
    def ruin(**rules):
        found = study(mixes=[{"equities": 1}], margin=0.5, rules=rules)
        return found.mixes["ruin"][0]

    assert ruin(resilience={"equities": 0.5}, safe_asset="cash") < ruin() / 2
    assert ruin(switching=[1.6, 1.2], safe_asset="cash") < ruin() / 2


def test_log_utility_needs_payouts_that_cannot_be_negative():
    with pytest.raises(InputError, match="objective.utility: log utility .* negative payouts"):
        study(Objective(utility="log"))
    found = study(Objective(utility="log"), on_ruin="wind-up")
    geometric_mean = np.exp(np.log(found.payouts).mean())
    assert found.top_ten["certainty_equivalent"][1] == pytest.approx(geometric_mean)


def test_log_utility_says_when_every_mix_may_pay_nothing():
    def warned(**changes):
        found = study(Objective(utility="log"), on_ruin="wind-up", **changes).report()
        return any("cannot tell them apart" in each for each in found.warnings)

    assert warned(mixes=[{"equities": 1}, {"equities": 0.9, "cash": 0.1}])
    assert not warned(mixes=[{"equities": 1}, {"consols": 0.5, "cash": 0.5}])


def test_of_mixes_that_log_utility_cannot_rank_the_safer_is_chosen():
    mixes = [{"equities": 1}, {"equities": 0.9, "cash": 0.1}]
    found = study(Objective(utility="log"), on_ruin="wind-up", mixes=mixes)
    assert found.mixes["mean"].idxmax() != found.mixes["ruin"].idxmin()
    assert found.top_ten["ruin"][1] == found.mixes["ruin"].min()


def test_a_premium_that_cannot_break_even_is_pointed_out():
    def warnings(premium):
        return " ".join(study(contracts=[ENDOWMENT.replace(premium=premium)]).report().warnings)

    assert "200.00 is below the 325.25 that breaks even" in warnings(200)
    assert "breaks even" not in warnings(325)


def test_a_profit_needs_the_commission_that_it_is_a_multiple_of():
    with pytest.raises(InputError, match="profit: .* has no effect"):
        ENDOWMENT.replace(initial_commission=0)


def test_a_search_under_solvency_rules_claims_no_jackknife_errors():
    found = study(search=True, paths=200, years=8, rules={"switching": [1.25, 1.05]})
    assert found.weight_errors[ASSETS].isna().all(axis=None)
    best = found.report().values["certainty_equivalent"]
    assert best >= found.top_ten["certainty_equivalent"][1]


def test_a_cap_that_no_mix_meets():
    with pytest.raises(InfeasibleError, match="office.max_ruin: no mix .* The least is"):
        study(margin=0.02, max_ruin=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"step": 0.01, "paths": 1_000_000}, "office.step: 176,851 mixes .* too many to run"),
        ({"step": 0.3}, "step: 0.3 does not divide 1"),
        ({"pricing_rates": [0.02]}, 'pricing_rates: has no effect when kind = "model-office"'),
        ({"contracts": []}, "contracts: is missing"),
        ({"contracts": [ENDOWMENT.replace(age=130)]}, r"office.contracts\[1\]: age 130 is beyond"),
        ({"assets": ["consol"]}, "office.assets: unknown asset 'consol'. Did you mean"),
        ({"mixes": [{"cash": 0.5}]}, r"office.mixes\[1\]: sums to 0.5"),
        ({"max_weight": 0.2}, "office.max_weight: allows 80% in all"),
        ({"series": {"prices": "cpi"}}, "office.series.prices: the market has no series 'cpi'"),
        ({"series": {"prices": "inflation"}}, "office.series.prices: .* not always above 0"),
        ({"series": {"real_yield": 3.5}}, "series.real_yield: .* Write fractions"),
        ({"rules": {"switching": [1.05, 1.25]}}, "rules.switching: must start above"),
        ({"rules": {"resilience": {"consols": 0.1}}}, "resilience.consols: is the safe asset"),
    ],
)
def test_bad_offices(changes, message):
    with pytest.raises(InputError, match=message):
        study(**changes)
