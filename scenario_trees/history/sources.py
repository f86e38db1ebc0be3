"""From a file of any format to rows of cells, before anything is known of their meaning."""

import codecs
import csv
import gzip
import io
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from scenario_trees.errors import InputError, suggestion
from scenario_trees.history.numerals import is_value

MAX_BYTES = 100 * 2**20
MAX_CELLS = 5_000_000
_MARKUP_OVERHEAD = 5  # a workbook's XML is this much larger than its cells as text
_SAMPLE_LINES = 300
_READ_ME = re.compile(r"read ?me|notes?$|\._", re.IGNORECASE)


@dataclass(frozen=True)
class Grid:
    """The rows that are not blank, each with its line number. Text is trimmed."""

    rows: list[tuple[int, list[Any]]]
    separator: str = ""  # empty for a workbook
    guessed_encoding: bool = False


def load(path: Path, sheet: str | None, encoding: str | None) -> Grid | pd.DataFrame:
    """Read a file by its content, since extensions are often wrong."""
    try:
        _check_bytes(path.stat().st_size)
        with path.open("rb") as stream:
            content = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path.") from None
    try:
        content = _unpacked(content)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"is damaged or locked ({error}). Save or download it again.") from None
    if content.startswith(b"PAR1"):
        return _parquet(content)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _workbook(content, sheet)
    return _delimited(*_decoded(content, encoding))


def check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"has more than the limit of {MAX_CELLS:,} cells. Keep only the rows and columns "
            "that you need."
        )


def _check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"is larger than the limit of {MAX_BYTES >> 20} MB. Keep only the rows and columns "
            "that you need."
        )


def _unpacked(content: bytes) -> bytes:
    if content.startswith(b"\x1f\x8b"):
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
    elif content.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
            _check_bytes(sum(each.file_size for each in archive.infolist()) // _MARKUP_OVERHEAD)
            return _screened(archive) or content
        names = [
            name
            for name in archive.namelist()
            if not name.endswith("/") and not _READ_ME.match(PurePosixPath(name).stem)
        ]
        if len(names) != 1:
            raise InputError(f"is an archive of {len(names)} files. Unpack it and name each file.")
        content = archive.open(names[0]).read(MAX_BYTES + 1)
    _check_bytes(len(content))
    return content


def _screened(workbook: zipfile.ZipFile) -> bytes | None:
    """Check the size of the sheets. If any cell is an error, give a copy with errors as text.

    Calamine would read #DIV/0! as an empty cell, and allocates a sheet's whole rectangle.
    """
    parts = {name: workbook.read(name) for name in workbook.namelist()}
    sheets = {name: xml for name, xml in parts.items() if re.match(r"xl/worksheets/.*xml$", name)}
    for xml in sheets.values():
        height = width = 0
        for cell in re.finditer(rb'<c r="([A-Z]{1,3})(\d+)"[^>/]*>', xml):
            height = max(height, int(cell[2]))
            width = max(width, reduce(lambda left, letter: 26 * left + letter - 64, cell[1], 0))
        check_cells(height * width)
    if not any(b' t="e"' in xml for xml in sheets.values()):
        return None
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, xml in parts.items():
            archive.writestr(name, xml.replace(b' t="e"', b' t="str"') if name in sheets else xml)
    return copy.getvalue()


def _parquet(content: bytes) -> pd.DataFrame:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        check_cells(file.metadata.num_rows * file.metadata.num_columns)
        frame: pd.DataFrame = file.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"is not a whole Parquet file ({error}). Write it again.") from None
    return frame


def _workbook(content: bytes, sheet: str | None) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook

    grids = {}
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        if sheet is not None:
            names = [name for name in names if name.strip().casefold() == sheet.strip().casefold()]
            if not names:
                raise InputError(f"has no sheet '{sheet}'. {suggestion(sheet, book.sheet_names)}")
        for name in names:
            page = book.get_sheet_by_name(name)
            check_cells(page.height * page.width)
            grids[name] = _filled(enumerate(page.to_python(skip_empty_area=False), 1))
    except CalamineError as error:
        raise InputError(f"cannot be read as a workbook ({error}). Save it again.") from None
    if len(names) > 1:
        names = [
            name
            for name, rows in grids.items()
            if not _READ_ME.match(name) and sum(any(map(is_value, row)) for _, row in rows) > 1
        ]
    if len(names) > 1:
        raise InputError(
            f"has tables on several sheets ({', '.join(names)}). Keep one, or for a history "
            f'name it: sheet = "{names[0]}".'
        )
    return Grid(grids[names[0]] if names else [])


