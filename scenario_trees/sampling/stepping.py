"""Stepping a market through one stage."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from scenario_trees.arrays import Floats
from scenario_trees.errors import InputError
from scenario_trees.markets.protocol import Market

Children: TypeAlias = tuple[Floats, Floats]  # states and log returns, as [node, child, ...]


def steps_by_stage(market: Market, months: Sequence[int]) -> tuple[int, ...]:
    """How many of the market's steps each stage takes."""
    if not isinstance(market, Market):
        raise InputError(
            f"a {type(market).__name__} is not a market. Fit a market's settings first, or give "
            "your class every member of the Market protocol."
        )
    for length in months:
        if length % market.step_months:
            raise InputError(
                f"{length} is not a multiple of the market's step of {market.step_months} months. "
                f"Use {market.step_months}, {2 * market.step_months} and so on.",
                key="months",
            )
    return tuple(length // market.step_months for length in months)


def run_stage(market: Market, states: Floats, shocks: Floats, steps: int) -> tuple[Floats, Floats]:
    """The states after a stage and its log returns. A row of `shocks` holds each step's in turn."""
    count = market.shock_count
    total = np.zeros((len(states), len(market.assets)), order="F")
    # Always a copy, since a user's market may write to it. Markets read column by column.
    states, shocks = np.array(states, order="F"), np.array(shocks, order="F")
    with np.errstate(all="ignore"):
        for step in range(steps):
            states, log_returns = market.step(states, shocks[:, step * count : (step + 1) * count])
            if np.shape(log_returns) != total.shape:
                raise InputError(
                    f"the market's step gave returns of shape {np.shape(log_returns)}. Return "
                    f"one row a path and one column an asset: {total.shape}."
                )
            total += log_returns
    return states, total


def run_children(market: Market, states: Floats, shocks: Floats, steps: int) -> Children:
    """`run_stage` from each node's state, with `shocks` as [node, child, shock]."""
    nodes, children, width = shocks.shape
    rows = nodes * children
    ends, log_returns = run_stage(
        market, np.repeat(states, children, axis=0), shocks.reshape(rows, width), steps
    )
    return (
        np.ascontiguousarray(ends).reshape(nodes, children, states.shape[1]),
        np.ascontiguousarray(log_returns).reshape(nodes, children, len(market.assets)),
    )


def net_returns(market: Market, log_returns: Floats, month: int) -> Floats:
    """Net returns, unless the market has left the range of numbers by `month`."""
    with np.errstate(over="ignore"):
        returns = np.expm1(log_returns)
    finite = np.isfinite(returns).reshape(-1, len(market.assets)).all(axis=0)
    if not finite.all():
        raise InputError(
            f"the market's return on '{list(market.assets)[finite.argmin()]}' is not a finite "
            f"number by month {month}: its paths explode. Shorten the horizon or refit the market."
        )
    return returns


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Threads would split matrix products differently, and so change their last digits."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
