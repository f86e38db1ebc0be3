"""What every result must say of its fund and its tree, whichever call made it."""

from collections.abc import Iterator

from calm.formulation.cvar import cvar_floors
from calm.fund.mandate import Mandate
from calm.planning.slips import likely_slips
from scenario_trees.arbitrage import root_warning

_ROUNDING = 1e-9  # of a probability


def cautions(mandate: Mandate) -> Iterator[str]:
    """Results ask for these only when they are read, so that no solve waits for them."""
    yield from fund_cautions(mandate)
    yield from _unresolved_tails(mandate)
    yield from mandate.tree.notes
    if warning := root_warning(mandate.tree):
        yield warning


def fund_cautions(mandate: Mandate) -> Iterator[str]:
    """Those that a part of the tree is enough to show."""
    yield from likely_slips(mandate)
    fund = mandate.fund
    if fund.liabilities is not None:
        yield from fund.liabilities.notes(mandate.tree.months, fund.objective.measure)


def _unresolved_tails(mandate: Mandate) -> Iterator[str]:
    tree = mandate.tree
    for number, limit, date, _ in cvar_floors(mandate):
        chances = tree.path_probability[tree.nodes_at(date)]
        if chances.min() > 1 - limit.confidence + _ROUNDING:
            yield (
                f"limits.cvar[{number}].confidence of {limit.confidence:.10g} is finer than the "
                f"tree can resolve, so the limit is on the worst of {len(chances):,} outcomes, and "
                "says nothing of rarer ones. Use a larger tree, or a lower confidence."
            )
