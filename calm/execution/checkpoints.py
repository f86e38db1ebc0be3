"""Finished units on disk, so that an interrupted run resumes."""

import hashlib
import json
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from scenario_trees.errors import InputError
from scenario_trees.files import PathLike, read_stored, write_stored

_KIND, _VERSION = "calm-checkpoint", 1


@cache
def release() -> str:
    """The code that results depend on. NumPy's random streams may change between its versions."""
    return f"calm {version('calm-alm')} with NumPy {'.'.join(np.__version__.split('.')[:2])}"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} is not JSON; encode it as lists, numbers and text")


def to_json(value: Any) -> str:
    """JSON that keeps every float exactly, NaN and infinities included. Arrays become lists."""
    return json.dumps(value, default=_plain)


def fingerprint_of(*values: Any) -> str:
    """A digest of JSON values. The order of keys counts, as the order of assets does."""
    return hashlib.sha256(to_json(values).encode()).hexdigest()


class Checkpoints:
    """One small file a unit, in a subfolder that only this fingerprint and release lead to.

    The fingerprint must cover all that the outcomes depend on: the study, its data and the job.
    """

    def __init__(self, folder: PathLike, fingerprint: str) -> None:
        self._fingerprint = fingerprint_of(fingerprint, release())
        self.folder = Path(folder) / self._fingerprint[:24]

    def load(self, name: str) -> str | None:
        """The JSON saved under `name`, or None if it is absent or cannot be trusted."""
        try:
            document = read_stored(self._path(name), _KIND, _VERSION)
        except InputError:
            return None
        outcome = document.get("outcome")
        if isinstance(outcome, str) and document.get("checksum") == self._checksum(name, outcome):
            return outcome
        return None

    def save(self, name: str, outcome: str) -> None:
        self.prepare()
        content = {"unit": name, "checksum": self._checksum(name, outcome), "outcome": outcome}
        write_stored(self._path(name), _KIND, _VERSION, content)

    def prepare(self) -> None:
        """Make the folder, so that a bad path is refused before any work."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot hold checkpoints ({error.strerror}). Choose another folder.",
                file=self.folder.parent,
            ) from None

    def _path(self, name: str) -> Path:
        return self.folder / f"unit-{fingerprint_of(name)[:24]}.json"

    def _checksum(self, name: str, outcome: str) -> str:
        return fingerprint_of(self._fingerprint, name, outcome)
