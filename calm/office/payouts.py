"""The study of an asset fund or a model office, from its grid to its findings."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from calm.fund.objective import Objective
from calm.fund.risk import Distribution
from calm.fund.utility import Utility
from calm.office.asset_fund import AssetFund, FundOnPaths, normal_optimum
from calm.office.choice import Choice, best_rules, check_choice, is_smooth, ranked, utilities_of
from calm.office.findings import Findings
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
    keep = office.search or office.rules.duration
    simulation: Simulation[Any]
    if office.kind == "asset-fund":
        model = None
        fund = AssetFund(office, space.assets)
        simulation = Simulation(scenarios, fund.on, objective.unit or 1.0, keep=keep)
    else:
        from calm.office.model_office import ModelOffice  # loads Numba

        with located(key="office"):
            model = ModelOffice(office, space.assets, scenarios.assets)
        unit = objective.unit or model.initial_assets
        simulation = Simulation(scenarios, model.on, unit, keep=keep)
    level = 1.0 if office.safety_payout is None else office.safety_payout
    outcomes = simulation.outcomes(static(mixes), utilities, level, office.confidence)
    check_choice(outcomes, mixes, space, office.max_ruin)
    starts = {
        each: mixes[ranked(outcomes, n, office.max_ruin)[0]] for n, each in enumerate(utilities)
    }
    best, fixed = best_rules(simulation, office, space, starts)
    rules = np.array([*(best[each] for each in utilities), fixed])

    def follow(chunk: Any) -> tuple[Floats, Floats, Floats | float]:
        payouts, ruined = chunk.payouts(rules)
        return payouts, ruined.sum(axis=1), chunk.year_totals(rules[0]) if model else 0.0

    pieces, ruined, totals = zip(*simulation.each_chunk(follow), strict=True)
    payouts, ruin = np.hstack(pieces), np.sum(ruined, axis=0) / scenarios.paths
    *choices, best_static = (
        _measured(simulation.unit, *each)
        for each in zip([*utilities, utilities[0]], rules, payouts, ruin, strict=True)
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
        payouts=payouts[0].copy(),
        errors=np.array([_errors(simulation, office, space, each) for each in choices]),
        normal=None if model else _if_normal(simulation, utilities),
        detail=model.detail(np.sum(totals, axis=0)) if model else None,
    )


def _measured(unit: float, utility: Utility, rule: Floats, payouts: Floats, ruin: float) -> Choice:
    payout = Distribution(payouts)
    return Choice(
        utility=utility,
        rule=rule,
        mean=payout.mean,
        sd=payout.sd,
        ruin=float(ruin),
        certainty_equivalent=payout.certainty_equivalent(utility, unit),
        worst=payout.quantile(0),
        effective_paths=effective_paths(payouts, utility, unit),
    )


def _errors(
    simulation: Simulation[Any], office: OfficeSettings, space: MixSpace, choice: Choice
) -> Floats:
    """The jackknife needs the smooth peak of a static mix, not the edge that a cap leaves."""
    at_the_cap = office.max_ruin is not None and choice.ruin >= 0.9 * office.max_ruin
    if at_the_cap or office.rules.duration or not (office.search and is_smooth(office)):
        return np.full(len(space.assets), np.nan)
    return jackknife_errors(simulation, choice.mix, space, choice.utility, choice.worst)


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
