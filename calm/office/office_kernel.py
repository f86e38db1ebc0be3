"""The model office of Ong (1995), chapters 5 and 8, compiled.

Every inner loop runs over the paths of one block. Money is nominal.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from calm.office.lanes import LANES
from scenario_trees.arrays import Bools, Floats, Ints

_OPTIONS = {"cache": True, "nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}

# The rows of the office's state. One array with fixed rows lets the compiler rule out overlaps.
ASSETS, RESERVES, MARGIN, DIVIDEND, RUINED = range(5)
_FREE_RATIO, _SURPLUS, _LAST, _SMOOTH, _PAYOUT, _YIELD, _POINT, _VALUE = range(5, 13)
_ROWS = 13
TRACED_ROWS = 5  # then come the weights


class Book(NamedTuple):
    """All that does not depend on the mix. Each is [block, date, lane], or has one more axis."""

    growth: Floats  # [block, year, asset, lane]
    yields: Floats  # [block, date, asset, lane], already cut to their reliable share
    reserve_terms: Floats  # [block, date, term, lane]: see Polynomials
    realistic: Floats  # realistic reserves
    margin_on_cover: Floats
    cash_flow: Floats
    prices: Floats
    roll_up: Floats  # what 1 of dividend adds to the payout
    duration: Floats  # the liabilities' discounted mean term, as a share of today's


class Polynomials(NamedTuple):
    """Each part of the statutory reserve is a polynomial in (rate - centre) * stretch."""

    first_term: Ints  # where each part's terms start, highest power first, and then the end
    highest_rate: Floats
    centre: Floats
    stretch: Floats
    margin: Floats  # the solvency margin on 1 of each part


class Conduct(NamedTuple):
    """How the office is run."""

    initial_assets: float
    guarantee_fund: float
    smoothing: float
    smoothing_speed: float
    distributable: float
    wind_up: bool
    safe_asset: int
    switch_from: float  # equal to switch_by when there is no switching
    switch_by: float
    falls: Floats  # by asset; all 0 when there is no resilience rule


@njit(**_OPTIONS)  # type: ignore[untyped-decorator]
def project(
    book: Book, parts: Polynomials, conduct: Conduct, rules: Floats, trace: Floats
) -> tuple[Floats, Bools]:
    """The payout, and whether the office is ever ruined, by [rule, path].

    A rule is [2, asset]: its weights are in proportion to rule[0] + rule[1] * duration.
    Unless it is empty, `trace` [date, row, path] receives the last rule's state and weights.
    """
    blocks, years, assets, _ = book.growth.shape
    payout = np.empty((len(rules), blocks * LANES))
    ruined = np.empty((len(rules), blocks * LANES), np.bool_)
    state, weights = np.empty(_ROWS * LANES), np.empty((assets, LANES))
    switches, resilient = conduct.switch_from > conduct.switch_by, conduct.falls.any()
    for block in range(blocks):
        lanes = slice(block * LANES, (block + 1) * LANES)
        for rule in range(len(rules)):
            varies = switches or resilient or rules[rule, 1].any()
            state[:] = 0.0
            state[ASSETS * LANES : (ASSETS + 1) * LANES] = conduct.initial_assets
            for date in range(years + 1):
                if date > 0:
                    _invest(state, weights, book, block, date)
                if varies or date == 0:
                    _set_weights(weights, rules[rule], book.duration[block, date])
                _value(state, weights, book, parts, block, date)
                if switches:
                    _switch(state, weights, conduct)
                    _value(state, weights, book, parts, block, date)
                if date == 0:
                    _open(state, book.realistic[block, 0])
                else:
                    _distribute(state, book, conduct, block, date)
                if resilient:
                    _make_resilient(state, weights, book.cash_flow[block, date], conduct)
                if len(trace):
                    _record(trace[date, :, lanes], state, weights)
            for lane in range(LANES):
                payout[rule, block * LANES + lane] = state[_PAYOUT * LANES + lane]
                ruined[rule, block * LANES + lane] = state[RUINED * LANES + lane] > 0
    return payout, ruined


@njit(**_OPTIONS)  # type: ignore[untyped-decorator]
def _invest(state: Floats, weights: Floats, book: Book, block: int, date: int) -> None:
    """Last date's assets and cash flow earn the year's return."""
    growth, cash_flow = book.growth, book.cash_flow
    for lane in range(LANES):
        state[_VALUE * LANES + lane] = 0.0
    for asset in range(len(weights)):
        for lane in range(LANES):
            earned = weights[asset, lane] * growth[block, date - 1, asset, lane]
            state[_VALUE * LANES + lane] += earned
    for lane in range(LANES):
        invested = state[ASSETS * LANES + lane] + cash_flow[block, date - 1, lane]
        state[ASSETS * LANES + lane] = invested * state[_VALUE * LANES + lane]


@njit(**_OPTIONS)  # type: ignore[untyped-decorator]
def _set_weights(weights: Floats, rule: Floats, duration: Floats) -> None:
    level, slope = rule[0].sum(), rule[1].sum()
    for asset in range(len(weights)):
        a, b = rule[0, asset], rule[1, asset]
        for lane in range(LANES):
            weights[asset, lane] = (a + b * duration[lane]) / (level + slope * duration[lane])


@njit(**_OPTIONS)  # type: ignore[untyped-decorator]
def _value(
    state: Floats, weights: Floats, book: Book, parts: Polynomials, block: int, date: int
) -> None:
    """Statutory reserves and the solvency margin, at the rate that the mix's yield allows."""
    yields, terms, on_cover = book.yields, book.reserve_terms, book.margin_on_cover
    for lane in range(LANES):
        state[_YIELD * LANES + lane] = state[RESERVES * LANES + lane] = 0.0
        state[MARGIN * LANES + lane] = on_cover[block, date, lane]
    for asset in range(len(weights)):
        for lane in range(LANES):
            state[_YIELD * LANES + lane] += weights[asset, lane] * yields[block, date, asset, lane]
    for part in range(len(parts.centre)):
        highest, centre, stretch = parts.highest_rate[part], parts.centre[part], parts.stretch[part]
        first, margin = parts.first_term[part], parts.margin[part]
        for lane in range(LANES):
            rate = min(state[_YIELD * LANES + lane], highest)
            state[_POINT * LANES + lane] = (rate - centre) * stretch
            state[_VALUE * LANES + lane] = terms[block, date, first, lane]
        for term in range(first + 1, parts.first_term[part + 1]):
            for lane in range(LANES):
                so_far = state[_VALUE * LANES + lane] * state[_POINT * LANES + lane]
                state[_VALUE * LANES + lane] = so_far + terms[block, date, term, lane]
        for lane in range(LANES):
            state[RESERVES * LANES + lane] += state[_VALUE * LANES + lane]
            state[MARGIN * LANES + lane] += margin * state[_VALUE * LANES + lane]


