"""How a fund's problem carries from one date to the next.

A telescoping horizon keeps the end date, the unit and every dated value, so each date solves what
is left of the first problem. A rolling horizon poses the objective and the CVaR limits afresh at
each date, while cash flows, solvency limits and liabilities keep to the calendar.
"""

import math
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, Literal, TypeAlias

import numpy as np

from calm.errors import InputError
from calm.fund.fund import Fund
from calm.fund.limits import CvarLimit
from calm.fund.objective import Objective
from scenario_trees.tree_settings import TreeSettings

HorizonKind: TypeAlias = Literal["rolling", "telescoping"]


@dataclass(frozen=True, eq=False)
class Horizon:
    fund: Fund
    tree: TreeSettings  # as it is at the first date
    kind: HorizonKind = "telescoping"
    rolls: tuple[int, ...] = ()  # a rolling run's periods; by default one for each stage

    def __post_init__(self) -> None:
        if self.kind == "rolling" and len(set(self.tree.stage_months)) > 1:
            dated = {"fund.cash_flows": np.any(self.fund.cash_flows)}
            dated["limits.solvency"] = isinstance(self.fund.limits.solvency, tuple)
            for key in filter(dated.__getitem__, dated):
                raise InputError(
                    "is given by date, but a rolling tree with uneven stages has other dates each "
                    "time. Give tree.months one value, or use a telescoping horizon.",
                    key=key,
                )

    @property
    def months(self) -> tuple[int, ...]:
        """The length of each period between decisions."""
        stages = self.tree.stage_months
        return stages if self.kind == "telescoping" else self.rolls or stages[:1] * len(stages)

    @property
    def renews_unit(self) -> bool:
        """Whether utility measures wealth against each date's own, and not the first date's."""
        return self.kind == "rolling" and self.fund.objective.unit is None

    def tree_at(self, date: int) -> TreeSettings:
        """A telescoping tree keeps its scenarios: the stages lost at the end widen the first."""
        if self.kind == "rolling" or not date:
            return self.tree
        children = self.tree.children
        first = children[0] * math.prod(children[-date:])
        return self.tree.replace(
            branching=(first, *children[1:-date]), months=self.tree.stage_months[date:]
        )

    def fund_at(self, date: int) -> Fund:
        """The fund, for a tree whose `past_months` are the periods before `date`."""
        if self.kind == "telescoping":
            return self.fund
        fund, ahead = self.fund, tuple(accumulate(self.tree.stage_months))
        past = sum(self.months[:date])
        cvar = [_postponed(limit, past, ahead[-1]) for limit in fund.limits.cvar]
        return _by_calendar(fund, date + len(ahead), cvar).replace(
            objective=_renewed(fund.objective, date, ahead)
        )

    @property
    def whole_fund(self) -> Fund:
        """The fund over all the periods, which gives a path its cash flows and its utility."""
        if self.kind == "telescoping":
            return self.fund
        dates, objective = len(self.months), self.fund.objective
        lists = {key: _resized(value, dates) for key, value in _lists(objective).items()}
        if "weight" in lists and not any(lists["weight"]):
            lists["weight"] = 1.0
        return _by_calendar(self.fund, dates, []).replace(objective=objective.replace(**lists))


def smaller_tree(tree: TreeSettings, assets: int, scenarios: int = 64) -> TreeSettings:
    """A tree for replanning on many paths. Its first stage is wide enough to match covariances."""
    children = [max(16, 2 * assets)]
    for _ in tree.children[1:]:
        children.append(2 if len(children) < 3 or 2 * math.prod(children) <= scenarios else 1)
    return tree if tree.scenarios <= math.prod(children) else tree.replace(branching=children)


def _lists(objective: Objective) -> dict[str, Any]:
    return {key: value for key, value in objective if isinstance(value, tuple)}


def _resized(value: Any, dates: int, filler: float | None = None) -> Any:
    """A list cut or extended to so many dates, by default with its last value."""
    if not isinstance(value, tuple) or not value:
        return value
    return (*value, *[value[-1] if filler is None else filler] * dates)[:dates]


def _by_calendar(fund: Fund, dates: int, cvar: list[CvarLimit]) -> Fund:
    limits = fund.limits.replace(solvency=_resized(fund.limits.solvency, dates), cvar=cvar)
    return fund.replace(cash_flows=_resized(fund.cash_flows, dates, 0.0), limits=limits)


def _renewed(objective: Objective, past_dates: int, months_ahead: tuple[int, ...]) -> Objective:
    """The objective with its clock started again after `past_dates`."""
    if not past_dates:
        return objective
    changes = _lists(objective)
    if objective.target_return is not None:
        growth = np.add(1, objective.target_return) ** (np.array(months_ahead) / 12)
        target = tuple(growth) if objective.when == "every-period" else growth[-1]
        changes |= {"target_return": None, "target": target}
    for key, value in changes.items():
        if isinstance(value, tuple):
            changes[key] = value[:1] * past_dates + value
    return objective.replace(**changes)


def _postponed(limit: CvarLimit, past_months: int, horizon_months: int) -> CvarLimit:
    month = limit.month or horizon_months
    floor = (1 + (limit.min_return or 0)) ** (month / 12) if limit.min is None else limit.min
    return limit.replace(month=past_months + month, min=floor, min_return=None)
