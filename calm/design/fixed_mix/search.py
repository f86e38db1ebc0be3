"""The best constant mix: DIRECT over all allowed mixes, then a local polish (Dempster §6.3)."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace

import numpy as np
from scipy.optimize import direct

from calm.design.fixed_mix.outcome import MixOutcome, MixRule
from calm.design.fixed_mix.polish import attempt, descend, transfer, utility_slope
from calm.design.fixed_mix.region import Region, allowed_region
from calm.errors import InfeasibleError, UnboundedError
from calm.fund.mandate import Mandate
from calm.fund.utility import Utility
from scenario_trees.arrays import Floats
from scenario_trees.progress import task

_EVALUATIONS_AN_ASSET = 60
_POLISHED = 3  # starts, where there may be several local optima
_BINDING = 1e-6  # of the fund
_APART = 0.1  # in some weight, for two starts to count as different
_INFEASIBLE = 1e3  # worse than any feasible mix's score
_MOST_LEVERAGE = 100.0
_DUST = 1e-8


def best_mix(
    mandate: Mandate,
    *,
    band: float = 0.0,
    evaluations: int | None = None,
    guesses: Iterable[Floats] = (),
) -> MixOutcome:
    """The mix with the highest expected utility that meets every limit at every node.

    The answer is at least as good as each of `guesses`.
    """
    rule, region = MixRule(mandate, band), allowed_region(mandate)
    best = rule.follow(region.centre)
    if region.dimensions:
        budget = evaluations or _EVALUATIONS_AN_ASSET * len(mandate.assets)
        explored = _explore(rule, region, best, budget)
        best = _best_polished(rule, region, best, (*explored[:1], *_guessed(rule, guesses)))
        if band or _is_hemmed_in(best):
            best = _best_polished(rule, region, best, explored[1:])
    return _checked(rule, tidied(rule, best))


def _best_polished(
    rule: MixRule, region: Region, best: MixOutcome, starts: Iterable[MixOutcome]
) -> MixOutcome:
    for start in starts:
        polished = _polish(rule, region, start)
        best = polished if polished.beats(best) else best
    return best


def _is_hemmed_in(outcome: MixOutcome) -> bool:
    """Limits at nodes are not convex in the weights, so one that binds may hide a better mix."""
    return any(margin.least < _BINDING for margin in outcome.margins if not margin.on_weights)


def _explore(rule: MixRule, region: Region, centre: MixOutcome, budget: int) -> list[MixOutcome]:
    """The best few mixes that DIRECT finds, no two of them alike."""
    level = centre.objective if np.isfinite(centre.objective) else 0.0
    slope = utility_slope(rule, centre)
    tried: list[tuple[float, Floats]] = []

    def score(point: Floats) -> float:
        outcome = attempt(rule, region.mix(point))
        advance()
        if outcome is None:
            return 2 * _INFEASIBLE
        loss = min(np.arcsinh((level - outcome.objective) / slope), _INFEASIBLE)
        tried.append((_INFEASIBLE + outcome.breach if outcome.breach else loss, outcome.weights))
        return tried[-1][0]

    with task("Searching the mixes", budget) as advance:
        cube = [(-1.0, 1.0)] * region.dimensions
        direct(score, cube, maxfun=budget, maxiter=budget, locally_biased=False, vol_tol=0)
    chosen: list[Floats] = []
    for _, weights in sorted(tried, key=lambda trial: trial[0]):
        if len(chosen) < _POLISHED and all(
            np.abs(weights - each).max() > _APART for each in chosen
        ):
            chosen.append(weights)
    return [rule.follow(weights) for weights in chosen]


def _guessed(rule: MixRule, guesses: Iterable[Floats]) -> list[MixOutcome]:
    """The best guess. Keeping the holdings is always one: costs put a kink there."""
    held = rule.mandate.start.holdings[0]
    guesses = (*guesses, *([held / held.sum()] if held.sum() > 0 else []))
    outcomes = (attempt(rule, weights) for weights in guesses)
    feasible = [each for each in outcomes if each and each.is_feasible]
    return sorted(feasible, key=lambda each: each.objective)[-1:]


def _polish(rule: MixRule, region: Region, start: MixOutcome) -> MixOutcome:
    if rule.band:
        return transfer(rule, start, 0.04, 1e-4)
    if rule.mandate.fund.objective.utility != "downside-linear":
        return descend(rule, region, start.weights)
    # SLSQP can stall on the utility's corner, so that is first rounded off, less and less.
    best = latest = start
    for rounding in (1e-3, 1e-5, 0.0):
        latest = descend(MixRule(_rounded(rule.mandate, rounding)), region, latest.weights)
        exact = rule.follow(latest.weights)
        best = exact if exact.beats(best) else best
    return best


@dataclass(frozen=True)
class _RoundedCorner(Utility):
    """Downside-linear utility, with a parabola in place of the corner at its target."""

    width: float = 0.0

    def __call__(self, wealth: Floats) -> Floats:
        inside = np.maximum(self.width - np.abs(wealth - self.target), 0)
        lost: Floats = self.weight * self.aversion * inside**2 / (4 * self.width)
        return super().__call__(wealth) - lost


def _rounded(mandate: Mandate, width: float) -> Mandate:
    utilities = {
        date: _RoundedCorner(**asdict(each), width=width)
        for date, each in mandate.utilities.items()
    }
    return replace(mandate, utilities=utilities) if width else mandate


def tidied(rule: MixRule, outcome: MixOutcome) -> MixOutcome:
    """Without the dust that rounding leaves in unwanted assets."""
    weights = np.where(np.abs(outcome.weights) > _DUST, outcome.weights, 0.0)
    tidy = rule.follow(weights / weights.sum())
    return tidy if tidy.breach <= outcome.breach else outcome


def _checked(rule: MixRule, outcome: MixOutcome) -> MixOutcome:
    if outcome.breach:
        margin, tree = outcome.tightest, rule.mandate.tree
        month = tree.elapsed_months[
            np.searchsorted(tree.stage_starts[1:], margin.tightest_node, "right")
        ]
        raise InfeasibleError(
            "no fixed mix was found that meets this in every scenario. The nearest misses by "
            f"{100 * outcome.breach:.3g}% of the fund at month {month}. Ease it, or use calm "
            "solve, whose plan can adapt.",
            key=margin.key,
        )
    if np.abs(outcome.weights).max() > _MOST_LEVERAGE:
        raise UnboundedError(
            "more leverage always does better, so no mix is best. Limit short sales and borrowing.",
            key="limits",
        )
    return outcome
