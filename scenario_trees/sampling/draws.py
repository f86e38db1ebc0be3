"""Standard normal shocks for the children of consecutive nodes, as [node, child, shock].

In every scheme each child alone is a true draw, so none can bias a market of any shape.
"""

import warnings

import numpy as np

from scenario_trees.arrays import Floats, Ints
from scenario_trees.errors import InputError
from scenario_trees.sampling.streams import Stream

_SOBOL_BITS = 30


def plain(stream: Stream, first: int, nodes: int, children: int, width: int) -> Floats:
    return stream.normals(first, nodes, children * width).reshape(nodes, children, width)


def antithetic(stream: Stream, first: int, nodes: int, children: int, width: int) -> Floats:
    """Children in pairs of opposite shocks. An odd last child has no partner."""
    half = plain(stream, first, nodes, (children + 1) // 2, width)
    return np.stack([half, -half], axis=2).reshape(nodes, 2 * half.shape[1], width)[:, :children]


def stratified(stream: Stream, first: int, nodes: int, children: int, width: int) -> Floats:
    """A Latin hypercube: each shock takes one value from each of equally likely ranges."""
    uniform = stream.uniforms(first, nodes, 2 * children * width).reshape(nodes, 2, children, width)
    ranges = uniform[:, 0].argsort(axis=1)
    return _normal_quantile((ranges + uniform[:, 1]) / children)


def sobol(stream: Stream, first: int, nodes: int, children: int, width: int) -> Floats:
    """Scrambled Sobol points, with a digital shift of its own for each node."""
    points = _sobol_digits(stream.branch(0), 0, children, width)
    shifts = (stream.uniforms(first, nodes, width) * 2**_SOBOL_BITS).astype(np.int64)
    return _normal_quantile(((points ^ shifts[:, None, :]) + 0.5) / 2**_SOBOL_BITS)


def sobol_rows(stream: Stream, first: int, rows: int, width: int) -> Floats:
    """Consecutive points of one scrambled Sobol sequence, as [row, shock]."""
    return _normal_quantile((_sobol_digits(stream, first, rows, width) + 0.5) / 2**_SOBOL_BITS)


def _sobol_digits(stream: Stream, first: int, rows: int, width: int) -> Ints:
    from scipy.stats import qmc

    if width > qmc.Sobol.MAXDIM:
        raise InputError(
            f"Sobol points have at most {qmc.Sobol.MAXDIM:,} dimensions, and this needs "
            f'{width:,} shocks. Use "antithetic".',
            key="sampling",
        )
    generator = np.random.Generator(stream.bit_generator())
    engine = qmc.Sobol(max(width, 1), bits=_SOBOL_BITS, seed=generator)
    if first:
        engine.fast_forward(first)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # any count is unbiased
        return np.asarray(engine.random(rows)[:, :width] * 2**_SOBOL_BITS, dtype=np.int64)


def _normal_quantile(probability: Floats) -> Floats:
    from scipy.special import ndtri

    return np.asarray(ndtri(np.minimum(probability, 1 - 2.0**-53)))
