"""Premiums and reserves, from a policy's expected cash flows.

A value at a duration is struck before that date's premiums, claims and maturities are paid.
"""

from dataclasses import dataclass

import numpy as np

from calm.errors import InputError
from calm.office.basis import Basis
from scenario_trees.arrays import Floats


@dataclass(frozen=True, eq=False)
class PolicyFlows:
    """What is expected at each duration from 0 to the term, for one policy sold."""

    alive: Floats
    premiums: Floats  # for a premium of 1
    commission: Floats  # for a premium of 1
    claims: Floats  # on the deaths of the year just ended
    survival_benefits: Floats  # maturities and level annuities
    linked_benefits: Floats  # at the prices of the day of sale
    expenses: Floats  # at the prices of the day of sale
    cover: Floats  # the sums assured in force over the year just ended

    @property
    def term(self) -> int:
        return len(self.alive) - 1

    @property
    def fixed_benefits(self) -> Floats:
        return self.claims + self.survival_benefits

    @property
    def linked_outgo(self) -> Floats:
        return self.linked_benefits + self.expenses

    def fixed_outgo(self, premium: float) -> Floats:
        """Benefits and commission less premiums: all that does not rise with prices."""
        return self.fixed_benefits - premium * (self.premiums - self.commission)

    @property
    def reserved_linked(self) -> Floats:
        """A net premium leaves room for expenses; an annuity must reserve for its own."""
        return self.linked_benefits if self.cover.any() else self.linked_outgo


def present_values(flows: Floats, rate: float | Floats) -> Floats:
    """The value at each duration of the flows then and later; one column a rate, if several."""
    discount = 1 / (1 + np.asarray(rate))
    values = np.zeros((len(flows) + 1, *discount.shape))
    for duration in reversed(range(len(flows))):
        values[duration] = flows[duration] + discount * values[duration + 1]
    return values[:-1]


def real_rate(rate: float, inflation: float) -> float:
    return (1 + rate) / (1 + inflation) - 1


def net_premium(flows: PolicyFlows, rate: float, inflation: float, *, mid_year: bool) -> float:
    """The premium whose value equals that of the benefits."""
    claims = flows.claims * (1 + rate) ** (0.5 if mid_year else 0)
    benefits = present_values(claims + flows.survival_benefits, rate)[0]
    benefits += present_values(flows.linked_benefits, real_rate(rate, inflation))[0]
    return float(benefits / present_values(flows.premiums, rate)[0])


def fixed_reserves(flows: PolicyFlows, rate: float | Floats) -> Floats:
    """The net premium reserve for fixed benefits, with the premium struck at the same rate."""
    benefits = present_values(flows.fixed_benefits, rate)
    premiums = present_values(flows.premiums, rate)
    return np.asarray(benefits - benefits[0] / premiums[0] * premiums)


def linked_reserves(flows: PolicyFlows, rate: float | Floats) -> Floats:
    """The statutory reserve for what rises with prices, at the prices of the day of sale."""
    reserves = present_values(flows.reserved_linked, rate)
    reserves[0] = 0.0  # nothing is owed before the sale
    return reserves


def gross_premium_reserves(flows: PolicyFlows, premium: float, basis: Basis) -> Floats:
    """The value of benefits, expenses and commission less premiums, on the premium basis."""
    outgo = flows.fixed_outgo(premium) + flows.linked_outgo * _prices(flows, basis)
    return present_values(outgo, basis.interest)


def pricing_reserves(flows: PolicyFlows, basis: Basis) -> Floats:
    """The reserves that the profit test sets up."""
    linked = linked_reserves(flows, basis.real_reserve_rate) * _prices(flows, basis)
    return fixed_reserves(flows, basis.reserve_rate) + linked


def profit_signature(flows: PolicyFlows, premium: float, basis: Basis) -> Floats:
    """The profit that emerges at the end of each policy year, after reserves."""
    reserves = pricing_reserves(flows, basis)
    outgo = flows.fixed_outgo(premium) + flows.linked_outgo * _prices(flows, basis)
    return np.append(0.0, (reserves - outgo)[:-1] * (1 + basis.interest) - reserves[1:])


def office_premium(flows: PolicyFlows, profit: float, basis: Basis) -> float:
    """The premium whose discounted profits are `profit` times the initial commission."""

    def excess(premium: float) -> float:
        value = present_values(profit_signature(flows, premium, basis), basis.risk_discount)[0]
        return float(value - profit * premium * flows.commission[0])

    # Profits are linear in the premium.
    scale = float((flows.fixed_benefits + flows.linked_outgo).sum())
    slope = (excess(scale) - excess(0.0)) / scale
    if slope <= 0:
        raise InputError(
            "no premium meets the profit test, because commission and profit take all of it. "
            "Lower them, or state the premium."
        )
    return -excess(0.0) / slope


def break_even_premium(flows: PolicyFlows, basis: Basis) -> float:
    """The office premium without its profit, so that reserves do not count future profits."""
    return office_premium(flows, 0.0, basis.replace(risk_discount=basis.interest))


def _prices(flows: PolicyFlows, basis: Basis) -> Floats:
    return np.asarray((1 + basis.inflation) ** np.arange(flows.term + 1))
