"""Branching strings such as 128.16.2.2 and 10.2^4, and the size of what they describe."""

import math
import re
from collections.abc import Sequence

from scenario_trees.errors import InputError

MOST_STAGES = 1200
_MOST_DIGITS = 13  # no cluster works through 10^13 scenarios, even a subtree at a time
_LEAST_BYTES_A_NODE = 32
_FACTOR = re.compile(r"\s*([0-9]{1,100})\s*(?:\^\s*([0-9]{1,100})\s*)?")


def parse_branching(text: str) -> tuple[int, ...]:
    """The number of children at each stage."""
    factors = []
    for part in text.split("."):
        match = _FACTOR.fullmatch(part)
        if not match or not int(match[1]) or not int(match[2] or 1):
            raise InputError(
                f"{text!r:.60} is not a branching. Write each stage's number of children, at "
                'least 1, with dots between, such as "128.16.2.2" or "10.2^4".'
            )
        factors.append((int(match[1]), int(match[2] or 1)))
    digits = sum(repeats * math.log10(children) for children, repeats in factors)
    if digits > _MOST_DIGITS:
        size = _bytes_text(digits + math.log10(_LEAST_BYTES_A_NODE))
        raise InputError(
            f"{text:.60} has about {_power_text(digits)} scenarios and needs at least {size} of "
            "memory. Use fewer children or fewer stages."
        )
    stages = sum(repeats for _, repeats in factors)
    if stages > MOST_STAGES:
        raise InputError(f"has {stages:,} stages, and the limit is {MOST_STAGES:,}. Use fewer.")
    return tuple(children for children, repeats in factors for _ in range(repeats))


def nodes_by_date(children: Sequence[int]) -> list[int]:
    """How many nodes one root has at each date."""
    counts = [1]
    for each in children:
        counts.append(counts[-1] * each)
    return counts


def require_memory(needed: float, what: str, remedy: str, key: str) -> None:
    """Refuse, before any work, what needs more bytes than half of this machine's memory."""
    if needed < 2**28:
        return
    import psutil

    total = psutil.virtual_memory().total
    if needed > total / 2:
        raise InputError(
            f"{what} would need about {_bytes_text(math.log10(needed))} of memory, and the limit "
            f"is half of this machine's {_bytes_text(math.log10(total))}. {remedy}",
            key=key,
        )


def _power_text(digits: float) -> str:
    whole = math.floor(digits + 1e-9)
    return f"{10 ** (digits - whole):.1f}e{whole}"


def _bytes_text(digits: float) -> str:
    for power, unit in ((6, "MB"), (9, "GB"), (12, "TB")):
        if digits < power + 3:
            return f"{10 ** (digits - power):.1f} {unit}"
    return f"{_power_text(digits - 9)} GB"
