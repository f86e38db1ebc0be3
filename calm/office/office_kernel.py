"""The model office of Ong (1995), chapters 5 and 8, compiled.

The code reads as for one path, and runs on a block. Money is nominal.
"""

from typing import NamedTuple

from calm.solvers.tree.compiled import inlined, kernel
from calm.solvers.tree.lanes import Lanes, Rows, larger, rows, smaller, spread, where_positive
from scenario_trees.arrays import Floats, Ints

# The rows that the table holds for each date. Then come each asset's growth in the next year,
# each asset's reliable yield, and the terms of the reserves' polynomials.
REALISTIC = 0  # realistic reserves
MARGIN_ON_COVER = 1
CASH_FLOW = 2
PRICES = 3
DEFLATOR = 4  # 1 / prices
ROLL_UP = 5  # what 1 of dividend adds to the payout
DURATION = 6  # the liabilities' discounted mean term, as a share of today's
GROWTH = 7

# The rows of a trace. Then come the weights.
ASSETS, RESERVES, DIVIDEND, RUINED, WEIGHTS = range(5)

_TINY = 1e-100


class Polynomials(NamedTuple):
    """Each part of the statutory reserve is a polynomial in (rate - centre) * stretch."""

    first_row: Ints  # where each part's terms start, highest power first, and then the end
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
    is_resilient: bool
    falls: Floats  # by asset


@kernel
def project(
    table: Floats,
    parts: Polynomials,
    conduct: Conduct,
    rules: Floats,
    scratch: Floats,
    payouts: Floats,
    ruins: Floats,
    trace: Floats,
) -> None:
    """Fill `payouts`, and `ruins` with 1 where there is ever ruin, by [rule, path].

    A rule is [2, asset]: its weights are in proportion to rule[0] + rule[1] * duration.
    Unless it is empty, `trace` [date, row, path] receives the last rule's course.
    """
    blocks, dates, width, _ = table.shape
    count, weights = rules.shape[2], rows(scratch, 0)
    switches = conduct.switch_from > conduct.switch_by
    for block in range(blocks):
        for rule in range(len(rules)):
            varies = switches or conduct.is_resilient or _sum(rules, rule, 1) != 0
            assets = spread(conduct.initial_assets)
            payout = ruined = dividend = last = recent = free_ratio = surplus = spread(0.0)
            for date in range(dates):
                now = rows(table, (block * dates + date) * width)
                if varies or date == 0:
                    _set_weights(weights, rules, rule, now[DURATION])
                reserves, margin = _statutory(now, weights, count, parts)
                if switches:
                    _switch(weights, count, assets / larger(reserves, _TINY), conduct)
                    reserves, margin = _statutory(now, weights, count, parts)
                required, realistic = reserves + margin, now[REALISTIC]
                if date == 0:
                    free_ratio = assets / required - 1.0
                fund = assets - free_ratio * required
                if date > 0:
                    # §5.3.3: the surplus arising, as far as it may be paid, and then smoothed.
                    payable = conduct.distributable * (fund - required)
                    dividend = larger(smaller(fund - realistic - surplus, payable), 0.0)
                    if date > 1:
                        smoothing = _smoothing(assets, required, conduct)
                        dividend += smoothing * (now[PRICES] * recent - dividend)
                    # §5.3.4 and §5.3.5: a top-up, a winding up, or the sale at the horizon.
                    spare = assets - reserves - conduct.guarantee_fund * margin
                    dividend = smaller(larger(dividend, 0.0), spare)
                    on_sale, fails = larger(assets - realistic, 0.0), where_positive(-spare, 1.0)
                    if date == dates - 1:
                        dividend = on_sale
                    if conduct.wind_up:
                        dividend = (1.0 - ruined) * (fails * on_sale + (1.0 - fails) * dividend)
                    ruined = larger(ruined, fails)
                    real = dividend * now[DEFLATOR]
                    recent, last = real if date == 1 else 0.5 * (real + last), real
                    payout += dividend * now[ROLL_UP]
                    assets -= dividend
                surplus = fund - dividend - realistic
                invested = assets + now[CASH_FLOW]
                if conduct.is_resilient:
                    _make_resilient(weights, count, assets - required, invested, conduct)
                if len(trace):
                    traced = rows(trace, date * (WEIGHTS + count) * blocks + block)
                    for row, value in enumerate((assets, reserves, dividend, ruined)):
                        traced[row * blocks] = value
                    for asset in range(count):
                        traced[(WEIGHTS + asset) * blocks] = weights[asset]
                assets = invested * _mixed(weights, count, now, GROWTH)
            rows(payouts, rule * blocks)[block] = payout
            rows(ruins, rule * blocks)[block] = ruined


