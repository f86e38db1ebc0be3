"""Assembling a tree from named nodes in any order."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from scenario_trees.arrays import Floats, Ints
from scenario_trees.assets import Asset, Kind
from scenario_trees.branching import MOST_STAGES
from scenario_trees.errors import InputError, located, suggestion
from scenario_trees.tree import ScenarioTree, months_by_stage
from scenario_trees.tree_checks import PROBABILITY_TOLERANCE

_NO_PARENT = {"", "-", "-1", "#n/a", "n/a", "na", "nan", "none", "null"}
# Three of 0.33 are thirds, but 0.21, 0.3 and 0.5 are as likely a slip.
_MOST_ROUNDING_IF_EQUAL, _MOST_ROUNDING = 0.02, 0.005


class Fault(Protocol):
    def __call__(self, message: str, *, row: int | None = None, column: str = "") -> InputError:
        """An error that says where the node at position `row` was given."""


def _unplaced(message: str, *, row: int | None = None, column: str = "") -> InputError:
    return InputError(message)


@dataclass(frozen=True, eq=False)
class Nodes:
    """One entry a node. The root's parent is "", and its probability and returns may be NaN."""

    names: Sequence[str]
    parents: Sequence[str]
    probability: Floats
    returns: Floats
    cash_flow: Floats | None
    fault: Fault = _unplaced
    file: str = ""

    def tree(
        self, months: int | Sequence[int], assets: Mapping[str, Kind], notes: Sequence[str] = ()
    ) -> ScenarioTree:
        parent = self._parent_rows()
        order, stages = self._by_date(parent)
        self._check_values(int(order[0]), list(assets))
        place = np.empty(len(order), dtype=np.int64)
        place[order] = np.arange(len(order))
        labels = tuple(self.names[row] for row in order)
        parent = np.append(-1, place[parent[order[1:]]])
        probability, rescaled = _undo_rounding(
            parent, np.append(1.0, self.probability[order[1:]]), labels.__getitem__
        )
        returns = self.returns[order]
        returns[0] = 0
        stage_months = months_by_stage(months, stages)
        with located(file=self.file):
            tree = ScenarioTree(
                parent=parent,
                probability=probability,
                returns=returns,
                assets=assets,
                months=stage_months,
                cash_flow=None if self.cash_flow is None else self.cash_flow[order],
                labels=None if labels == tuple(map(str, range(len(labels)))) else labels,
                notes=(*notes, *rescaled),
            )
        for note in rescaled:
            warnings.warn(note, RescaledProbabilities, stacklevel=3)
        return tree

    def _parent_rows(self) -> Ints:
        rows: dict[str, int] = {}
        for row, name in enumerate(self.names):
            if not name:
                raise self.fault("has no name. Name every node.", row=row, column="node")
            if rows.setdefault(name, row) != row:
                raise self.fault(f"node '{name}' appears twice. Give each its own name.", row=row)
        in_any_case = {name.casefold(): row for name, row in rows.items()}
        if len(in_any_case) < len(rows):
            in_any_case = {}
        parent = np.empty(len(rows), dtype=np.int64)
        # pandas writes parent 3 as 3.0, since the root's gap makes the column one of floats.
        as_floats = not any("." in name for name in rows)
        for row, written in enumerate(self.parents):
            name = written.removesuffix(".0") if as_floats else written
            parent[row] = rows.get(name, in_any_case.get(name.casefold(), -1))
            if parent[row] < 0 and name.casefold() not in _NO_PARENT:
                others = (each for each in self.names[:10_000] if each != self.names[row])
                raise self.fault(
                    f"node '{self.names[row]}' has parent '{name}', which is not a node (the "
                    f"root's parent is left empty). {suggestion(name, others)}",
                    row=row,
                )
        return parent

    def _by_date(self, parent: Ints) -> tuple[Ints, int]:
        """The rows date by date, with siblings in the order given, and the number of stages."""
        roots = np.flatnonzero(parent < 0)
        if len(roots) > 1:
            raise self.fault(
                f"nodes '{self.names[roots[0]]}' and '{self.names[roots[1]]}' both have no parent, "
                "but a tree has one root. Give every other node its parent.",
                row=int(roots[1]),
            )
        by_parent = np.argsort(parent, kind="stable")
        firsts = np.searchsorted(parent[by_parent], np.arange(len(parent) + 1))
        dates = [roots]
        while (sizes := firsts[dates[-1] + 1] - firsts[dates[-1]]).any():
            if len(dates) > MOST_STAGES:
                raise self.fault(f"has more than {MOST_STAGES:,} stages. Use fewer.")
            offsets = np.repeat(firsts[dates[-1]] - (sizes.cumsum() - sizes), sizes)
            dates.append(by_parent[offsets + np.arange(len(offsets))])
        order = np.concatenate(dates)
        if len(order) < len(parent):
            raise self._cycle(parent, int(np.setdiff1d(np.arange(len(parent)), order)[0]))
        if len(dates) == 1:
            raise self.fault("has no node below its root. Add at least one stage.")
        return order, len(dates) - 1

    def _cycle(self, parent: Ints, row: int) -> InputError:
        seen: dict[int, int] = {}
        while row not in seen:
            seen[row], row = len(seen), int(parent[row])
        names = [f"'{self.names[each]}'" for each in list(seen)[seen[row] :]]
        loop = " -> ".join([*names[:8], *["..."] * (len(names) > 8), names[0]])
        return self.fault(
            f"the parents form a cycle: {loop}. Every node must descend from one root, whose "
            "parent is empty: correct one of these parents.",
            row=row,
        )

    def _check_values(self, root: int, assets: list[str]) -> None:
        if abs(self.probability[root] - 1) > PROBABILITY_TOLERANCE:
            raise self.fault(
                f"the root '{self.names[root]}' has probability {self.probability[root]:g}. Write "
                "1 or leave it empty: probabilities are fractions.",
                row=root,
                column="probability",
            )
        for asset, value in zip(assets, self.returns[root], strict=True):
            if abs(value) > 0:
                raise self.fault(
                    f"the root has a return of {value:g} on '{asset}'. Leave it empty: a return "
                    "runs from a node's parent to the node, and is net (0.07, not 1.07).",
                    row=root,
                    column=asset,
                )
        missing = np.isnan(np.column_stack([self.probability, self.returns]))
        missing[root] = False
        if missing.any():
            row, column = divmod(int(missing.argmax()), missing.shape[1])
            name = ["probability", *assets][column]
            raise self.fault(
                f"node '{self.names[row]}' has no value for '{name}' (empty or NaN). Write a "
                "number.",
                row=row,
                column=name,
            )


