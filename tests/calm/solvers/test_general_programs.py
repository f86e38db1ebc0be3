"""Programs that no fund would give, in awkward units, against SciPy."""

from dataclasses import replace

import pytest

from calm.program.staged import Name, Row, StagedProgram, Variable
from calm.solvers.certificates import why_no_optimum
from calm.solvers.dispatch import solve_program
from calm.solvers.tree.solver import solve_auxiliary
from tests.support.random_programs import random_program, reference


def assert_right(seed, found, unit=1.0):
    status, optimum = reference(random_program(seed))
    assert found.status == status, found.notes
    if status == "optimal":
        assert found.objective / unit == pytest.approx(optimum, rel=1e-5, abs=1e-5)


def beside_money(program, amount):
    """The same program, with a large sum that is only handed from stage to stage."""
    stages = []
    for number, stage in enumerate(program.stages):
        earlier = {len(program.stages[number - 1].variables): -1.0} if number else {}
        inflow = 0.0 if number else amount
        row = Row(Name("money"), {len(stage.variables): 1.0}, earlier, inflow, inflow)
        variables = (*stage.variables, Variable(Name("money"), 0.0))
        stages.append(replace(stage, variables=variables, rows=(*stage.rows, row)))
    return StagedProgram(tuple(stages))


@pytest.mark.parametrize("solver", ["tree", "benders"])
@pytest.mark.parametrize("seed", [*range(10), 22, 39, 41, 73, 86, 118])
def test_rows_may_be_in_any_units(seed, solver):
    assert_right(seed, solve_program(random_program(seed, row_spread=6), solver))


def test_a_large_row_does_not_prove_a_feasible_program_infeasible():
    assert reference(random_program(93))[0] == "optimal"
    assert why_no_optimum(random_program(93, row_spread=6), solve_auxiliary) is None


@pytest.mark.parametrize("solver", ["tree", "benders"])
@pytest.mark.parametrize("seed", [1, 10, 18])
def test_a_ray_is_found_however_small_the_costs(seed, solver):
    assert solve_program(random_program(seed, cost_unit=1e-8), solver).status == "unbounded"
    assert reference(random_program(seed))[0] == "unbounded"


def test_highs_does_not_take_the_rounding_of_large_amounts_for_infeasibility():
    assert_right(22, solve_program(random_program(22, amount_unit=1e8), "highs"), 1e8)


@pytest.mark.parametrize("seed", [6, 7, 9, 12, 13, 22, 59])
def test_large_sums_do_not_drown_small_rows(seed):
    assert_right(seed, solve_program(beside_money(random_program(seed), 1e10)))


@pytest.mark.parametrize("seed", [0, 4, 9])
def test_benders_beside_large_sums_is_right_or_not_called_optimal(seed):
    found = solve_program(beside_money(random_program(seed), 1e8), "benders")
    if found.status not in ("feasible", "failed"):
        assert_right(seed, found)


@pytest.mark.parametrize("seed", [6, 7, 13, 59])
def test_benders_beside_large_sums_claims_no_point_where_there_is_none(seed):
    assert reference(random_program(seed))[0] == "infeasible"
    found = solve_program(beside_money(random_program(seed), 1e10), "benders")
    assert found.status in ("infeasible", "failed")
