"""Keeping users' text from being run as a formula when a spreadsheet opens a CSV file."""

import re

# Text that already has apostrophes before a formula gains one more, so the guard has an inverse.
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@])")


def guard_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguard_text(text: str) -> str:
    """Undo `guard_text`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