class RescaledProbabilities(UserWarning):
    """Rounded probabilities were rescaled to sum to 1. The tree's notes say the same."""


def kinds_of(assets: Mapping[str, Asset | Kind]) -> dict[str, Kind]:
    if not hasattr(assets, "items"):  # a Series serves too
        raise InputError('should map names to kinds, as in {"stocks": "equity"}.', key="assets")
    return {name: each.kind if isinstance(each, Asset) else each for name, each in assets.items()}


def _undo_rounding(
    parent: Ints, probability: Floats, label: Callable[[int], str]
) -> tuple[Floats, tuple[str, ...]]:
    """Rescale siblings whose sum misses 1 by less than their written digits could explain."""
    family, given = parent[1:], probability[1:]
    sizes, totals = np.bincount(family), np.bincount(family, given)
    allowed = np.zeros(len(totals))
    for decimals in range(12, 1, -1):
        longer = np.bincount(family, np.abs(given.round(decimals) - given) > 1e-15)
        allowed = np.where(longer == 0, sizes * 0.5 * 10.0**-decimals, allowed)
    miss = np.abs(totals - 1)
    differ = np.bincount(family, given != given[np.searchsorted(family, family)]) > 0
    most = np.where(differ, _MOST_ROUNDING, _MOST_ROUNDING_IF_EQUAL)
    # Single precision rounds as well, though its numbers do not look rounded.
    limit = np.clip(allowed, 1e-7, most) - 1e-12
    rounded = (miss > PROBABILITY_TOLERANCE) & (miss < limit)
    if not rounded.any():
        return probability, ()
    worst = int((miss * rounded).argmax())
    note = (
        f"The children's probabilities at {rounded.sum():,} of the tree's nodes look rounded, and "
        f"were rescaled to sum to 1. The furthest, under node '{label(worst)}', summed to "
        f"{totals[worst]:.10g}."
    )
    return np.append(1.0, given / np.where(rounded, totals, 1)[family]), (note,)
