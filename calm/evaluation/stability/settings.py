"""The `[stability]` table."""

from typing import Annotated

from pydantic import AfterValidator, Field

from calm.errors import InputError
from calm.evaluation.horizon import Branching
from scenario_trees.settings import Confidence, Count, Seed, Settings, Whole


def _in_pairs(paths: int) -> int:
    if paths % 2 or paths == 2:
        raise InputError(f"is {paths}, but paths come in pairs. Give 0, or an even number from 4.")
    return paths


class StabilitySettings(Settings):
    """How much of the plan is the sampling error of its tree."""

    seeds: Annotated[Count, Field(ge=3, le=10_000)] = 20
    """How many trees of each branching are solved, with seeds from the tree's own upwards."""
    branchings: tuple[Branching, ...] | None = None
    """Those to try beside the study's. By default its first stage is halved and doubled."""
    material: Confidence = 0.05
    """A weight counts if its mean over the seeds is at least this in size."""
    tolerance: Confidence = 0.10
    """When stable, each material weight's standard deviation is under this share of its mean."""
    paths: Annotated[Whole, Field(ge=0, le=1_000_000), AfterValidator(_in_pairs)] = 1000
    """The fresh paths, in antithetic pairs, on which the plan is followed. 0 leaves that out."""
    replanning: Branching | None = None
    """The branching of the trees on those paths. By default about 64 to 100 scenarios."""
    seed: Seed = 1
    """The seed of those paths."""
