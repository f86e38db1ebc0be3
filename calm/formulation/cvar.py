"""CVaR limits, in the linear form of Rockafellar and Uryasev (2000)."""

from collections.abc import Iterator, Sequence

from calm.errors import InputError
from calm.formulation.date import Date
from calm.fund.limits import CvarLimit
from calm.fund.mandate import Mandate
from calm.program.algebra import Linear
from calm.program.staged import Entries, ExpectationRow, Name


def cvar_limits(dates: Sequence[Date]) -> Iterator[ExpectationRow]:
    """The mean wealth of the worst outcomes is at least each limit's floor."""
    mandate = dates[0].mandate
    for number, limit, date, floor in cvar_floors(mandate):
        last, member = dates[date], str(number)
        entries = tail_mean(dates, last, last.wealth, limit.confidence, member)
        yield ExpectationRow(Name("cvar_limit", member), entries, lower=floor / last.scale)


def cvar_floors(mandate: Mandate) -> Iterator[tuple[int, CvarLimit, int, float]]:
    """Each limit that is still ahead: its number, itself, its date and its floor in money."""
    months = mandate.tree.elapsed_months.tolist()
    for number, limit in enumerate(mandate.fund.limits.cvar, 1):
        month = limit.month or months[-1]
        if month <= months[0]:
            continue
        if month not in months:
            raise InputError(
                f"{month} is not a date of the tree. Choose from {months[1:]}.",
                key=f"limits.cvar[{number}].month",
            )
        floor = (1 + (limit.min_return or 0)) ** (month / 12) if limit.min is None else limit.min
        yield number, limit, months.index(month), floor * mandate.start.unit


def tail_mean(
    dates: Sequence[Date], last: Date, amount: Linear, confidence: float, member: str
) -> dict[int, Entries]:
    """level - E[max(level - amount, 0)] / (1 - confidence), for a level chosen at the root."""
    root_level = level = dates[0].stage.variable("cvar_level", member)
    # A row sees only its parent, so the level is handed down date by date.
    for date in dates[1 : last.number]:
        inherited, level = level.at_parent(), date.stage.variable("cvar_level", member)
        date.stage.rows.append(level.equals(inherited).named("cvar_level_balance", member))
    tail = last.stage.variable("cvar_tail", member, lower=0.0)
    last.stage.rows.append((tail >= level.at_parent() - amount).named("cvar_tail_bound", member))
    return {0: root_level.own, last.number: {tail.variable: -1 / (1 - confidence)}}
