"""The `[liabilities]` table."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, model_validator

from calm.errors import InputError
from calm.fund.liabilities.discounting import Discount
from calm.fund.liabilities.payments import Payments, netted
from calm.fund.liabilities.schedule import Schedule
from calm.fund.liabilities.scheme import Scheme
from scenario_trees.errors import suggestion
from scenario_trees.settings import Extended, Number, Rate, Settings, fraction_within


def _as_schedules(value: Any) -> Any:
    """One schedule stands for a list of one, and a pandas table for its schedule."""
    many = [value] if isinstance(value, Mapping | Schedule | pd.DataFrame) else value
    if not isinstance(many, list | tuple):
        return many
    tables = pd.DataFrame | pd.Series
    return [Schedule.from_table(each) if isinstance(each, tables) else each for each in many]


Schedules = Annotated[
    tuple[Schedule, ...],
    BeforeValidator(_as_schedules, json_schema_input_type=Schedule | tuple[Schedule, ...]),
]


class Liabilities(Settings):
    """What the fund must pay and will receive, and how payments still to come are valued."""

    benefits: Schedules = ()
    """Schedules of payments out of the fund."""
    contributions: Schedules = ()
    """Schedules of payments into the fund."""
    scheme: Scheme | None = None
    """A pension scheme, whose expected contributions and pensions are added to the schedules."""
    discount: Discount | None = None
    """The rate a year that values payments; or the market's series of a yield; or several yields
    with their terms in years, as a curve."""
    spread: Annotated[Number, fraction_within(-0.09, 0.09)] = 0.0
    """Added to every discount rate."""
    growth: dict[str, Rate] = Field(default_factory=dict)
    """By index, the growth a year that a valuation assumes for payments still to come."""
    real_discount: dict[str, Discount] = Field(default_factory=dict)
    """By index, the real rate, yield or curve that values its payments, in place of `growth`."""
    net_of_contributions: bool = True
    """Whether the value of future contributions is taken off the value of the liabilities."""
    buy_out: bool = False
    """Whether the fund pays the liabilities' value at the horizon, so that a surplus is left."""
    bond_terms: dict[str, Annotated[Extended, Field(gt=0)]] = Field(default_factory=dict)
    """For Redington's check, a bond's term in years, where `[assets]` has none; inf for ever."""

    def __init__(self, /, **values: Any) -> None:
        for key in ("benefits", "contributions"):
            if isinstance(values.get(key), pd.Series):  # one schedule, whose index says when
                values[key] = [values[key]]
        super().__init__(**values)

    @model_validator(mode="after")
    def _can_be_valued(self) -> Self:
        if not (self.benefits or self.contributions or self.scheme):
            raise InputError("has nothing to pay. Add benefits, contributions or a scheme.")
        indices = [index for _, index in self.indexed()]
        for key in ("growth", "real_discount"):
            for name in getattr(self, key):
                if name not in indices:
                    raise InputError(
                        f"no payment follows the index '{name}'. "
                        + (suggestion(name, indices) if indices else "Give some that index."),
                        key=key,
                    )
        if self.discount is None:
            for key in ("spread", "growth", "real_discount", "buy_out", "bond_terms"):
                if getattr(self, key):
                    raise InputError("needs a rate to value payments at. Add discount.", key=key)
            return self
        for name in indices:
            if (name in self.growth) == (name in self.real_discount):
                raise InputError(
                    f"payments that follow '{name}' are valued with either its assumed growth or "
                    f"a real rate. Give exactly one, such as growth = {{ {name} = 0.025 }} or "
                    f"real_discount = {{ {name} = 0.015 }}."
                )
        return self

    def indexed(self) -> Iterator[tuple[str, str]]:
        """The key and the index of everything that follows one."""
        for key in ("benefits", "contributions"):
            for number, schedule in enumerate(getattr(self, key), 1):
                if schedule.index is not None:
                    yield f"{key}[{number}].index", schedule.index
        if self.scheme and self.scheme.index is not None:
            yield "scheme.index", self.scheme.index

    @cached_property
    def outgo(self) -> tuple[Payments, ...]:
        """Every benefit, by index."""
        pensions = [self.scheme.projection.pensions] if self.scheme else []
        return netted([*(each.payments for each in self.benefits), *pensions])

    @cached_property
    def income(self) -> tuple[Payments, ...]:
        """Every contribution, by index."""
        paid_in = [self.scheme.projection.contributions] if self.scheme else []
        return netted([*(each.payments for each in self.contributions), *paid_in])

    @cached_property
    def net_outgo(self) -> tuple[Payments, ...]:
        return netted([*self.outgo, *(-each for each in self.income)])

    @property
    def owed(self) -> tuple[Payments, ...]:
        """The payments that a valuation counts."""
        return self.net_outgo if self.net_of_contributions else self.outgo

    def notes(self, months: Sequence[int], measure: str) -> Iterator[str]:
        """What a report must say of payments that a tree with these stages does not see in full."""
        flows, dates = self.cash_flows(), np.cumsum((0, *months))
        later = flows[flows.index > dates[-1]]
        if len(later) and not self.buy_out and measure != "funding-ratio":
            remedy = "Add liabilities.discount, and set" if self.discount is None else "Set"
            yield (
                f"Benefits of {later['benefits'].sum():,.2f} and contributions of "
                f"{later['contributions'].sum():,.2f} fall due after the horizon at month "
                f"{dates[-1]}, and the objective does not count them. {remedy} "
                'objective.measure = "funding-ratio" or liabilities.buy_out = true to count them.'
            )
        if self.discount is None and not flows.index.difference(later.index).isin(dates).all():
            yield (
                "Payments between two dates of the tree are settled at the later one, without "
                "interest. Add liabilities.discount to allow for the wait."
            )

    def cash_flows(self) -> pd.DataFrame:
        """Contributions, benefits and the net inflow by month, at today's level of each index."""
        streams = {"contributions": self.income, "benefits": self.outgo}
        months = np.unique(
            np.concatenate([[], *(each.months for each in self.income + self.outgo)])
        )
        totals = np.zeros((len(streams), len(months)))
        for total, side in zip(totals, streams.values(), strict=True):
            for each in side:
                total[np.searchsorted(months, each.months)] += each.amounts
        frame = pd.DataFrame(totals.T, pd.Index(months, name="month"), list(streams))
        return frame.assign(net=frame["contributions"] - frame["benefits"])
