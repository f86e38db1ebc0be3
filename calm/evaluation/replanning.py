"""Planning again on every path at once, as one program with a root for each path."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import TypeAlias

import numpy as np

from calm.evaluation.forests import root_of_each_node, select_roots
from calm.evaluation.horizon import Horizon, measures_growth
from calm.evaluation.walk import Fallback, Orders, Position
from calm.formulation.model import Extension, Formulation, formulate
from calm.fund.fund import Fund
from calm.fund.mandate import Mandate, Start, settle
from calm.planning.ledger import read_ledger
from calm.planning.solve import require_optimal, solve_formulation
from calm.program.relaxations import elastic
from calm.program.solution import Solution
from calm.program.staged import StagedProgram
from calm.solvers.dispatch import solve_program
from scenario_trees.arrays import Floats, Ints
from scenario_trees.tree import ScenarioTree

# Gives the rows to add at a date, from the cash flows so far [root, date] of a batch's paths.
Extend: TypeAlias = Callable[[int, Floats], Iterable[Extension]]

_DUST = 1e-7  # an interior point leaves about this share in assets that it does not want
_BREACH = 1e-6


@dataclass(frozen=True, eq=False)
class _OwnUnits(Mandate):
    """A batch in which each root measures wealth against its own."""

    units: Floats  # by node

    def outcome_unit(self, date: int) -> float | Floats:
        return self.units[self.tree.nodes_at(date)]


def units_at(horizon: Horizon, position: Position) -> Floats:
    """What each path's utility divides wealth by. A fund without wealth keeps its first unit."""
    wealth = position.wealth_so_far[:, horizon.renewed_at(position.date)]
    return np.where((wealth > 0) & measures_growth(horizon.fund.objective), wealth, position.unit)


def mandate_at(
    horizon: Horizon,
    position: Position,
    forest: ScenarioTree,
    paths: Ints | None = None,
    fund: Fund | None = None,
) -> Mandate:
    """The problem of these paths (by default all), each on its own tree of `forest`."""
    paths = np.arange(len(position.cash)) if paths is None else paths
    forest, units = select_roots(forest, paths), units_at(horizon, position)[paths]
    start = Start(position.holdings[paths], position.cash[paths], float(np.median(units)))
    mandate = settle(fund or horizon.fund_at(position.date), forest, start)
    # The position already holds this date's cash flow.
    cash = start.cash - mandate.cash_flow[forest.nodes_at(0)]
    mandate = replace(mandate, start=replace(start, cash=cash))
    if np.all(units == start.unit):
        return mandate
    settled = {each.name: getattr(mandate, each.name) for each in fields(mandate)}
    return _OwnUnits(**settled, units=units[root_of_each_node(forest)])


def first_holdings(formulation: Formulation, solution: Solution) -> Floats:
    """[root, asset]: what each root holds after trading."""
    held = read_ledger(formulation, solution).holdings[formulation.mandate.tree.nodes_at(0)]
    gross = np.abs(held).sum(axis=1, keepdims=True)
    return np.where((np.abs(held) > _DUST * gross) & (gross > _DUST * formulation.scale), held, 0.0)


def utility_by_root(mandate: Mandate, wealth: Floats) -> Floats:
    """Each root's expected utility, given every node's wealth."""
    tree, roots = mandate.tree, root_of_each_node(mandate.tree)
    expected = np.zeros(tree.stage_starts[1])
    for date, utility in mandate.utilities.items():
        nodes = tree.nodes_at(date)
        value = utility(wealth[nodes] / mandate.outcome_unit(date))
        expected += np.bincount(roots[nodes], tree.path_probability[nodes] * value)
    return expected


def orders_for(holdings: Floats, position: Position) -> Orders:
    """Orders for these amounts. What rounding leaves over is spread in proportion."""
    holdings = np.broadcast_to(holdings, position.holdings.shape)
    gross = np.abs(holdings).sum(axis=1, keepdims=True)
    weights = np.divide(np.abs(holdings), gross, out=position.mix, where=gross > 0)
    return Orders(weights, holdings)


def plan_or_fail(horizon: Horizon, position: Position, tree: ScenarioTree) -> Orders:
    """One path's optimal trade, or the error that says why there is none."""
    formulation = formulate(mandate_at(horizon, position, tree))
    solution = solve_formulation(formulation)
    orders = orders_for(first_holdings(formulation, solution), position)
    return replace(orders, promised=solution.objective)


def replan(
    horizon: Horizon,
    position: Position,
    forest: ScenarioTree,
    extend: Extend | None = None,
    objective: Sequence[Extension] = (),
) -> Orders:
    """Each path's optimal trade, or its `Fallback` where no plan meets the limits.

    `objective` adds terms, which are kept when the limits of `extend` are dropped.
    """
    fund = horizon.fund_at(position.date)
    lenient = fund.replace(limits=fund.limits.replace(solvency=None, cvar=()))
    holdings = np.zeros_like(position.holdings)
    fallback = np.zeros(len(holdings), dtype=np.int64)
    promised, left = np.full(len(holdings), np.nan), np.arange(len(holdings))
    attempts = (fund, extend, Fallback.FLOORS_DROPPED), (lenient, None, Fallback.MIX_KEPT)
    for each, added, on_failure in attempts:
        if left.size:
            left = _Batch(
                horizon, position, forest, each, added, objective, holdings, promised
            ).solve(left)
            fallback[left] = on_failure
    return replace(orders_for(holdings, position), fallback=fallback, promised=promised)


@dataclass(frozen=True, eq=False)
class _Batch:
    horizon: Horizon
    position: Position
    forest: ScenarioTree
    fund: Fund
    extend: Extend | None
    objective: Sequence[Extension]
    holdings: Floats  # filled in as paths are solved
    promised: Floats  # the same

    def solve(self, paths: Ints) -> Ints:
        """Solve these paths, and give those that are infeasible."""
        if self.fund.limits.cvar and np.ptp(units_at(self.horizon, self.position)[paths]):
            # A CVaR floor is one amount for a whole batch, and these paths each have their own.
            return np.concatenate([self.solve(each) for each in paths[:, None]])
        mandate = mandate_at(self.horizon, self.position, self.forest, paths, self.fund)
        date, flows = self.position.date, self.position.cash_flows[paths]
        limits = self.extend(date, flows) if self.extend else ()
        formulation = formulate(mandate, (*self.objective, *limits))
        solution = solve_program(formulation.program, "tree" if len(paths) > 1 else "auto")
        if solution.status == "infeasible" and len(paths) == 1:
            return paths
        if solution.status == "optimal" or len(paths) == 1:
            require_optimal(formulation, solution)
            self.holdings[paths] = first_holdings(formulation, solution)
            wealth = read_ledger(formulation, solution).wealth
            self.promised[paths] = utility_by_root(mandate, wealth)
            return paths[:0]
        if solution.status == "infeasible" and (blamed := _in_breach(formulation.program)).size:
            rest = np.delete(paths, blamed)
            return np.union1d(paths[blamed], self.solve(rest)) if rest.size else paths
        return np.concatenate([self.solve(half) for half in np.array_split(paths, 2)])


def _in_breach(program: StagedProgram) -> Ints:
    """The roots whose rows cannot all hold, as far as one linear program shows."""
    solution = solve_program(elastic(program), "tree")
    worst = np.zeros(program.stages[0].node_count)
    if solution.status == "optimal":
        for stage, roots, x in zip(program.stages, program.roots(), solution.values, strict=True):
            np.maximum.at(worst, roots, x[len(stage.variables) :].max(axis=0, initial=0))
    return np.flatnonzero(worst > _BREACH)
