"""Growing trees from a market: whole, in part, or many at once.

Every node has a number in its stage, which fixes its random numbers and the chunk in which it is
computed. A part of a tree therefore comes out exactly as it does in the whole.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from scenario_trees.arbitrage import children_have_arbitrage, repair_arbitrage
from scenario_trees.arrays import Floats, Ints
from scenario_trees.branching import nodes_by_date, require_memory
from scenario_trees.errors import InputError
from scenario_trees.markets.protocol import Market
from scenario_trees.progress import task
from scenario_trees.sampling.stage import StageModel, StageSampler
from scenario_trees.sampling.steering import either_children
from scenario_trees.sampling.stepping import Children, net_returns, one_blas_thread, steps_by_stage
from scenario_trees.sampling.streams import Purpose, Stream
from scenario_trees.tree import ScenarioTree
from scenario_trees.tree_settings import TreeSettings

_CHUNK_ROWS, _CHUNK_SHOCKS = 2048, 2**20
_REDRAWS = 30


def grow_tree(
    market: Market,
    settings: TreeSettings,
    *,
    subtrees: Sequence[int] | None = None,
    stages: int | None = None,
) -> ScenarioTree:
    """The tree from today's state, or a part of it that is identical to that part of the whole.

    `subtrees` keeps only those children of the root, in increasing order from 0, with their
    probabilities rescaled to sum to 1. `stages` keeps only the first so many stages.
    """
    if stages is not None and not 1 <= stages <= len(settings.children):
        raise InputError(f"is {stages}. Choose from 1 to {len(settings.children)}.", key="stages")
    kept = None if subtrees is None else np.asarray(subtrees, dtype=np.int64)
    if kept is not None and not (
        kept.size and (np.diff(kept, prepend=-1, append=settings.children[0]) > 0).all()
    ):
        raise InputError(
            f"should be increasing numbers from 0 to {settings.children[0] - 1}.", key="subtrees"
        )
    growth = Growth(market, settings)
    return growth.tree(growth.today[None], subtrees=kept, stages=stages)


def grow_trees(
    market: Market,
    settings: TreeSettings,
    states: Floats,
    *,
    first_root: int = 0,
    past_months: Sequence[int] = (),
) -> ScenarioTree:
    """One tree from each row of `states`, reached after `past_months`, as a tree of many roots.

    A root's tree depends on its state and its number, counted from `first_root`, and not on the
    other roots in the batch.
    """
    growth = Growth(market, settings, tuple(past_months), is_batch=True)
    states = np.asarray(states, dtype=np.float64)
    if states.shape[1:] != growth.today.shape or not len(states) or first_root < 0:
        raise InputError(
            f"has shape {states.shape}, from root {first_root}. Give one row of "
            f"{len(growth.today)} values a root, from root 0 or later.",
            key="states",
        )
    levels = market.observe(growth.today[None])[0].tolist()
    tree = growth.tree(states, first_root=first_root)
    return replace(tree, base_levels=dict(zip(market.series, levels, strict=True)))


@dataclass(eq=False)
class Growth:
    """The samplers of a tree's stages, and the walk through them."""

    market: Market
    settings: TreeSettings
    past_months: tuple[int, ...] = ()
    is_batch: bool = False

    def __post_init__(self) -> None:
        market, settings = self.market, self.settings
        steps = steps_by_stage(market, settings.stage_months)
        if check_horizon := getattr(market, "check_horizon", None):
            check_horizon(sum(self.past_months) + sum(settings.stage_months))
        self.today = np.asarray(market.initial_state(), dtype=np.float64)
        starts = list(accumulate(steps, initial=sum(steps_by_stage(market, self.past_months))))
        models = {
            length: StageModel(
                market,
                length,
                [at for at, each in zip(starts, steps, strict=False) if each == length and at]
                or [length],
            )
            for length in set(steps)
        }
        counts = nodes_by_date(settings.children)
        self.samplers = [
            StageSampler(
                models[steps[stage]],
                settings.sampling,
                children,
                in_subtree=max(counts[stage] // counts[1], 1),
                in_tree=counts[stage],
                from_today=stage == 0 and not self.is_batch,
            )
            for stage, children in enumerate(settings.children)
        ]

    def tree(
        self,
        states: Floats,
        first_root: int = 0,
        subtrees: Ints | None = None,
        stages: int | None = None,
    ) -> ScenarioTree:
        market, months = self.market, self.settings.stage_months[:stages]
        children = list(self.settings.children[:stages])
        if subtrees is not None:
            children[0] = len(subtrees)
        counts = [len(states) * each for each in nodes_by_date(children)]
        self._require_memory(counts)
        starts = list(accumulate(counts, initial=0))
        returns = np.zeros((starts[-1], len(market.assets)))
        levels = np.empty((len(market.series), starts[-1]))
        numbers = np.arange(first_root, first_root + len(states))
        with one_blas_thread(), task("Growing the tree", sum(counts[1:])) as advance:
            levels[:, : len(states)] = market.observe(states).T
            for stage, sampler in enumerate(self.samplers[:stages]):
                kept = subtrees if stage == 0 and subtrees is not None else slice(None)
                node, later = starts[stage + 1], []
                for ends, log_returns in self.chunks(stage, numbers, states):
                    rows = len(ends) * children[stage]
                    ends = ends[:, kept].reshape(rows, len(self.today))
                    log_returns = log_returns[:, kept].reshape(rows, -1)
                    returns[node : node + rows] = self._returns(stage, log_returns)
                    levels[:, node : node + rows] = market.observe(ends).T
                    if stage + 1 < len(months):
                        later.append(ends)
                    node += rows
                    advance(rows)
                if later:
                    states = np.concatenate(later)
                    positions = np.arange(sampler.children)[kept]
                    numbers = np.add.outer(numbers * sampler.children, positions).ravel()
        family_sizes = np.repeat(children, counts[:-1])
        tree = ScenarioTree(
            parent=np.append(np.full(counts[0], -1), np.arange(starts[-2]).repeat(family_sizes)),
            probability=1 / np.repeat([1, *children], counts),
            returns=returns,
            assets=dict(market.assets),
            months=months,
            series=dict(zip(market.series, levels, strict=True)),
            past_months=self.past_months,
            declared=dict(getattr(market, "declared", {})),
            seed=self.settings.seed,
        )
        if self.settings.arbitrage != "repair":
            return tree
        if subtrees is None:
            return repair_arbitrage(tree)
        # The root's repair depends on all its children, and not only on those kept.
        tree = repair_arbitrage(tree)
        tree.returns[1 : starts[2]] = self.tree(self.today[None], stages=1).returns[1 + subtrees]
        return tree

    def chunks(self, stage: int, numbers: Ints, states: Floats) -> Iterator[Children]:
        """The children of the stage's nodes with these increasing numbers, a chunk at a time."""
        sampler = self.samplers[stage]
        rows = min(_CHUNK_ROWS, _CHUNK_SHOCKS // max(sampler.model.width, 1))
        size = max(rows // (sampler.children * sampler.pool), 1) * sampler.pool
        if not self.is_batch:
            size = min(size, sampler.in_tree)
        chunks, firsts = np.unique(numbers // size, return_index=True)
        for chunk, start, stop in zip(chunks, firsts, [*firsts[1:], len(numbers)], strict=True):
            places = numbers[start:stop] % size
            # Absent nodes are filled in, so that every product has the shape it has in the whole.
            filled = np.tile(self.today, (size, 1))
            filled[places] = states[start:stop]
            ends, log_returns = self._draw(stage, int(chunk) * size, filled, places)
            yield ends[places], log_returns[places]

    def _draw(self, stage: int, first: int, states: Floats, places: Ints) -> Children:
        """Draw a chunk, and if asked, again for the nodes at `places` that offer an arbitrage."""
        sampler = self.samplers[stage]
        stream = Stream(self.settings.seed, (Purpose.TREE, sum(self.past_months), stage))
        children = sampler.draw(stream.branch(0), first, states)
        if self.settings.arbitrage == "report" or sampler.children < len(self.market.assets):
            return children
        flawed = np.zeros(len(states), dtype=np.bool_)
        flawed[places] = children_have_arbitrage(self._returns(stage, children[1][places]))
        for attempt in range(1, _REDRAWS + 1):
            if not flawed.any():
                break
            fresh = sampler.draw(stream.branch(attempt), first, states)
            cured = flawed.copy()
            cured[flawed] = ~children_have_arbitrage(self._returns(stage, fresh[1][flawed]))
            children = either_children(cured, fresh, children)
            flawed &= ~cured
        return children

    def _returns(self, stage: int, log_returns: Floats) -> Floats:
        return net_returns(self.market, log_returns, sum(self.settings.stage_months[: stage + 1]))

    def _require_memory(self, counts: list[int]) -> None:
        state, market = len(self.today), self.market
        stored = sum(counts) * (1.4 * len(market.assets) + len(market.series) + 6)
        in_one_node = max(
            each.children * (6 * each.model.width + 4 * state) + 8 * each.model.width**2
            for each in self.samplers[: len(counts) - 1]
        )
        require_memory(
            8 * (stored + 2 * counts[-2] * state + in_one_node),
            f"a tree of {counts[-1]:,} scenarios",
            "Use fewer children or fewer stages.",
            key="branching",
        )
