import json

import numpy as np
import pandas as pd
import pytest

from calm.cli.app import run as command
from calm.errors import InputError
from calm.fund.liabilities.valuation import Valuation
from calm.office.schedule import cash_flow_schedule, office_liabilities
from calm.office.settings import OfficeSettings
from calm.study.jobs import office, solve, sweep
from calm.study.study import load_study
from scenario_trees import nodal_partition
from scenario_trees.paths import simulate_paths
from tests.support.browser import check_page
from tests.support.offices import ASSETS, ENDOWMENT, LINKED_ANNUITY, WILKIE

SMALL = {"office.paths": 200, "office.step": 0.25}
SMALL_TREE = {"tree.branching": "8.6", "tree.months": [12, 24]}


def small(models, name, **changes):
    return load_study(models / f"{name}.toml", SMALL | changes)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("uk_endowment", {"weights", "pricing_rate", "risk", "mean_return"}),
        ("life_office", {"weights", "mean", "sd", "ruin"}),
        ("asset_fund", {"weights", "mean", "sd", "ruin"}),
    ],
)
def test_json_and_files(models, tmp_path, name, keys):
    result = office.run(small(models, name))
    values = json.loads(json.dumps(result.report().values, allow_nan=False))
    assert all(keys <= set(each) for each in (values, *values["mixes"]))
    assert values["weights"] == result.weights.to_dict()
    assert len(values["mixes"]) == len(result.mixes)
    for suffix in ("json", "csv", "xlsx", "html"):
        result.save(tmp_path / f"result.{suffix}")
        assert (tmp_path / f"result.{suffix}").stat().st_size


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes", "charts"),
    [
        ("uk_endowment", {}, {"risk_and_reward"}),
        ("asset_fund", {}, {"mean_variance", "tolerance"}),
        ("life_office", {"office.rules.duration": True}, {"mean_variance", "allocation"}),
    ],
)
def test_pages_draw(models, tmp_path, name, changes, charts):
    office.run(small(models, name, **changes)).save(tmp_path / "page.html")
    assert charts <= set(check_page(tmp_path / "page.html"))


@pytest.mark.parametrize(
    ("change", "code", "message"),
    [
        ("office.contracts[1].age=130", 2, "office.contracts[1]: age 130 is beyond"),
        ("office.contracts[1].mortality={ rates = { 50 = 1.2 } }", 2, "1.2 is outside 0 to 1"),
        ("objective.utility=log", 2, "no value for negative payouts"),
        ("office.step=0.001", 2, "167,668,501 mixes"),
        ("office.max_weight=0.25", 3, "office.max_ruin: no mix"),
    ],
)
def test_errors_name_the_file_and_the_cause(models, capfd, change, code, message):
    settings = ("office.paths=500", "office.step=0.25", "office.max_ruin=0.01", change)
    arguments = [part for each in settings for part in ("--set", each)]
    assert command(["office", str(models / "life_office.toml"), *arguments]) == code
    error = " ".join(capfd.readouterr().err.split())
    assert "life_office.toml" in error and message in error


def test_a_distribution_function_that_falls(models):
    falling = {"a": {"returns": [-0.1, 0, 0.1, 0.2], "cumulative": [0, 0.6, 0.5, 1]}}
    with pytest.raises(InputError, match="market.distributions.a.*falls"):
        office.run(
            small(models, "uk_endowment", market={"model": "empirical", "distributions": falling})
        )


def test_scenarios_from_a_file_give_what_their_market_gives(models, tmp_path):
    paths = simulate_paths(WILKIE, [12] * 20, 200, 1)
    returns = np.pad(paths.returns, ((0, 0), (1, 0), (0, 0)), constant_values=np.nan)
    columns = dict(zip(ASSETS, returns.reshape(-1, 4).T, strict=True))
    columns |= {name: each.ravel() for name, each in paths.series.items()}
    index = pd.MultiIndex.from_product([range(200), range(21)], names=["path", "year"])
    pd.DataFrame(columns, index).sample(frac=1, random_state=1).to_csv(tmp_path / "paths.csv")
    study = small(models, "life_office")
    from_file = study.with_overrides(
        dict.fromkeys(("market", "office.paths", "office.seed"))
        | {"office.file": str(tmp_path / "paths.csv")}
        | {"assets": {name: {"kind": kind} for name, kind in WILKIE.assets.items()}}
    )
    pd.testing.assert_frame_equal(office.run(from_file).mixes, office.run(study).mixes)
    columns["consols_yield"] = columns["consols_yield"] / 100
    pd.DataFrame(columns, index).to_csv(tmp_path / "paths.csv")
    with pytest.raises(InputError, match="'consols_yield'.* seems to hold fractions"):
        office.run(from_file)