@inlined
def _sum(rules: Floats, rule: int, part: int) -> float:
    total = 0.0
    for asset in range(rules.shape[2]):
        total += rules[rule, part, asset]
    return total


@inlined
def _set_weights(weights: Rows, rules: Floats, rule: int, duration: Lanes) -> None:
    scale = 1.0 / (_sum(rules, rule, 0) + _sum(rules, rule, 1) * duration)
    for asset in range(rules.shape[2]):
        weights[asset] = (rules[rule, 0, asset] + rules[rule, 1, asset] * duration) * scale


@inlined
def _mixed(weights: Rows, count: int, now: Rows, first: int) -> Lanes:
    total = weights[0] * now[first]
    for asset in range(1, count):
        total += weights[asset] * now[first + asset]
    return total


@inlined
def _statutory(now: Rows, weights: Rows, count: int, parts: Polynomials) -> tuple[Lanes, Lanes]:
    """Reserves and the solvency margin, at the rate that the mix's yield allows (§5.2.4)."""
    reliable = _mixed(weights, count, now, GROWTH + count)
    reserves, margin = spread(0.0), now[MARGIN_ON_COVER]
    for part in range(len(parts.centre)):
        rate = smaller(reliable, parts.highest_rate[part])
        point = (rate - parts.centre[part]) * parts.stretch[part]
        value = now[parts.first_row[part]]
        for row in range(parts.first_row[part] + 1, parts.first_row[part + 1]):
            value = value * point + now[row]
        reserves += value
        margin += parts.margin[part] * value
    return reserves, margin


@inlined
def _smoothing(assets: Lanes, required: Lanes, conduct: Conduct) -> Lanes:
    """The weight on past dividends rises with the share of assets that is statutory surplus."""
    strength = conduct.smoothing_speed * larger(assets - required, 0.0) / larger(assets, _TINY)
    strength = smaller(strength, 1.0)
    return conduct.smoothing * strength * (2.0 - strength)


@inlined
def _switch(weights: Rows, count: int, cover: Lanes, conduct: Conduct) -> None:
    """§8.3.2: the safe asset's least share rises to 1 as assets fall towards reserves."""
    room = (cover - conduct.switch_by) / (conduct.switch_from - conduct.switch_by)
    kept = _fitting(1.0 - weights[conduct.safe_asset], room)
    for asset in range(count):
        if asset != conduct.safe_asset:
            _move_to_safety(weights, asset, kept, conduct)


@inlined
def _make_resilient(
    weights: Rows, count: int, free: Lanes, invested: Lanes, conduct: Conduct
) -> None:
    """§8.3.1: hold no more of the assets that may fall than the free assets can cover."""
    fall = spread(0.0)
    for asset in range(count):
        fall += conduct.falls[asset] * weights[asset]
    kept = _fitting(fall * invested, free)
    for asset in range(count):
        if conduct.falls[asset] > 0:
            _move_to_safety(weights, asset, kept, conduct)


@inlined
def _fitting(wanted: Lanes, room: Lanes) -> Lanes:
    """The share of what is wanted that fits."""
    return smaller(larger(room, 0.0) / larger(wanted, _TINY), 1.0)


@inlined
def _move_to_safety(weights: Rows, asset: int, kept: Lanes, conduct: Conduct) -> None:
    moved = weights[asset] * (1.0 - kept)
    weights[asset] = weights[asset] - moved
    weights[conduct.safe_asset] = weights[conduct.safe_asset] + moved
