"""Benders decomposition of a fund, on a tree that is held or on one that never exists whole."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import cast

import numpy as np

from calm.errors import InfeasibleError, SolverError, UnboundedError
from calm.execution.executor import Executor
from calm.execution.units import run_units
from calm.formulation.model import Formulation, formulate
from calm.fund.fund import Fund
from calm.fund.mandate import settle
from calm.fund.risk import Distribution
from calm.planning.cautions import fund_cautions
from calm.planning.decomposed_plan import BendersPlan, DecomposedPlan, PooledOutlook
from calm.planning.infeasibility import check_position_limits, explain_infeasible
from calm.planning.ledger import Ledger, read_ledger
from calm.planning.plan_outlook import Outlook
from calm.planning.room import require_room
from calm.planning.solve import require_optimal
from calm.planning.waste import no_portfolio_fits, waste_note
from calm.program.solution import Solution
from calm.program.staged import StagedProgram
from calm.solvers.benders import solver
from calm.solvers.benders.pieces import check_depth, check_masters
from calm.solvers.benders.recovery import Audit, Recipe, audited, recipes
from calm.solvers.certificates import is_infeasible
from calm.solvers.check import checked
from calm.solvers.dispatch import solve_program
from scenario_trees.arbitrage import root_warning
from scenario_trees.arrays import Floats
from scenario_trees.branching import nodes_by_date
from scenario_trees.growth import grow_tree
from scenario_trees.markets.protocol import Market
from scenario_trees.tree import ScenarioTree
from scenario_trees.tree_settings import TreeSettings

# Fixed, so that results do not depend on the workers. A piece has at least one whole subtree.
SCENARIOS_A_PIECE = 2048
MOST_OUTCOMES = 1_000_000  # that are kept of one date's wealth


@dataclass(frozen=True, eq=False)
class _Piece:
    """Some of the root's children and all below them, grown from the seed when they are needed."""

    fund: Fund
    market: Market
    settings: TreeSettings
    subtrees: range
    scale: float | None = None

    def formulation(self) -> Formulation:
        """As if these subtrees were the whole tree."""
        tree = grow_tree(self.market, self.settings, subtrees=self.subtrees)
        return formulate(settle(self.fund, tree), scale=self.scale)

    def alone(self) -> Formulation:
        """Only what binds these subtrees whatever the others do, with the whole tree's labels."""
        fund, children = self.fund, self.settings.children
        limits = fund.limits.model_copy(update={"cvar": ()})
        tree = grow_tree(self.market, self.settings, subtrees=self.subtrees)
        labels, first = ["0"], 1
        for count in nodes_by_date(children)[1:]:
            each = count // children[0]
            own = range(first + each * self.subtrees.start, first + each * self.subtrees.stop)
            labels, first = [*labels, *map(str, own)], first + count
        tree = replace(tree, labels=tuple(labels))
        return formulate(settle(fund.model_copy(update={"limits": limits}), tree), scale=self.scale)

    def as_part(self, program: StagedProgram) -> StagedProgram:
        share = len(self.subtrees) / self.settings.children[0]
        root, *later = program.stages
        scaled = (replace(stage, probability=stage.probability * share) for stage in later)
        return replace(program, stages=(root, *scaled))

    def __call__(self) -> StagedProgram:
        return self.as_part(self.formulation().program)


@dataclass(frozen=True, eq=False)
class _Digest:
    """What is kept of a piece's part of the plan."""

    audit: Audit
    wealth: list[Floats]  # equally likely outcomes, at each date
    outcome: Floats  # of what the objective judges at the horizon
    notes: tuple[str, ...]
    solution: Solution | None  # of the first piece alone, which speaks for today


def solve_held(fund: Fund, tree: ScenarioTree, *, depth: int = 1) -> BendersPlan:
    """The whole plan, on a tree that fits in memory."""
    formulation = formulate(settle(fund, tree))
    check_position_limits(formulation.mandate)
    solution = checked(formulation.program, solver.solve(formulation.program, depth=depth))
    return BendersPlan(formulation, require_optimal(formulation, solution))


