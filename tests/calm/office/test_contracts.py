import numpy as np
import pytest

from calm.errors import InputError
from calm.office.basis import Basis
from calm.office.contracts import Contract, valued_premium
from tests.support.offices import ENDOWMENT, LINKED_ANNUITY

FLAT = {"rates": dict.fromkeys(range(40, 100), 0.02)}


@pytest.mark.parametrize(
    ("terms", "premium", "claims"),
    [
        ({"kind": "endowment", "term": 30, "mortality": 258}, 22.01, 2.86),
        ({"kind": "whole-life", "mortality": 363}, 16.38, 1.70),
    ],
)
def test_the_net_premiums_of_dardis_and_huynh(terms, premium, claims):
    contract = Contract(age=50, benefit=1000, **terms)
    assert contract.net_premium(0.06, mid_year=True) == pytest.approx(premium, abs=0.005)
    assert contract.projection()["benefits"][1] == pytest.approx(claims, abs=0.005)


def test_the_office_premium_of_ong():
    assert ENDOWMENT.office_premium() == pytest.approx(358.42, abs=0.005)
    assert valued_premium(ENDOWMENT, Basis()) == pytest.approx(325.25, abs=0.005)


def test_closed_forms_under_constant_mortality():
    def annuity_due(years, rate=0.06):
        ratio = 0.98 / (1 + rate)
        return (1 - ratio**years) / (1 - ratio)

    terms = {"age": 40, "term": 25, "benefit": 100, "mortality": FLAT}
    endowment = Contract(kind="endowment", **terms)
    assert endowment.net_premium(0.06) == pytest.approx(100 / annuity_due(25) - 6 / 1.06)
    assert Contract(kind="term", **terms).net_premium(0.06) == pytest.approx(2 / 1.06)
    limited = endowment.replace(premium_term=5).net_premium(0.06)
    assert limited * annuity_due(5) == pytest.approx(endowment.net_premium(0.06) * annuity_due(25))
    level = Contract(kind="annuity", **terms).net_premium(0.06)
    assert level == pytest.approx(100 * (annuity_due(26) - 1))
    linked = Contract(kind="index-linked-annuity", **terms).net_premium(0.06, inflation=0.04)
    assert linked == pytest.approx(100 * (annuity_due(26, 1.06 / 1.04 - 1) - 1))
    year = endowment.projection().loc[10]
    for_a_survivor = (year["net_premium_reserve"] - year["benefits"]) / year["alive"]
    assert for_a_survivor == pytest.approx(100 * (1 - annuity_due(15) / annuity_due(25)))


@pytest.mark.parametrize("contract", [ENDOWMENT, LINKED_ANNUITY])
def test_profits_meet_the_criterion_and_add_up_to_the_cash_flows(contract):
    table = contract.projection()
    years = table.index.to_numpy()
    wanted = contract.profit * table["commission"][0]
    assert table["profit"] @ 1.15**-years == pytest.approx(wanted)
    net = table["premiums"] - table[["commission", "expenses", "benefits"]].sum(axis=1)
    assert table["profit"] @ 1.08**-years == pytest.approx(net @ 1.08**-years)
    assert table["gross_premium_reserve"][0] == pytest.approx(0, abs=1e-8)


def test_reserves_do_not_count_premiums_that_are_never_paid():
    cheap = ENDOWMENT.replace(premium=300).projection()
    net = cheap["premiums"] - cheap[["commission", "expenses", "benefits"]].sum(axis=1)
    assert cheap["gross_premium_reserve"][0] == pytest.approx(-net @ 1.08 ** -np.arange(21))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"term": None}, "term: is missing"),
        ({"kind": "whole-life"}, "term: has no place"),
        ({"premium_term": 25}, "premium_term: exceeds"),
        ({"mortality": "AM80"}, "mortality: is the text"),
        ({"initial_commission": 2, "profit": 10}, "no premium meets"),
    ],
)
def test_bad_contracts(changes, message):
    with pytest.raises(InputError, match=message):
        ENDOWMENT.replace(**changes).office_premium()


@pytest.mark.parametrize("rates", [{"rate": 4}, {"rate": 0.04, "inflation": 4}])
def test_a_net_premium_refuses_rates_in_percent(rates):
    with pytest.raises(InputError, match="0.04 for 4%"):
        LINKED_ANNUITY.net_premium(**rates)
