"""A closed pension scheme whose members move between states as a Markov chain.

As in §4.4.1 of Dempster et al. (2002), members' moves are independent of markets. The scheme is
taken to be large, so its cash flows are the expected ones.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
import pandas as pd
from pydantic import field_validator, model_validator

from calm.errors import InputError
from calm.fund.liabilities.membership import OLDEST, STATES, Age, Members, Transitions
from calm.fund.liabilities.payments import Payments
from scenario_trees.arrays import Floats
from scenario_trees.settings import Number, Rate, Settings, Share, fraction_within

_ACTIVE, _DEFERRED, _RETIRED, _DEAD = range(len(STATES))


@dataclass(frozen=True, eq=False)
class Projection:
    members: pd.DataFrame  # the expected number in each state, by year from today
    contributions: Payments
    pensions: Payments


class Scheme(Settings):
    """Each year ends with increases, then contributions, accrual and pensions, then moves."""

    members: Members
    """Groups of like members, as a list or as `{ file = "members.csv" }`."""
    transitions: Transitions
    """The chances of moving between states in a year: one table, or a list by age."""
    retirement_age: Age | None = None
    """The age at which all who are still active or deferred retire."""
    accrual: Annotated[Number, fraction_within(0, 0.1)] = 0.0
    """The pension earned by a year of service, as a share of salary."""
    contribution_rate: Share = 0.0
    """What member and employer together pay in, as a share of salary."""
    basis: Literal["final-salary", "career-average"] = "final-salary"
    """Whether an active member's pension rises with salary, or as other pensions do."""
    index: str | None = None
    """The market's series that salaries and pensions follow. By default, none."""
    salary_increase: Rate = 0.0
    """A fixed rise in salaries a year, on top of the index."""
    pension_increase: Rate = 0.0
    """A fixed rise in pensions a year, deferred or in payment, on top of the index."""

    @field_validator("members", "transitions")
    @classmethod
    def _is_not_empty(cls, entries: tuple[Settings, ...]) -> tuple[Settings, ...]:
        if not entries:
            raise InputError("is empty. Give at least one entry.")
        return entries

    @model_validator(mode="after")
    def _covers_every_age(self) -> Self:
        ages = [band.from_age for band in self.transitions]
        if ages != sorted(set(ages)):
            raise InputError(
                f"start at the ages {ages}. Give each a from_age above the one before.",
                key="transitions",
            )
        youngest = min(group.age for group in self.members)
        if youngest < ages[0]:
            raise InputError(
                f"start at age {ages[0]}, but some members are {youngest}. Lower the first "
                "from_age.",
                key="transitions",
            )
        self.projection  # noqa: B018 (finds any row that members reach and that is missing)
        return self

    @cached_property
    def projection(self) -> Projection:
        """The expected members and cash flows of every year, until all have died."""
        ages = np.array([group.age for group in self.members])
        counts = np.zeros((len(ages), len(STATES)))
        states = [STATES.index(group.state) for group in self.members]
        counts[np.arange(len(ages)), states] = [group.count for group in self.members]
        # Pensions are linear in service, so their sum in each state moves as the members do.
        pensions = counts * np.array([[group.pension] for group in self.members])
        salaries = np.array([group.salary for group in self.members])
        rises = np.full(len(STATES), 1 + self.pension_increase)
        if self.basis == "final-salary":
            rises[_ACTIVE] = 1 + self.salary_increase
        chain = self._chain()
        members, paid_in, paid_out = [counts.sum(axis=0)], [], []
        while counts[:, :_DEAD].any():
            salaries = salaries * (1 + self.salary_increase)
            payroll = counts[:, _ACTIVE] * salaries
            pensions = pensions * rises
            pensions[:, _ACTIVE] += self.accrual * payroll
            paid_in.append(self.contribution_rate * payroll.sum())
            paid_out.append(pensions[:, _RETIRED].sum())
            moves = chain[np.minimum(ages, OLDEST)]
            _check_rows(counts, moves, ages)
            counts, pensions = (np.einsum("gs,gst->gt", each, moves) for each in (counts, pensions))
            members.append(counts.sum(axis=0))
            ages = ages + 1
        months = np.arange(12, 12 * len(members), 12, dtype=np.float64)
        return Projection(
            pd.DataFrame(members, columns=list(STATES)).rename_axis("year"),
            Payments(months, np.array(paid_in), self.index),
            Payments(months, np.array(paid_out), self.index),
        )

    def _chain(self) -> Floats:
        """[age at the start of the year, from, to]. A row that was not given is all zero."""
        chain = np.zeros((OLDEST + 1, len(STATES), len(STATES)))
        for band in self.transitions:
            for state, row in band.rows().items():
                chain[band.from_age :, STATES.index(state)] = row
        if self.retirement_age is not None:
            working = chain[max(self.retirement_age - 1, 0) :, :_RETIRED]
            working[..., _RETIRED] += working[..., :_RETIRED].sum(axis=-1)
            working[..., :_RETIRED] = 0
        chain[OLDEST] = chain[:, _DEAD] = np.eye(len(STATES))[_DEAD]
        return chain


def _check_rows(counts: Floats, moves: Floats, ages: np.ndarray) -> None:
    stranded = np.argwhere((counts > 0) & ~moves.any(axis=2))
    if len(stranded):
        group, state = stranded[0]
        raise InputError(
            f"have no row for {STATES[state]} members aged {ages[group]}, though there will be "
            f"some. Add {STATES[state]} = {{ ... }} at that age or a younger one.",
            key="transitions",
        )