def _filled(rows: Iterable[tuple[int, list[Any]]]) -> list[tuple[int, list[Any]]]:
    trimmed = (
        (line, [cell.strip() if isinstance(cell, str) else cell for cell in row])
        for line, row in rows
    )
    return [(line, row) for line, row in trimmed if row.count("") < len(row)]


def _marked_encoding(content: bytes) -> str | None:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if content.startswith(codecs.BOM_UTF8):
        return "utf-8"
    head = content[:2000]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _decoded(content: bytes, stated: str | None) -> tuple[str, bool]:
    """The text, and whether its code page is a guess."""
    encoding = _marked_encoding(content) or stated
    try:
        return content.decode(encoding or "utf-8"), False
    except LookupError:
        raise InputError(f"'{stated}' is not an encoding. Use one such as cp1252.") from None
    except UnicodeError:
        if encoding:
            raise InputError(f"is not valid {encoding} text. Save it again as UTF-8.") from None
    # Digits and separators are the same in every code page, so only names can suffer.
    lenient = content.decode("utf-8", errors="replace")
    broken = lenient.count("\ufffd")
    mostly_utf8 = len(lenient) - len(lenient.encode("ascii", "ignore")) >= 2 * broken
    return content.decode("utf-8" if mostly_utf8 else "cp1252", errors="replace"), True


def _delimited(text: str, guessed_encoding: bool) -> Grid:
    text = unicodedata.normalize("NFC", text)
    text = re.sub("[\ufeff\u200b\u200e\u200f]", "", text).rstrip("\x1a\x00")
    if "\x00" in text or re.match(r"\s*(<[!?a-zA-Z]|%PDF|\{\s*\"|\[\s*\{)", text):
        raise InputError("is not a table. Save it as CSV, Excel or Parquet.")
    lines = io.StringIO(text, newline=None).readlines()
    check_cells(len(lines))
    declared = re.match(r'"?sep=(.)', lines[0], re.IGNORECASE) if lines else None
    if declared:
        lines[0] = "\n"
    separator = declared[1] if declared else _separator(lines)
    if separator == " ":
        lines = [line.replace("\t", " ").strip() + "\n" for line in lines]
    else:
        check_cells(text.count(separator))
    # A stray quote would swallow the rest of the file; the sentinel shows whether it did.
    reader = csv.reader([*lines, "\n"], delimiter=separator, skipinitialspace=True)
    rows, line, cells = [], 1, 0
    try:
        for row in reader:
            rows.append((line, row))
            line, cells = reader.line_num + 1, cells + len(row)
            check_cells(cells)
    except csv.Error as error:
        raise InputError(f"{error}. Look for a stray quote.", key=f"line {line}") from None
    if rows[-1][1]:
        raise InputError("a quote is never closed. Remove it.", key=f"line {rows[-1][0]}")
    return Grid(_filled(rows), separator, guessed_encoding)


def _separator(lines: list[str]) -> str:
    """The separator that leaves the largest share of clean numbers and dates."""
    sample = [line[:2000] for line in lines[:_SAMPLE_LINES] if line.strip()]

    def score(separator: str) -> float:
        total = 0.0
        for line in sample:
            row = next(csv.reader([line.strip("\n")], delimiter=separator, skipinitialspace=True))
            row = [cell.strip() for cell in row]
            split_numbers = separator == "," and any(re.search(r"\d\s*[;\t|]", c) for c in row)
            if len(row) > 1 and not split_numbers:
                total += sum(map(is_value, row)) / len(row)
        return total

    best = max("\t;|,", key=score)
    if score(best) >= score(" ") / 4 and score(best) > 0:
        return best
    if score(" ") > 0:
        return " "
    return max(",;\t", key="".join(sample).count)
