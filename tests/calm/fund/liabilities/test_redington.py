from dataclasses import replace

import numpy as np
import pytest

import calm
from calm.fund.liabilities.redington import redington
from calm.fund.liabilities.settings import Liabilities
from scenario_trees.assets import Asset
from tests.support.indexed_trees import indexed_tree
from tests.support.small_funds import plain_fund

BULLET = Liabilities(benefits={"amount": 100 * 1.05**8, "months": [96]}, discount=0.05)


def test_a_par_bond_has_its_textbook_duration():
    tree = replace(indexed_tree(), declared={"bonds": Asset(yield_="long", maturity=20)})
    half = tree.series["long"][0] / 200
    table = redington(BULLET, tree, {"bonds": 50.0}).table
    assert table.loc["assets", "duration"] == pytest.approx(
        (1 + half) / half * (1 - (1 + half) ** -40) / 2
    )
    assert table.loc["liabilities"].tolist() == pytest.approx(
        [100, 8, 64, 100 * np.exp(0.08), 100 * np.exp(-0.08)]
    )


def test_a_barbell_of_cash_and_a_perpetuity_immunises_a_single_payment():
    owed = BULLET.replace(bond_terms={"bonds": np.inf})
    check = redington(owed, indexed_tree(), {"bonds": 800 / 21, "bills": 100 - 800 / 21})
    assets, liabilities = (check.table.loc[side] for side in ("assets", "liabilities"))
    assert check.hedge_ratio == pytest.approx(1)
    assert assets["convexity"] == pytest.approx(8 / 21 * 1.05 * 2.05 / 0.05**2)
    assert check.is_immunised
    assert (assets > liabilities)[["if_rates_fall", "if_rates_rise"]].all()


def test_each_condition_can_fail_alone():
    tree, owed = indexed_tree(), BULLET.replace(bond_terms={"bonds": np.inf})
    spread_out = Liabilities(
        benefits={"amount": [80, 20 * 1.05**40], "months": [0.001, 480]},
        discount=0.05,
        bond_terms={"bonds": 12},
    )
    duration = 21 * (1 - 1.05**-12)
    cases = {
        "value": redington(owed, tree, {"bonds": 800 / 21, "bills": 50}),
        "duration": redington(owed, tree, {"bonds": 50, "stocks": 50}),
        "convexity": redington(spread_out, tree, {"bonds": 800 / duration, "bills": 20}),
    }
    for name, check in cases.items():
        assert [each for each, holds in check.conditions.items() if not holds] == [name]


def test_a_plan_reports_the_check_or_says_what_it_lacks():
    limits = {"position": {"stocks": 0.0, "bills": 0.0}}
    lacking = calm.solve(plain_fund(limits, liabilities=BULLET), indexed_tree()).report()
    assert any("needs the term of 'bonds'" in each for each in lacking.warnings)
    fund = plain_fund(limits, liabilities=BULLET.replace(bond_terms={"bonds": 1}))
    report = calm.solve(fund, indexed_tree()).report()
    assert report.values["redington"]["hedge_ratio"] == pytest.approx(1 / 1.01 / 8)
    assert any("hedges 12%" in each for each in report.answer)
