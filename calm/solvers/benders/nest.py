"""All the masters, swept forward and back."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from calm.program.staged import Stage
from calm.solvers.benders.cuts import Cuts
from calm.solvers.benders.master import Master, Proof, Reply
from calm.solvers.benders.node import read_node
from calm.solvers.benders.pieces import Outline
from scenario_trees.arrays import Floats, Ints

Points: TypeAlias = dict[Master, Floats]

_MOST_SWEEPS = 8  # between two passes over the subtrees


class _Family(NamedTuple):
    """A master's children within one piece."""

    parent: Master
    nodes: slice  # in the piece's stage
    children: Ints  # the same nodes, among all the master's children
    inherited: Ints


@dataclass(frozen=True, eq=False)
class _Child:
    master: Master
    parent: Master
    position: Ints
    inherited: Ints

    def reply(self) -> Reply:
        return self.master.reply(
            self.parent.states(self.parent.point, self.position, self.inherited)[0]
        )


class Nest:
    def __init__(self, outlines: Sequence[Outline]) -> None:
        first, self.outlines = outlines[0], outlines
        self.depth = len(first.top.stages)
        self.size = max(each.size for each in outlines) or 1.0
        self.counts = [len(first.parents[0])]
        self.counts += [sum(len(o.parents[n]) for o in outlines) for n in range(1, self.depth + 1)]
        self.cut_counts = [0, 0]  # on optimality and on feasibility
        self.proofs: list[Proof | None] = []  # None stands for those of subtrees
        self.roots = self._masters(first, 0, np.concatenate([o.parents[1] for o in outlines]))
        self._inner: list[_Child] = []  # parents before their children
        self._levels: list[list[list[Master]]] = []  # by piece and stage
        self._families: list[list[_Family]] = []  # of each piece's subtrees
        earlier = 0
        for outline in outlines:
            self._add_piece(outline, earlier)
            earlier += len(outline.parents[1])
        self.masters = [*self.roots, *(child.master for child in self._inner)]

    def _masters(self, outline: Outline, number: int, parents_below: Ints) -> list[Master]:
        sizes = np.bincount(parents_below, minlength=len(outline.parents[number])).tolist()
        top, inherited = outline.top, outline.inherited[number]
        return [
            Master(read_node(top, number, at, inherited, children, self.counts), self.size)
            for at, children in enumerate(sizes)
        ]

    def _add_piece(self, outline: Outline, earlier: int) -> None:
        levels = [self.roots]
        for number in range(1, self.depth):
            levels.append(self._masters(outline, number, outline.parents[number + 1]))
            for family in _families(outline, number, levels[-2], earlier):
                for master, at in zip(levels[-1][family.nodes], family.children, strict=True):
                    self._inner.append(_Child(master, family.parent, at[None], family.inherited))
        self._levels.append(levels)
        self._families.append(list(_families(outline, self.depth, levels[-1], earlier)))

    def sweep(self, central: bool) -> tuple[float, bool]:
        """Bring the masters to agree. Gives the upper bound, and whether their points fit."""
        for sweep in range(_MOST_SWEEPS):
            has_news = (sweep or self.proofs) and self._backward()  # nothing precedes the first
            if sweep and not has_news:
                break
            bound = 0.0
            for root in self.roots:
                bound += root.reply(np.zeros(0)).value / len(self.roots)
                root.propose(central)
            is_feasible = True
            for child in self._inner:
                is_feasible &= child.reply().is_feasible
                child.master.propose(central)
        return bound + self.outlines[0].top.constant, is_feasible

    def _backward(self) -> int:
        added = 0
        for child in reversed(self._inner):
            for cuts, proof in child.reply().cuts:
                placed = replace(cuts, nodes=child.position, proof=len(self.proofs))
                if child.parent.add_cuts(placed, child.inherited, only_violated=True):
                    self.proofs.append(proof)
                    self.cut_counts[cuts.on_feasibility] += 1
                    added += 1
        return added

    def states(self, piece: int, points: Points) -> Floats:
        """[subtree, state]"""
        families = self._families[piece]
        return np.vstack([f.parent.states(points[f.parent], *f[2:]) for f in families])

    def values(self, piece: int, points: Points) -> list[Floats]:
        """[variable, node] for each of the piece's stages above the subtrees."""
        stages = self.outlines[piece].top.stages
        return [
            np.column_stack([points[master][: len(stage.variables)] for master in masters])
            for stage, masters in zip(stages, self._levels[piece], strict=True)
        ]

    def top(self, points: Points) -> tuple[list[Stage], list[Floats]]:
        """The stages above the subtrees of every piece, with the roots once, and their values."""
        stages, values = list[Stage](), list[Floats]()
        for piece, outline in enumerate(self.outlines):
            stages += outline.top.stages[bool(piece) :]
            values += self.values(piece, points)[bool(piece) :]
        return stages, values

    def add_cuts(self, piece: int, cuts: Cuts) -> int:
        """Hand the cuts of a piece's subtrees to their parents. Gives their proof's number."""
        cuts = replace(cuts, proof=len(self.proofs))
        self.proofs.append(None)
        for parent, nodes, children, inherited in self._families[piece]:
            own = cuts.only(slice(*np.searchsorted(cuts.nodes, [nodes.start, nodes.stop])))
            own = replace(own, nodes=children[own.nodes - nodes.start])
            added = parent.add_cuts(own, inherited, only_violated=False)
            self.cut_counts[cuts.on_feasibility] += added
        return cuts.proof

    def prices(self) -> tuple[list[Floats], dict[int, Floats]]:
        """The prices that prove the last upper bound, for a program in one piece.

        Each node's are a mixture of those behind its cuts, as weighted by its parent's. Gives
        [row, node] for each upper stage, and by proof the weight of each subtree.
        """
        (levels,), (families,) = self._levels, self._families
        mixtures: dict[Master, list[tuple[float, Proof]]] = defaultdict(list)
        for root in self.roots:
            mixtures[root].append((1 / len(self.roots), root.reply(np.zeros(0)).cuts[-1][1]))
        inner = {(child.parent, int(child.position[0])): child.master for child in self._inner}
        first_subtree = {family.parent: family.nodes.start for family in families}
        weights: dict[int, Floats] = defaultdict(lambda: np.zeros(self.counts[-1]))
        prices = {master: np.zeros(len(master.node.own)) for master in self.masters}
        for master in self.masters:
            mixed = np.zeros(max((len(each.weights) for _, each in mixtures[master]), default=0))
            for weight, proof in mixtures[master]:
                prices[master] += weight * proof.row_prices
                mixed[: len(proof.weights)] += weight * proof.weights
            for cuts, parts in master.weighted_cuts(mixed):
                if behind := self.proofs[cuts.proof]:
                    mixtures[inner[master, int(cuts.nodes[0])]].append((parts[0], behind))
                else:
                    weights[cuts.proof][first_subtree[master] + cuts.nodes] += parts
        return [np.column_stack([prices[master] for master in level]) for level in levels], weights


def _families(
    outline: Outline, number: int, above: list[Master], earlier: int
) -> Iterator[_Family]:
    """`earlier` children of the root are in other pieces."""
    starts = np.searchsorted(outline.parents[number], np.arange(len(above) + 1)).tolist()
    for parent, start, stop in zip(above, starts, starts[1:], strict=False):
        children = np.arange(stop - start) + (earlier if number == 1 else 0)
        yield _Family(parent, slice(start, stop), children, outline.inherited[number])