@njit(**_OPTIONS)  # type: ignore[untyped-decorator]
def _open(state: Floats, realistic: Floats) -> None:
    """Today's free asset ratio becomes the target."""
    for lane in range(LANES):
        required = state[RESERVES * LANES + lane] + state[MARGIN * LANES + lane]
        state[_FREE_RATIO * LANES + lane] = state[ASSETS * LANES + lane] / required - 1
        state[_SURPLUS * LANES + lane] = required - realistic[lane]


@njit(**_OPTIONS)  # type: ignore[untyped-decorator]
def _distribute(state: Floats, book: Book, conduct: Conduct, block: int, date: int) -> None:
    """The smoothed dividend of §5.3.3, the solvency test of §5.3.4, and the sale at the horizon."""
    realistic, prices, roll_up = book.realistic, book.prices, book.roll_up
    at_horizon, wind_up = date == book.growth.shape[1], conduct.wind_up
    most_smoothing = conduct.smoothing if date > 1 else 0.0
    for lane in range(LANES):
        assets, owed = state[ASSETS * LANES + lane], realistic[block, date, lane]
        reserves, margin = state[RESERVES * LANES + lane], state[MARGIN * LANES + lane]
        required, price = reserves + margin, prices[block, date, lane]
        fund = assets - state[_FREE_RATIO * LANES + lane] * required
        arising = fund - owed - state[_SURPLUS * LANES + lane]
        unsmoothed = max(min(arising, conduct.distributable * (fund - required)), 0.0)
        strength = conduct.smoothing_speed * max(assets - required, 0.0) / max(assets, 1e-300)
        smoothing = most_smoothing * (1 - (1 - min(strength, 1.0)) ** 2)
        smoothed = unsmoothed + smoothing * (price * state[_SMOOTH * LANES + lane] - unsmoothed)
        spare = assets - reserves - conduct.guarantee_fund * margin
        dividend = min(max(smoothed, 0.0), spare)
        was_ruined, fails = state[RUINED * LANES + lane] > 0, spare < 0
        dividend = max(assets - owed, 0.0) if at_horizon | (wind_up & fails) else dividend
        dividend = 0.0 if wind_up & was_ruined else dividend
        real, last = dividend / price, state[_LAST * LANES + lane]
        state[_SMOOTH * LANES + lane] = real if date == 1 else 0.5 * (real + last)
        state[_LAST * LANES + lane] = real
        state[_SURPLUS * LANES + lane] = fund - dividend - owed
        state[ASSETS * LANES + lane] = assets - dividend
        state[DIVIDEND * LANES + lane] = dividend
        state[RUINED * LANES + lane] = 1.0 if was_ruined | fails else 0.0
        state[_PAYOUT * LANES + lane] += dividend * roll_up[block, date, lane]


