"""Each node's weight: the share of the barrier, and of the solver's attention, that it gets."""

import numpy as np

from calm.program.staged import StagedProgram
from scenario_trees.arrays import Floats

# The least weight of a node, as a share of its siblings' mean. An unlikely node binds its parent
# as firmly as any other, and needs a barrier of about the same strength.
_LEAST_WEIGHT = 1e-2
# A node whose stake is this far below its probability is left unfinished at the tolerance.
_FAINT = 1e-5


def node_weights(program: StagedProgram, stakes: list[Floats] | None = None) -> list[Floats]:
    """Weights follow the probabilities, or else the given stakes, but are never very small."""
    stakes = stakes or [stage.probability for stage in program.stages]
    weights = [np.ones(program.stages[0].node_count)]
    for stage, before, stake in zip(program.stages[1:], stakes, stakes[1:], strict=False):
        siblings = np.bincount(stage.parent)[stage.parent]
        given_parent = stake / np.where(before > 0, before, 1.0)[stage.parent]
        weights.append(
            weights[-1][stage.parent] * np.maximum(given_parent, _LEAST_WEIGHT / siblings)
        )
    return weights


def uneven_stakes(program: StagedProgram, values: list[Floats]) -> list[Floats] | None:
    """How much of the objective rides on each node, if that is faint where decisions are made.

    Over decades, a steep utility all but ignores the nodes where the fund has grown rich.
    """
    stakes = [np.zeros(stage.node_count) for stage in program.stages]
    for number, stage in reversed(list(enumerate(program.stages))):
        for term in stage.terms:
            x = values[number][term.variable]
            stakes[number] += stage.probability * np.abs(term.slope(x) * x)
        if number:
            stakes[number - 1] += np.bincount(stage.parent, stakes[number], len(stakes[number - 1]))
    for stage, stake, root in zip(program.stages[:-1], stakes, program.roots(), strict=False):
        faint = stake < _FAINT * stage.probability * stakes[0][root]
        if stage.probability[faint].sum() > 1e-3 * stage.probability.sum():
            return stakes
    return None
