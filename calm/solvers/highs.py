"""HiGHS, for linear, quadratic and mixed-integer linear programs."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import highspy
import numpy as np
from highspy._core import _Highs
from scipy import sparse

from calm.errors import InputError, SolverError
from calm.program.matrices import Matrices, to_matrices
from calm.program.solution import Solution
from calm.program.staged import StagedProgram
from calm.solvers.check import is_accurate
from calm.solvers.check_matrices import measure_matrices
from scenario_trees.arrays import Floats
from scenario_trees.progress import task

_Model = highspy.HighsModelStatus
_SIMPLEX_ROWS = 7_000  # above this, the interior point is the faster
_TOLERANCES = {
    "dual_feasibility_tolerance": 1e-9,
    "ipm_optimality_tolerance": 1e-10,
    "mip_feasibility_tolerance": 1e-8,
    "mip_abs_gap": 0.0,
    "small_matrix_value": 1e-12,  # an expectation row holds probabilities
}
_SIMPLEX = {"solver": "simplex"}
_HIPO = {"solver": "hipo", "run_crossover": "choose", "ipm_iteration_limit": 300}
_HIPO_AUGMENTED = {**_HIPO, "hipo_system": "augmented"}  # steadier where rows are redundant
_IPX = {"solver": "ipx"}
_ACTIVE_SET = {"solver": "qpasm", "qp_regularization_value": 1e-11, "qp_iteration_limit": 20_000}


def solve(
    program: StagedProgram, *, time_limit: float = np.inf, relative_gap: float = 1e-7
) -> Solution:
    """`time_limit` is in seconds. Branch and bound stops within `relative_gap` of its bound."""
    return solve_matrices(to_matrices(program), time_limit=time_limit, relative_gap=relative_gap)


def solve_matrices(
    matrices: Matrices, *, time_limit: float = np.inf, relative_gap: float = 1e-7
) -> Solution:
    if matrices.curves:
        raise InputError(
            "HiGHS solves linear and quadratic problems only, and this objective is exponential, "
            "power or logarithmic. Use the solver 'auto' or 'ipopt'."
        )
    if matrices.integer.any() and matrices.square.any():
        raise InputError(
            "HiGHS cannot solve a quadratic objective with integer variables. Use a linear or "
            "downside-linear objective, or make the variables continuous."
        )
    deadline, scale = time.monotonic() + time_limit, _objective_scale(matrices)
    best = None  # an optimum whose prices are in doubt
    for attempt, method in enumerate(_methods(matrices)):
        left = max(deadline - time.monotonic(), 0.0)
        highs = _run(matrices, scale, {**method, "time_limit": left, "mip_rel_gap": relative_gap})
        status = highs.getModelStatus()
        if status == _Model.kOptimal:
            best = highs
            x, prices = _point(highs, matrices, scale)
            if prices is None or is_accurate(measure_matrices(matrices, x, prices)):
                break
        elif status == _Model.kTimeLimit:
            break
        # An interior point's own verdict of infeasible or unbounded is only a guess.
        elif attempt == 0 and (verdict := why_no_optimum(matrices)):
            return Solution(verdict, "highs")
    return _read(highs if best is None else best, matrices, scale)


def why_no_optimum(matrices: Matrices) -> Literal["infeasible", "unbounded"] | None:
    """Settle by linear programs whether a program, with any terms, is infeasible or unbounded."""
    zero = np.zeros_like(matrices.linear)
    rows_alone = replace(matrices, linear=zero, square=zero, curves=())
    if _settle(rows_alone).getModelStatus() in (_Model.kInfeasible, _Model.kUnboundedOrInfeasible):
        return "infeasible"
    return "unbounded" if _has_improving_ray(matrices) else None


def _has_improving_ray(matrices: Matrices) -> bool:
    """Whether some direction betters every feasible point, however far it is followed.

    A curve rises for ever, even if towards a ceiling, and a square must in the end fall.
    """
    curved, squared = matrices.curved, matrices.square != 0
    linear = matrices.linear / (np.abs(matrices.linear).max(initial=0) or 1)
    gain = linear + curved
    rays = replace(
        matrices,
        matrix=sparse.vstack([matrices.matrix, sparse.csr_array([linear, gain])], format="csr"),
        row_lower=np.append(np.where(np.isinf(matrices.row_lower), -np.inf, 0), [0, -np.inf]),
        row_upper=np.append(np.where(np.isinf(matrices.row_upper), np.inf, 0), [np.inf, 1]),
        lower=np.where(np.isinf(matrices.lower) & ~curved & ~squared, -np.inf, 0),
        upper=np.where(np.isinf(matrices.upper) & ~squared, np.inf, 0),
        integer=np.zeros_like(curved),
        linear=gain,
        square=np.zeros_like(gain),
        curves=(),
    )
    highs = _settle(rays)
    best_gain = -highs.getInfo().objective_function_value  # 0 or 1, as rays form a cone
    return bool(highs.getModelStatus() == _Model.kOptimal and best_gain > 0.5)


def _methods(matrices: Matrices) -> tuple[Mapping[str, Any], ...]:
    """The methods to try, likeliest first."""
    if matrices.integer.any():
        return ({},)
    if matrices.square.any():
        return _HIPO_AUGMENTED, _HIPO, _ACTIVE_SET
    if len(matrices.row_lower) <= _SIMPLEX_ROWS:
        return _SIMPLEX, _IPX
    return _HIPO_AUGMENTED, _IPX, _SIMPLEX


def _objective_scale(matrices: Matrices) -> float:
    """Tolerances are absolute, so lift costs that are small only through their probabilities."""
    sizes = np.abs(matrices.linear) + np.abs(matrices.square)
    return float(1 / sizes[sizes > 0].mean()) if sizes.any() else 1.0


def _feasibility_tolerance(matrices: Matrices) -> float:
    """Rounding alone leaves rows of large amounts unmet, which must not pass for infeasibility."""
    required = np.maximum(matrices.row_lower, -matrices.row_upper).max(initial=0)
    return float(np.clip(1e-15 * required, 1e-9, 1e-4))


def _settle(linear_program: Matrices) -> Any:
    for method in _methods(linear_program):
        highs = _run(linear_program, 1.0, method)
        if highs.getModelStatus() in (_Model.kOptimal, _Model.kInfeasible):
            break
    return highs


def _run(matrices: Matrices, scale: float, options: Mapping[str, Any]) -> Any:
    """Minimise minus `scale` times the objective, without its constant."""
    highs: Any = _Highs()  # its subclass Highs prints a banner before it can be silenced
    tolerances = _TOLERANCES | {"primal_feasibility_tolerance": _feasibility_tolerance(matrices)}
    for name, value in {"output_flag": False, **tolerances, **options}.items():
        # A rejected option is otherwise silent, and the default QP method takes hours.
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise SolverError(
                f"HiGHS {highs.version()} rejects the option {name} = {value}. Install highspy "
                "and its extras at one version: pip install 'highspy[extras]==1.16.0'."
            )
    matrix, squared = matrices.matrix.tocsc(), np.flatnonzero(matrices.square)
    height, width = matrix.shape
    status = highs.passModel(
        *(width, height, matrix.nnz, len(squared)),
        *(int(highspy.MatrixFormat.kColwise), int(highspy.HessianFormat.kTriangular)),
        *(int(highspy.ObjSense.kMinimize), 0.0, -scale * matrices.linear),
        *(matrices.lower, matrices.upper, matrices.row_lower, matrices.row_upper),
        *(matrix.indptr, matrix.indices, matrix.data),
        *(np.searchsorted(squared, np.arange(width + 1)), squared),
        -2 * scale * matrices.square[squared],
        matrices.integer,
    )
    if status == highspy.HighsStatus.kError:
        raise SolverError(
            "HiGHS refuses the problem: a coefficient is not a number, or is above 1e15. Check "
            "the sizes of the inputs."
        )
    with task("Solving with HiGHS"):
        highs.run()
    return highs


def _read(highs: Any, matrices: Matrices, scale: float) -> Solution:
    info, status = highs.getInfo(), highs.getModelStatus()
    has_integers, optimal = matrices.integer.any(), status == _Model.kOptimal
    counts = (info.simplex_iteration_count, info.ipm_iteration_count, info.qp_iteration_count)
    details: dict[str, Any] = {"iterations": sum(max(count, 0) for count in counts)}
    if has_integers and np.isfinite(info.mip_dual_bound):
        details["bound"] = matrices.constant - info.mip_dual_bound / scale
    if not optimal:
        details["notes"] = (f"HiGHS stopped: {highs.modelStatusToString(status).lower()}.",)
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return Solution("failed", "highs", **details)
    x, prices = _point(highs, matrices, scale)
    return matrices.solution("optimal" if optimal else "feasible", "highs", x, prices, **details)


def _point(highs: Any, matrices: Matrices, scale: float) -> tuple[Floats, Floats | None]:
    """The values, and the rows' prices if there are any."""
    found = highs.getSolution()
    x = np.clip(found.col_value, matrices.lower, matrices.upper)
    x[matrices.integer] = np.rint(x[matrices.integer])
    is_priced = highs.getModelStatus() == _Model.kOptimal and not matrices.integer.any()
    return x, np.array(found.row_dual) / -scale if is_priced else None