@njit(**_OPTIONS)  # type: ignore[untyped-decorator]
def _switch(state: Floats, weights: Floats, conduct: Conduct) -> None:
    """§8.3.2: the safe asset's least share rises to 1 as assets fall towards reserves."""
    safe, span = conduct.safe_asset, conduct.switch_from - conduct.switch_by
    for lane in range(LANES):
        cover = state[ASSETS * LANES + lane] / max(state[RESERVES * LANES + lane], 1e-300)
        room, others = max((cover - conduct.switch_by) / span, 0.0), 1 - weights[safe, lane]
        state[_VALUE * LANES + lane] = room / others if others > room else 1.0
    for asset in range(len(weights)):
        if asset != safe:
            _move_to_safety(state, weights, asset, safe)


@njit(**_OPTIONS)  # type: ignore[untyped-decorator]
def _make_resilient(state: Floats, weights: Floats, cash_flow: Floats, conduct: Conduct) -> None:
    """§8.3.1: hold no more of the assets that may fall than the free assets can cover."""
    for lane in range(LANES):
        state[_VALUE * LANES + lane] = 0.0
    for asset in range(len(weights)):
        for lane in range(LANES):
            state[_VALUE * LANES + lane] += conduct.falls[asset] * weights[asset, lane]
    for lane in range(LANES):
        assets = state[ASSETS * LANES + lane]
        free = max(assets - state[RESERVES * LANES + lane] - state[MARGIN * LANES + lane], 0.0)
        loss = state[_VALUE * LANES + lane] * (assets + cash_flow[lane])
        state[_VALUE * LANES + lane] = free / loss if loss > free else 1.0
    for asset in range(len(weights)):
        if conduct.falls[asset] > 0:
            _move_to_safety(state, weights, asset, conduct.safe_asset)


@njit(**_OPTIONS)  # type: ignore[untyped-decorator]
def _move_to_safety(state: Floats, weights: Floats, asset: int, safe: int) -> None:
    """Keep the share of `asset` that the state's working row gives."""
    for lane in range(LANES):
        moved = weights[asset, lane] * (1 - state[_VALUE * LANES + lane])
        weights[asset, lane] -= moved
        weights[safe, lane] += moved


@njit(**_OPTIONS)  # type: ignore[untyped-decorator]
def _record(trace: Floats, state: Floats, weights: Floats) -> None:
    for lane in range(LANES):
        for row in range(TRACED_ROWS):
            trace[row, lane] = state[row * LANES + lane]
        for asset in range(len(weights)):
            trace[TRACED_ROWS + asset, lane] = weights[asset, lane]
