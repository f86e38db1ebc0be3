"""The files that a report can be saved as. Each writer is imported only when it is used."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from calm.errors import InputError
from scenario_trees.files import PathLike

if TYPE_CHECKING:
    from calm.report.document import Report

_WRITERS = {
    ".html": ("page", "write_page"),
    ".xlsx": ("workbook", "write_workbook"),
    ".csv": ("csv_files", "write_csv_files"),
    ".json": ("stored", "write_json"),
}
REPORT_SUFFIXES = tuple(_WRITERS)


def check_suffix(path: Path, known: tuple[str, ...] = REPORT_SUFFIXES) -> None:
    if path.suffix.lower() not in known:
        cause = f"'{path.suffix}' is not a kind of output" if path.suffix else "has no extension"
        raise InputError(
            f"{cause}. End the name with {', '.join(known[:-1])} or {known[-1]}.", file=path
        )


def save_report(report: "Report", path: PathLike) -> None:
    target = Path(path)
    check_suffix(target)
    module, writer = _WRITERS[target.suffix.lower()]
    getattr(import_module(f"calm.report.{module}"), writer)(report, target)
