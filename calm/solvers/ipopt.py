"""Ipopt, through cyipopt, for every term."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from calm.errors import InputError
from calm.program.matrices import Matrices, to_matrices
from calm.program.solution import Solution
from calm.program.staged import StagedProgram
from calm.solvers.highs import has_improving_ray, why_no_optimum
from scenario_trees.arrays import Floats, Ints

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
    with np.errstate(all="ignore"):  # Ipopt shortens a step that leaves a function's domain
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
    outcome = _minimise_rescaling(model, start)
    if not outcome.converged:
        note = f"Ipopt stopped: {outcome.message}"
        verdict = None if small else why_no_optimum(matrices)
        return Solution(verdict or "failed", "ipopt", iterations=model.iterations, notes=(note,))
    if not small and _may_have_drifted(matrices, start, outcome.x) and has_improving_ray(matrices):
        return Solution("unbounded", "ipopt", iterations=model.iterations)
    prices = outcome.multipliers / model.scale
    return matrices.solution("optimal", "ipopt", outcome.x, prices, iterations=model.iterations)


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


def _minimise_rescaling(model: _Model, start: Floats) -> Outcome:
    """Marginal utility can be far from its first guess, and Ipopt's tolerances are absolute."""
    matrices = model.matrices
    bounds, row_bounds = (matrices.lower, matrices.upper), (matrices.row_lower, matrices.row_upper)
    options = dict(_LINEAR_ROWS)
    for attempts_left in reversed(range(_RESCALINGS)):
        outcome = minimise(model, start, bounds, row_bounds, options)
        scale = _objective_scale(matrices, outcome.x) if matrices.curves else model.scale
        well_scaled = model.scale / 1e3 < scale < model.scale * 10
        if (outcome.converged and well_scaled) or not attempts_left:
            break
        if not well_scaled:
            model.scale, start = scale, outcome.x
        elif "mu_strategy" in options:
            break
        else:
            options["mu_strategy"] = "monotone"  # slower, and surer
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
