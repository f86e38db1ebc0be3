"""The CALM model: a fund on a tree, as a staged program."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from calm.formulation import balances, limits
from calm.formulation.cvar import cvar_limits
from calm.formulation.date import Date
from calm.formulation.utility import add_utility
from calm.fund.mandate import Mandate
from calm.program.staged import ExpectationRow, Row, StagedProgram

# Adds variables, rows or terms to the dates, and gives any rows that span the whole tree.
Extension: TypeAlias = Callable[[Sequence[Date]], Iterable[ExpectationRow]]

DECISION_ROWS: tuple[Callable[[Date], Iterable[Row]], ...] = (
    balances.cash_balance,
    balances.inventory_balances,
    balances.lending,
    limits.position_limits,
    limits.group_limits,
    limits.turnover_limits,
    limits.short_and_borrowing_limits,
)


@dataclass(frozen=True, eq=False)
class Formulation:
    mandate: Mandate
    program: StagedProgram
    scale: float  # the money that 1 stands for in the program


def formulate(
    mandate: Mandate, extensions: Iterable[Extension] = (), *, scale: float | None = None
) -> Formulation:
    """Give `scale` where several programs are parts of one tree."""
    scale = scale or _money_scale(mandate)
    dates = [Date(mandate, scale, None)]
    for _ in range(mandate.tree.stages):
        dates.append(Date(mandate, scale, dates[-1]))
    for date in dates:
        for family in (*(DECISION_ROWS if date.hold else ()), limits.solvency):
            date.stage.rows.extend(list(family(date)))
        if date.number in mandate.utilities:
            add_utility(date, mandate.utilities[date.number])
    spanning = tuple(row for extend in (cvar_limits, *extensions) for row in extend(dates))
    program = StagedProgram(tuple(date.stage.build() for date in dates), spanning)
    return Formulation(mandate, program, scale)


def _money_scale(mandate: Mandate) -> float:
    """The utility's unit, unless the fund's amounts are of quite another size."""
    unit = mandate.start.unit
    size = float(max(np.abs(mandate.initial_wealth).max(), np.abs(mandate.cash_flow).max()))
    return unit if size == 0 or unit / 10 <= size <= unit * 10 else size
