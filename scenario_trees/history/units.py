"""Whether a series can be what a model takes it for. Stating a column's units overrules doubt."""

import numpy as np

from scenario_trees.arrays import Floats, Ints
from scenario_trees.history.months import month_name
from scenario_trees.history.series import RATE_ROLES, Role, Series

LARGEST_FRACTION = 0.2
_LOWEST_FRACTION = -0.015  # no major market's rates have reached -1.5%
_LONGEST_NEAR_ZERO = 180  # months
_LARGEST_PERCENT = 100
_LARGEST_MONTHLY_FACTOR = 5
_USUAL_SPREAD = (0.15, 50)  # percent: the standard deviation of a month's return that can fall
_LONGEST_STANDSTILL = 6  # months


def like_fractions(rates: Floats) -> bool:
    """Whether a whole column of rates looks like fractions, and not like percent near zero."""
    if not rates.size or not 0 < np.abs(rates).max() < LARGEST_FRACTION:
        return False
    if len(rates) > _LONGEST_NEAR_ZERO:
        return True
    high, low = np.maximum(rates[1:], rates[:-1]), np.minimum(rates[1:], rates[:-1])
    # A rate of 0.08% may halve or double in a month, or turn negative, but one of 8% does not.
    leaps = ((high >= 0.08) & (low < high / 2)).any()
    return not (leaps or rates.min() < (0 if rates.max() >= 0.08 else _LOWEST_FRACTION))


def check_units(series: Series, values: Floats, months: Ints, role: Role) -> tuple[str, ...]:
    """Refuse values that cannot play `role`. Return notes."""
    if role in RATE_ROLES:
        return _check_rate(series, values, months)
    if role != "number":
        _check_level(series, values, months, role)
    return _standstill(series, values, months) if role == "index" else ()


def doubt_returns(series: Series) -> tuple[str, ...]:
    """A note if returns in percent look a hundred times too small or too large."""
    returns, (least, most) = series.values, _USUAL_SPREAD
    if len(returns) < 24:
        return ()
    # Returns on cash are as small, but they keep their sign for years.
    too_small = returns.std() < least and np.mean(returns[1:] * returns[:-1] < 0) > 0.25
    if not (too_small or returns.std() > most):
        return ()
    return (
        f"{series.name} has returns from {returns.min():.3g}% to {returns.max():.3g}%, so its "
        'unit looks wrong. Check it: 0.05 is 5% as a "fraction", and 0.05% in "percent".',
    )


def _standstill(series: Series, values: Floats, months: Ints) -> tuple[str, ...]:
    """Vendors repeat the last price of a dead index, which then looks free of risk."""
    starts = np.flatnonzero(np.diff(values, prepend=np.nan))
    lengths = np.diff(starts, append=len(values))
    if lengths.max() <= _LONGEST_STANDSTILL + 1 or len(starts) == 1 or series.measure:
        return ()
    first = starts[lengths.argmax()]
    return (
        f"{series.name} stands still from {month_name(months[first])} to "
        f"{month_name(months[first + lengths.max() - 1])}. Check that its values are not stale.",
    )


def _stating(series: Series, keys: str) -> str:
    name = series.name if series.name.replace("-", "_").isidentifier() else f'"{series.name}"'
    return f"under [history.columns] write {name} = {{ {keys} }}"


def _check_level(series: Series, values: Floats, months: Ints, role: Role) -> None:
    what = "an index" if role == "index" else "an exchange rate"
    as_returns = _stating(series, 'holds = "return", unit = "percent"') + ' (or "fraction")'
    if series.measure == "rate":
        raise series.error(
            f"holds rates or percentages, but is used as {what}. Use it as a rate or a yield, or "
            f"if it holds returns, {as_returns}."
        )
    if values.min() <= 0:
        at = int((values <= 0).argmax())
        raise series.error(
            f"is {values[at]:g}, but {what} must be positive. Correct it, or if the column holds "
            f"returns, {as_returns}.",
            months[at],
        )
    if series.measure == "level" or len(values) < 2:
        return
    as_level = _stating(series, 'holds = "level"')
    changes = np.diff(np.log(values))
    jumps = (np.abs(changes) > np.log(_LARGEST_MONTHLY_FACTOR)) & (np.diff(months) == 1)
    if jumps.any():
        at = int(jumps.argmax())
        raise series.error(
            f"moves from {values[at]:g} to {values[at + 1]:g} in a month, which looks like a "
            f"change of units or a misplaced decimal mark. Correct it, or if it is true, "
            f"{as_level}.",
            months[at + 1],
        )
    # Levels wander, but gross returns stay about 1 and change as much as they vary.
    if len(values) >= 24 and abs(values.mean() - 1) < 0.03 and changes.var() > 1.3 * values.var():
        raise series.error(
            f"looks like one plus a return, not like {what}. Subtract 1 and {as_returns}; or if "
            f"these are levels, {as_level}."
        )


def _check_rate(series: Series, values: Floats, months: Ints) -> tuple[str, ...]:
    if series.measure == "level":
        raise series.error(
            "holds levels or compounded returns, but is used as a rate. Use it as an index, or "
            "if it holds monthly returns on bills, "
            f"""{_stating(series, 'holds = "bill-return", unit = "percent"')}."""
        )
    if values.min() <= -100:
        raise series.error(
            f"is {values.min():g}% a year, which is impossible. Correct it.",
            months[values.argmin()],
        )
    if series.measure == "rate":
        return ()
    as_percent = _stating(series, 'unit = "percent"')
    sizes = np.abs(values)
    if series.like_fractions:
        raise series.error(
            f"is never above {series.values.max():g}, which looks like fractions, but rates are "
            f"""in percent a year. If 0.05 means 5%, {_stating(series, 'unit = "fraction"')}; """
            'if it means 0.05%, state unit = "percent".'
        )
    if sizes.max() > _LARGEST_PERCENT:
        at = int((sizes > _LARGEST_PERCENT).argmax())
        raise series.error(
            f"is {values[at]:g}, too large for a rate in percent a year. Check the column, or "
            f'{as_percent} (or "basis-points").',
            months[at],
        )
    high, low = np.maximum(sizes[1:], sizes[:-1]), np.minimum(sizes[1:], sizes[:-1])
    jumps = ((high > 3) & (high > 50 * low)) | ((high > 20) & (high > 8 * low))
    jumps &= np.diff(months) == 1
    if jumps.any():
        at = int(jumps.argmax())
        raise series.error(
            f"moves from {values[at]:g} to {values[at + 1]:g} in a month, which looks like a "
            f"change of units. Correct it, or if it is true, {as_percent}.",
            months[at + 1],
        )
    if np.abs(series.values).max() < 1:
        return (f"{series.name} is always below 1; it was read as percent a year.",)
    return ()
