"""A report as an Excel workbook: a summary, then a sheet for each table and each chart's data."""

import io
import math
import re
from functools import cache
from pathlib import Path
from typing import Any

import xlsxwriter

from calm.report.document import Chart, Report, Table, Unit
from calm.report.grid import Column, columns_of
from calm.report.provenance import provenance_lines
from calm.report.text import as_text, is_number, printable, show
from scenario_trees.files import replacing

_ROWS_A_SHEET = 1_000_000  # Excel stops at 1,048,576
_WIDE = 110  # characters in the summary's second column


def write_workbook(report: Report, path: Path) -> None:
    buffer = io.BytesIO()
    book = _Book(buffer)
    book.add_summary(report)
    tables = [each for each in report.evidence if isinstance(each, Table)]
    charts = [each for each in report.evidence if isinstance(each, Chart) and each.kind != "tree"]
    for table in (*tables, *map(_chart_data, charts)):
        columns = columns_of(table, report.assets)
        for first in range(0, max(len(table.frame), 1), _ROWS_A_SHEET):
            book.add_table(table.name, columns, slice(first, first + _ROWS_A_SHEET))
        book.add_to_contents(table)
    book.close()
    with replacing(path) as scratch:
        scratch.write_bytes(buffer.getvalue())


def _chart_data(chart: Chart) -> Table:
    return Table(f"chart {chart.name}", chart.title, chart.frame, note=chart.note)


class _Book:
    def __init__(self, buffer: io.BytesIO) -> None:
        self._book = xlsxwriter.Workbook(buffer, {"in_memory": True})
        self._style = cache(lambda **properties: self._book.add_format(properties))
        self._summary = self._book.add_worksheet("Summary")
        self._row = 0

    def close(self) -> None:
        self._book.close()

    def add_summary(self, report: Report) -> None:
        self._summary.hide_gridlines(2)
        self._summary.set_column(0, 0, 24)
        self._summary.set_column(1, 1, _WIDE)
        _write_text(self._summary, 0, 0, printable(report.title), self._style(bold=1, font_size=15))
        self._row = 2
        self._add_lines("Answer", report.answer)
        self._add_lines("Warnings", report.warnings)
        for name, text in (*report.assumptions.items(), *provenance_lines(report)):
            self._add_lines(name, tuple(text.splitlines()))
        self._row += 1

    def add_to_contents(self, table: Table) -> None:
        name = self._book.worksheets()[-1].name
        self._add_lines(f"Sheet {name}", (f"{table.title}. {table.note}".strip(),))

    def _add_lines(self, name: str, lines: tuple[str, ...]) -> None:
        if lines:
            style = self._style(bold=1, valign="top")
            _write_text(self._summary, self._row, 0, as_text(name), style)
        for line in lines:
            style = self._style(text_wrap=1, valign="top")
            _write_text(self._summary, self._row, 1, printable(line), style)
            self._row += 1

    def add_table(self, name: str, columns: list[Column], rows: slice) -> None:
        sheet = self._book.add_worksheet(self._free_name(name))
        sheet.freeze_panes(1, sum(column.is_label for column in columns))
        for number, column in enumerate(columns):
            align = "right" if column.is_numeric else "left"
            _write_text(sheet, 0, number, column.name, self._style(bold=1, bottom=1, align=align))
            decimals = column.decimals()
            styles = {
                unit: self._style(num_format=_number_format(unit, places))
                for unit, places in decimals.items()
            }
            cells = list(zip(column.values[rows], column.units[rows], strict=True))
            longest = max((len(show(v, u, decimals[u])) for v, u in cells[:200]), default=0)
            sheet.set_column(number, number, min(max(longest, len(column.name), 10) + 3, 60))
            for row, (value, unit) in enumerate(cells, 1):
                if isinstance(value, bool):
                    sheet.write_boolean(row, number, value)
                elif is_number(value) and math.isfinite(value):
                    sheet.write_number(row, number, value, styles[unit])
                elif value is not None:
                    _write_text(sheet, row, number, show(value), None)

    def _free_name(self, name: str) -> str:
        taken = {sheet.name.lower() for sheet in self._book.worksheets()} | {"history"}  # reserved
        stem = re.sub(r"[^\w -]", "_", name)[:27] or "table"
        candidates = (stem, *(f"{stem} {n}" for n in range(2, len(taken) + 2)))
        return next(each for each in candidates if each.lower() not in taken)


def _number_format(unit: Unit, decimals: int) -> str:
    places = "." + "0" * decimals if decimals else ""
    formats = {"percent": f"0{places}%", "money": f"#,##0{places}", "count": f"#,##0{places}"}
    return formats.get(unit, "General")


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    """Always as a string, never as a formula or a link."""
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would pass it on as XML
        sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:])
    else:
        sheet.write_string(row, column, text, style)
