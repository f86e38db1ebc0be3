"""The solvency study of Dardis and Huynh (1995, 1996): a simulated fund against its target."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calm.errors import InputError
from calm.office.contracts import policy_flows
from calm.office.lanes import in_lanes
from calm.office.scenarios import Scenarios, growth_of
from calm.office.series import price_index
from calm.office.settings import OfficeSettings
from calm.office.solvency_kernel import TargetFunds, count_trailing
from calm.office.valuation import net_premium, present_values, real_rate
from scenario_trees.arrays import Floats, Ints
from scenario_trees.progress import task

# A fund that meets its target but for rounding does not trail it.
_TIE = 1e-11
_MIXES_AT_ONCE = 128


@dataclass(frozen=True, eq=False)
class SolvencyGrid:
    rates: Floats
    premiums: Floats  # [rate, contract]: the net premium of one policy
    risk: Floats  # [rate, mix]
    mean_return: Floats  # [mix]
    return_error: Floats  # [mix]: the standard error of the mean return


def solvency_grid(
    office: OfficeSettings, scenarios: Scenarios, assets: Sequence[str], mixes: Floats
) -> SolvencyGrid:
    """The risk and reward of every mix, at every pricing rate."""
    if office.years_running > scenarios.years:
        raise InputError(
            f"{office.years_running} is more than the {scenarios.years} years for which the "
            "contracts run. Shorten it.",
            key="years_running",
        )
    rates = _pricing_rates(office)
    premiums, funds = _target_funds(office, rates, scenarios.years)

    def measure(number: int) -> tuple[Ints, Floats]:
        paths = scenarios.chunk(number)
        growth = in_lanes(growth_of(assets, paths))
        series = office.series if funds.linked_target.any() else office.series.replace(prices=0)
        prices = in_lanes(price_index(series, paths))
        trailing, sums = np.empty((len(mixes), len(rates)), np.int64), np.empty((2, len(mixes)))
        for first in range(0, len(mixes), _MIXES_AT_ONCE):
            some = slice(first, first + _MIXES_AT_ONCE)
            trailing[some], grown = count_trailing(
                growth, prices, len(paths), mixes[some], funds, office.years_running
            )
            returns = grown[:, : len(paths)] ** (1 / scenarios.years) - 1
            sums[:, some] = returns.sum(axis=1), np.einsum("mp,mp->m", returns, returns)
        return trailing, sums

    trailing, sums = np.zeros((len(mixes), len(rates))), np.zeros((2, len(mixes)))
    with task("Simulating funds", scenarios.chunks) as advance:
        for counts, chunk_sums in scenarios.each_chunk(measure):
            trailing += counts
            sums += chunk_sums
            advance()
    mean, square = sums / scenarios.paths
    error = np.sqrt(np.maximum(square - mean**2, 0) / (scenarios.paths - 1))
    return SolvencyGrid(rates, premiums, trailing.T / scenarios.paths, mean, error)


def _pricing_rates(office: OfficeSettings) -> Floats:
    rates = np.atleast_1d(np.array(office.pricing_rates, dtype=float))
    return np.array(list(dict.fromkeys(rates)) or [office.basis.interest])


def _target_funds(office: OfficeSettings, rates: Floats, years: int) -> tuple[Floats, TargetFunds]:
    """The net premiums, and the fund that they would build at the pricing rate."""
    inflation = office.basis.inflation
    premiums = np.empty((len(rates), len(office.contracts)))
    inflow, claims, linked, fixed_target, linked_target = np.zeros((5, len(rates), years + 1))
    for column, contract in enumerate(office.contracts):
        flows, sold = policy_flows(contract), contract.policies
        dates = slice(flows.term + 1)
        for row, rate in enumerate(rates):
            premiums[row, column] = premium = net_premium(flows, rate, inflation, mid_year=True)
            net = premium * flows.premiums - flows.survival_benefits
            later_claims = np.append(flows.claims[1:], 0.0)
            outgo = later_claims / np.sqrt(1 + rate) - net
            inflow[row, dates] += sold * net
            claims[row, dates] += sold * later_claims
            linked[row, dates] += sold * flows.linked_benefits
            # The reserve for the future equals the fund built in the past, without its rounding.
            fixed_target[row, dates] += sold * present_values(outgo, rate)
            linked_target[row, dates] += sold * present_values(
                flows.linked_benefits, real_rate(rate, inflation)
            )
    size = np.abs(fixed_target[:, 1:]).max(axis=1) + np.abs(inflow).max(axis=1)
    fixed_target -= _TIE * size[:, None]
    if office.when == "horizon":
        fixed_target[:, : years + 1 - office.years_running] = -np.inf
    starts, ends = (inflow, claims, linked), (fixed_target, linked_target)
    return premiums, TargetFunds(
        *(each[:, :-1].copy() for each in starts), *(each[:, 1:].copy() for each in ends)
    )
