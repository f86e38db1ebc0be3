"""The rates that liabilities are valued at: stated, or read off each node's yields."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import AfterValidator, Discriminator, Tag

from calm.errors import InputError
from scenario_trees.arrays import Floats
from scenario_trees.errors import suggestion
from scenario_trees.settings import Positive, Rate
from scenario_trees.tree import ScenarioTree

_FACTORS_IN_CACHE = 100_000


def _is_a_curve(terms: dict[str, float]) -> dict[str, float]:
    if not terms or len(set(terms.values())) < len(terms):
        raise InputError(
            "should give each yield a term of its own, in years, such as { us_short = 0.25, "
            "us_long = 20 }."
        )
    return terms


def _is_a_name(name: str) -> str:
    if not name.strip("0123456789.,%+- "):
        raise InputError(f"'{name}' is not a series. Write a rate without quotes, such as 0.04.")
    return name


def _form(value: Any) -> str:
    return "<many>" if isinstance(value, Mapping | str) else "<one>"


def _form_of_yields(value: Any) -> str:
    return "<many>" if isinstance(value, Mapping) else "<one>"


_Yields: TypeAlias = Annotated[
    Annotated[str, AfterValidator(_is_a_name), Tag("<one>")]
    | Annotated[dict[str, Positive], AfterValidator(_is_a_curve), Tag("<many>")],
    Discriminator(_form_of_yields),
]
# A rate, the name of a yield, or yields with their terms in years.
Discount: TypeAlias = Annotated[
    Annotated[Rate, Tag("<one>")] | Annotated[_Yields, Tag("<many>")], Discriminator(_form)
]


@dataclass(frozen=True, eq=False)
class Curves:
    """Zero-coupon curves. The force of interest is linear between terms, and flat beyond them."""

    terms: Floats  # in years, increasing
    forces: Floats  # [node, term]; a single row serves every node

    def factors(self, years: Floats) -> Floats:
        """[node, payment]: the value of 1 due after so many years."""
        return np.asarray(np.exp(self.forces @ self._exposure(years)))

    def value(self, years: Floats, amounts: Floats) -> Floats:
        """By node, the value of these payments."""
        exposure, rows = self._exposure(years), max(_FACTORS_IN_CACHE // max(len(years), 1), 1)
        chunks = np.split(self.forces, range(rows, len(self.forces), rows))
        return np.concatenate([np.exp(chunk @ exposure) @ amounts for chunk in chunks])

    def _exposure(self, years: Floats) -> Floats:
        shares = [np.interp(years, self.terms, one) for one in np.eye(len(self.terms))]
        return -years * np.array(shares)


def curves_at(
    tree: ScenarioTree, date: int, discount: float | str | Mapping[str, float], spread: float
) -> Curves:
    """The curve at each node of a date. Rates and yields compound once a year."""
    if isinstance(discount, int | float):
        terms, rates = np.ones(1), np.full((1, 1), discount)
    else:
        named = {discount: 1.0} if isinstance(discount, str) else discount
        names = sorted(named, key=named.__getitem__)
        terms = np.array([named[name] for name in names])
        rates = np.column_stack([tree.series[name][tree.nodes_at(date)] for name in names]) / 100
    if not rates.min() + spread > -1:
        raise InputError(
            f"are discounted at {rates.min() + spread:.0%} at some node, where nothing has a "
            "value. Discount at a yield or a stated rate.",
            key="liabilities",
        )
    return Curves(terms, np.log1p(rates + spread))


def yields_named(discount: float | str | Mapping[str, float] | None) -> tuple[str, ...]:
    if isinstance(discount, Mapping):
        return tuple(discount)
    return (discount,) if isinstance(discount, str) else ()


def check_series(name: str, tree: ScenarioTree, key: str) -> None:
    if name in tree.series:
        return
    remedy = (
        f"{suggestion(name, tree.series)} To simulate another column of the history, add it to "
        "market.series."
        if tree.series
        else "Use a market that simulates it, or fixed payments and a stated rate."
    )
    raise InputError(f"the tree has no series '{name}'. {remedy}", key=key)
