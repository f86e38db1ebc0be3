"""Text and numbers as a reader sees them."""

import datetime
import math
import numbers
import re
from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from calm.report.document import Unit

# Control characters, marks that reverse the direction of text, and halves of characters.
_UNPRINTABLE = re.compile(
    r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
MISSING = "–"


def printable(text: str) -> str:
    """The text with anything that could steer a terminal or a page spelt out, as in `\\x1b`."""
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def as_text(value: Any) -> str:
    """A label, a date or a collection, on one line."""
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    elif isinstance(value, float):
        value = f"{value:.12g}"
    elif isinstance(value, Mapping):
        value = ", ".join(f"{name} = {as_text(each)}" for name, each in value.items())
    elif isinstance(value, list | tuple):
        value = ", ".join(map(as_text, value))
    return printable(str(value)).replace("\n", "\\n").replace("\t", "\\t")


def heading(name: Any, assets: Collection[str]) -> str:
    """A column's name in words. Assets and dotted study keys keep the user's spelling."""
    if isinstance(name, tuple):
        return " / ".join(heading(part, assets) for part in name if part != "")
    text = as_text(name)
    is_words = re.fullmatch(r"[a-z0-9_]+", text) and name not in assets
    return text.replace("_", " ") if is_words else text


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def decimals_for(values: Iterable[Any], unit: "Unit") -> int:
    """Enough decimals for some numbers that are shown together."""
    finite = [each for each in values if is_number(each) and math.isfinite(each)]
    largest = max(map(abs, finite), default=0)
    if unit == "percent":
        is_round = all(abs(each - round(each, 3)) < 1e-9 for each in finite)
        return 1 if is_round or largest >= 0.2 else 2
    if unit == "money":
        return 0 if largest >= 10_000 else 2 if largest >= 10 or largest == 0 else 4
    if all(each == round(each) for each in finite):
        return 0
    if unit == "count":
        return 1
    smallest = min(abs(each) for each in finite if each)
    for_smallest = min(2 - math.floor(math.log10(smallest)), 4) if largest < 1000 else 0
    return min(max(3 - math.floor(math.log10(largest)), for_smallest, 0), 6)


def show(value: Any, unit: "Unit" = "number", decimals: int | None = None) -> str:
    """One value in its unit: 0.07 as a percent is "7.0%"."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value is None or (is_number(value) and math.isnan(value)):
        return MISSING
    if unit == "text" or not is_number(value):
        return as_text(value)
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if unit == "coefficient":
        return f"{value:z.4g}"
    if decimals is None:
        decimals = decimals_for([value], unit)
    if unit == "percent":
        return f"{100 * value:z,.{decimals}f}%"
    if unit == "number" and isinstance(value, numbers.Integral):
        return str(value)  # may be a year or a seed
    if abs(value) >= 1e15 or (unit == "number" and 0 < abs(value) < min(10.0 ** (1 - decimals), 1)):
        return f"{value:.2g}"
    return f"{value:z,.{decimals}f}"


def listed(items: Iterable[str]) -> str:
    """Items as a sentence gives them: "a, b and c"."""
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def stated_percent(fraction: float) -> str:
    """A figure that the user gave, with only its own digits: "7%" or "0.25%"."""
    return f"{100 * fraction:g}%"
