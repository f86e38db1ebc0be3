"""The files that a study names: where they are, what they hold, and how they travel."""

import hashlib
import tempfile
import zlib
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from calm.errors import InputError
from scenario_trees.files import replacing

_PATH_KEYS = ("file", "fitted")


def map_paths(value: Any, change: Callable[[str], str], is_path: bool = False) -> Any:
    """A copy of some settings, with `change` applied to every path in them."""
    if isinstance(value, dict):
        return {key: map_paths(each, change, _names_a_path(key)) for key, each in value.items()}
    if isinstance(value, list):
        return [map_paths(each, change, is_path) for each in value]
    return change(value) if is_path and isinstance(value, str) else value


def _names_a_path(key: str) -> bool:
    """A sweep's keys are dotted, as in "history.file"."""
    return str(key).rpartition(".")[2] in _PATH_KEYS


def named_paths(settings: Any) -> list[str]:
    """Every path in some settings, as it is written there."""
    found: dict[str, str] = {}
    map_paths(settings, lambda written: found.setdefault(written, written))
    return list(found)


class InputFile:
    """A pickled one carries its content, for a worker that cannot see the original."""

    def __init__(self, folder: Path, written: str) -> None:
        self.original = folder / _expand_home(written)
        if "\\" in written and not _is_file(self.original):
            self.original = folder / _expand_home(written.replace("\\", "/"))
        self._carried: bytes | None = None

    @cached_property
    def digest(self) -> str:
        """The SHA-256 of the content. Whoever reads a missing file reports it."""
        return file_digest(self.original)

    @cached_property
    def path(self) -> Path:
        """Where this process can read the content."""
        if self._carried is None or file_digest(self.original) == self.digest:
            return self.original
        copy = Path(_scratch_folder().name, self.digest, self.original.name)
        if not copy.exists():
            copy.parent.mkdir(exist_ok=True)
            with replacing(copy) as scratch:
                scratch.write_bytes(zlib.decompress(self._carried))
        return copy

    def __getstate__(self) -> dict[str, Any]:
        if self._carried is None and self.digest:
            content = self.original.read_bytes()
            if hashlib.sha256(content).hexdigest() != self.digest:
                raise InputError(
                    "changed after the study was loaded. Run again.", file=self.original
                )
            self._carried = zlib.compress(content, 1)
        return {"original": self.original, "digest": self.digest, "_carried": self._carried}


def _expand_home(written: str) -> Path:
    return Path(written).expanduser() if written.startswith("~/") else Path(written)


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # a name too long, or a folder that may not be entered
        return False


def file_digest(path: Path) -> str:
    if not _is_file(path):
        return ""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""


@cache
def _scratch_folder() -> tempfile.TemporaryDirectory[str]:
    """Kept, and so not deleted, until the process ends."""
    return tempfile.TemporaryDirectory(prefix="calm-")
