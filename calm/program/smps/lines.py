"""The lines, fields and sections that the three files have in common."""

import json
import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from calm.errors import InputError
from scenario_trees.errors import suggestion
from scenario_trees.files import PathLike

MAX_FILE_BYTES = 500_000_000
INFINITE = 1e20  # solvers take this and more as no bound
_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?|inf|infinity)", re.ASCII | re.I)
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))


class Line(NamedTuple):
    file: str
    position: int
    fields: list[str]

    def error(self, message: str) -> InputError:
        return InputError(message, file=self.file, key=f"line {self.position}")

    def expect(self, counts: Collection[int], form: str) -> None:
        if len(self.fields) not in counts:
            raise self.error(f"has {len(self.fields)} fields. Write it as: {form}.")

    def number(self, text: str, *, may_be_infinite: bool = False) -> float:
        if not _NUMBER.fullmatch(text):
            raise self.error(f"'{text:.40}' is not a number. Write one such as 12.5 or 1e-3.")
        value = float(text.lower().replace("d", "e"))
        if abs(value) < INFINITE:
            return value
        if not may_be_infinite:
            raise self.error(f"{text:.40} is too large here. Write a number below {INFINITE:g}.")
        return math.copysign(math.inf, value)

    def look_up(self, name: str, known: Mapping[str, int], what: str) -> int:
        if name not in known:
            raise self.error(f"unknown {what} '{name:.80}'. {suggestion(name[:80], known)}")
        return known[name]

    def pairs(self, first: int) -> Iterator[tuple[str, str]]:
        """Each name and its value, from the field `first` on."""
        return zip(self.fields[first::2], self.fields[first + 1 :: 2], strict=True)


@dataclass(frozen=True)
class Section:
    header: Line
    lines: list[Line] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.header.fields[0].upper()

    @property
    def options(self) -> list[str]:
        return [each.upper() for each in self.header.fields[1:]]


@dataclass(frozen=True)
class Source:
    """A file's text. In the `fixed` layout fields go by position, so names may hold spaces."""

    file: str
    text: str
    fixed: bool = False

    def sections(self, known: Collection[str]) -> list[Section]:
        sections: list[Section] = []
        line, ended = Line(self.file, 1, []), False
        for position, text in enumerate(re.split(r"\r\n|\r|\n", self.text), 1):
            fields = text.split()
            if not fields or text.startswith("*"):
                continue
            line = Line(self.file, position, fields)
            if ended:
                raise line.error("comes after ENDATA. Remove it, or move ENDATA to the end.")
            if text[0].isspace() and sections:
                sections[-1].lines.append(_fixed(line, text) if self.fixed else line)
            elif fields[0].upper() == "ENDATA":
                ended = True
            elif fields[0].upper() in known:
                sections.append(Section(line))
            else:
                raise line.error(
                    f"'{fields[0]:.40}' is not a section that can be read in this file, and a "
                    f"line of data must start with a space. {suggestion(fields[0][:40], known)}"
                )
        if not ended:
            raise line.error("ends without ENDATA, so it may be cut short. Copy the file again.")
        for section in sections:
            if section.name in ("NAME", "TIME", "STOCH") and section.lines:
                raise section.lines[0].error("is in no section. Start section names in column 1.")
        return [each for each in sections if each.name not in ("NAME", "TIME", "STOCH")]


def _fixed(line: Line, text: str) -> Line:
    fields = [field for start, end in _FIXED_FIELDS if (field := text[start:end].strip())]
    return line._replace(fields=fields) if " ".join(fields).split() == line.fields else line


def read_source(path: PathLike) -> Source:
    try:
        with Path(path).open("rb") as stream:
            too_large = stream.seek(0, 2) > MAX_FILE_BYTES
            stream.seek(0)
            content = b"" if too_large else stream.read(MAX_FILE_BYTES)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path.", file=path) from None
    if too_large:
        raise InputError(
            f"is larger than the limit of {MAX_FILE_BYTES // 10**6} MB. Use fewer scenarios.",
            file=path,
        )
    # Names only have to match each other, so bytes of an unknown code page can stay escaped.
    text = content.decode(json.detect_encoding(content), errors="backslashreplace")
    if "\0" in text:
        raise InputError("is not a text file. Unpack it if it is compressed.", file=path)
    return Source(str(path), text.rstrip("\x1a"))
