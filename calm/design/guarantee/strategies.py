"""One method's strategies, one for each aim: solved on the tree, or followed along fresh paths."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from calm.design.guarantee.sample import ROUNDING, Sample, accumulated
from calm.design.guarantee.settings import GuaranteeSettings
from calm.design.guarantee.shaping import Shaping
from calm.errors import InputError, SolverError
from calm.evaluation.following import follow_plan
from calm.evaluation.replanning import Extend, first_holdings
from calm.evaluation.walk import Track
from calm.execution.checkpoints import Checkpoints, fingerprint_of
from calm.execution.executor import Executor
from calm.formulation.model import Formulation, formulate
from calm.fund.mandate import Mandate
from calm.fund.risk import Distribution
from calm.fund.sure_return import marginal_utility, riskless_wealth
from calm.planning.ledger import Ledger, read_ledger
from calm.planning.solve import require_optimal, solve_formulation
from calm.program.solution import Solution
from scenario_trees.arrays import Floats
from scenario_trees.markets.protocol import Market
from scenario_trees.paths import PathSampling
from scenario_trees.tree_settings import TreeSettings

Aim: TypeAlias = float | None  # None is the fund's own plan, with no guarantee

_MOST_EXACT_NODES = 5_000
_HARSH = 1000.0
_MOST_KEPT = 4  # solutions, which are large


@dataclass(frozen=True, eq=False)
class TreePlan:
    formulation: Formulation
    solution: Solution
    ledger: Ledger
    sample: Sample

    @property
    def gap(self) -> float | None:
        """For the 0-1 model, how far the objective may be below the best, as a share of it."""
        bound, objective = self.solution.bound, self.solution.objective
        return None if bound is None else max(bound - objective, 0) / (abs(objective) or 1.0)

    @property
    def is_surest(self) -> bool:
        """Whether the 0-1 model proved its aim out of reach, and so gave the likeliest plan."""
        return not self.formulation.mandate.utilities


class Strategies:
    def __init__(self, mandate: Mandate, settings: GuaranteeSettings) -> None:
        self.mandate, self.settings = mandate, settings
        months = mandate.tree.elapsed_months.tolist()
        self.months = tuple(sorted(settings.months or months[-1:]))
        for month in set(self.months) - set(months[1:]):
            raise InputError(
                f"{month} is not a date of the tree. Choose from {months[1:]}.",
                key="guarantee.months",
            )
        self.dates = tuple(map(months.index, self.months))
        self._check_resolution()
        if settings.method == "exact":
            self._check_exact()
        self._plans: dict[Aim, TreePlan] = {}

    def _check_resolution(self) -> None:
        tree, confidence = self.mandate.tree, self.settings.confidence
        chances = tree.path_probability[tree.nodes_at(self.dates[-1])]
        if chances.min() > 1 - confidence + ROUNDING:
            raise InputError(
                f"{confidence:.10g} is finer than the tree can resolve: the least likely of its "
                f"{len(chances):,} outcomes at month {self.months[-1]} has probability "
                f"{chances.min():.3g}. Use a tree with at least "
                f"{np.ceil(1 / (1 - confidence + ROUNDING / 1e3)):,.0f} outcomes there, or a "
                "lower confidence.",
                key="guarantee.confidence",
            )

    def _check_exact(self) -> None:
        name, nodes = self.mandate.fund.objective.utility, self.mandate.tree.node_count
        if name not in ("linear", "downside-linear"):
            raise InputError(
                f"the 0-1 model needs linear or downside-linear utility, and this is {name}. "
                "Change objective.utility, or use another method.",
                key="guarantee.method",
            )
        if nodes > _MOST_EXACT_NODES:
            raise InputError(
                f"the 0-1 model is for trees of up to {_MOST_EXACT_NODES:,} nodes, and this has "
                f"{nodes:,}. Use a smaller tree, or another method.",
                key="guarantee.method",
            )

    @cached_property
    def safe_rate(self) -> float:
        """What the steadiest asset nearly always earns. The surest strategies aim near it."""
        tree = self.mandate.tree
        growth = np.ones((1, len(tree.assets)))
        for date in range(1, self.dates[-1] + 1):
            growth = growth[tree.parents_at(date)] * (1 + tree.returns[tree.nodes_at(date)])
        chances = tree.path_probability[tree.nodes_at(self.dates[-1])]
        surest = max(Distribution(each, chances).quantile(0.05) for each in growth.T)
        return float(np.clip(surest ** (12 / self.months[-1]) - 1, -0.5, 0.5))

    @cached_property
    def _price(self) -> float:
        """Severity counts in wealth, so it is turned into this fund's utility."""
        mandate, unit = self.mandate, self.mandate.start.unit
        slope = unit * marginal_utility(
            mandate, riskless_wealth(mandate, self.safe_rate), unit / 100
        )
        return self.settings.severity * (slope if 0 < slope < np.inf else 1.0)

    def shaping(self, aim: float) -> Shaping:
        settings = self.settings
        return Shaping(settings.method, aim, settings.confidence, self.months, self._price)

    def plan(self, aim: Aim) -> TreePlan:
        if aim not in self._plans:
            formulation, solution = self._solve(aim)
            ledger = read_ledger(formulation, solution)
            sample = Sample.on_tree(self.mandate, self.dates, ledger.wealth)
            if len(self._plans) > _MOST_KEPT and self.settings.method != "exact":
                del self._plans[next(each for each in self._plans if each is not None)]
            self._plans[aim] = TreePlan(formulation, solution, ledger, sample)
        return self._plans[aim]

    def _solve(self, aim: Aim) -> tuple[Formulation, Solution]:
        formulation = formulate(self.mandate, () if aim is None else [self.shaping(aim)])
        if aim is None or self.settings.method != "exact":
            return formulation, solve_formulation(formulation)
        from calm.solvers import highs

        solution = highs.solve(formulation.program, time_limit=self.settings.time_limit)
        if solution.status == "infeasible":
            formulation = self._surest(aim)
            solution = highs.solve(formulation.program, time_limit=self.settings.time_limit)
        if solution.status == "failed":
            raise SolverError(
                f"the 0-1 model found no plan in {self.settings.time_limit:g} seconds. Allow more "
                "time, or use a smaller tree or another method.",
                key="guarantee.time_limit",
            )
        is_plan = solution.status == "feasible"
        return formulation, solution if is_plan else require_optimal(formulation, solution)

    def _surest(self, aim: float) -> Formulation:
        """The 0-1 model of the plan likeliest to reach an aim, that still keeps the guarantee."""
        rate, rows = self.settings.rate, [replace(self.shaping(aim), confidence=None)]
        if (
            aim > rate
            and self.plan(rate).sample.chance(rate) >= self.settings.confidence - ROUNDING
        ):
            rows.append(self.shaping(rate))
        return formulate(replace(self.mandate, utilities={}), rows)

    def harsher(self) -> "Strategies":
        """The same method with a penalty so severe that little else counts."""
        severity = max(self.settings.severity, _HARSH)
        harsher = Strategies(self.mandate, self.settings.replace(severity=severity))
        is_exact = self.settings.method == "exact"  # today's 0-1 plans have no penalty
        harsher._plans = self._plans if is_exact else {None: self.plan(None)}
        return harsher

    def extend(self, aim: float) -> Extend:
        """The rows for replanning, where each path has its own guaranteed level."""
        shaping = self.shaping(aim)
        if shaping.method == "exact":  # a 0-1 model at every date of every path would take days
            shaping = replace(shaping, method="penalty")
        initial, months = float(self.mandate.initial_wealth[0]), self.mandate.tree.elapsed_months

        def extend(date: int, cash_flows: Floats) -> list[Shaping]:
            paid_in = np.column_stack((np.full(len(cash_flows), initial), cash_flows[:, 1:]))
            return [replace(shaping, start=accumulated(paid_in, months[: date + 1], aim)[:, -1])]

        return extend

    def sample(self, track: Track) -> Sample:
        return Sample.on_paths(self.mandate, self.dates, track.wealth, track.cash_flow)


@dataclass(frozen=True, eq=False)
class Simulator:
    """Makes today's trade from the tree's plan, and then replans on each path at each date."""

    market: Market
    replanning: TreeSettings
    seed: int
    executor: Executor | None = None
    checkpoints: Callable[[str], Checkpoints | None] | None = None

    def follow(
        self, strategies: Strategies, aim: Aim, first: int, paths: int, sampling: PathSampling
    ) -> Track:
        plan = strategies.plan(aim)
        opening = first_holdings(plan.formulation, plan.solution)[0]
        name = fingerprint_of(aim, strategies.settings.severity, first, paths, sampling, opening)
        strategy = "no guarantee" if aim is None else f"an aim of {aim:.3%}"
        where = f"{paths:,} {'fresh' if first else 'tuning'} paths"
        return follow_plan(
            strategies.mandate.fund,
            self.market,
            self.replanning,
            paths,
            self.seed,
            opening=opening,
            extend=None if aim is None else strategies.extend(aim),
            sampling=sampling,
            first=first,
            executor=self.executor,
            checkpoints=self.checkpoints(name) if self.checkpoints else None,
            description=f"Following {strategy} on {where}",
        )
