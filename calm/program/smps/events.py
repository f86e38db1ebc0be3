"""The event tree that a stoch file describes, with the random numbers at each node."""

import math
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from calm.errors import InputError
from calm.program.smps.core import NONE, Core, Place
from calm.program.smps.periods import Periods
from calm.program.smps.stoch import Block, Changes, Scenario, Stoch
from scenario_trees.arrays import Floats, Ints

MAX_SIZE = 20_000_000  # columns, rows and random numbers, summed over the nodes


@dataclass(frozen=True, eq=False)
class Level:
    """The nodes of one period."""

    parent: Ints
    probability: Floats
    values: dict[Place, Floats]


def random_places(stoch: Stoch) -> list[Place]:
    outcomes = [each for block in stoch.blocks.values() for each in block.outcomes]
    outcomes += [scenario.changes for scenario in stoch.scenarios]
    return list(dict.fromkeys(place for changes in outcomes for place in changes))


def check_size(stoch: Stoch, periods: Periods, widths: list[int]) -> None:
    """Count the nodes without making them. `widths` are each period's columns and rows."""
    randoms = Counter(map(periods.of, random_places(stoch)))
    branching: list[list[int]] = [[] for _ in widths]
    for block in stoch.blocks.values():
        branching[block.period].append(len(block.outcomes))
    joining = Counter(max(scenario.period, 1) for scenario in stoch.scenarios)
    size, nodes, scenarios = 0, 1, 0
    for period, width in enumerate(widths):
        scenarios += joining[period]
        nodes = scenarios or nodes * math.prod(branching[period])
        size += nodes * (1 + width + randoms[period])
    if size > MAX_SIZE:
        raise InputError(
            f"would expand to {Decimal(nodes):.3g} scenarios with {Decimal(size):.3g} columns, "
            f"rows and random numbers; the limit is {MAX_SIZE:,}. Sample fewer scenarios.",
            file=stoch.file,
        )


def expand(stoch: Stoch, core: Core, periods: Periods) -> list[Level]:
    if stoch.scenarios:
        return _from_scenarios(stoch, core, periods)
    levels: list[Level] = []
    probability = np.ones(1)
    blocks: list[list[Block]] = [[] for _ in periods.names]
    for block in stoch.blocks.values():
        blocks[block.period].append(block)
    # Nodes count in a mixed radix, one digit a block. `runs` is the node count up to that digit.
    runs: list[list[tuple[Place, Floats, int]]] = [[] for _ in periods.names]
    for period, revealed in enumerate(blocks):
        before = len(probability)
        for block in revealed:
            probability = np.outer(probability, block.probabilities).ravel()
            for place in dict.fromkeys(place for each in block.outcomes for place in each):
                first = block.outcomes[0].get(place, core.value(place))
                outcomes = np.array([each.get(place, first) for each in block.outcomes])
                runs[periods.of(place)].append((place, outcomes, len(probability)))
        nodes = np.arange(len(probability))
        values = {
            place: outcomes[nodes // (len(nodes) // count) % len(outcomes)]
            for place, outcomes, count in runs[period]
        }
        parent = nodes // (len(nodes) // before) if period else nodes - 1
        levels.append(Level(parent, probability, values))
    return levels


def _from_scenarios(stoch: Stoch, core: Core, periods: Periods) -> list[Level]:
    # The core is a last scenario of no weight, so that NONE, which is -1, finds it.
    scenarios = [*stoch.scenarios, Scenario(stoch.scenarios[0].line, NONE, 0.0, 0)]
    weights = np.array([scenario.probability for scenario in scenarios])
    changes: list[dict[int, Changes]] = [{} for _ in periods.names]
    for number, scenario in enumerate(scenarios):
        for place, value in scenario.changes.items():
            changes[periods.of(place)].setdefault(number, {})[place] = value
    levels, node_before = [], np.full(len(scenarios), NONE)
    for period, changed in enumerate(changes):
        # Each scenario passes through the node of its owner: itself, once it has branched.
        owner = np.arange(len(scenarios))
        for number, scenario in enumerate(stoch.scenarios):
            if period == 0:
                owner[number] = 0
            elif period < scenario.period:
                owner[number] = owner[scenario.parent]
        if period == 0:
            owner[NONE] = 0
        owners = np.unique(owner[:-1])
        owners = owners[np.argsort(node_before[owners], kind="stable")]
        node = np.full(len(scenarios), NONE)
        node[owners] = np.arange(len(owners))
        node = node[owner]
        places = list(dict.fromkeys(place for each in changed.values() for place in each))
        table = _fill(places, core, scenarios, changed, owner.tolist(), node.tolist())
        probability = np.bincount(node[:-1], weights[:-1]).astype(float)
        levels.append(
            Level(node_before[owners], probability, dict(zip(places, table, strict=True)))
        )
        node_before = node
    return levels


def _fill(
    places: list[Place],
    core: Core,
    scenarios: list[Scenario],
    changed: dict[int, Changes],
    owner: list[int],
    node: list[int],
) -> Floats:
    """[place, node]: each node has its parent scenario's numbers, with its own changes."""
    position = {place: number for number, place in enumerate(places)}
    base = np.array([core.value(place) for place in places])
    table = np.repeat(base[:, None], max(node) + 1, axis=1)
    for number, scenario in enumerate(scenarios[:-1]):
        values, changes = table[:, node[number]], changed.get(number, {})
        if owner[number] == number:
            if scenario.parent != NONE:
                values[:] = table[:, node[scenario.parent]]
            values[[position[place] for place in changes]] = list(changes.values())
        elif any(values[position[place]] != value for place, value in changes.items()):
            raise scenario.line.error(
                "starts a scenario that changes a number in a period before it branches. Check "
                "its period; all scenarios share the first."
            )
    return table
