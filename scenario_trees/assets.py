"""Assets, and how their returns follow from indices, yields, rates and exchange rates."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from scenario_trees.arrays import Floats
from scenario_trees.errors import InputError
from scenario_trees.settings import Count, Positive, Settings

Kind: TypeAlias = Literal["equity", "bond", "cash"]


class Asset(Settings):
    """One entry of `[assets]`. Rates and yields are in percent a year."""

    index: str | None = None
    """The column of a total return index."""
    yield_: str | None = Field(default=None, alias="yield")
    """The column of a constant-maturity bond's yield."""
    rate: str | None = None
    """The column of a cash rate."""
    fx: str | None = None
    """The column of the exchange rate, in home currency per local unit."""
    maturity: Annotated[Positive, Field(le=100)] = 10
    """A bond's term in years."""
    coupons: Annotated[Count, Field(le=12)] = 2
    """A bond's coupons a year, which is also how often its yield compounds."""
    stated_kind: Kind | None = Field(default=None, alias="kind")
    """Equity, bond or cash. By default an index is equity, a yield a bond and a rate cash."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        sources = [each for each in (self.index, self.yield_, self.rate) if each is not None]
        if len(sources) > 1 or not (sources or self.stated_kind):
            raise InputError("needs exactly one of index, yield and rate, or only a kind.")
        if self.yield_ is None and {"maturity", "coupons"} & self.model_fields_set:
            raise InputError("has a maturity or coupons but no yield. Name its yield column.")
        if self.fx and not sources:
            raise InputError("has fx but no index, yield or rate to convert. Name one, or drop fx.")
        return self

    @property
    def kind(self) -> Kind:
        return self.stated_kind or ("bond" if self.yield_ else "cash" if self.rate else "equity")

    @property
    def columns(self) -> tuple[str, ...]:
        """The series that this asset's return is read from."""
        return tuple(each for each in (self.index, self.yield_, self.rate, self.fx) if each)

    def reads_like(self, other: "Asset") -> bool:
        """Whether the two have the same returns, whatever their kinds."""
        return self.model_dump(exclude={"stated_kind"}) == other.model_dump(exclude={"stated_kind"})

    def log_return(self, before: Mapping[str, Floats], after: Mapping[str, Floats]) -> Floats:
        """One month's log return in home currency, from the series at its start and end."""
        if self.index:
            local = np.log(after[self.index] / before[self.index])
        elif self.yield_:
            old, new = before[self.yield_] / 100, after[self.yield_] / 100
            local = np.log(par_bond_growth(old, new, self.maturity, self.coupons))
        elif self.rate:
            local = np.log1p(before[self.rate] / 1200)
        else:
            raise InputError("names only a kind. Give the column of its index, yield or rate.")
        return local + np.log(after[self.fx] / before[self.fx]) if self.fx else local


def par_bond_growth(old: Floats, new: Floats, maturity: float, coupons: int) -> Floats:
    """The value after a month of 1 in a new par bond, as its yield moves from `old` to `new`.

    This is the sum in Appendix B of Dempster et al. (2002). Yields are fractions, of any sign.
    """
    payments = maturity * coupons
    force = np.log1p(new / coupons)
    discount_less_one = np.expm1(-payments * force)
    flat = np.abs(new) < 1e-14
    annuity = np.where(flat, payments, -discount_less_one / np.where(flat, 1.0, new / coupons))
    price = old / coupons * annuity + 1 + discount_less_one
    return np.asarray(price * np.exp(force * coupons / 12))
