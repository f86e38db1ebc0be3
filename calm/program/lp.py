"""The deterministic equivalent as an LP file, in the dialect of CPLEX."""

from collections.abc import Iterable, Iterator

import numpy as np

from calm.program.listing import OBJECTIVE, Listing, number

_RELATIONS = {"E": "=", "L": "<=", "G": ">="}
_WIDTH = 100  # readers limit the length of a line


def lp_lines(listing: Listing, comments: Iterable[str] = ()) -> Iterator[str]:
    matrices, columns, matrix = listing.matrices, listing.columns, listing.matrices.matrix
    nothing = [_term(0.0, columns[0])]  # an empty sum is not allowed
    yield from (f"\\ {comment}" for comment in comments)
    yield "Maximize"
    costs = [_term(float(matrices.linear[j]), columns[j]) for j in np.flatnonzero(matrices.linear)]
    yield from _wrapped([f"{OBJECTIVE}:", *(costs or nothing), *_rest_of_objective(listing)])
    yield "Subject To"
    starts, indices, values = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    for i, (row, side) in enumerate(zip(listing.rows, listing.sides(), strict=True)):
        terms = [_term(values[k], columns[indices[k]]) for k in range(starts[i], starts[i + 1])]
        relation = f"{_RELATIONS[listing.row_types[i]]} {number(side)}"
        yield from _wrapped([f"{row}:", *(terms or nothing), relation])
    yield "Bounds"
    limits = (matrices.lower.tolist(), matrices.upper.tolist())
    for column, lower, upper in zip(columns, *limits, strict=True):
        if upper < np.inf:
            yield f" {'-inf' if lower == -np.inf else number(lower)} <= {column} <= {number(upper)}"
        else:
            yield f" {column} free" if lower == -np.inf else f" {column} >= {number(lower)}"
    if matrices.integer.any():
        yield "Generals"
        yield from _wrapped(columns[j] for j in np.flatnonzero(matrices.integer))
    yield "End"


def _rest_of_objective(listing: Listing) -> Iterator[str]:
    square, constant = listing.matrices.square, listing.matrices.constant
    if square.any():
        yield "+ ["
        for j in np.flatnonzero(square):
            yield _term(2 * float(square[j]), f"{listing.columns[j]} ^ 2")
        yield "] / 2"
    if constant:
        yield _term(constant, "").rstrip()


def _term(value: float, column: str) -> str:
    sign = "-" if value < 0 else "+"
    return (
        f"{sign} {column}"
        if abs(value) == 1 and column
        else f"{sign} {number(abs(value))} {column}"
    )


def _wrapped(pieces: Iterable[str]) -> Iterator[str]:
    line = ""
    for piece in pieces:
        if line and len(line) + len(piece) >= _WIDTH:
            yield line
            line = "  "
        line += f" {piece}"
    yield line
