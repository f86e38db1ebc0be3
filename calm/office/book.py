"""An office's business on each path: its cash flows and reserves, whatever its assets.

The same number of policies is sold each year, and their size follows prices (Ong 1995, §5.2.5).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial import chebyshev

from calm.errors import InputError
from calm.office.basis import Basis
from calm.office.contracts import policy_flows, valued_premium
from calm.office.settings import OfficeSettings
from calm.office.valuation import PolicyFlows, fixed_reserves, linked_reserves
from scenario_trees.arrays import Floats
from scenario_trees.errors import located

_RESERVE_ACCURACY = 1e-11  # as a share of the largest reserve
_NODES = 48
_DEFAULT_YEARS = 20


def longest_term(office: OfficeSettings) -> int:
    """This is also where each contract first meets its mortality table."""
    terms = []
    for number, contract in enumerate(office.contracts, 1):
        with located(key=f"contracts[{number}]"):
            terms.append(policy_flows(contract).term)
    return max(terms, default=0)


def horizon(office: OfficeSettings) -> int:
    """The years that a study covers. A closed office made its last sale a year ago."""
    term = longest_term(office)
    if office.kind == "solvency":
        return term
    return office.years or (_DEFAULT_YEARS if office.new_business else max(term - 1, 1))


@dataclass(frozen=True, eq=False)
class ReservePart:
    """A part of the statutory reserve, as a polynomial in (rate - centre) * stretch."""

    terms: Floats  # [date, term, path], highest power first
    highest_rate: float
    centre: float
    stretch: float
    margin: float


class Business:
    """Amounts by duration are for one year's sales, at the prices of that year."""

    def __init__(self, office: OfficeSettings) -> None:
        self.basis: Basis = office.basis
        self._contracts, self._margin = office.contracts, office.margin
        self.term = longest_term(office)
        self.premiums, valued = [], []
        for number, contract in enumerate(office.contracts, 1):
            with located(key=f"contracts[{number}]"):
                self.premiums.append(contract.office_premium(self.basis))
                valued.append(valued_premium(contract, self.basis))
        self.fixed_outgo = self._total(PolicyFlows.fixed_outgo, self.premiums)
        self.linked_outgo = self._total(lambda flows, _: flows.linked_outgo, valued)
        self.valued_outgo = self._total(PolicyFlows.fixed_outgo, valued)
        self.cover = self._total(lambda flows, _: flows.cover, valued)

    def _total(
        self, amounts: Callable[[PolicyFlows, float], Floats], premiums: list[float]
    ) -> Floats:
        total = np.zeros(self.term + 1)
        for contract, premium in zip(self._contracts, premiums, strict=True):
            flows = policy_flows(contract)
            total[: flows.term + 1] += contract.policies * amounts(flows, premium)
        return total

    def initial_assets(self) -> float:
        """Today's statutory reserves at the highest rates allowed, and the margin over them."""
        today = self.on(np.ones((1, 1)), 0)
        parts = today.statutory_parts(max(self.basis.prudent_rate, self.basis.real_prudent_rate))
        reserves = float(sum(part.terms[0, -1, 0] for part in parts))
        if reserves <= 0:
            raise InputError(
                "build up no reserves, so the office would have no assets. Add a contract that "
                "does, such as an endowment.",
                key="contracts",
            )
        return (1 + self._margin) * reserves

    def on(self, prices: Floats, selling_years: int) -> "InForce":
        """The business on paths with these prices, by [date, path]."""
        past = (1 + self.basis.inflation) ** np.arange(-self.term, 0.0)
        sold = (np.arange(-self.term, len(prices)) < selling_years).astype(float)
        sizes = np.concatenate([np.repeat(past[:, None], prices.shape[1], axis=1), prices])
        return InForce(self, prices, sold, sold[:, None] * sizes)

    def unit_reserves(self, part: str, rates: Floats) -> Floats:
        """Statutory reserves by [duration, rate], for "assurances", "annuities" or "linked"."""
        total = np.zeros((self.term + 1, len(rates)))
        for contract in self._contracts:
            flows = policy_flows(contract)
            if part == "linked":
                total[: flows.term + 1] += contract.policies * linked_reserves(flows, rates)
            elif flows.cover.any() == (part == "assurances"):
                total[: flows.term + 1] += contract.policies * fixed_reserves(flows, rates)
        return total


