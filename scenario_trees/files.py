"""Writing files whole, and reading stored formats by their version."""

import json
import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from scenario_trees.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a scratch path that replaces `path` only once the block has finished."""
    target = Path(path).resolve()
    scratch = target.with_name(f".{target.stem}.{secrets.token_hex(4)}{target.suffix}")
    try:
        yield scratch
        if target.exists():
            scratch.chmod(target.stat().st_mode)
        scratch.replace(target)
    except OSError as error:
        raise InputError(
            f"cannot be written ({error.strerror or error}). Choose another path.", file=path
        ) from error
    finally:
        if scratch.exists():
            scratch.unlink()


def write_stored(path: PathLike, kind: str, version: int, content: Mapping[str, Any]) -> None:
    """Store JSON under the name and version of its format."""
    document = {"format": kind, "format_version": version, **content}
    with replacing(path) as scratch:
        scratch.write_text(json.dumps(document, allow_nan=False) + "\n", encoding="utf-8")


def read_stored(path: PathLike, kind: str, newest: int) -> dict[str, Any]:
    """Read what `write_stored` wrote. `format_version` stays in, for migrations."""
    try:
        document = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path.", file=path) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON ({error}). Write it again.", file=path) from None
    if not isinstance(document, dict) or document.get("format") != kind:
        raise InputError(f"is not a '{kind}' file. Check the path.", file=path)
    version = document.get("format_version")
    if not isinstance(version, int) or not 1 <= version <= newest:
        raise InputError(
            f"has format version {version}, and this release reads up to {newest}. Upgrade calm.",
            file=path,
        )
    return document
