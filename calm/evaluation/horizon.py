"""How a fund's problem carries from one date to the next.

A telescoping horizon keeps the end date, the unit and every dated value, so each date solves what
is left of the first problem. A rolling horizon poses the objective and the CVaR limits afresh at
each date, while cash flows, solvency limits and liabilities keep to the calendar.
"""

import math
from dataclasses import dataclass
from itertools import accumulate
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import BeforeValidator

from calm.errors import InputError
from calm.fund.fund import Fund
from calm.fund.limits import CvarLimit
from calm.fund.objective import Objective
from scenario_trees.errors import located
from scenario_trees.tree_settings import TreeSettings

HorizonKind: TypeAlias = Literal["rolling", "telescoping"]


def _as_branching(value: Any) -> Any:
    try:
        return TreeSettings(branching=value, months=1).branching
    except InputError as error:
        raise InputError(error.message) from None


Branching = Annotated[
    str, BeforeValidator(_as_branching, json_schema_input_type=str | int | list[int])
]


@dataclass(frozen=True, eq=False)
class Horizon:
    fund: Fund
    tree: TreeSettings  # as it is at the first date
    kind: HorizonKind = "telescoping"
    periods: tuple[int, ...] = ()  # see `periods_within`; by default, one for each stage

    def __post_init__(self) -> None:
        stages = self.tree.stage_months
        for key, values in _lists(self.fund.objective).items():
            if len(values) != len(stages):
                raise InputError(
                    f"has {len(values)} values, but the tree has {len(stages)} dates after the "
                    "first. Give one value a date, or a single number.",
                    key=f"objective.{key}",
                )
        if len(set(stages)) > 1 and self.renewed_at(len(self.months) - 1):
            dated = {
                "fund.cash_flows": np.any(self.fund.cash_flows),
                "limits.solvency": isinstance(self.fund.limits.solvency, tuple),
            }
            for key in filter(dated.__getitem__, dated):
                raise InputError(
                    "is given by date, but a rolling tree with uneven stages has other dates each "
                    "time. Give tree.months one value, or telescope over one horizon.",
                    key=key,
                )

    @property
    def months(self) -> tuple[int, ...]:
        """The length of each period between decisions."""
        stages = self.tree.stage_months
        return self.periods or periods_within(sum(stages), stages, self.kind)

    def renewed_at(self, date: int) -> int:
        """The latest date, up to this one, at which the objective was posed afresh."""
        if self.kind == "rolling":
            return date
        return min(date, max(len(self.months) - len(self.tree.children), 0))

    def tree_at(self, date: int) -> TreeSettings:
        """A telescoping tree keeps its scenarios: the stages lost at the end widen the first."""
        children, left = self.tree.children, len(self.months) - date
        if self.kind == "rolling" or left >= len(children):
            return self.tree
        first = children[0] * math.prod(children[left:])
        return self.tree.replace(branching=(first, *children[1:left]), months=self.months[date:])

    def fund_at(self, date: int) -> Fund:
        """The fund, for a tree whose `past_months` are the periods before `date`."""
        if self._is_the_first_problem:
            return self.fund
        fund, renewed = self.fund, self.renewed_at(date)
        ahead = tuple(accumulate(self.tree_at(renewed).stage_months))
        past = sum(self.months[:renewed])
        cvar = [_postponed(limit, past, ahead[-1]) for limit in fund.limits.cvar]
        objective = _renewed(_over_dates(fund.objective, len(ahead)), renewed, ahead)
        return _by_calendar(fund, renewed + len(ahead), cvar).replace(objective=objective)

    @property
    def whole_fund(self) -> Fund:
        """The fund over all the periods, which gives a path its cash flows and its utility."""
        if self._is_the_first_problem:
            return self.fund
        dates = len(self.months)
        objective = _over_dates(self.fund.objective, dates)
        return _by_calendar(self.fund, dates, []).replace(objective=objective)

    @property
    def _is_the_first_problem(self) -> bool:
        return self.kind == "telescoping" and self.months == self.tree.stage_months

    def one_period(self, date: int) -> "Horizon":
        """The problem of a fund that looks no further than the next date."""
        tree, objective = self.tree_at(date), self.fund.objective
        months = tree.stage_months[0]
        at = date - self.renewed_at(date)
        changes = {key: values[at] for key, values in _lists(objective).items()}
        target = changes.get("target", objective.target)
        if target is not None and target > 0 and measures_growth(objective):
            due = self.tree.stage_months[: at + 1 if objective.when == "every-period" else None]
            changes["target"] = target ** (months / sum(due))
        fund = self.fund.replace(
            objective=objective.replace(**changes | {"when": "horizon", "weight": 1.0}),
            limits=self.fund.limits.replace(cvar=()),
        )
        first = tree.replace(branching=tree.children[0], months=months)
        return Horizon(fund, first, "rolling", self.months)


def measures_growth(objective: Objective) -> bool:
    """Whether utility divides wealth by the fund's own, and so by a new amount when renewed."""
    return objective.unit is None and objective.measure == "wealth"


def periods_within(months: int, stages: tuple[int, ...], kind: HorizonKind) -> tuple[int, ...]:
    """The periods between decisions in a run of so many months.

    A rolling run may end with a short period. A telescoping horizon is the end of the run; while
    that lies beyond the tree, the tree rolls.
    """
    step = stages[0]
    if kind == "rolling":
        return (step,) * (months // step) + ((months % step,) if months % step else ())
    dates = list(accumulate(stages))
    if months in dates:
        return stages[: dates.index(months) + 1]
    rolls, odd = divmod(months - dates[-1], step)
    if rolls > 0 and not odd:
        return (step,) * rolls + stages
    later = months - odd + step if rolls >= 0 else min(each for each in dates if each > months)
    raise InputError(
        f"a telescoping run of {months} months does not end on a date of the tree. Make it "
        f'{later} months, or set horizon = "rolling".'
    )


def smaller_tree(tree: TreeSettings, assets: int, scenarios: int = 64) -> TreeSettings:
    """A tree for replanning on many paths. Its first stage is wide enough to match covariances."""
    children = [max(16, 2 * assets)]
    for _ in tree.children[1:]:
        children.append(2 if len(children) < 3 or 2 * math.prod(children) <= scenarios else 1)
    return tree if tree.scenarios <= math.prod(children) else tree.replace(branching=children)


def rebranched(tree: TreeSettings, branching: str) -> TreeSettings:
    """The same dates with other numbers of children."""
    other = tree.replace(branching=branching, months=1)
    if len(other.children) != len(tree.children):
        raise InputError(
            f"has {len(other.children)} stages, but the tree has {len(tree.children)}. Give a "
            f'number of children for each, as in "{tree.branching}".'
        )
    return other.replace(months=tree.months)


def replanning_tree(tree: TreeSettings, assets: int, branching: str | None) -> TreeSettings:
    with located(key="replanning"):
        return smaller_tree(tree, assets) if branching is None else rebranched(tree, branching)


def _lists(objective: Objective) -> dict[str, Any]:
    return {key: value for key, value in objective if isinstance(value, tuple)}


def _resized(value: Any, dates: int, filler: float | None = None) -> Any:
    """A list cut or extended to so many dates, by default with its last value."""
    if not isinstance(value, tuple) or not value:
        return value
    return (*value, *[value[-1] if filler is None else filler] * dates)[:dates]


def _over_dates(objective: Objective, dates: int) -> Objective:
    lists = {key: _resized(value, dates) for key, value in _lists(objective).items()}
    if not any(lists.get("weight", (1,))):
        lists["weight"] = 1.0
    return objective.replace(**lists)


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
