import numpy as np
import pytest

from calm.formulation.model import formulate
from calm.fund.mandate import settle
from calm.program.matrices import to_matrices
from calm.solvers import ipopt
from calm.solvers.check import is_accurate
from calm.solvers.check_matrices import measure_matrices
from tests.support.random_funds import random_fund


@pytest.mark.parametrize("seed", range(7))
def test_an_optimum_passes_and_wrong_values_or_prices_do_not(seed):
    matrices = to_matrices(formulate(settle(*random_fund(seed))).program)
    found = ipopt.solve_matrices(matrices)
    x = np.concatenate(found.values, axis=None)
    prices = np.concatenate([*found.prices, found.expectation_prices], axis=None)
    assert is_accurate(measure_matrices(matrices, x, prices))
    assert measure_matrices(matrices, x * 1.001, prices).primal_residual > 1e-4
    assert not is_accurate(measure_matrices(matrices, x, prices * 1.05))
    assert measure_matrices(matrices, x, None, found.objective + 0.01).gap > 1e-4
