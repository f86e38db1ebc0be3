"""Arrays as checked parameters, and the linear algebra that market models share."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from scenario_trees.arrays import Floats
from scenario_trees.errors import InputError

_BLOCK = 192  # a multiple of every BLAS kernel's tile
_NEGLIGIBLE = 1e-10  # of a variable's variance


def _array(dimensions: int, value: Any) -> Floats:
    shape = "a list of numbers" if dimensions == 1 else "a list of rows of numbers, all one length"
    try:
        given = np.array(value)
    except ValueError:
        raise InputError(f"should be {shape}. Correct it.") from None
    if given.ndim != dimensions or given.dtype.kind not in "fi":
        raise InputError(f"should be {shape}. Correct it.")
    if not np.isfinite(given).all():
        raise InputError("holds NaN or infinity. Write finite numbers.")
    array = np.ascontiguousarray(given, dtype=np.float64)
    array.flags.writeable = False
    return array


_AS_LISTS = PlainSerializer(lambda array: array.tolist())
Vector = Annotated[Floats, PlainValidator(partial(_array, 1)), _AS_LISTS]
Matrix = Annotated[Floats, PlainValidator(partial(_array, 2)), _AS_LISTS]


def check_shape(key: str, array: Floats, *shape: int) -> None:
    if array.shape != shape:
        found, wanted = (" by ".join(map(str, each)) for each in (array.shape, shape))
        raise InputError(f"has size {found}, but the model needs {wanted}. Correct it.", key=key)


def correlation_of(covariance: Floats) -> Floats:
    """A constant is taken to be uncorrelated with everything."""
    deviation = np.sqrt(np.diag(covariance))
    deviation = np.where(deviation > 0, deviation, 1.0)
    correlation: Floats = covariance / np.outer(deviation, deviation)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def covariance_of(rows: Floats) -> Floats:
    """The sample covariance of columns. Rounding noise in a constant column counts as none."""
    centred = rows - rows.mean(axis=0)
    centred[:, np.ptp(rows, axis=0) < 1e-13] = 0.0
    return np.asarray(centred.T @ centred / (len(rows) - 1))


def check_covariance(key: str, matrix: Floats, names: Sequence[str]) -> None:
    """Refuse a covariance or correlation matrix that no variables could have."""
    check_shape(key, matrix, len(names), len(names))
    if (np.diag(matrix) < 0).any():
        raise InputError("has a negative variance on its diagonal. Correct it.", key=key)
    correlation = correlation_of(matrix)
    row, column = divmod(int(np.argmax(np.abs(correlation - correlation.T))), len(names))
    if abs(correlation[row, column] - correlation[column, row]) > 1e-9:
        raise InputError(
            f"is not symmetric: '{names[row]}' and '{names[column]}' have both "
            f"{matrix[row, column]:g} and {matrix[column, row]:g}. Make the two agree.",
            key=key,
        )
    roots, directions = np.linalg.eigh(correlation)
    if roots[0] < -1e-8:
        most = sorted(np.argsort(-np.abs(directions[:, 0]))[:3])
        raise InputError(
            f"is not positive semidefinite (its least eigenvalue is {roots[0]:.3g}), so some "
            "portfolio would have a negative variance. Move the correlations among "
            f"{', '.join(repr(names[each]) for each in most)} towards zero.",
            key=key,
        )


def shock_loadings(covariance: Floats) -> Floats:
    """The Cholesky factor as [shock, variable], with fewer shocks if the matrix is singular."""
    remaining = covariance.copy()
    loadings = []
    for pivot in range(len(covariance)):
        if remaining[pivot, pivot] > _NEGLIGIBLE * covariance[pivot, pivot]:
            loading = remaining[pivot] / np.sqrt(remaining[pivot, pivot])
            loading[:pivot] = 0.0
            remaining -= np.outer(loading, loading)
            loadings.append(loading)
    return np.array(loadings) if loadings else np.zeros((1, len(covariance)))


def multiply_rows(matrix: Floats, *parts: Floats) -> Floats:
    """`hstack(parts) @ matrix`, each row rounded the same whatever other rows come with it.

    BLAS picks its kernel by the size of a product, so every product here has one size.
    """
    count = len(parts[0])
    blocks = -(-count // _BLOCK)
    padded = np.empty((len(matrix), blocks * _BLOCK))
    np.concatenate([part.T for part in parts], out=padded[:, :count])
    padded[:, count:] = 0.0
    product = np.empty((matrix.shape[1], blocks * _BLOCK))
    np.matmul(
        matrix.T,
        padded.reshape(len(padded), blocks, _BLOCK).swapaxes(0, 1),
        out=product.reshape(len(product), blocks, _BLOCK).swapaxes(0, 1),
    )
    return product[:, :count].T
