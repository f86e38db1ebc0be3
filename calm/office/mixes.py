"""The asset mixes that a study compares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from calm.errors import InputError
from calm.report.text import listed
from scenario_trees.arrays import Bools, Floats, Ints
from scenario_trees.errors import check_known

MOST_MIXES = 200_000
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class MixSpace:
    """The assets on offer, and the least and most that each may have of the fund."""

    assets: tuple[str, ...]
    lowest: Floats
    highest: Floats

    def grid(self, step: float) -> Floats:
        """Every mix in multiples of `step`, from most in the first asset to least."""
        parts = round(1 / step)
        low = np.ceil(self.lowest * parts - _ROUNDING).astype(int)
        high = np.floor(self.highest * parts + _ROUNDING).astype(int)
        ways = np.ones(1)
        for least, most in zip(low, high, strict=True):
            allowed = (np.arange(parts + 1) >= least) & (np.arange(parts + 1) <= most)
            ways = np.convolve(ways, allowed)[: parts + 1]
        if ways[parts] == 0:
            raise InputError(
                f"no mix in steps of {step:g} meets min_weight and max_weight. Use a smaller "
                "step, or ease them.",
                key="step",
            )
        if ways[parts] > MOST_MIXES:
            raise InputError(
                f"{len(low)} assets in steps of {step:g} make {ways[parts]:,.0f} mixes, and a grid "
                f"may have {MOST_MIXES:,}. Use a larger step, fewer assets or limits on weights.",
                key="step",
            )
        counts = np.zeros((1, 0), dtype=int)
        for asset in range(len(low)):
            left = parts - counts.sum(axis=1)
            most = np.minimum(high[asset], left - low[asset + 1 :].sum())
            least = np.maximum(low[asset], left - high[asset + 1 :].sum())
            options = most - least + 1
            place = np.arange(options.sum()) - np.repeat(np.cumsum(options) - options, options)
            chosen = np.repeat(most, options) - place
            counts = np.column_stack([np.repeat(counts, options, axis=0), chosen])
        return counts / parts

    def listed(self, mixes: Sequence[Mapping[str, float]]) -> Floats:
        """The user's own mixes, which must be fully invested and within the limits."""
        rows = []
        for number, mix in enumerate(mixes, 1):
            key = f"mixes[{number}]"
            row = by_asset(mix, self.assets, 0.0, key)
            if abs(row.sum() - 1) > 1e-6:
                raise InputError(f"sums to {row.sum():g}. Make the weights sum to 1.", key=key)
            if np.any((row < self.lowest - _ROUNDING) | (row > self.highest + _ROUNDING)):
                raise InputError("breaks min_weight or max_weight. Change one.", key=key)
            rows.append(row / row.sum())
        return np.array(rows)

    def weights(self, mix: Floats) -> "pd.Series[float]":
        return pd.Series(mix, index=pd.Index(self.assets, name="asset"), name="weight")

    def named(self, mix: Floats) -> dict[str, float]:
        return dict(zip(self.assets, mix.tolist(), strict=True))

    def table(self, mixes: Floats, measures: Mapping[str, ArrayLike]) -> pd.DataFrame:
        """One row a mix: its weights, then its measures."""
        names = [f"{name} weight" if name in measures else name for name in self.assets]
        return pd.DataFrame(dict(zip(names, mixes.T, strict=True)) | dict(measures))

    def describe(self, mix: Floats) -> str:
        """A mix in words, largest holding first."""
        held = [asset for asset in np.argsort(-mix, kind="stable") if mix[asset] >= 0.0005]
        return listed(f"{round(100 * mix[asset], 1):g}% {self.assets[asset]}" for asset in held)


def by_asset(
    value: float | Mapping[str, float], assets: Sequence[str], default: float, key: str
) -> Floats:
    """One number for every asset, from one for all or a table of some."""
    if not isinstance(value, Mapping):
        return np.full(len(assets), float(value))
    for name in value:
        position(name, assets, f"{key}.{name}")
    return np.array([value.get(name, default) for name in assets], dtype=float)


def position(name: str, assets: Sequence[str], key: str) -> int:
    check_known([name], assets, "asset", key=key)
    return assets.index(name)


def to_plot(is_efficient: Bools, most: int) -> Ints:
    """About `most` mixes, evenly spread, of which up to half are efficient."""
    if len(is_efficient) <= most:
        return np.arange(len(is_efficient))
    groups = (np.flatnonzero(is_efficient), np.flatnonzero(~is_efficient))
    return np.sort(np.concatenate([each[:: 2 * len(each) // most + 1] for each in groups]))
