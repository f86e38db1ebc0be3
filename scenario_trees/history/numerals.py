"""Numbers as people write them: either decimal mark, grouped thousands, signs and units."""

import datetime
import math
import re
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any, Literal, TypeAlias

import numpy as np

Mark: TypeAlias = Literal[".", ","]

MISSING = frozenset(
    {"", ".", "..", "...", "-", "--", "–", "—", ":", "na", "n/a", "n.a.", "nd", "nan", "null"}
    | {"none", "<na>", "#n/a", "#n/a n/a", "#na", "#nv"}
)
_TO_ASCII = str.maketrans("−–－０１２３４５６７８９．，％", "---0123456789.,%")
_SPACES = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_DRESSED = re.compile(
    r"(?P<open>\()?\s*(?P<sign>[-+]?)\s*[$€£¥]?\s*(?P<late_sign>-?)"
    r"(?P<digits>[\d.,]*\d[.,]?)(?P<power>[eE][-+]?\d{1,3})?\s*(?P<last_sign>-?)"
    r"\s*(?P<unit>[%$€£¥]?)\s*(?(open)\))"
)
_READINGS: dict[Mark, re.Pattern[str]] = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}(,\d{2,3})*,\d{3})(\.\d*)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?"),
}
_VALUE = re.compile(r"[-+−($€£¥ ]*[.,]?\d([\d.,'’\s/:T-]*\d)?([eE][-+]?\d+)?\s*[%)€]?")


def is_number(cell: Any) -> bool:
    return isinstance(cell, Real | Decimal) and not isinstance(cell, bool | np.bool_)


def is_value(cell: Any) -> bool:
    """Whether a cell looks like a number or a date, rather than a name."""
    if isinstance(cell, str):
        return len(cell) < 60 and _VALUE.fullmatch(cell) is not None
    return is_number(cell) or isinstance(cell, datetime.date)


def _parts(text: str) -> re.Match[str] | None:
    if len(text) > 60:
        return None
    bare = text.removeprefix("'").removeprefix("=").strip('"')  # spreadsheets' guards for text
    return _DRESSED.fullmatch(_SPACES.sub("", bare.translate(_TO_ASCII)))


def marks_allowing(text: str) -> tuple[Mark, ...]:
    """The decimal marks under which `text` is a number."""
    parts = _parts(text)
    if parts is None:
        return ()
    return tuple(mark for mark, form in _READINGS.items() if form.fullmatch(parts["digits"]))


def shown_mark(cells: Iterable[Any]) -> Mark | None:
    """The decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            marks = marks_allowing(cell)
            if len(marks) == 1:
                return marks[0]
    return None


def read_number(text: str, mark: Mark, percent_power: int) -> float | None:
    """The number, NaN for a marker of a missing value, or None for anything else.

    A percent sign multiplies by 10 ** `percent_power`, exactly as if the point had been moved.
    """
    if text.lower() in MISSING:
        return math.nan
    parts = _parts(text)
    if parts is None or not _READINGS[mark].fullmatch(parts["digits"]):
        return None
    signs = [parts[name] for name in ("open", "sign", "late_sign", "last_sign") if parts[name]]
    if len(signs) > 1:
        return None
    digits = parts["digits"].replace("," if mark == "." else ".", "").replace(",", ".")
    power = int((parts["power"] or "e0")[1:]) + (percent_power if parts["unit"] == "%" else 0)
    return float(f"{'-' if signs and signs != ['+'] else ''}{digits}e{power}")
