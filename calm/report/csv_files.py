"""A report as CSV files: the main table at NAME.csv, and each other one at NAME.TABLE.csv."""

import csv
import io
import re
from collections.abc import Collection
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd

from calm.report.document import Report, Table
from calm.report.grid import columns_of
from calm.report.text import as_text, is_number
from scenario_trees.csv_text import guard_text
from scenario_trees.files import replacing


def write_csv_files(report: Report, path: Path) -> None:
    """No file is replaced until all have been written."""
    main, *others = [each for each in report.evidence if isinstance(each, Table)] or [
        Table("values", "", pd.DataFrame([dict(report.values)]))
    ]
    tables = {path: main}
    for table in others:
        name = re.sub(r"[^\w-]", "_", table.name)
        while (beside := path.with_name(f"{path.stem}.{name}{path.suffix}")) in tables:
            name += "_"
        tables[beside] = table
    with ExitStack() as stack:
        for target, table in tables.items():
            stack.enter_context(replacing(target)).write_bytes(_content(table, report.assets))


def _content(table: Table, assets: Collection[str]) -> bytes:
    columns = columns_of(table, assets)
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(_cell(column.name) for column in columns)
    writer.writerows(zip(*(map(_cell, column.values) for column in columns), strict=True))
    text = buffer.getvalue()
    # Excel takes a file for UTF-8 only if it has the byte-order mark.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _cell(value: Any) -> Any:
    if value is None or isinstance(value, float | bool) or is_number(value):
        return value
    return guard_text(as_text(value))