def solve_decomposed(
    fund: Fund,
    market: Market,
    settings: TreeSettings,
    *,
    depth: int = 1,
    executor: Executor | None = None,
) -> DecomposedPlan:
    """Today's part of the best plan on the tree that `settings` would grow from `market`.

    Workers grow their subtrees again at each pass, so no process holds the tree. Subtrees from
    stage `depth` on are solved whole. The result does not depend on the executor.
    """
    check_depth(depth, len(settings.children))
    nodes = nodes_by_date(settings.children)
    check_masters(sum(nodes[:depth]), nodes[depth])
    remedy = "That is one subtree of the root. Give the root more children, and the others fewer."
    require_room(nodes_by_date(settings.children[1:]), len(market.assets), remedy)
    pieces = [_Piece(fund, market, settings, subtrees) for subtrees in _divide(settings)]
    first = pieces[0].formulation()
    check_position_limits(first.mandate)
    pieces = [replace(piece, scale=first.scale) for piece in pieces]
    may_hide_arbitrage = bool(np.isinf(first.mandate.short).any())
    verdict, search = solver.decompose(pieces, depth, executor, suspect_ray=may_hide_arbitrage)
    if search is None or verdict.status != "optimal":
        raise _no_plan(pieces, verdict, executor)
    units = list(enumerate(zip(pieces, recipes(search), strict=True)))
    digest = partial(_digest, -(-settings.scenarios // MOST_OUTCOMES))
    digests = run_units(digest, units, executor, description="Reading the plan")
    verdict = audited(verdict, search, [each.audit for each in digests])
    if verdict.status != "optimal":
        raise _unsolved(verdict)
    today = cast(Solution, digests[0].solution)
    if conflict := no_portfolio_fits(first, today):
        raise conflict
    outlook = _pooled(first, read_ledger(first, today), digests)
    arbitrage = root_warning(grow_tree(market, settings, stages=1))
    of_pieces = next((each.notes for each in digests if each.notes), ())
    notes = (*of_pieces, *fund_cautions(first.mandate), *filter(None, [arbitrage]))
    return DecomposedPlan(outlook, replace(verdict, notes=notes), settings, depth, len(pieces))


def _divide(settings: TreeSettings) -> list[range]:
    children = settings.children[0]
    in_one = max(SCENARIOS_A_PIECE * children // settings.scenarios, 1)
    count = -(-children // in_one)
    return [range(*ends) for ends in pairwise(n * children // count for n in range(count + 1))]


def _digest(thinning: int, unit: tuple[int, tuple[_Piece, Recipe]]) -> _Digest:
    number, (piece, recipe) = unit
    formulation = piece.formulation()
    solution, audit = recipe.follow(piece.as_part(formulation.program))
    outlook = Outlook(formulation.mandate, read_ledger(formulation, solution))
    tree = formulation.mandate.tree

    def sample(distribution: Distribution) -> Floats:
        """Evenly through the ranks, from a start that differs by piece so that tails are fair."""
        step = -(-thinning * len(distribution.wealth) // tree.scenarios)
        start = int(step * (number * (5**0.5 - 1) / 2 % 1))
        return distribution.wealth[start % len(distribution.wealth) :: step].copy()

    notes = (*tree.notes, *waste_note(formulation, solution))
    if (children := piece.settings.children[0]) > len(piece.subtrees):
        part = f"In {len(piece.subtrees):,} of the {children:,} subtrees, and perhaps in others"
        notes = tuple(f"{part}: {note}" for note in notes)
    wealth = [sample(each) for each in outlook.wealth]
    return _Digest(audit, wealth, sample(outlook.outcome), notes, None if number else solution)


def _pooled(first: Formulation, ledger: Ledger, digests: list[_Digest]) -> PooledOutlook:
    by_date = zip(*(each.wealth for each in digests), strict=True)
    wealth = [Distribution(np.concatenate(parts)) for parts in by_date]
    outcome = Distribution(np.concatenate([each.outcome for each in digests]))
    return PooledOutlook(first.mandate, ledger, wealth, outcome)


def _no_plan(pieces: list[_Piece], verdict: Solution, executor: Executor | None) -> Exception:
    first = pieces[0].formulation()
    if len(pieces) == 1:
        require_optimal(first, verdict)
    advice = "The default solver names the cause, on a tree that is small enough for it."
    if verdict.status == "unbounded":
        return UnboundedError(
            "the fund is unbounded: some trade gains without limit. Give limits.short and "
            f"limits.borrowing finite amounts, or give the tree more branches. {advice}"
        )
    if verdict.status != "infeasible":
        return _unsolved(verdict)
    if is_infeasible(StagedProgram(first.program.stages[:1]), solve_program):
        return explain_infeasible(first)
    fails = run_units(_fails_alone, pieces, executor, description="Finding the subtrees at fault")
    if any(fails):
        return explain_infeasible(pieces[fails.index(True)].alone())
    cause = "limits.cvar together with the other" if first.program.expectation_rows else "the"
    return InfeasibleError(
        f"the fund is infeasible: no one portfolio today lets all the scenarios meet {cause} "
        f"limits and cash flows. Ease a limit or reduce the outflows. {advice}"
    )


def _fails_alone(piece: _Piece) -> bool:
    return is_infeasible(piece.alone().program, solve_program)


def _unsolved(verdict: Solution) -> SolverError:
    return SolverError(" ".join((*verdict.notes, "Try another depth or another solver.")))
