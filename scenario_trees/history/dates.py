"""Dates in any common spelling. A column is read as a whole, so one cell can settle another."""

import datetime
import re
import unicodedata
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from scenario_trees.arrays import Ints
from scenario_trees.history.table import Table

# English, German, French, Spanish, Italian and Dutch, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio januari",
    "february februar fevrier febrero febbraio februari",
    "march marz mrz mars marzo maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august aout agosto augustus",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember decembre diciembre dicembre",
)
_TIME = re.compile(r"(t|,?\s+)\d\d?:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m)?\s*(z|utc|gmt|[-+][\d:]+)?$")
_FILLER = re.compile(
    r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\b(de|of)\b|[年月日]"
)
_EXCEL_EPOCH = datetime.date(1899, 12, 30)


class _Spelt(NamedTuple):
    year: int
    month: int
    day: int | None = None
    swappable: bool = False  # as read, the day came first

    def swapped(self) -> "_Spelt":
        return _Spelt(self.year, self.day or 0, self.month, True) if self.swappable else self

    @property
    def number(self) -> int:
        return (self.year - 1970) * 12 + self.month - 1

    @property
    def exists(self) -> bool:
        try:
            datetime.date(self.year, self.month, 1 if self.day is None else self.day)
        except (ValueError, OverflowError):
            return False
        return 1600 <= self.year <= 2999


@dataclass(frozen=True)
class Dates:
    months: Ints
    days: Ints
    """The day of the month, or 0 where only the month is given."""
    notes: tuple[str, ...] = ()


def _named_month(word: str) -> int:
    found = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(found) == 1 and len(word) >= 3 else 0


