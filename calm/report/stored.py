"""A report as versioned JSON, which reloads whole. The job's own keys stand at the top level."""

import datetime
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from calm.errors import InputError
from calm.report.document import Axis, Chart, ChartKind, Report, Table, Unit
from calm.report.grid import cells
from calm.report.result import Result
from scenario_trees.files import PathLike, read_stored, write_stored

_FORMAT, _VERSION = "calm-result", 1
_RESERVED = ("format", "format_version", "report")
_NEEDED_COLUMNS = {
    "scatter": {"x", "y"},
    "network": {"source", "target", "weight"},
    "tree": {"parent", "month", "probability", "wealth"},
}
_NATURAL_TYPES = ("int", "uint", "float", "bool", "period", "datetime", "timedelta", "category")


@dataclass(frozen=True, eq=False, repr=False)
class SavedResult(Result):
    """A result read back from JSON. It can be shown and saved again, in any form."""

    _report: Report

    @property
    def values(self) -> Mapping[str, Any]:
        """What the command's `--json` printed."""
        return self.full_report().values

    def report(self) -> Report:
        return self._report

    def __repr__(self) -> str:
        return f"SavedResult({self._report.job}: {self._report.title})"


def strict_json(value: Any) -> Any:
    """Plain values that any JSON parser takes: NaN and infinity become null, and dates text."""
    if isinstance(value, Mapping | pd.Series):
        return {str(name): strict_json(each) for name, each in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [strict_json(each) for each in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or value is pd.NaT or value is pd.NA:
        return None
    return value if isinstance(value, str | int) else str(value)


def write_json(report: Report, path: Path) -> None:
    values = strict_json(report.values)
    body = {
        "job": report.job,
        "title": report.title,
        "answer": report.answer,
        "warnings": report.warnings,
        "assets": report.assets,
        "assumptions": strict_json(report.assumptions),
        "provenance": strict_json(report.provenance),
        "displaced_values": {key: values.pop(key) for key in _RESERVED if key in values},
        "evidence": [_store_evidence(each) for each in report.evidence],
    }
    write_stored(path, _FORMAT, _VERSION, {**values, "report": body})


def load_report(path: PathLike) -> SavedResult:
    """Read a result that `save` or `--out NAME.json` wrote."""
    try:
        document = read_stored(path, _FORMAT, _VERSION)
    except InputError as error:
        error.add_note("A result is what --out NAME.json writes (NAME.report.json for `calm fit`).")
        raise
    try:
        body = document["report"]
        values = {key: each for key, each in document.items() if key not in _RESERVED}
        return SavedResult(
            Report(
                job=str(body["job"]),
                title=str(body["title"]),
                answer=tuple(map(str, body["answer"])),
                values={**values, **body["displaced_values"]},
                evidence=tuple(map(_load_evidence, body["evidence"])),
                warnings=tuple(map(str, body["warnings"])),
                assets=tuple(map(str, body["assets"])),
                assumptions={name: str(each) for name, each in body["assumptions"].items()},
                provenance=dict(body["provenance"]),
            )
        )
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(
            f"is a damaged result ({type(error).__name__}: {error}). Run the job again.", file=path
        ) from None


def _store_evidence(item: Table | Chart) -> dict[str, Any]:
    stored: dict[str, Any] = {"name": item.name, "title": item.title, "note": item.note}
    if isinstance(item, Table):
        units = item.units if isinstance(item.units, str) else _store_cell([*item.units.items()])
        stored |= {"kind": "table", "units": units, "shown": item.shown}
    else:
        stored |= {"kind": item.kind, "marks": _store_cell([*item.marks.items()])}
        stored |= {"x": asdict(item.x), "y": asdict(item.y), "colour": asdict(item.colour)}
    return stored | {
        "index": _store_labels(item.frame.index),
        "columns": _store_labels(item.frame.columns),
        "data": [_store_array(values) for _, values in item.frame.items()],
    }


def _load_evidence(stored: dict[str, Any]) -> Table | Chart:
    data = dict(enumerate(map(_load_array, stored["data"])))
    index = _load_labels(stored["index"], len(data[0]) if data else 0)
    frame = pd.DataFrame(data or None, index=None if data else index).set_axis(index)
    frame = frame.set_axis(_load_labels(stored["columns"], len(data)), axis="columns")
    name, title, note = (str(stored[key]) for key in ("name", "title", "note"))
    if stored["kind"] == "table":
        given = stored["units"]
        units = (
            _one_of(given, Unit)
            if isinstance(given, str)
            else {label: _one_of(unit, Unit) for label, unit in _load_cell(given)}
        )
        return Table(name, title, frame, units, note, stored["shown"])
    x, y, colour = (
        Axis(str(stored[axis]["title"]), _one_of(stored[axis]["unit"], Unit))
        for axis in ("x", "y", "colour")
    )
    if lost := _NEEDED_COLUMNS.get(stored["kind"], set()) - set(frame.columns):
        raise ValueError(f"chart {name} lacks {', '.join(sorted(lost))}")
    marks = dict(_load_cell(stored["marks"]))
    return Chart(name, title, _one_of(stored["kind"], ChartKind), frame, x, y, colour, marks, note)


def _one_of(value: str, choices: Any) -> Any:
    if value not in get_args(choices):
        raise ValueError(f"unknown value {value!r}")
    return value


def _store_labels(index: "pd.Index[Any]") -> dict[str, Any]:
    names = _store_cell(list(index.names))
    if isinstance(index, pd.RangeIndex) and len(index):
        return {"names": names, "start": index.start, "step": index.step}
    levels = [_store_array(index.get_level_values(n)) for n in range(index.nlevels)]
    return {"names": names, "levels": levels}


def _load_labels(stored: dict[str, Any], length: int) -> "pd.Index[Any]":
    names = _load_cell(stored["names"])
    if "levels" not in stored:
        start, step = stored["start"], stored["step"]
        return pd.RangeIndex(start, start + step * length, step, name=names[0])
    levels = list(map(_load_array, stored["levels"]))
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels, names=names)
    index: pd.Index[Any] = pd.Index(levels[0], name=names[0], tupleize_cols=False)
    return index


def _store_array(values: "pd.Series[Any] | pd.Index[Any]") -> dict[str, Any]:
    return {"type": str(values.dtype), "values": list(map(_store_cell, cells(values)))}


def _load_array(stored: dict[str, Any]) -> "pd.Series[Any]":
    dtype = stored["type"]
    is_stated = dtype == "object" or dtype.lower().startswith(_NATURAL_TYPES)
    is_stated &= not dtype.startswith("interval")
    values = list(map(_load_cell, stored["values"]))
    return pd.Series(values, dtype=dtype if is_stated else None)


def _store_cell(value: Any) -> Any:
    """What JSON has no type for is stored as a table of one key, which names the type."""
    if isinstance(value, float) and not math.isfinite(value):
        return {"number": str(value)}
    if isinstance(value, float | int | str | None):
        return value
    if isinstance(value, np.generic):
        return _store_cell(value.item())
    if isinstance(value, list):
        return list(map(_store_cell, value))
    if isinstance(value, tuple):
        return {"tuple": list(map(_store_cell, value))}
    if isinstance(value, pd.Period):
        return {"period": [str(value), value.freqstr]}
    if isinstance(value, datetime.date):
        return {"time": value.isoformat()}
    return str(value)


def _load_cell(stored: Any) -> Any:
    if isinstance(stored, list):
        return list(map(_load_cell, stored))
    if not isinstance(stored, dict):
        return stored
    match stored:
        case {"number": text}:
            return float(text)
        case {"tuple": parts}:
            return tuple(map(_load_cell, parts))
        case {"period": [text, frequency]}:
            return pd.Period(text, frequency)
    return pd.Timestamp(stored["time"])
