"""Choosing among mixes: by expected utility, within a cap on ruin, and by safety first."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from calm.errors import InfeasibleError, InputError
from calm.fund.objective import Objective
from calm.fund.utility import Utility
from calm.office.mixes import MixSpace
from calm.office.search import improve
from calm.office.settings import OfficeSettings
from calm.office.simulation import Outcomes, Simulation, static
from scenario_trees.arrays import Floats, Ints
from scenario_trees.progress import shown_by, task


@dataclass(frozen=True, eq=False)
class Choice:
    """The best strategy for one utility."""

    utility: Utility
    rule: Floats  # [2, asset]: see `static`
    mean: float
    sd: float
    ruin: float
    certainty_equivalent: float
    worst: float
    effective_paths: float

    @property
    def mix(self) -> Floats:
        """Today's weights, before any switching or resilience rule."""
        return np.asarray(self.rule.sum(axis=0) / self.rule.sum())


def utilities_of(objective: Objective, office: OfficeSettings, years: int) -> list[Utility]:
    """The objective's utility, and then one for each risk tolerance."""
    if objective.when != "horizon":
        raise InputError(
            "must be left out: an office has one payout, at the horizon.", key="objective.when"
        )
    if objective.measure != "wealth":
        raise InputError(
            "must be left out: an office's utility is of its payout.", key="objective.measure"
        )
    values: dict[str, Any] = objective.model_dump(include={"aversion", "target", "floor", "weight"})
    if isinstance(objective.target_return, float):
        values["target"] = (1 + objective.target_return) ** years
    own = Utility(objective.utility, **{k: v for k, v in values.items() if v is not None})
    return [own, *(Utility("exponential", 1 / each) for each in office.risk_tolerances)]


def ranked(outcomes: Outcomes, utility: int, max_ruin: float | None) -> Ints:
    """The mixes that meet the cap, best first. Of equals in utility, the safer comes first."""
    order = np.lexsort((-outcomes.mean, outcomes.ruin, -outcomes.certainty_equivalent[:, utility]))
    return order if max_ruin is None else order[outcomes.ruin[order] <= max_ruin]


def check_choice(outcomes: Outcomes, mixes: Floats, space: MixSpace, cap: float | None) -> None:
    order, safest = ranked(outcomes, 0, cap), int(np.argmin(outcomes.ruin))
    if not len(order):
        raise InfeasibleError(
            f"no mix on the grid has a probability of ruin of {cap:.2%} or less. The least is "
            f"{outcomes.ruin[safest]:.2%}, with {space.describe(mixes[safest])}. Raise the cap or "
            "the margin, or use a smaller step.",
            key="office.max_ruin",
        )
    if outcomes.certainty_equivalent[order[0], 0] == -np.inf:
        raise InfeasibleError(
            "every mix pays less than the floor on some path. Lower the floor.",
            key="objective.floor",
        )


def is_smooth(office: OfficeSettings) -> bool:
    """Whether payouts change gradually with the mix.

    Winding up makes them jump. Rules that follow solvency feed back on it, and make them jagged.
    """
    return office.on_ruin == "top-up" and not office.rules.follow_solvency


def best_rules(
    simulation: Simulation[Any],
    office: OfficeSettings,
    space: MixSpace,
    starts: Mapping[Utility, Floats],
) -> tuple[dict[Utility, Floats], Floats]:
    """From the grid's best mixes: each utility's best rule, and the first's best static one."""
    cap, rules, fixed = 1.0 if office.max_ruin is None else office.max_ruin, {}, []

    def improved(start: Floats, utility: Utility) -> Floats:
        def evaluate(points: Floats) -> tuple[Floats, Floats]:
            outcomes = simulation.outcomes(as_rules(points), [utility])
            return outcomes.certainty_equivalent[:, 0], outcomes.ruin

        return improve(evaluate, start, space, cap, smooth=is_smooth(office))

    def as_rules(points: Floats) -> Floats:
        is_mix = points.shape[1] == len(space.assets)
        return static(points) if is_mix else points.reshape(len(points), 2, -1)

    with task("Choosing mixes", len(starts)) as advance, shown_by(None):
        for utility, point in starts.items():
            if office.search or office.rules.duration:
                point = improved(point, utility)
            fixed.append(point)
            if office.rules.duration:
                # Equal halves are the static mix, and leave room to move either way.
                point = improved(np.append(point, point) / 2, utility)
            rules[utility] = as_rules(point[None])[0]
            advance()
    return rules, static(fixed[0][None])[0]


def safety_first(outcomes: Outcomes, danger: Floats, confidence: float) -> dict[str, int]:
    """The mixes of Roy, Kataoka and Telser (Ong §2.2.6). Telser's may not exist."""
    chosen = {
        "Roy": int(np.lexsort((-outcomes.mean, danger))[0]),
        "Kataoka": int(np.lexsort((-outcomes.mean, -outcomes.assured))[0]),
    }
    safe = np.flatnonzero(danger <= 1 - confidence + 1e-12)
    return chosen | ({"Telser": int(safe[np.argmax(outcomes.mean[safe])])} if len(safe) else {})
