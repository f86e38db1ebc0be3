"""Reading a study file as editors, word processors and Windows really save it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from calm.errors import InputError

SIZE_LIMIT = 5_000_000  # bytes

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Comments and proper strings come first, so that nothing inside them is mistaken for a slip.
_PIECES = re.compile(
    "|".join(
        (
            r"#.*|'''[\s\S]*?'{3,5}|'[^'\n]*'" + r'|"""(?:\\[\s\S]|[^\\])*?"{3,5}',
            r'"(?P<straight>(?:\\.|[^"\\\n])*)"',
            r'[“”„](?P<double>[^“”"\n]*)[“”"]',
            r"[‘’](?P<single>[^‘’'\n]*)[‘’']",
            r"(?P<space>[\u00a0\u2007\u2009\u202f\u3000])",
            r"(?P<unseen>[\u200b-\u200f\ufeff\x1a]|(?m:^```\w*$))",  # or a pasted fence
            r"(?P<minus>[−–])",
        )
    )
)
_REMEDIES = (
    (r"\d\s*%", "Write a fraction, such as 0.07 for 7%."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point and no commas, such as 1000.5."),
    (r"=\s*-?\.\d", "Write a zero before the decimal point, such as 0.5."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true or false in lower case."),
    (r"\\", "Write paths with forward slashes."),
    (r"^\s*[\w-]+\s*:", "Write key = value, with an equals sign."),
    (r"""=\s*([^\s\d"'\[{+-]|\d+[-^/]\d|\d+\.\d+[.^])""", 'Put text in quotes, as in "8.4.2".'),
)


def read_study_file(path: Path) -> tuple[str, dict[str, Any]]:
    """The file's text, and its tables."""
    try:
        with path.open("rb") as file:
            content = file.read(SIZE_LIMIT + 1)
    except OSError as error:
        raise InputError(
            f"cannot be read ({error.strerror}). Check the path, or start a study with `calm new`."
        ) from None
    if len(content) > SIZE_LIMIT:
        raise InputError(
            f"is larger than the {SIZE_LIMIT // 10**6} MB that a study file may be. Keep data in "
            "files of their own, and name them in the study."
        )
    text, guessed = _decode(content)
    text = re.sub(r"\r+\n?", "\n", text)
    tables = _parse(_PIECES.sub(_repair, text))
    if guessed and (doubtful := re.search(r"[^'\"]*[^\x00-\x7f][^'\"]*", repr(tables))):
        raise InputError(
            f"is not saved as UTF-8, so the letters of '{doubtful[0]}' are in doubt. Save it "
            "again with UTF-8 as its encoding."
        )
    if not tables:
        raise InputError("is empty. Start from a working study with `calm new`.")
    return text, tables


def _decode(content: bytes) -> tuple[str, bool]:
    """The text, and whether its code page had to be guessed."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text, guessed = content.decode(encoding or "utf-8-sig"), False
    except UnicodeDecodeError:
        text, guessed = content.decode("cp1252", errors="replace"), True
    if "\0" in text:
        raise InputError("is not a text file. Give the study's .toml file.")
    return text, guessed


def _repair(piece: re.Match[str]) -> str:
    match piece.lastgroup:
        case "straight" | "double" as kind:
            return f'"{_escape_windows_path(piece[kind])}"'
        case "single":
            return f"'{piece['single']}'"
        case "space":
            return " "
        case "unseen":
            return ""
        case "minus":
            return "-"
    return piece[0]


def _escape_windows_path(text: str) -> str:
    r"""TOML would read the \n of "data\new.csv" as the end of a line."""
    unescaped = re.sub(r'\\(\\|"|u[0-9a-fA-F]{4})', "", text)
    is_path = "\\" in unescaped and re.search(r"\.\w{1,8}$", text)
    return text.replace("\\", "\\\\") if is_path else text


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("has brackets nested too deeply. Remove them.") from None
    except ValueError as error:
        cause, _, place = str(error).partition(" (at ")
    lines = text.rstrip().split("\n")
    stated = re.search(r"line (\d+)", place)
    number = min(int(stated[1]), len(lines)) if stated else len(lines)
    line = lines[number - 1].partition("#")[0].strip()[:120]
    if "twice" in cause or "overwrite" in cause:
        message = f"`{line}` repeats an earlier key or table. Keep one of them."
    else:
        remedy = next(
            (remedy for pattern, remedy in _REMEDIES if re.search(pattern, line)),
            "Check the quotes, commas and brackets here and on the line before.",
        )
        message = f"`{line}` is not valid TOML ({cause[0].lower()}{cause[1:]}). {remedy}"
    raise InputError(message, key=f"line {number}")
