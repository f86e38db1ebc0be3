"""PIQP and Clarabel on a staged program's deterministic equivalent.

Each function sets the matrices out first, and times only the peer's own setup and solve.
"""

import time
from typing import NamedTuple

import numpy as np
from scipy import sparse

from calm.program.matrices import Matrices, to_matrices
from calm.program.staged import StagedProgram
from calm.program.terms import Power


class Timed(NamedTuple):
    seconds: float
    objective: float
    iterations: int


def piqp_solve(
    program: StagedProgram, tolerance: float = 1e-8, scale: float = 1.0, *, condensed: bool = False
) -> Timed:
    """`scale` multiplies the objective, whose coefficients are otherwise probabilities.

    `condensed` folds the inequalities into the Hessian, as the tree solver does.
    """
    import piqp

    m = to_matrices(program)
    equal = m.row_lower == m.row_upper
    problem = (
        sparse.csc_matrix(sparse.diags_array(-2 * scale * m.square)),
        -scale * m.linear,
        *(sparse.csc_matrix(m.matrix[equal]), m.row_lower[equal]),
        *(sparse.csc_matrix(m.matrix[~equal]), m.row_lower[~equal], m.row_upper[~equal]),
        *(m.lower, m.upper),
    )
    solver = piqp.SparseSolver()
    if condensed:
        solver.settings.kkt_solver = piqp.KKTSolver.sparse_ldlt_ineq_cond
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = tolerance
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = tolerance / 10
    began = time.perf_counter()
    solver.setup(*problem)
    solver.solve()
    seconds = time.perf_counter() - began
    return Timed(seconds, m.objective(solver.result.x), solver.result.info.iter)


def clarabel_solve(program: StagedProgram, tolerance: float = 1e-8, scale: float = 1.0) -> Timed:
    import clarabel

    m = to_matrices(program)
    count = len(m.lower)
    rows = sparse.vstack([m.matrix, sparse.eye_array(count)], format="csr")
    lower, upper = np.append(m.row_lower, m.lower), np.append(m.row_upper, m.upper)
    equal = lower == upper
    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    linear_rows = sparse.vstack([rows[equal], rows[above], -rows[below]], format="csr")
    cone_rows, cone_bounds, costs, squares, cones = _epigraphs(m)
    linear_rows.resize((linear_rows.shape[0], count + len(costs)))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    problem = (
        sparse.csc_matrix(sparse.diags_array(2 * scale * np.append(-m.square, squares))),
        scale * np.append(-m.linear, costs),
        sparse.csc_matrix(sparse.vstack([linear_rows, cone_rows])),
        np.concatenate([upper[equal], upper[above], -lower[below], cone_bounds]),
        [
            clarabel.ZeroConeT(int(equal.sum())),
            clarabel.NonnegativeConeT(int(above.sum() + below.sum())),
            *cones,
        ],
    )
    began = time.perf_counter()
    found = clarabel.DefaultSolver(*problem, settings).solve()
    seconds = time.perf_counter() - began
    return Timed(seconds, m.objective(np.array(found.x)[:count]), found.iterations)


class _Epigraphs(NamedTuple):
    rows: sparse.coo_array
    bounds: np.ndarray
    costs: list[float]  # of each t
    squares: list[float]  # of each t squared
    cones: list[object]


def _epigraphs(m: Matrices) -> _Epigraphs:
    """A variable t and a cone for each curved term: t >= exp(-a w), or t >= 1 / (w - floor).

    The second, squared, is power utility with aversion 3. Clarabel fails with its own power cone.
    """
    import clarabel

    entries, bounds, costs, squares, cones = [], [], [], [], []
    for columns, probabilities, term in m.curves:
        for w, probability in zip(range(columns.start, columns.stop), probabilities, strict=True):
            row, t, a = len(bounds), len(m.lower) + len(costs), term.aversion
            if isinstance(term, Power):
                assert a == 3, "only power utility with aversion 3 is set out here"
                entries += [(row, t, -1.0), (row, w, -1.0), (row + 1, t, -1.0), (row + 1, w, 1.0)]
                bounds += [-term.floor, term.floor, 2.0]
                costs.append(0.0)
                squares.append(probability * term.weight / 2)
                cones.append(clarabel.SecondOrderConeT(3))
            else:
                entries += [(row, w, a), (row + 2, t, -1.0)]
                bounds += [0.0, 1.0, 0.0]
                costs.append(probability * term.weight)
                squares.append(0.0)
                cones.append(clarabel.ExponentialConeT())
    at_row, at_column, values = np.array(entries).reshape(-1, 3).T
    shape = (len(bounds), len(m.lower) + len(costs))
    matrix = sparse.coo_array((values, (at_row.astype(int), at_column.astype(int))), shape=shape)
    return _Epigraphs(matrix, np.array(bounds), costs, squares, cones)
