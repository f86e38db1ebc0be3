"""The study of an asset fund or a model office, from its grid to its findings."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from calm.fund.objective import Objective
from calm.fund.utility import Utility
from calm.office.asset_fund import AssetFund, FundOnPaths, normal_optimum
from calm.office.choice import Choice, Chooser, check_choice, is_smooth, utilities_of
from calm.office.findings import Findings, OfficeDetail
from calm.office.mixes import MixSpace
from calm.office.sampling_error import effective_paths, jackknife_errors
from calm.office.scenarios import Scenarios
from calm.office.settings import OfficeSettings
from calm.office.simulation import Simulation, static
from scenario_trees.arrays import Floats
from scenario_trees.errors import located


def study_payouts(
    office: OfficeSettings,
    objective: Objective,
    scenarios: Scenarios,
    space: MixSpace,
    mixes: Floats,
) -> Findings:
    utilities = utilities_of(objective, office, scenarios.years)
    simulation: Simulation[Any]
    if office.study == "asset-fund":
        model = None
        fund = AssetFund(office, space.assets)
        simulation = Simulation(scenarios, fund.on, objective.unit or 1.0)
    else:
        from calm.office.model_office import ModelOffice  # loads Numba
        from calm.office.projection import by_year
        from calm.office.schedule import cash_flow_schedule

        with located(key="office"):
            model = ModelOffice(office, space.assets, scenarios.assets)
        simulation = Simulation(scenarios, model.on, objective.unit or model.initial_assets)
    level = 1.0 if office.safety_payout is None else office.safety_payout
    outcomes = simulation.outcomes(static(mixes), utilities, level, office.confidence)
    check_choice(outcomes, mixes, space, office.max_ruin)
    choices, best_static = Chooser(simulation, office, space).best(mixes, outcomes, utilities)
    payouts, counts, errors = _sampling(simulation, office, space, choices)
    detail = model and OfficeDetail(
        model.initial_assets,
        model.business.premiums,
        model.dividend_asset,
        *by_year(simulation, choices[0].rule, space),
        cash_flow_schedule(model.business, scenarios.years),
    )
    return Findings(
        office=office,
        space=space,
        years=scenarios.years,
        unit=simulation.unit,
        mixes=mixes,
        outcomes=outcomes,
        choices=choices,
        best_static=best_static,
        payouts=payouts,
        effective_paths=counts,
        errors=errors,
        normal=None if model else _if_normal(simulation, utilities),
        detail=detail,
    )


def _sampling(
    simulation: Simulation[Any], office: OfficeSettings, space: MixSpace, choices: Sequence[Choice]
) -> tuple[Floats, list[float], Floats]:
    """The first choice's payouts, and each choice's effective paths and errors on its weights."""
    # The jackknife needs the smooth peak of a static mix, not the edge that a cap leaves.
    at_a_peak = office.search and is_smooth(office) and not office.rules.duration
    cap = 2.0 if office.max_ruin is None else office.max_ruin
    counts, errors = [], np.full((len(choices), len(space.assets)), np.nan)
    for row, choice in enumerate(choices):
        payouts = simulation.payouts(choice.rule)
        if row == 0:
            first = payouts
        counts.append(effective_paths(payouts, choice.utility, simulation.unit))
        if at_a_peak and choice.ruin < 0.9 * cap:
            worst = float(payouts.min())
            errors[row] = jackknife_errors(simulation, choice.mix, space, choice.utility, worst)
    return first, counts, errors


def _if_normal(simulation: Simulation[FundOnPaths], utilities: Sequence[Utility]) -> Floats | None:
    """The closed form at the sample's moments, for each exponential utility."""

    def moments(chunk: FundOnPaths) -> Floats:
        held = chunk.growth.prod(axis=0) * chunk.deflator
        with_one = np.vstack([np.ones(held.shape[1]), held])
        return np.asarray(with_one @ with_one.T)

    products = np.sum(list(simulation.each_chunk(moments)), axis=0) / simulation.scenarios.paths
    mean = products[0, 1:]
    covariance = products[1:, 1:] - np.outer(mean, mean)
    rows = np.full((len(utilities), len(mean)), np.nan)
    # Some difference between the assets must be risky in every direction.
    differences = np.eye(len(mean))[1:] - np.eye(len(mean))[0]
    spreads = np.linalg.eigvalsh(differences @ covariance @ differences.T)
    if spreads.min(initial=np.inf) > 1e-12 * products.max():
        for row, utility in enumerate(utilities):
            if utility.name == "exponential":
                rows[row] = normal_optimum(mean, covariance, simulation.unit / utility.aversion)
    return rows if np.isfinite(rows).any() else None
