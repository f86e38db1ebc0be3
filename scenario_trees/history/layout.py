"""Finding the table among a file's titles, captions and footnotes."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from scenario_trees.errors import InputError, first_few
from scenario_trees.history.numerals import is_value
from scenario_trees.history.sources import Grid, check_cells

_HEADER_WITHIN = 200  # rows


def name_key(name: object) -> str:
    """What is left of a name when case, stray spaces and underscores are ignored."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().replace("_", " ").split())


@dataclass
class Layout:
    header: list[Any]
    title: str
    rows: list[list[Any]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    captions: dict[int, str] = field(default_factory=dict)  # by the position of the next row
    notes: list[str] = field(default_factory=list)


def find_layout(grid: Grid, expect: Collection[str]) -> Layout:
    """Split the rows into title, header and body. Every body row gets the header's width."""
    at = _header_position(grid, {name_key(name) for name in expect})
    header_line, header = grid.rows[at]
    body = grid.rows[at + 1 :]
    header = header[: _extent(header)]
    header_keys = [name_key(cell) for cell in header if cell != ""]
    if grid.separator == " " and body and _extent(body[0][1]) == len(header) + 1:
        header = ["", *header]  # aligned text leaves the date column without a name
    width = len(header)
    check_cells(width * len(body))
    title = " ".join(str(cell) for _, row in grid.rows[:at] for cell in row if cell != "")
    layout = Layout(header, title)
    if grid.guessed_encoding:
        layout.notes.append("The file is not valid UTF-8, so names with accents may be misspelt.")
    # A row longer than the others has shifted, even if its extra cell is empty.
    full = min((len(row) for _, row in body if len(row) >= width), default=width)
    text_lines, short_lines = [], []
    for line, row in body:
        if not is_value(row[0]):
            filled = [cell for cell in row if cell != ""]
            if name_key(filled[0]) == header_keys[0] and list(map(name_key, filled)) == header_keys:
                continue
            if _is_prose(filled, grid.separator):
                layout.captions.setdefault(len(layout.rows), " ".join(map(str, filled)))
                text_lines.append(line)
                continue
        if len(row) > width and (_extent(row) > width or (len(row) > full and _splits(row))):
            raise InputError(
                f"has {len(row)} cells, but the header on line {header_line} names {width}. "
                "Name every column, and put quotes round any cell that holds the separator.",
                key=f"line {line}",
            )
        if len(row) < width:
            short_lines.append(line)
        layout.rows.append(row[:width] + [""] * (width - len(row)))
        layout.lines.append(line)
    if text_lines:
        layout.notes.append(f"Text on {_line_numbers(text_lines)} was left out.")
    if short_lines:
        layout.notes.append(
            f"The last cells of {_line_numbers(short_lines)} are absent: read as empty."
        )
    return layout


def _line_numbers(lines: list[int]) -> str:
    return f"line{'s' if len(lines) > 1 else ''} {first_few(lines, 5)}"


def _extent(row: list[Any]) -> int:
    return next((len(row) - back for back, cell in enumerate(reversed(row)) if cell != ""), 0)


def _splits(row: list[Any]) -> bool:
    """Whether two neighbouring cells could be the halves of one number."""
    return any(
        re.fullmatch(r"\W*\d+,\d[\d.]*\W*", f"{one},{other}") for one, other in pairwise(row)
    )


def _is_prose(filled: list[Any], separator: str) -> bool:
    first = str(filled[0])
    if first.startswith(("#", "//")) and not first[1:2].isalnum():
        return True
    if separator == " ":
        return first.rstrip(":").isalpha() and not is_value(filled[-1])
    if any(map(is_value, filled)):
        return bool(re.match(r"(sources?|notes?):|copyright\b|©", first, re.IGNORECASE))
    wordy = len(re.findall(r"[^\W\d]{2,}", first)) > 2 and " " in first
    return wordy or bool(re.match(r"[#*©`]|copyright\b|[^\d:]+:", first, re.IGNORECASE))


def _header_position(grid: Grid, expect: set[str]) -> int:
    rows = [row for _, row in grid.rows[:_HEADER_WITHIN]]
    if not rows:
        raise InputError("is empty. It needs a header row and rows of values.")
    has_values = [any(map(is_value, row)) for row in rows]
    extents = Counter(_extent(row) for row, valued in zip(rows, has_values, strict=True) if valued)
    usual = extents.most_common(1)[0][0] if extents else 1

    def merit(at: int) -> tuple[int, bool, bool, bool]:
        filled = [cell for cell in rows[at] if cell != ""]
        wide = len(filled) >= usual - 1 and _extent(rows[at]) >= min(usual, 2)
        named = len(expect & set(map(name_key, filled))) if wide else 0
        above_values = wide and at + 1 < len(rows) and has_values[at + 1]
        return named, above_values and not has_values[at], above_values, wide

    # Titles may hold a number or a date, but only a known name lies below a run of full rows.
    full = [sum(map(is_value, row)) >= max(2, usual / 2) for row in rows]
    last = next((at for at in range(len(rows) - 1) if full[at] and full[at + 1]), len(rows))
    at = max(
        (at for at in range(len(rows)) if at <= last or (not has_values[at] and merit(at)[0])),
        key=merit,
    )
    if at and is_value(rows[at][0]) and _extent(rows[at - 1]) > 1:
        at -= 1  # narrower than its rows, which is then reported
    if is_value(rows[at][0]):
        raise InputError(
            "holds values where the header should be. Add a row that names the columns.",
            key=f"line {grid.rows[at][0]}",
        )
    return at