def _spelt(text: str) -> _Spelt | None:
    """The parts of a date, which may not exist. The year may have two digits."""
    if not text.isascii():
        text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    text = _FILLER.sub(" ", _TIME.sub("", text[:60].lower().strip()))
    parts = re.findall(r"[0-9]+|[^\W0-9_]+", text)
    shape = " ".join(
        {1: "n", 2: "n", 4: "Y"}.get(len(part), str(len(part)))
        if part.isdecimal()
        else (part if part in ("q", "m") else "w")
        for part in parts
    )
    n = [int(part) if part.isdecimal() else _named_month(part) for part in parts]
    match shape:
        case "6":
            return _Spelt(*divmod(n[0], 100))
        case "8":
            return _Spelt(n[0] // 10000, *divmod(n[0] % 10000, 100))
        case "Y n" | "Y w" | "Y m n":
            return _Spelt(n[0], n[-1])
        case "n Y" | "w Y" | "w n":
            return _Spelt(n[1], n[0])
        case "Y n n" | "Y w n":
            return _Spelt(n[0], n[1], n[2])
        case "n n Y" | "n n n":
            return _Spelt(n[2], n[1], n[0], swappable=True)
        case "n w Y" | "n w n":
            return _Spelt(n[2], n[1], n[0])
        case "w n Y" | "w n n":
            return _Spelt(n[2], n[0], n[1])
        case "Y q n" | "Y n q":
            return _Spelt(n[0], 3 * max(n[1:]))
        case "q n Y" | "n q Y":
            return _Spelt(n[2], 3 * max(n[:2]))
    return None


def spelt_month(text: str) -> int | None:
    """The month of a date that stands alone, or None unless there is exactly one reading."""
    date = _spelt(text)
    months = {each.number for each in (date, date.swapped()) if each.exists} if date else set()
    return months.pop() if len(months) == 1 else None


def looks_like_date(text: str) -> bool:
    return _spelt(text) is not None


def read_dates(table: Table, column: str, day_first: bool | None = None) -> Dates:
    cells = table.cells(column)
    if isinstance(cells, pd.PeriodIndex | pd.DatetimeIndex) and not cells.hasnans:
        return _typed(cells)
    texts = table.text(column)
    if "year" in table and all(text.isalpha() or len(text) < 3 for text in texts):
        texts = [f"{year}-{month}" for year, month in zip(table.text("year"), texts, strict=True)]
    dates = []
    for row, date in enumerate(_all_spelt(texts)):
        if date is None:
            cause = f"'{texts[row]:.60}' is not a date" if texts[row] else "has no date"
            raise table.error(
                f"{cause}. Write a month or a day, such as 1999-02 or 1999-02-28, or remove the "
                "row.",
                row=row,
                column=column,
            )
        dates.append(date)
    dates, century_notes = _with_centuries(dates)
    dates, order_notes = _in_order(dates, day_first, table, column)
    for row, date in enumerate(dates):
        if not date.exists:
            raise table.error(
                f"'{texts[row]}' is not a date in the calendar, read like the others. Correct it.",
                row=row,
                column=column,
            )
    return Dates(
        np.array([date.number for date in dates]),
        np.array([date.day or 0 for date in dates]),
        century_notes + order_notes,
    )


def _typed(index: "pd.PeriodIndex | pd.DatetimeIndex") -> Dates:
    if isinstance(index, pd.PeriodIndex):
        if index.freqstr[0] in "MQ":
            months = index.asfreq("M", "E").astype("int64").to_numpy()
            return Dates(months, np.zeros_like(months))
        index = index.to_timestamp(how="end")
    days = index.tz_localize(None).to_numpy().astype("datetime64[D]")
    starts = days.astype("datetime64[M]")
    return Dates(starts.astype(np.int64), (days - starts).astype(np.int64) + 1)


def _all_spelt(texts: list[str]) -> list[_Spelt | None]:
    # Spreadsheets drop the zero of October from 1999.10.
    if any(re.fullmatch(r"\d{4}[.,]0\d", text) for text in texts):
        texts = [re.sub(r"^(\d{4}[.,]1)$", r"\g<1>0", text) for text in texts]
    # Numbers such as 199902 gain a decimal in a column that once had an empty cell.
    texts = [re.sub(r"^(\d{6}|\d{8})[.,]0+$", r"\1", text) for text in texts]
    if all(re.fullmatch(r"\d{4}", text) for text in texts):
        return [_Spelt(int(text), 12) for text in texts]
    # A spreadsheet's day numbers have four digits before 1927, and then look like years.
    digits = "4,5" if any(re.fullmatch(r"10\d{3}", text) for text in texts) else "5"
    serials = [re.fullmatch(rf"(\d{{{digits}}})([.,]\d+)?", text) for text in texts]
    dates = []
    for text, serial in zip(texts, serials, strict=True):
        day = _EXCEL_EPOCH + datetime.timedelta(int(serial[1])) if serial else None
        dates.append(_Spelt(day.year, day.month, day.day) if day else _spelt(text))
    return dates


def _with_centuries(dates: list[_Spelt]) -> tuple[list[_Spelt], tuple[str, ...]]:
    """Two-digit years become the latest unbroken run of years that has already begun."""
    short = {date.year for date in dates if date.year < 100}
    if not short:
        return dates, ()
    this_year = datetime.date.today().year
    ends = [year for year in short if (year + 1) % 100 not in short] or [this_year % 100]
    end = max(ends, key=lambda year: min((other - year - 1) % 100 for other in short))
    last = this_year - (this_year - end) % 100
    full = {year: last - (last - year) % 100 for year in short}
    note = f"Two-digit years were read as {min(full.values())} to {last}."
    return [date._replace(year=full.get(date.year, date.year)) for date in dates], (note,)


def _in_order(
    dates: list[_Spelt], day_first: bool | None, table: Table, column: str
) -> tuple[list[_Spelt], tuple[str, ...]]:
    """Settle whether the day or the month comes first."""
    swapped = [date.swapped() for date in dates]
    if day_first is not None or swapped == dates:
        return (dates if day_first else swapped), ()
    readings = {"day": dates, "month": swapped}
    faults = {first: sum(not date.exists for date in each) for first, each in readings.items()}
    if any(faults.values()):
        return readings[min(faults, key=faults.__getitem__)], ()
    # Dates such as the first of each month: the wrong reading crowds a year into January.
    for first, reading in readings.items():
        other = swapped if reading is dates else dates
        months = {date.number for date in reading}
        crowded = len({date.number for date in other}) <= len(months) / 2
        if crowded and len(months) > 12:
            return reading, (f"Dates were read with the {first} first, which makes them regular.",)
    row = next(row for row, date in enumerate(dates) if date != swapped[row])
    raise table.error(
        f"day and month could be swapped in '{table.text(column)[row]}'. State day_first = true "
        "or false, or write dates as 1999-02-28.",
        row=row,
        column=column,
    )
