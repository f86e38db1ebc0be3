"""A report in the terminal: the answer, the main tables and any warnings."""

from collections.abc import Collection

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from calm.report.document import Report, Table
from calm.report.grid import Column, columns_of
from calm.report.text import printable

_MOST_ROWS = 40
_LONGEST_CELL = 44  # longer text wraps
_GAP = 2


def print_report(report: Report, console: Console | None = None) -> None:
    """Everything goes in as `Text`, so that brackets in a user's names are never markup."""
    console = console or Console()
    console.print(Text(printable(report.title), style="bold"))
    for sentence in report.answer:
        console.print(Text(printable(sentence)))
    for table in report.evidence:
        if isinstance(table, Table) and table.shown == "everywhere" and len(table.frame):
            _print_table(console, table, report.assets)
    if report.warnings:
        console.print()
        console.print(Text("Notes and warnings", style="bold yellow"))
    for warning in report.warnings:
        console.print(Text(f"- {printable(warning)}"))


def _print_table(console: Console, table: Table, assets: Collection[str]) -> None:
    console.print()
    console.print(Text(printable(table.title), style="bold"))
    every = columns_of(table, assets, _MOST_ROWS)
    roomy = sum(_width(column, True) + _GAP for column in every) <= console.width
    for number, columns in enumerate([every] if roomy else _side_by_side(every, console.width)):
        console.print(end="\n" if number else "")
        drawn = RichTable(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0))
        for column in columns:
            drawn.add_column(
                Text(column.heading),
                justify="right" if column.is_numeric else "left",
                overflow="fold",
                width=min(_width(column, roomy), console.width * 2 // 3),
            )
        for row in zip(*(column.shown() for column in columns), strict=True):
            drawn.add_row(*map(Text, row))
        console.print(drawn)
    hidden = len(table.frame) - _MOST_ROWS
    more = f"{hidden:,} more rows are in the files that --out writes." if hidden > 0 else ""
    if note := f"{more} {table.note}".strip():
        console.print(Text(printable(note), style="dim"))


def _width(column: Column, roomy: bool = False) -> int:
    """Without room, the heading wraps between its words."""
    words = [column.heading] if roomy else column.heading.split()
    return min(max(map(cell_len, (" ", *words, *column.shown()))), _LONGEST_CELL)


def _side_by_side(columns: list[Column], width: int) -> list[list[Column]]:
    """Split a wide table into several that fit, so that no number is ever cut short."""
    labels = [column for column in columns if column.is_label]
    parts = [list(labels)]
    for column in columns[len(labels) :]:
        needed = sum(_width(each) + _GAP for each in (*parts[-1], column))
        if needed > width and len(parts[-1]) > len(labels):
            parts.append(list(labels))
        parts[-1].append(column)
    return parts
