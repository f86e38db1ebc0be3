"""CVaR limits, in the linear form of Rockafellar and Uryasev (2000)."""

from collections.abc import Iterator, Sequence

from calm.errors import InputError
from calm.formulation.date import Date
from calm.program.staged import ExpectationRow, Name


def cvar_limits(dates: Sequence[Date]) -> Iterator[ExpectationRow]:
    """level - E[max(level - w, 0)] / (1 - confidence) >= floor, for a level chosen at the root."""
    mandate = dates[0].mandate
    months = mandate.tree.elapsed_months.tolist()
    for number, limit in enumerate(mandate.fund.limits.cvar, 1):
        month, member = limit.month or months[-1], str(number)
        if month <= months[0]:
            continue
        if month not in months:
            raise InputError(
                f"{month} is not a date of the tree. Choose from {months[1:]}.",
                key=f"limits.cvar[{number}].month",
            )
        last = dates[months.index(month)]
        root_level = level = dates[0].stage.variable("cvar_level", member)
        # A row sees only its parent, so the level is handed down date by date.
        for date in dates[1 : last.number]:
            inherited, level = level.at_parent(), date.stage.variable("cvar_level", member)
            date.stage.rows.append(level.equals(inherited).named("cvar_level_balance", member))
        tail = last.stage.variable("cvar_tail", member, lower=0.0)
        last.stage.rows.append(
            (tail >= level.at_parent() - last.wealth).named("cvar_tail_bound", member)
        )
        floor = (1 + (limit.min_return or 0)) ** (month / 12) if limit.min is None else limit.min
        yield ExpectationRow(
            Name("cvar_limit", member),
            {0: root_level.own, last.number: {tail.variable: -1 / (1 - limit.confidence)}},
            lower=floor * mandate.start.unit / last.scale,
        )
