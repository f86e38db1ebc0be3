"""The terms of each equation of Appendix A in Dempster et al. (2002), before pruning."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from scenario_trees.arrays import Floats
from scenario_trees.assets import Asset
from scenario_trees.errors import InputError
from scenario_trees.history.months import Month
from scenario_trees.settings import Settings


class Area(Settings):
    """The columns of one currency area. Any may be left out."""

    equity: str | None = None
    """Its equity index."""
    short: str | None = None
    """Its short rate."""
    long: str | None = None
    """Its bond yield."""
    fx: str | None = None
    """Its exchange rate, in home currency per local unit. The home area has none."""


class Dummy(Settings):
    """Months, such as a bubble or a crash, that get their own constant and are not simulated."""

    series: str
    """The column whose equation it enters."""
    start: Month
    """The first month, such as "1986-01"."""
    end: Month
    """The last month."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.start > self.end:
            raise InputError(f"starts in {self.start}, after its end in {self.end}. Swap them.")
        return self


@dataclass(frozen=True)
class Term:
    """`source - less` at a lag, or 1, perhaps divided by the level of the series explained."""

    source: str | None = None
    less: str | None = None
    lag: int = 0
    divided: bool = False
    dummy: Dummy | None = None

    def values(self, levels: pd.DataFrame, own_level: Floats) -> Floats:
        """The term in each month that has one before it and one after it."""
        if self.dummy:
            months = levels.index[2:].astype(str)
            return np.asarray((months >= self.dummy.start) & (months <= self.dummy.end), float)
        rows = slice(1 - self.lag, -1 - self.lag)
        top = levels[self.source].to_numpy()[rows] if self.source else np.ones(len(own_level))
        if self.less:
            top = top - levels[self.less].to_numpy()[rows]
        return top / own_level if self.divided else top

    def opposed(self, own: str) -> tuple[str, ...]:
        """The series, if any, whose influence enters with the opposite sign."""
        if self.less:
            return (self.less,)
        return (own,) if self.divided and not self.source else ()

    def label(self, own: str) -> str:
        if self.dummy:
            return f"dummy {self.dummy.start} to {self.dummy.end}"
        if not self.source:
            return f"1 / {own}" if self.divided else "constant"
        top = f"({self.source} - {self.less})" if self.less else self.source
        return f"{top} (t{-self.lag or ''})" + (f" / {own}" if self.divided else "")


def areas_of(assets: Iterable[Asset], emerging: Sequence[str]) -> list[Area]:
    """One area an exchange rate, with the first equity, cash and bond that are quoted in it."""
    found: dict[str | None, dict[str, str]] = {}
    taken = set(emerging)
    for asset in assets:
        roles = found.setdefault(asset.fx, {})
        equity = asset.index if asset.kind == "equity" else None
        for role, column in (("equity", equity), ("short", asset.rate), ("long", asset.yield_)):
            if column and column not in taken and role not in roles:
                roles[role] = column
                taken.add(column)
    return [Area(fx=fx, **roles) for fx, roles in found.items()]


def equation_terms(
    series: Iterable[str], areas: Sequence[Area], economy: Sequence[str], dummies: Sequence[Dummy]
) -> Mapping[str, list[Term]]:
    """Each series' terms, the constant first. One outside every area follows its last change."""
    slopes = {name: [Term(name, lag=1, divided=True)] for name in series}
    slopes |= {name: _now_and_before(economy) for name in economy}
    home = next((area for area in areas if area.fx is None), Area())
    rates_abroad = [area.fx for area in areas if area.fx]
    for area in areas:
        # The paper's home area looks at the exchange rate of the last area that it lists.
        fx = area.fx or (rates_abroad[-1] if rates_abroad else None)
        local = [area.equity, area.short, area.long, fx]
        economic = _now_and_before(economy if area is home else ())
        for name in filter(None, (area.equity, area.long)):
            slopes[name] = _now_and_before(local) + economic
        if area.short:
            slopes[area.short] = _over_own_level(area.short, local) + economic
        if area.fx:
            gaps = [(home.short, area.short), (home.long, area.long)]
            slopes[area.fx] = _over_own_level(area.fx, [area.equity, area.fx]) + [
                Term(at_home or abroad, abroad if at_home else None, lag, divided=True)
                for lag in (0, 1)
                for at_home, abroad in gaps
                if abroad
            ]
    return {
        name: [Term(), *(Term(dummy=each) for each in dummies if each.series == name), *terms]
        for name, terms in slopes.items()
    }


def _now_and_before(names: Sequence[str | None], divided: bool = False) -> list[Term]:
    return [Term(name, lag=lag, divided=divided) for lag in (0, 1) for name in names if name]


def _over_own_level(own: str, names: Sequence[str | None]) -> list[Term]:
    """A series over itself is the constant, so 1 over the series takes that place."""
    itself = Term(own, divided=True)
    terms = _now_and_before(names, divided=True)
    return [Term(divided=True) if term == itself else term for term in terms]
