"""The solvency study of Dardis and Huynh (1995, 1996): a simulated fund against its target."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calm.errors import InputError
from calm.office.blocks import in_blocks, zero_lanes
from calm.office.contracts import Contract, policy_flows
from calm.office.scenarios import Scenarios, growth_of
from calm.office.series import price_index
from calm.office.settings import OfficeSettings
from calm.office.solvency_kernel import RATES_AT_ONCE, Amounts, count_trailing
from calm.office.valuation import present_values, real_rate
from scenario_trees.arrays import Floats
from scenario_trees.progress import task

# A fund that meets its target but for rounding does not trail it.
_TIE = 1e-11
_MIXES_AT_ONCE = 32  # so that their returns stay in cache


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
    # The last rate is repeated to fill its group.
    groups = np.pad(rates, (0, -len(rates) % RATES_AT_ONCE), "edge").reshape(-1, RATES_AT_ONCE)
    targets = [_target_funds(office, group, scenarios.years) for group in groups]

    def measure(number: int) -> tuple[Floats, Floats]:
        paths = scenarios.chunk(number)
        columns = [growth_of(assets, paths)]
        if targets[0][1] is not None:
            prices = price_index(office.series, paths)
            columns += [prices[:-1], prices[1:]]
        table, running = in_blocks(*columns), office.years_running
        counted = (np.arange(table[:, 0, 0].size) < len(paths)).astype(float)
        trailing, sums = [], []
        for first in range(0, len(mixes), _MIXES_AT_ONCE):
            some = mixes[first : first + _MIXES_AT_ONCE]
            grown = np.empty((len(some), len(counted)))
            counts = zero_lanes(len(groups), len(some), RATES_AT_ONCE)
            for funds, tally in zip(targets, counts, strict=True):
                count_trailing(table, counted, some, *funds, running, tally, grown)
            trailing.append(np.hstack(list(counts.sum(axis=-1))))
            returns = _yearly(grown, scenarios.years)[:, : len(paths)]
            sums.append([returns.sum(axis=1), np.einsum("mp,mp->m", returns, returns)])
        return np.vstack(trailing)[:, : len(rates)], np.hstack(sums)

    trailing, sums = np.zeros((len(mixes), len(rates))), np.zeros((2, len(mixes)))
    with task("Simulating funds", scenarios.chunks) as advance:
        for counts, chunk_sums in scenarios.each_chunk(measure):
            trailing += counts
            sums += chunk_sums
            advance()
    mean, square = sums / scenarios.paths
    error = np.sqrt(np.maximum(square - mean**2, 0) / (scenarios.paths - 1))
    premiums = np.array([[_premium(each, r, office) for each in office.contracts] for r in rates])
    return SolvencyGrid(rates, premiums, trailing.T / scenarios.paths, mean, error)


def _yearly(grown: Floats, years: int) -> Floats:
    """Turn what 1 grew to into compound yearly returns, in place. This is faster than a power."""
    with np.errstate(divide="ignore"):  # a total loss is a return of -1
        np.log(grown, out=grown)
    grown *= 1 / years
    return np.expm1(grown, out=grown)


def _pricing_rates(office: OfficeSettings) -> Floats:
    rates = np.atleast_1d(np.array(office.pricing_rates, dtype=float))
    return np.array(list(dict.fromkeys(rates)) or [office.basis.interest])


def _premium(contract: Contract, rate: float, office: OfficeSettings) -> float:
    return contract.net_premium(rate, inflation=office.basis.inflation, mid_year=True)


def _target_funds(
    office: OfficeSettings, rates: Floats, years: int
) -> tuple[Amounts, Amounts | None]:
    """The cash flows, and the fund that they would build at each pricing rate."""
    claims, linked = np.zeros((2, years + 1))
    inflow, fixed_target, linked_target = np.zeros((3, years + 1, len(rates)))
    for contract in office.contracts:
        flows, sold = policy_flows(contract), contract.policies
        dates, later_claims = slice(flows.term + 1), np.append(flows.claims[1:], 0.0)
        claims[dates] += sold * later_claims
        linked[dates] += sold * flows.linked_benefits
        for column, rate in enumerate(rates):
            net = _premium(contract, rate, office) * flows.premiums - flows.survival_benefits
            inflow[dates, column] += sold * net
            # The reserve for the future equals the fund built in the past, with less rounding.
            outgo = later_claims / np.sqrt(1 + rate) - net
            fixed_target[dates, column] += sold * present_values(outgo, rate)
            real = real_rate(rate, office.basis.inflation)
            linked_target[dates, column] += sold * present_values(flows.linked_benefits, real)
    fixed_target -= _TIE * (np.abs(fixed_target).max(axis=0) + np.abs(inflow).max(axis=0))
    if office.when == "horizon":
        fixed_target[: years + 1 - office.years_running] = -np.inf
    fixed = Amounts(claims[:-1], inflow[:-1].ravel(), fixed_target[1:].ravel())
    if not linked.any():
        return fixed, None
    paid = np.repeat(-linked[:-1], len(rates))
    return fixed, Amounts(np.zeros(years), paid, linked_target[1:].ravel())