def test_a_monthly_market_with_constant_yields_and_awkward_names(models):
    names = ("mean", "<script>")
    study = small(
        models,
        "life_office",
        assets={name: {"kind": "equity"} for name in names},
        market={
            "model": "lognormal",
            "means": dict(zip(names, (0.08, 0.0), strict=True)),
            "volatilities": dict.fromkeys(names, 1e-9),
        },
    )
    with pytest.raises(InputError, match="office.series.prices: the market has no series"):
        office.run(study)
    series = {"prices": 0.05, "nominal_yield": 0.08, "real_yield": 1.08 / 1.05 - 1}
    series["asset_yields"] = dict.fromkeys(names, 0.08)
    result = office.run(study.with_overrides({"office.series": series}))
    assert result.weights["mean"] == 1 and result.mixes["mean weight"][0] == 1
    # When all goes as priced, the office is stationary in real terms.
    years = result.tables["projection"].iloc[:-1]
    real = years[["statutory_reserves", "realistic_reserves"]].div(1.05**years.index, axis=0)
    np.testing.assert_allclose(real, real.iloc[[0] * 20])
    assert result.mixes["ruin"].iloc[[0, -1]].tolist() == [0, 1]


def test_a_sweep_of_market_parameters(models):
    grid = {"market.parameters.YMU": [0.03, 0.06]}
    study = small(models, "life_office", sweep={"job": "office", "grid": grid})
    low, high = sweep.run(study).report().values["points"]
    assert low["weights"]["equities"] < high["weights"]["equities"]


def test_the_schedule_of_a_closed_book_is_its_cohorts_added_up():
    settings = OfficeSettings(contracts=[ENDOWMENT, LINKED_ANNUITY], new_business=False)
    schedule, expected = cash_flow_schedule(settings), np.zeros(20)
    for contract in settings.contracts:
        policy = contract.projection()
        outgo = policy[["benefits", "commission", "expenses"]].sum(axis=1) - policy["premiums"]
        for ago in range(1, 21):
            expected[: 21 - ago] += outgo[ago:] / 1.05**ago
    np.testing.assert_allclose(
        schedule["fixed"] + schedule["indexed"] * 1.05**schedule.index, expected
    )
    flows = office_liabilities(settings).cash_flows()
    np.testing.assert_allclose(-flows["net"], schedule.sum(axis=1))


def test_an_open_office_sells_until_its_horizon():
    schedule = cash_flow_schedule(OfficeSettings(contracts=[ENDOWMENT], years=5))
    assert schedule.index[-1] == 24
    np.testing.assert_allclose(schedule["fixed"][:5], schedule["fixed"][0] * 1.05 ** np.arange(5))


def test_the_plan_and_the_static_mix_meet_the_same_liabilities(models):
    study = load_study(models / "office_plan.toml", SMALL_TREE)
    plan, mix = solve.run(study), office.run(study)
    assert mix.plan.objective == pytest.approx(plan.objective, rel=1e-6)
    assert mix.objective < plan.objective
    assert "surplus after buying out" in mix.full_report().assumptions["Liabilities"]
    due, tree = cash_flow_schedule(study.section("office")).loc[1], study.tree
    prices = tree.series["prices"][tree.nodes_at(1)]
    paid = plan.nodes["cash_flow"][tree.nodes_at(1)]
    np.testing.assert_allclose(-paid, due["fixed"] + due["indexed"] * prices)


def test_the_static_mix_is_listed_with_its_mean_deviation_and_ruin(models):
    bold = {"limits": {"groups": [{"assets": ["equities"], "min": 0.9}], "solvency": False}}
    study = load_study(models / "office_plan.toml", SMALL_TREE | bold)
    found = office.run(study)
    (listed,) = found.report().values["mixes"]
    paths = nodal_partition(study.tree).to_numpy()  # equally likely
    wealth = found.wealth.to_numpy()[paths]
    valuation = Valuation(study.fund.liabilities, study.tree)
    owed = np.concatenate([valuation.value(date) for date in range(study.tree.stages + 1)])[paths]
    owed[:, -1] = 0  # bought out
    ruined = (wealth < owed)[:, 1:].any(axis=1)
    assert 0 < ruined.mean() < 1
    assert listed.pop("weights") == found.weights.to_dict()
    final = wealth[:, -1]
    assert listed == pytest.approx({"mean": final.mean(), "sd": final.std(), "ruin": ruined.mean()})


def test_the_studys_own_liabilities_are_added_and_set_the_terms(models):
    own = {"benefits": {"amount": 500, "months": [12]}, "discount": 0.07}
    plain = load_study(models / "office_plan.toml")
    before, after = (each.fund for each in (plain, plain.with_overrides({"liabilities": own})))
    added = after.liabilities.cash_flows() - before.liabilities.cash_flows()
    assert added["benefits"][added["benefits"] != 0].to_dict() == pytest.approx({12: 500})
    assert (before.liabilities.discount, after.liabilities.discount) == ("consols_yield", 0.07)


def test_a_liabilities_table_may_only_set_terms(models):
    plain = load_study(models / "office_plan.toml")
    study = load_study(models / "office_plan.toml", {"liabilities.spread": 0.005})
    assert study.fund.liabilities.spread == study.section("liabilities").spread == 0.005
    pd.testing.assert_frame_equal(
        study.fund.liabilities.cash_flows(), plain.fund.liabilities.cash_flows()
    )
