"""The equations of Wilkie's (1986) model, with Ong's (1995) cash and index-linked gilts."""

from typing import NamedTuple

import numpy as np

from scenario_trees.arrays import Floats
from scenario_trees.markets.wilkie_parameters import WilkieParameters

SHOCKS = ("inflation", "dividend_yield", "dividends", "consols_yield", "cash_yield")


class Year(NamedTuple):
    """The state at a year end, one entry a path. A gap is a log distance from the median."""

    log_prices: Floats
    inflation: Floats  # the force of inflation
    dividend_yield_gap: Floats
    dividend_yield_shock: Floats
    log_dividends: Floats
    dividend_inflation: Floats  # DM
    dividend_shock: Floats
    consols_inflation: Floats  # CM
    consols_gap: Floats
    consols_gap_1: Floats  # a year earlier
    consols_gap_2: Floats
    real_gap: Floats
    real_gap_1: Floats
    real_gap_2: Floats
    cash_gap: Floats

    def dividend_yield(self, p: WilkieParameters) -> Floats:
        return p.YMU * np.exp(p.YW * self.inflation + self.dividend_yield_gap)

    def consols_yield(self, p: WilkieParameters) -> Floats:
        return np.maximum(p.CW * self.consols_inflation + p.CMU * np.exp(self.consols_gap), p.CMIN)

    def real_yield(self, p: WilkieParameters) -> Floats:
        return p.ILMU * np.exp(self.real_gap)

    def cash_yield(self, p: WilkieParameters) -> Floats:
        return self.consols_yield(p) * np.exp(self.cash_gap - p.KMU)


def neutral_start(p: WilkieParameters) -> dict[str, float]:
    """The state that stays where it is while there are no shocks, with both indices at 1."""
    at_the_mean = dict.fromkeys(("inflation", "dividend_inflation", "consols_inflation"), p.QMU)
    return dict.fromkeys(Year._fields, 0.0) | at_the_mean


def next_year(p: WilkieParameters, last: Year, shocks: Floats) -> Year:
    """Inflation drives dividends and yields, and the Consols yield drives cash."""
    qz, yz, dz, cz, kz = shocks.T
    inflation = p.QMU + p.QA * (last.inflation - p.QMU) + p.QSD * qz
    dividend_yield_shock = p.YSD * yz
    dividend_inflation = p.DD * inflation + (1 - p.DD) * last.dividend_inflation
    dividend_growth = (
        p.DMU
        + p.DW * dividend_inflation
        + p.DX * inflation
        + p.DY * last.dividend_yield_shock
        + p.DB * last.dividend_shock
        + p.DSD * dz
    )

    def expected_gap(one: Floats, two: Floats, three: Floats) -> Floats:
        return np.asarray(p.CA1 * one + p.CA2 * two + p.CA3 * three + p.CY * dividend_yield_shock)

    consols_gap = expected_gap(last.consols_gap, last.consols_gap_1, last.consols_gap_2)
    real_gap = expected_gap(last.real_gap, last.real_gap_1, last.real_gap_2)
    return Year(
        log_prices=last.log_prices + inflation,
        inflation=inflation,
        dividend_yield_gap=p.YA * last.dividend_yield_gap + dividend_yield_shock,
        dividend_yield_shock=dividend_yield_shock,
        log_dividends=last.log_dividends + dividend_growth,
        dividend_inflation=dividend_inflation,
        dividend_shock=p.DSD * dz,
        consols_inflation=p.CD * inflation + (1 - p.CD) * last.consols_inflation,
        consols_gap=consols_gap + p.CSD * cz,
        consols_gap_1=last.consols_gap,
        consols_gap_2=last.consols_gap_1,
        real_gap=real_gap + p.ILSD * cz,
        real_gap_1=last.real_gap,
        real_gap_2=last.real_gap_1,
        cash_gap=p.KA * last.cash_gap + p.KSD * kz,
    )
