"""Ipopt, through cyipopt, for every term."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from calm.errors import InputError
from calm.program.matrices import Matrices, to_matrices
from calm.program.solution import Solution
from calm.program.staged import StagedProgram
from calm.solvers.check import is_accurate
from calm.solvers.check_matrices import measure_matrices
from calm.solvers.highs import why_no_optimum
from scenario_trees.arrays import Floats, Ints
from scenario_trees.progress import task

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",  # no banner
    "option_file_name": "",  # or a stray ipopt.opt in the working folder would be read
    "tol": 1e-9,
    "constr_viol_tol": 1e-8,
    "compl_inf_tol": 1e-9,  # `tol` alone slackens where redundant rows make multipliers large
    "acceptable_compl_inf_tol": 1e-7,
    "acceptable_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-7,
    "bound_relax_factor": 1e-10,
    "mu_strategy": "adaptive",
    "max_iter": 500,
}
_LINEAR_ROWS = {"jac_c_constant": "yes", "jac_d_constant": "yes", "nlp_scaling_method": "none"}
# Where limits leave no room, multipliers grow without end, and each of these fails on its own few.
_ATTEMPTS: tuple[dict[str, str | float], ...] = (
    {},
    {"bound_relax_factor": 0.0},
    {"mu_strategy": "monotone"},
)
_RESCALINGS = 4
_SMALL = 5_000  # columns up to which looking for a ray costs next to nothing


class Outcome(NamedTuple):
    converged: bool
    x: Floats
    multipliers: Floats  # of the rows: the fall in the minimum per unit rise of the bound
    message: str


def minimise(
    callbacks: object,
    start: Floats,
    bounds: tuple[Floats, Floats],
    row_bounds: tuple[Floats, Floats],
    options: Mapping[str, str | int | float] | None = None,
) -> Outcome:
    """Run Ipopt silently on any model with cyipopt's callbacks: objective, gradient and so on."""
    try:
        import cyipopt
    except ImportError as error:
        raise InputError(
            f"the solver Ipopt is not available ({error}). Install it with: pip install "
            "'calm-alm[ipopt]'"
        ) from error
    problem = cyipopt.Problem(len(start), len(row_bounds[0]), callbacks, *bounds, *row_bounds)
    for name, value in {**_OPTIONS, **(options or {})}.items():
        problem.add_option(name, value)
    # Ipopt shortens a step that leaves a function's domain.
    with np.errstate(all="ignore"), task("Solving with Ipopt"):
        x, info = problem.solve(start)
    return Outcome(info["status"] in (0, 1), x, info["mult_g"], info["status_msg"].decode())


def solve(program: StagedProgram) -> Solution:
    return solve_matrices(to_matrices(program))


def solve_matrices(matrices: Matrices) -> Solution:
    if matrices.integer.any():
        raise InputError(
            "Ipopt cannot solve for integer variables. Use the solver 'highs' with a linear "
            "objective, or make the variables continuous."
        )
    start = np.where(matrices.curved, np.maximum(1, matrices.lower + 0.5), 0.0)
    small = len(start) <= _SMALL
    if small and (verdict := why_no_optimum(matrices)):
        return Solution(verdict, "ipopt")
    model = _Model(matrices, _objective_scale(matrices, start))
    settled, best = small, None  # whether an optimum is known to exist, and the latest found
    for options in _ATTEMPTS:
        outcome = _minimise_rescaling(model, start, {**_LINEAR_ROWS, **options})
        if not settled and (not outcome.converged or _may_have_drifted(matrices, start, outcome.x)):
            if verdict := why_no_optimum(matrices):
                return Solution(verdict, "ipopt", iterations=model.iterations)
            settled = True
        if outcome.converged:
            best = outcome.x, outcome.multipliers / model.scale
            if is_accurate(measure_matrices(matrices, *best)):
                break
    if best is None:
        note = f"Ipopt stopped: {outcome.message}"
        return Solution("failed", "ipopt", iterations=model.iterations, notes=(note,))
    return matrices.solution("optimal", "ipopt", *best, iterations=model.iterations)


@dataclass
class _Model:
    """Minus `scale` times the objective, as cyipopt's callbacks."""

    matrices: Matrices
    scale: float
    iterations: int = 0

    def __post_init__(self) -> None:
        self._entries = self.matrices.matrix.tocoo()
        self._diagonal = np.flatnonzero(self.matrices.curved | (self.matrices.square != 0))
        if not len(self._diagonal):  # cyipopt needs some entry
            self._diagonal = np.arange(1)

    def objective(self, x: Floats) -> float:
        return -self.scale * self.matrices.objective(x)

    def gradient(self, x: Floats) -> Floats:
        return -self.scale * self.matrices.gradient(x)

    def constraints(self, x: Floats) -> Floats:
        return np.asarray(self.matrices.matrix @ x)

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self._entries.row, self._entries.col

    def jacobian(self, x: Floats) -> Floats:
        return np.asarray(self._entries.data)

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return self._diagonal, self._diagonal

    def hessian(self, x: Floats, multipliers: Floats, factor: float) -> Floats:
        return -self.scale * factor * self.matrices.curvature(x)[self._diagonal]

    def intermediate(self, mode: int, iteration: int, *progress: Any) -> None:
        self.iterations += iteration > 0


def _minimise_rescaling(model: _Model, start: Floats, options: dict[str, str | float]) -> Outcome:
    """Marginal utility can be far from its first guess, and Ipopt's tolerances are absolute."""
    matrices = model.matrices
    bounds, row_bounds = (matrices.lower, matrices.upper), (matrices.row_lower, matrices.row_upper)
    for attempts_left in reversed(range(_RESCALINGS)):
        outcome = minimise(model, start, bounds, row_bounds, options)
        scale = _objective_scale(matrices, outcome.x) if matrices.curves else model.scale
        if model.scale / 1e3 < scale < model.scale * 10 or not attempts_left:
            break
        model.scale, start = scale, outcome.x
    return outcome


def _objective_scale(matrices: Matrices, x: Floats) -> float:
    """The factor that makes the objective's slopes 1 on average."""
    with np.errstate(all="ignore"):
        sizes = np.abs(matrices.gradient(x)) + np.abs(matrices.square)
    sizes = sizes[np.isfinite(sizes) & (sizes > 1e-300)]
    return float(1 / sizes.mean()) if len(sizes) else 1.0


def _may_have_drifted(matrices: Matrices, start: Floats, x: Floats) -> bool:
    """A utility with a ceiling flattens along a ray, which Ipopt takes for convergence."""
    flattened = matrices.gradient(x) < 1e-5 * matrices.gradient(start)
    return bool(flattened[matrices.curved].any() or np.abs(x).max() > 1e6)