@dataclass(frozen=True, eq=False)
class InForce:
    """Every result is by [date, path], and is struck before that date's payments."""

    business: Business
    prices: Floats
    sold: Floats  # by year of sale, from the longest term ago: 1, or 0 once closed
    sizes: Floats  # [year of sale, path]: the same, times that year's prices

    def fixed(self, amounts: Floats) -> Floats:
        """The sum over years of sale of amounts by [duration, ...], as [date, ..., path]."""
        span = self.business.term + 1
        oldest_first = np.ascontiguousarray(amounts[::-1].T)
        dates = range(len(self.prices))
        return np.stack([oldest_first @ self.sizes[date : date + span] for date in dates])

    def linked(self, amounts: Floats) -> Floats:
        """The same for amounts that go on rising with prices, whenever they were sold."""
        sold = np.lib.stride_tricks.sliding_window_view(self.sold, self.business.term + 1)
        totals = sold @ amounts[::-1]
        return np.asarray(totals[..., None] * np.expand_dims(self.prices, (1,) * (totals.ndim - 1)))

    def cash_flow(self) -> Floats:
        return -self.fixed(self.business.fixed_outgo) - self.linked(self.business.linked_outgo)

    def cover(self) -> Floats:
        return self.fixed(self.business.cover)

    def realistic(self, nominal_yield: Floats, real_yield: Floats) -> tuple[Floats, Floats]:
        """Gross premium reserves at the market's yields, and their discounted mean term."""
        business = self.business
        fixed = _discounted(self.fixed(_ahead(business.valued_outgo)), nominal_yield)
        linked = _discounted(self.linked(_ahead(business.linked_outgo)), real_yield)
        value, moment = fixed[0] + linked[0], fixed[1] + linked[1]
        owed = value > 0
        return value, np.where(owed, np.clip(moment / np.where(owed, value, 1), 0, 1e3), 0.0)

    def statutory_parts(self, lowest_rate: float) -> list[ReservePart]:
        """Reserves as functions of the valuation rate, from `lowest_rate` to the prudent rate.

        The rate depends on the mix. Valuing every policy afresh for each would cost far more.
        """
        basis, parts = self.business.basis, []
        for name, highest, margin, spread in (
            ("assurances", basis.prudent_rate, -basis.margin_on_risk, self.fixed),
            ("annuities", basis.prudent_rate, 0.0, self.fixed),
            ("linked", basis.real_prudent_rate, 0.0, self.linked),
        ):
            half = max(highest - lowest_rate, 0.0) / 2
            terms = _polynomial(partial(self.business.unit_reserves, name), highest - half, half)
            if terms.any():
                stretch, margin = 1 / half if half else 0.0, basis.margin_on_reserves + margin
                parts.append(ReservePart(spread(terms), highest, highest - half, stretch, margin))
        return parts


def _ahead(outgo: Floats) -> Floats:
    """The outgo at each [duration, years ahead], for policies already sold."""
    padded = np.append(outgo, np.zeros(len(outgo)))
    ahead = np.lib.stride_tricks.sliding_window_view(padded, len(outgo))[:-1, :-1].copy()
    ahead[0] = 0.0
    return ahead


def _discounted(outgo: Floats, rate: Floats) -> tuple[Floats, Floats]:
    """The value of outgo by [date, years ahead, path], and that value weighted by its term."""
    discount, value, moment = 1 / (1 + rate), np.zeros(rate.shape), np.zeros(rate.shape)
    for ahead in reversed(range(outgo.shape[1])):
        moment += value
        moment *= discount
        value *= discount
        value += outgo[:, ahead]
    return value, moment


def _polynomial(reserves: Callable[[Floats], Floats], centre: float, half: float) -> Floats:
    """Terms by [duration, power], highest first, that match the reserves over centre ± half."""
    nodes = chebyshev.chebpts1(_NODES)
    values = reserves(centre + half * nodes)
    series = values @ chebyshev.chebvander(nodes, _NODES - 1) * 2 / _NODES
    series[:, 0] /= 2
    matters = np.abs(series).max(axis=0) > _RESERVE_ACCURACY * np.abs(values).max()
    count = int(np.flatnonzero(matters).max(initial=0)) + 1
    if count > _NODES - 8:
        raise InputError(
            f"reserves cannot be valued at rates as low as {centre - half:.1%}. Use a market "
            "whose yields stay in bounds.",
            key="series.asset_yields",
        )
    # Row k of `powers` holds the k-th Chebyshev polynomial.
    powers = np.eye(count)
    for k in range(2, count):
        powers[k] = 2 * np.roll(powers[k - 1], 1) - powers[k - 2]
    return np.asarray((series[:, :count] @ powers)[:, ::-1])
