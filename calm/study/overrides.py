"""Changing single keys of a study, as `--set tree.seed=2` and sweeps do."""

import copy
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from calm.errors import InputError
from scenario_trees.settings import Settings, check_labels

_NAME = r""""[^"]*"|'[^']*'|[^.\[\]"'=]+"""
_KEY = re.compile(rf"(?:{_NAME})(?:\.(?:{_NAME})|\[\d+\])*")
# "10.10" is a branching, and would be another one if it were read as a number.
_ALWAYS_TEXT = ("branching", "file", "fitted")


def parse_assignments(assignments: Iterable[str], tables: Mapping[str, Any]) -> dict[str, Any]:
    """Read each KEY=VALUE. A value is TOML or else plain text, and an empty one removes the key."""
    overrides: dict[str, Any] = {}
    for assignment in assignments:
        key = _KEY.match(assignment)
        if key is None or assignment[key.end() : key.end() + 1] != "=":
            raise InputError(
                f"'{assignment}' is not of the form KEY=VALUE. Write it like tree.seed=2.",
                key="--set",
            )
        name, text = key[0].strip(), assignment[key.end() + 1 :].strip()
        overrides.pop(name, None)  # the last mention decides the order too
        overrides[name] = _value(text, name, tables) if text else None
    return overrides


def _value(text: str, key: str, tables: Mapping[str, Any]) -> Any:
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if text[0] in "[{":
            raise InputError(
                f"`{text:.80}` is not a valid list or table. Write it as in the study file, with "
                "text in quotes, and quote the whole for your shell.",
                key=key,
            ) from None
        return text
    parts = _parts(key)
    present: Any = tables
    for part in parts:
        present = present.get(part) if isinstance(present, Mapping) else None
    is_text = isinstance(present, str) or parts[-1] in _ALWAYS_TEXT
    return text if is_text and isinstance(value, int | float) and text[0].isdigit() else value


def overridden(tables: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with each dotted key set, or removed by None. List positions count from 1."""
    changed = copy.deepcopy(dict(tables))
    for key, value in overrides.items():
        *route, last = _parts(key)
        holder: Any = changed
        for part in route:
            slot = _slot(holder, part, key)
            holder = holder.setdefault(slot, {}) if isinstance(holder, dict) else holder[slot]
        slot = _slot(holder, last, key)
        if value is not None:
            _check_plain(key, value)
            holder[slot] = as_toml_value(value)
        elif isinstance(holder, list) or slot in holder:
            del holder[slot]
        else:
            raise InputError("is not in the study, so it cannot be removed. Give a value.", key=key)
    return changed


def _check_plain(key: str, value: Any) -> None:
    """Refuse what `as_toml_value` would misread, at any depth."""
    if isinstance(value, Settings):
        raise InputError(
            "takes values as a study file has them. Give a dict in place of the "
            f"{type(value).__name__}, or set its keys one by one.",
            key=key,
        )
    check_labels(key, value)
    if isinstance(value, Mapping | pd.DataFrame):
        for name, each in value.items():
            _check_plain(f"{key}.{name}", each)
    elif isinstance(value, list | tuple):
        for number, each in enumerate(value, 1):
            _check_plain(f"{key}[{number}]", each)


def _parts(key: str) -> list[str]:
    if not _KEY.fullmatch(key):
        raise InputError(
            "is not a key. Write it like tree.seed or limits.groups[1].max.", key=repr(key)
        )
    return [part[1:-1] if part[0] in "\"'" else part.strip() for part in re.findall(_NAME, key)]


def _slot(holder: Any, part: str, key: str) -> Any:
    if isinstance(holder, dict) and (holder or f"[{part}]" not in key):
        return part
    if not isinstance(holder, dict | list):
        raise InputError(
            f"reaches inside the single value {holder!r}. Set the whole table or list instead.",
            key=key,
        )
    if not (part.isdecimal() and 1 <= int(part) <= len(holder)):
        raise InputError(
            f"'{part}' is not a position in a list of {len(holder)}. Count from 1, or set the "
            "whole list.",
            key=key,
        )
    return int(part) - 1


def as_toml_value(value: Any) -> Any:
    """NumPy and pandas values, tuples and paths, as the plain types that a file would give."""
    if hasattr(value, "items"):
        entries = dict(value.items())
        if isinstance(value, Mapping) or all(isinstance(name, str) for name in entries):
            return {str(name): as_toml_value(each) for name, each in entries.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [as_toml_value(each) for each in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value
