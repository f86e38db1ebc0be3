"""What every job on a study shares: where its errors point, and what repeats its result."""

import hashlib
import json
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, Concatenate, ParamSpec

from calm.report.result import Found, record_origin
from calm.study.study import Study
from scenario_trees.errors import InputError, PlacedError, located
from scenario_trees.exchange.nodes import RescaledProbabilities

Options = ParamSpec("Options")


def job(
    run: Callable[Concatenate[Study, Options], Found],
) -> Callable[Concatenate[Study, Options], Found]:
    """Name the study file in a job's errors, and add the study's notes to its result."""

    @wraps(run)
    def run_on_study(study: Study, /, *args: Options.args, **options: Options.kwargs) -> Found:
        with _pointing_to(study), warnings.catch_warnings():
            warnings.simplefilter("ignore", RescaledProbabilities)  # the result carries it
            stress = _stress_in_words(study, run.__module__.rpartition(".")[2])
            result = run(study, *args, **options)
            record_origin(
                result,
                provenance=_provenance(study),
                assumptions=_assumptions(study),
                warnings=[*stress, *_notes(study)],
            )
        return result

    return run_on_study


@contextmanager
def _pointing_to(study: Study) -> Iterator[None]:
    """An error in the data names the data, and then the study that asked for it."""
    try:
        with located(file=study.path):
            yield
    except PlacedError as error:
        note = f"This arose in the study {study.path}."
        if error.file != str(study.path) and note not in getattr(error, "__notes__", ()):
            error.add_note(note)
        raise


def _stress_in_words(study: Study, name: str) -> list[str]:
    """A stress is never ignored in silence, nor passed off as a surprise."""
    if study.stress is None or name == "sweep" or not any(study.stress.changes()):
        return []
    if name in ("backtest", "stability"):
        raise InputError(
            f"does not apply to a {name} run. Remove the table, or leave it out with --set stress=",
            key="stress",
        )
    if name == "fit":
        return ["This is the market as fitted, without the study's stress."]
    said = [f"Under the stress, {study.stress.describe()}."]
    if name not in ("compare", "tree"):
        said[0] += (
            " This result knows of it in advance, and avoids what it can. `calm compare` shows "
            "what it costs a plan that does not."
        )
    return [*said, *(study.stress.warnings(study.market) if study.has("market") else ())]


def _provenance(study: Study) -> dict[str, Any]:
    digests = study.data_fingerprints
    joined = hashlib.sha256(json.dumps(sorted(digests.values())).encode()).hexdigest()
    return {
        "study": study.path.name,
        "overrides": [f"{key}={_as_toml(value)}" for key, value in study.overrides.items()],
        "seed": _seeds(study),
        "data": dict(digests),
        "data_fingerprint": joined[:16] if digests else None,
        "study_fingerprint": study.fingerprint[:16],
        "study_file": study.text,
    }


def _as_toml(value: Any) -> str:
    """A value as `--set` would take it."""
    if isinstance(value, dict):
        entries = (f"{_as_toml(key)} = {_as_toml(each)}" for key, each in value.items())
        return f"{{ {', '.join(entries)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_as_toml, value))}]"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False)
    return "" if value is None else str(value)


def _seeds(study: Study) -> dict[str, int]:
    """Each table's seed, stated or not. A tree from a file draws no random numbers."""
    seeds = {name: getattr(study.section(name), "seed", None) for name in study.tables}
    if "file" in study.tables.get("tree", {}):
        del seeds["tree"]
    return {name: seed for name, seed in seeds.items() if seed is not None}


def _assumptions(study: Study) -> dict[str, str]:
    if not study.has_made("market"):
        return {}
    market = study.market
    fitted = f", fitted to {' to '.join(market.window)}" if market.window else ""
    views = ", with the study's views on returns" if market.return_shifts else ""
    assumptions = {"Market": f"The {market.model} model{fitted}{views}."}
    return assumptions | ({"Decision date": market.as_of} if market.as_of else {})


def _notes(study: Study) -> list[str]:
    """What was noticed while making whatever the job used."""
    notes: list[str] = []
    if study.has_made("market"):
        notes += study.market.notes  # the history's notes, on the months that were fitted
        if "branching" in study.tables.get("tree", {}):
            notes += study.market.warnings(sum(study.tree_settings.stage_months))
    if study.has_made("tree"):
        notes += study.tree.notes
        if study.has("liabilities") and study.has("objective"):
            measure = study.section("objective").measure
            notes += study.section("liabilities").notes(study.tree.months, measure)
    return notes
