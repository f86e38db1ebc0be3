"""One point of a sweep: its job, and the result as rows of plain values."""

from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from calm.design.compare.result import RATES, Comparison
from calm.design.fixed_mix.result import FixedMix
from calm.design.guarantee.result import Guarantee
from calm.design.measures import measures, outcome_units
from calm.errors import InfeasibleError, InputError, SolverError, UnboundedError
from calm.fund.mandate import Mandate
from calm.fund.risk import Distribution
from calm.fund.sure_return import sure_return_or_nan
from calm.planning.plan import Plan
from calm.planning.plan_outlook import owed_to_buy_out
from calm.report.document import Unit
from calm.report.result import Result
from calm.study.study import Study
from scenario_trees.errors import PlacedError

FAILURES: dict[str, type[PlacedError]] = {
    "invalid": InputError,
    "infeasible": InfeasibleError,
    "unbounded": UnboundedError,
    "failed": SolverError,
}
CASES = ("market", "portfolio")
OUTCOMES = {
    "wealth": "final wealth",
    "funding-ratio": "the final funding ratio",
    "payout": "the payout",
}
HEADLINES = {
    "solve": ("5%", "shortfall_probability", "sure_return"),
    "fixed-mix": ("5%", "sure_return", "gain"),
    "guarantee": ("probability.in_tree", "probability.out_of_sample", "return_given_up"),
    "office": ("ruin", "certainty_equivalent"),
    "compare": RATES,
}
_RATES_AND_CHANCES = (
    *(*RATES, "gain", "risk", "risk_error", "mean_return", "return_error", "pricing_rate"),
    *("ruin", "ruin_error", "rate", "confidence", "aim", "expected_return", "return_given_up"),
    *("probability.in_tree", "probability.out_of_sample"),
)
_USUAL_AXES = (("sd", "mean"), ("risk", "mean_return"))

# By sweep, the last point's study in this process. The next shares its market and tree if it can.
_latest: dict[str, Study] = {}


def units(measure: str) -> dict[str, Unit]:
    shares: dict[str, Unit] = dict.fromkeys(_RATES_AND_CHANCES, "percent")
    return {
        **outcome_units(measure),
        **shares,
        "objective": "number",
        "certainty_equivalent": "money",
    }


COLUMNS = tuple(units("wealth"))


def usual_axes(columns: Collection[str]) -> tuple[str, str]:
    """The risk and the reward that a job's frontier is drawn on."""
    return next(axes for axes in _USUAL_AXES if all(name in columns for name in axes))


def run_chain(study: Study, job: str, chain: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Each point's outcome. A plan starts from the last one of its own chain."""
    outcomes = []
    options: dict[str, Any] = {}
    for point in chain:
        try:
            result = _variant(study, point).run(job, **options)
            outcome = {"status": "done", "error": "", **_findings(result)}
        except Exception as error:  # whatever spoils one point must not cost the others
            outcome = _failure(error, study)
        else:
            options = {"warm_start": result} if job == "solve" else {}
        outcomes.append(outcome)
    return outcomes


def forget(study: Study) -> None:
    _latest.pop(study.fingerprint, None)


def _variant(study: Study, point: Mapping[str, Any]) -> Study:
    variant = study.with_overrides({"sweep": None, **point})
    if earlier := _latest.get(study.fingerprint):
        variant.share_with(earlier)
    _latest.clear()
    _latest[study.fingerprint] = variant
    return variant


def _failure(error: Exception, study: Study) -> dict[str, Any]:
    status = next((name for name, kind in FAILURES.items() if isinstance(error, kind)), "failed")
    text = (
        str(error).removeprefix(f"{study.path}: ")
        if isinstance(error, PlacedError)
        else repr(error)
    )
    return {"status": status, "error": text, "rows": [], "warnings": []}


def _findings(result: Result) -> dict[str, Any]:
    """The rows, what their means and quantiles measure, and the job's warnings."""
    if isinstance(result, Plan):
        # A plan's whole report would take longer than its solve.
        warnings = list(result._cautions)
        return _on_tree(result, result._formulation.mandate) | {"warnings": warnings}
    report = result.full_report()
    if isinstance(result, FixedMix):
        found = _on_tree(result, result._mandate, gain=result.gain)
    elif isinstance(result, Comparison):
        found = {"rows": result.records(), "measure": result._measure}
    elif isinstance(result, Guarantee):
        wealth = result.wealth.to_numpy(float)
        today = wealth[0, 0] - owed_to_buy_out(result._plan.formulation.mandate)
        final = Distribution(wealth[:, -1], result.probability).summary(reference=today)
        found = {"rows": [final.to_dict() | _numbers(report.values)], "measure": "wealth"}
    else:
        found = {"rows": [_numbers(report.values)], "measure": "payout"}
    return found | {"warnings": list(report.warnings)}


def _on_tree(result: Plan | FixedMix, mandate: Mandate, **more: float | None) -> dict[str, Any]:
    row = {
        "objective": result.objective,
        "sure_return": sure_return_or_nan(mandate, result.objective),
        **more,
        **measures(mandate, np.asarray(result.wealth, np.float64)),
        "weights": result.weights.to_dict(),
    }
    return {"rows": [row], "measure": mandate.fund.objective.measure}


def _numbers(values: Mapping[str, Any]) -> dict[str, Any]:
    """The single numbers among a job's JSON values, and its weights."""
    flat = dict(values)
    flat |= {f"probability.{key}": each for key, each in values.get("probability", {}).items()}
    numbers = {key: each for key, each in flat.items() if isinstance(each, Real)}
    return numbers | {"weights": values["weights"]}
