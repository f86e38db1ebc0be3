"""Refusing an output before the work starts, not after it."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path

from calm.errors import InputError


def check_writable(path: Path) -> None:
    try:
        target = path.resolve()
        if not target.parent.is_dir():
            cause = f"its folder {path.parent} does not exist. Make it, or choose another path."
        elif target.exists() and not target.is_file():
            cause = "is a folder or a device. Give the name of a file."
        elif target.exists() and not os.access(target, os.W_OK):
            cause = "is read-only. Choose another path."
        else:
            # The name is as long as that of the scratch file which will be written first.
            with tempfile.NamedTemporaryFile(prefix=f"..{target.name}", dir=target.parent):
                return
    except (OSError, RuntimeError) as error:  # RuntimeError: a loop of links
        cause = f"cannot be written ({getattr(error, 'strerror', error)}). Choose another path."
    raise InputError(cause, file=path)


def check_not_an_input(path: Path, source: Path, *, has_companions: bool) -> None:
    """A report as NAME.csv has companions: its other tables go to NAME.TABLE.csv."""
    with suppress(OSError):  # one of them does not exist, so there is nothing to lose
        if path.samefile(source):
            raise InputError("is an input of this run. Choose another name.", file=path)
    named_alike = source.stem.rpartition(".")[0] == path.stem and source.suffix == path.suffix
    if has_companions and path.suffix.lower() == ".csv" and named_alike:
        with suppress(OSError):
            if path.parent.samefile(source.parent):
                raise InputError(
                    f"puts its other tables beside it, which could replace the input {source.name}."
                    " Choose another name.",
                    file=path,
                )
