from itertools import product

import numpy as np
import pandas as pd
import pytest

from calm.errors import InfeasibleError
from calm.office.contracts import Contract
from calm.office.settings import OfficeSettings
from calm.office.simulate import simulate_office
from scenario_trees.paths import simulate_paths
from tests.support.offices import ASSETS, WILKIE
from tests.support.plain_office import plain_solvency

ENDOWMENT = Contract(kind="endowment", age=40, term=15, benefit=1000, mortality=258)


def worked_example(**changes):
    """Section III of Dardis and Huynh (1995): two years, and 16 equally likely paths."""
    years = list(product((0.06, 0.08), (0.02, 0.12)))
    rows = [
        (path, year, *returns)
        for path, both in enumerate(product(years, years))
        for year, returns in enumerate(both, 1)
    ]
    bond = ENDOWMENT.replace(term=2, premium_term=1, mortality={"rates": {40: 0, 41: 0}})
    office = OfficeSettings(
        kind="solvency",
        contracts=[bond],
        pricing_rates=[0.09, 0.06],
        years_running=1,
        when="horizon",
        **changes,
    )
    return simulate_office(office, pd.DataFrame(rows, columns=["path", "year", "A", "B"]))


def test_tables_v_and_vi_are_exact():
    found = worked_example()
    at_9, at_6 = (found.mixes.query(f"pricing_rate == {rate}") for rate in (0.09, 0.06))
    assert at_9["risk"].tolist() == [1, 1, 1, 0.9375, 0.9375, *[0.75] * 6]
    assert at_6["risk"].tolist() == [0, 0.0625, 0.1875, 0.1875, *[0.25] * 7]
    published = [6.9977, 6.9975, 6.9962, 6.9936, 6.9898, 6.9848, 6.9786, 6.9712, 6.9625, 6.9526]
    assert (100 * at_6["mean_return"]).round(4).tolist() == [*published, 6.9416]
    assert found.premiums.iloc[0, 0] == pytest.approx(841.68, abs=0.005)
    assert found.least_risk["A"].tolist() == [0.5, 1]
    assert at_9["A"][at_9["efficient"]].tolist() == [1, 0.7, 0.5]


def test_a_cap_on_risk_picks_the_best_return_within_it():
    assert worked_example(max_ruin=0.95).weights["A"] == 0.7
    with pytest.raises(InfeasibleError, match="office.max_ruin: .*The least is 75.00%"):
        worked_example(max_ruin=0.5)


def test_errors_and_the_paths_that_a_precision_needs():
    least = worked_example(precision=0.1).least_risk
    assert least["risk_error"][0] == pytest.approx(np.sqrt(0.75 * 0.25 / 16))
    assert least["paths_needed"][0] == np.ceil((1.96 / 0.1) ** 2 * 0.25 / 0.75)
    assert np.isnan(least["paths_needed"][1])
    assert least["return_error"][1] == pytest.approx(0.007071 / np.sqrt(15), rel=1e-3)


@pytest.mark.parametrize(("years_running", "term"), [(1, 15), (4, 33), (32, 70)])
def test_the_grid_agrees_with_plain_numpy(years_running, term):
    office = OfficeSettings(
        kind="solvency",
        paths=2501,
        step=0.5,
        years_running=years_running,
        pricing_rates=[-0.01, 0, 0.03, 0.05, 0.07, 0.09, 0.11],
        contracts=[
            ENDOWMENT.replace(policies=3, age=20, term=term),
            ENDOWMENT.replace(kind="term", term=8, premium_term=2),
            ENDOWMENT.replace(kind="annuity", age=70, term=12, benefit=50),
        ],
    )
    found = simulate_office(office, WILKIE).mixes
    paths = simulate_paths(WILKIE, [12] * term, 2501, 1)
    risk, mean_return = plain_solvency(office, paths, found[ASSETS].to_numpy()[:10])
    assert found["risk"].tolist() == risk.ravel().tolist()
    np.testing.assert_allclose(found["mean_return"][:10], mean_return, rtol=1e-12)


def test_an_index_linked_annuity_needs_its_real_rate_whatever_prices_do():
    inflation = np.random.default_rng(1).uniform(-0.05, 0.2, (30, 11))
    real_return = np.repeat([0.0299, 0.03, 0.0301], 10)[:, None]
    columns = {
        "bond": (1 + inflation) * (1 + real_return) - 1,
        "prices": (1 + inflation).cumprod(1),
    }
    index = pd.MultiIndex.from_product([range(30), range(11)], names=["path", "year"])
    office = OfficeSettings(
        kind="solvency",
        contracts=[ENDOWMENT.replace(kind="index-linked-annuity", term=10)],
        basis={"inflation": 0.04},
        pricing_rates=1.03 * 1.04 - 1,
    )
    frame = pd.DataFrame({name: each.ravel() for name, each in columns.items()}, index)
    assert simulate_office(office, frame).mixes["risk"].tolist() == [10 / 30]


def test_a_total_loss_is_a_return_of_minus_one():
    frame = pd.DataFrame({"path": [1, 1, 2, 2], "year": [1, 2] * 2, "A": [-1, 0.1, 0.21, 0]})
    office = OfficeSettings(kind="solvency", contracts=[ENDOWMENT.replace(term=2)], years_running=1)
    assert simulate_office(office, frame).mixes["mean_return"][0] == pytest.approx((-1 + 0.1) / 2)
