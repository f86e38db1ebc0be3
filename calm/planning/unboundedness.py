"""Why a fund has no best plan: the trade that gains without limit."""

from dataclasses import replace

import numpy as np

from calm.errors import UnboundedError
from calm.formulation.model import Formulation
from calm.fund.mandate import Start
from calm.planning.ledger import read_ledger
from calm.program.relaxations import with_even_odds
from calm.program.solution import Solution
from calm.solvers.certificates import improving_ray
from calm.solvers.dispatch import solve_program

_NOISE = 1e-6  # along a ray of length 1


def find_endless_gain(formulation: Formulation) -> UnboundedError | None:
    """The error that names the trade, if there is one."""
    program = formulation.program
    if formulation.mandate.solvency:
        # No outcome may lose, so the odds do not matter, and a rare gain must not be missed.
        program = with_even_odds(program)
    ray = improving_ray(program, solve_program)
    return _describe(formulation, ray) if ray else None


def _describe(formulation: Formulation, ray: Solution) -> UnboundedError:
    mandate, tree = formulation.mandate, formulation.mandate.tree
    nothing = Start(0 * mandate.start.holdings, 0 * mandate.start.cash, 1.0)
    from_nothing = replace(mandate, start=nothing, cash_flow=0 * mandate.cash_flow)
    ledger = read_ledger(replace(formulation, mandate=from_nothing, scale=1.0), ray)
    later = slice(int(tree.stage_starts[1]), None)
    after = np.bincount(tree.parent[later], (tree.probability * ledger.wealth)[later])
    best = np.full(len(after), -np.inf)
    np.maximum.at(best, tree.parent[later], ledger.wealth[later])
    # The first node whose trade makes money; where none may lose, in any one outcome.
    gain = (best if mandate.solvency else after) - ledger.wealth[: len(after)]
    node = int(np.argmax(gain > min(_NOISE, gain.max() / 2)))
    held = ledger.holdings[node] / np.abs(ledger.holdings[node]).max()
    long, short = (
        ", ".join(f"{abs(held[i]):.3g} of {mandate.assets[i]}" for i in np.flatnonzero(side > 1e-3))
        for side in (held, -held)
    )
    month = int(tree.elapsed_months[np.searchsorted(tree.stage_starts, node, side="right") - 1])
    when = "today" if node == 0 else f"at month {month} (node {tree.label(node)})"
    if ledger.wealth[tree.parent == node].min() >= -_NOISE:
        finding = f"the tree has an arbitrage {when}"
        effect, remedy = (
            "costs nothing, never loses and sometimes gains",
            "give the tree more branches",
        )
    else:
        finding = f"a bet {when} can grow without limit"
        effect, remedy = "costs nothing and raises expected utility", "keep limits.solvency"
    return UnboundedError(
        f"the fund is unbounded because {finding}: buying {long} and owing {short} {effect}. Give "
        f"limits.short and limits.borrowing finite amounts, or {remedy}."
    )
