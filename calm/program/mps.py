"""The deterministic equivalent as a free-format MPS file."""

from collections.abc import Iterable, Iterator

import numpy as np

from calm.program.listing import OBJECTIVE, Listing, number


def mps_lines(listing: Listing, comments: Iterable[str] = ()) -> Iterator[str]:
    matrices, rows, columns = listing.matrices, listing.rows, listing.columns
    yield from (f"* {comment}" for comment in comments)
    yield from ("NAME          CALM", "OBJSENSE", "    MAX", "ROWS", f" N  {OBJECTIVE}")
    yield from (f" {kind}  {row}" for kind, row in zip(listing.row_types, rows, strict=True))
    yield "COLUMNS"
    yield from _columns(listing)
    yield "RHS"
    sides = [(OBJECTIVE, -matrices.constant), *zip(rows, listing.sides(), strict=True)]
    yield from (f"    RHS  {row}  {number(side)}" for row, side in sides if side)
    yield "BOUNDS"
    limits = (matrices.lower.tolist(), matrices.upper.tolist(), matrices.integer.tolist())
    for column, lower, upper, integer in zip(columns, *limits, strict=True):
        yield from _bounds(column, lower, upper, integer)
    if matrices.square.any():
        yield "QUADOBJ"
        for j in np.flatnonzero(matrices.square):
            yield f"    {columns[j]}  {columns[j]}  {number(2 * float(matrices.square[j]))}"
    yield "ENDATA"


def _columns(listing: Listing) -> Iterator[str]:
    matrices, matrix = listing.matrices, listing.matrices.matrix.tocsc()
    starts, rows, values = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    for j, (column, cost) in enumerate(zip(listing.columns, matrices.linear.tolist(), strict=True)):
        if matrices.integer[j]:
            yield "    MARKER  'MARKER'  'INTORG'"
        if cost or starts[j] == starts[j + 1]:  # a column exists only by having an entry
            yield f"    {column}  {OBJECTIVE}  {number(cost)}"
        for k in range(starts[j], starts[j + 1]):
            yield f"    {column}  {listing.rows[rows[k]]}  {number(values[k])}"
        if matrices.integer[j]:
            yield "    MARKER  'MARKER'  'INTEND'"


def _bounds(column: str, lower: float, upper: float, integer: bool) -> Iterator[str]:
    """Readers differ on the defaults for integers and below a negative upper bound."""
    if (lower, upper) == (-np.inf, np.inf):
        yield f" FR BOUND  {column}"
        return
    if lower == -np.inf:
        yield f" MI BOUND  {column}"
    elif lower or upper < 0:
        yield f" LO BOUND  {column}  {number(lower)}"
    if upper < np.inf:
        yield f" UP BOUND  {column}  {number(upper)}"
    elif integer:
        yield f" PL BOUND  {column}"
