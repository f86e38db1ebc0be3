"""The `[tree]` table: a tree to grow from a market, or a file that holds one."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from scenario_trees.assets import Asset, Kind
from scenario_trees.branching import parse_branching
from scenario_trees.errors import InputError
from scenario_trees.files import PathLike
from scenario_trees.markets.protocol import Market
from scenario_trees.settings import ByPeriod, Count, DatedSettings, Seed
from scenario_trees.tree import ScenarioTree, months_by_stage

Sampling: TypeAlias = Literal["matched", "four-moments", "plain", "antithetic", "sobol"]


def _as_text(value: Any) -> Any:
    if isinstance(value, float):
        raise InputError(
            f'is the number {value}, which cannot tell 4.1 from 4.10. Put it in quotes: "{value}".'
        )
    if isinstance(value, list | tuple):
        if not all(isinstance(each, int | np.integer) for each in value):
            raise InputError("should list whole numbers of children, such as [128, 16, 2, 2].")
        return ".".join(map(str, value))
    return str(value) if isinstance(value, int | np.integer) else value


def _as_path_text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


class TreeSettings(DatedSettings):
    """The futures that a plan is hedged against. Give either `branching` or `file`."""

    branching: Annotated[
        str | None, BeforeValidator(_as_text, json_schema_input_type=str | int | list[int] | None)
    ] = None
    """Each stage's number of children, such as "128.16.2.2", "3^3" or "10.2^4"."""
    months: ByPeriod[Annotated[Count, Field(le=1200)]]
    """The months between rebalances. A list gives each stage its own."""
    seed: Seed = 1
    """One seed gives one tree."""
    sampling: Sampling = "matched"
    """How children are drawn. "matched" gives them the market's mean and covariance."""
    arbitrage: Literal["report", "redraw", "repair"] = "report"
    """Leave nodes with arbitrage, draw their children again, or also shift their means."""
    file: Annotated[str | None, BeforeValidator(_as_path_text)] = None
    """A table of nodes, made elsewhere."""
    large_returns: bool = False
    """Accept returns in `file` that are so large that they look like percentages."""

    @field_validator("branching")
    @classmethod
    def _can_be_parsed(cls, text: str | None) -> str | None:
        if text is not None:
            parse_branching(text)
        return text

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.branching is None) == (self.file is None):
            raise InputError(
                "needs exactly one of branching, to grow a tree, and file, to read one."
            )
        if self.file is None:
            months_by_stage(self.months, len(self.children))
        elif self.sampling != "matched":
            raise InputError("has no effect on a tree from a file. Remove it.", key="sampling")
        elif self.arbitrage == "redraw":
            raise InputError(
                'a tree from a file cannot be drawn again. Use "repair".', key="arbitrage"
            )
        return self

    @property
    def children(self) -> tuple[int, ...]:
        """The number of children at each stage."""
        if self.branching is None:
            raise InputError(
                "is missing, and this work grows its own trees. Replace file with branching, "
                "and describe a market.",
                key="branching",
            )
        return parse_branching(self.branching)

    @property
    def stage_months(self) -> tuple[int, ...]:
        """The length of each stage."""
        return months_by_stage(self.months, len(self.children))

    @property
    def scenarios(self) -> int:
        return math.prod(self.children)

    def build(
        self,
        market: Market | None = None,
        assets: Mapping[str, Asset | Kind] | None = None,
        folder: PathLike = ".",
    ) -> ScenarioTree:
        """Grow the tree from `market`, or read `file` in `folder` with the kinds in `assets`."""
        if self.file is None:
            from scenario_trees.growth import grow_tree

            if market is None:
                raise InputError("needs a market to grow from. Add [market].", key="branching")
            return grow_tree(market, self)

        from scenario_trees.arbitrage import repair_arbitrage
        from scenario_trees.exchange.table import read_tree

        path = Path(folder, self.file)
        tree = read_tree(path, self.months, assets, large_returns=self.large_returns)
        return repair_arbitrage(tree) if self.arbitrage == "repair" else tree
