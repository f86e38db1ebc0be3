"""Choosing among mixes: by expected utility, within a cap on ruin, and by safety first."""

from collections.abc import Sequence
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
    values: dict[str, Any] = objective.model_dump(include={"aversion", "target", "floor", "weight"})
    if isinstance(objective.target_return, float):
        values["target"] = (1 + objective.target_return) ** years
    own = Utility(objective.utility, **{k: v for k, v in values.items() if v is not None})
    return [own, *(Utility("exponential", 1 / each) for each in office.risk_tolerances)]


def ranked(outcomes: Outcomes, utility: int, max_ruin: float | None) -> Ints:
    """The mixes that meet the cap, best first."""
    order = np.lexsort((-outcomes.mean, -outcomes.certainty_equivalent[:, utility]))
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
    """Whether payouts change gradually with the mix. Winding up makes them jump."""
    return office.on_ruin == "top-up"


class Chooser:
    def __init__(self, simulation: Simulation[Any], office: OfficeSettings, space: MixSpace):
        self._simulation, self._office, self._space = simulation, office, space

    def best(
        self, mixes: Floats, outcomes: Outcomes, utilities: Sequence[Utility]
    ) -> tuple[list[Choice], Choice]:
        """The best strategy for each utility, and the best static mix for the first."""
        office, found = self._office, {}
        distinct = list(dict.fromkeys(utilities))
        with task("Choosing mixes", len(distinct)) as advance, shown_by(None):
            for utility in distinct:
                mix = mixes[ranked(outcomes, utilities.index(utility), office.max_ruin)[0]]
                if office.search or office.rules.duration:
                    mix = self._improved(mix, utility)
                fixed = best = self._measured(static(mix[None])[0], utility)
                if office.rules.duration:
                    # Equal halves are the static mix, and leave room to move either way.
                    rule = self._improved(np.append(mix, mix) / 2, utility)
                    best = self._measured(rule.reshape(2, -1), utility)
                found[utility] = best, fixed
                advance()
        return [found[each][0] for each in utilities], found[utilities[0]][1]

    def _improved(self, start: Floats, utility: Utility) -> Floats:
        assets, cap = len(self._space.assets), self._office.max_ruin

        def evaluate(points: Floats) -> tuple[Floats, Floats]:
            rules = static(points) if len(start) == assets else points.reshape(-1, 2, assets)
            outcomes = self._simulation.outcomes(rules, [utility])
            return outcomes.certainty_equivalent[:, 0], outcomes.ruin

        smooth = is_smooth(self._office)
        return improve(evaluate, start, self._space, 1.0 if cap is None else cap, smooth=smooth)

    def _measured(self, rule: Floats, utility: Utility) -> Choice:
        found = self._simulation.outcomes(rule[None], [utility])
        measures = (found.mean, found.sd, found.ruin, found.certainty_equivalent[0])
        return Choice(utility, rule, *(float(each[0]) for each in measures))


def safety_first(outcomes: Outcomes, danger: Floats, confidence: float) -> dict[str, int]:
    """The mixes of Roy, Kataoka and Telser (Ong §2.2.6). Telser's may not exist."""
    chosen = {
        "Roy": int(np.lexsort((-outcomes.mean, danger))[0]),
        "Kataoka": int(np.lexsort((-outcomes.mean, -outcomes.assured))[0]),
    }
    safe = np.flatnonzero(danger <= 1 - confidence + 1e-12)
    return chosen | ({"Telser": int(safe[np.argmax(outcomes.mean[safe])])} if len(safe) else {})
