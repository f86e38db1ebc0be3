import csv
import re

import highspy
import numpy as np
import pytest

from calm.errors import InputError
from calm.program.matrices import to_matrices
from calm.program.smps.read import read_smps
from calm.solvers import highs
from tests.support.smps_samples import BLOCKS, CORE, INDEP, OPTIMUM, SCENARIOS, TIME, write_files


@pytest.fixture
def read(tmp_path):
    return lambda **texts: read_smps(*write_files(tmp_path, **texts))


def optimum(problem):
    return problem.sign * highs.solve(problem.program).objective


def stoch(*lines):
    return "\n".join(["STOCH", *lines, "ENDATA"])


def bounds(problem, period, name):
    stage = problem.program.stages[period]
    (found,) = (
        each
        for each in (*stage.rows, *stage.variables)
        if each.name in (("row", name), ("column", name))
    )
    return np.asarray(found.lower).tolist(), np.asarray(found.upper).tolist()


@pytest.mark.parametrize(
    "number", [pytest.param(n, marks=[pytest.mark.slow] * (n == 2)) for n in range(11)]
)
def test_public_problems_meet_their_optima(shared, number):
    folder = shared / "smps"
    case = list(csv.DictReader((folder / "optimal_values.csv").read_text().splitlines()))[number]
    problem = read_smps(*(folder / case[part] for part in ("core", "time", "stoch")))
    assert problem.program.stages[-1].node_count == int(case["scenarios"])
    assert optimum(problem) == pytest.approx(float(case["recomputed"]), rel=1e-7)
    assert bool(problem.notes) == ("probabilities sum" in case["note"])


@pytest.mark.parametrize("text", [INDEP, re.sub(r"T\d", "", INDEP), BLOCKS, SCENARIOS])
def test_every_kind_of_stoch_file_gives_the_same_tree(read, text):
    problem = read(stoch=text)
    leaves = problem.program.stages[2]
    assert leaves.parent.tolist() == [0, 0, 1, 1]
    assert leaves.probability.tolist() == [0.125, 0.375, 0.125, 0.375]
    assert bounds(problem, 1, "NEED2") == ([2, 6], np.inf)
    assert bounds(problem, 2, "NEED3") == ([1, 3, 1, 3], np.inf)
    assert optimum(problem) == pytest.approx(OPTIMUM)


def test_a_row_that_reaches_back_two_periods_sees_the_first_decision(read):
    problem = read(core=CORE.replace("10.0", " 2.0"))
    assert optimum(problem) == pytest.approx(2 + 0.5 * 4 * 3 + 0.75 * 1 * 2)


def test_a_block_may_foretell_a_later_period_and_its_outcomes_amend_the_first(read):
    first = (" BL B T2 .5", " RHS NEED2 4 NEED3 5", " BL B T2 .5", " RHS NEED3 7")
    other = ("INDEP DISCRETE MULTIPLY", " SHORT3 COST 1 .5", " SHORT3 COST 3 .5")
    problem = read(stoch=stoch("BLOCKS DISCRETE", *first, *other))
    assert bounds(problem, 1, "NEED2") == (4, np.inf)
    assert bounds(problem, 2, "NEED3") == ([5, 5, 7, 7], np.inf)
    assert problem.program.stages[2].terms[0].linear.tolist() == [-2, -6, -2, -6]


def test_scenarios_inherit_from_their_parent_and_may_share_the_cores_nodes(read):
    lines = (" SC A ROOT .25 T3", " SC B ROOT .25 T2", " RHS NEED3 9", " SC C B .25 T2")
    problem = read(stoch=stoch("SCENARIOS", *lines, " SC D 'ROOT' .25 T3", " RHS NEED3 4"))
    assert problem.program.stages[1].probability.tolist() == [0.25, 0.25, 0.5]
    assert problem.program.stages[2].parent.tolist() == [0, 1, 2, 2]
    assert bounds(problem, 2, "NEED3")[0] == [9, 9, 1, 4]


def test_bounds_ranges_and_new_entries_may_be_random(read):
    core = CORE.replace("BOUNDS", "RANGES\n RNG NEED2 5\nBOUNDS")
    changes = (" UP BND SHORT2 1", " RNG NEED2 -8", " SHORT2 NEED3 0.5", " FX BND SHORT3 2")
    text = stoch("SCENARIOS", " SC A ROOT .5 T2", " SC B A .5 T2", *changes)
    problem = read(core=core, stoch=text)
    assert bounds(problem, 1, "SHORT2") == (0, [100, 1])
    assert bounds(problem, 2, "SHORT3") == ([0, 2], [np.inf, 2])
    assert bounds(problem, 1, "NEED2") == (2, [7, 10])
    assert problem.program.stages[2].rows[0].inherited[1].tolist() == [0, 0.5]
    indep = stoch("INDEP DISCRETE", " LO BND SHORT3 1 T3 .5", " LO BND SHORT3 2 .5")
    assert bounds(read(stoch=indep), 2, "SHORT3") == ([1, 2], np.inf)


def test_the_core_is_read_as_highs_reads_it(read, tmp_path):
    kinds = ["UP B a 4", "MI B b", "FR B c", "FX B d 2", "BV B e", "LI B f 3", "UI B g 1e30"]
    core = "\n".join(
        [
            *(
                "NAME",
                "OBJSENSE",
                " MAX",
                "ROWS",
                " N o",
                " N spare",
                " E p",
                " E q",
                " L r",
                " G s",
            ),
            "COLUMNS",
            *(f" {name} o {n} {'pqrs'[n % 4]} 1.5D0" for n, name in enumerate("abcdefg")),
            *(" M 'MARKER' 'INTORG'", " h o 1 spare 3", " M 'MARKER' 'INTEND'"),
            *("RHS", " R o 7 p 1", " R q 2 r 3", "RANGES", " G p 2 q -2", " G r 4 s -4", "BOUNDS"),
            *(f" {each}" for each in kinds),
            "ENDATA",
        ]
    )
    problem = read(core=core, time="TIME\nPERIODS\n a o ONLY\nENDATA", stoch=stoch())
    (tmp_path / "core.mps").write_text(core)
    peer = highspy.Highs()
    peer.readModel(str(tmp_path / "core.mps"))
    theirs, ours = peer.getLp(), to_matrices(problem.program)
    assert (problem.sign, problem.program.constant) == (1, theirs.offset_)
    assert (list(ours.lower), list(ours.upper)) == (theirs.col_lower_, theirs.col_upper_)
    assert (list(ours.row_lower), list(ours.row_upper)) == (theirs.row_lower_, theirs.row_upper_)
    assert list(ours.linear) == list(theirs.col_cost_)
    assert list(ours.integer) == [bool(int(each)) for each in theirs.integrality_]


def test_an_explicit_time_file_may_list_in_any_order(read):
    time = (
        "TIME\nPERIODS EXPLICIT\n T1\n T2\n T3\nROWS\n NEED3 T3\n ROOM T1\n NEED2 T2\n"
        "COLUMNS\n SHORT3 T3\n SHORT2 T2\n BUY T1\nENDATA"
    )
    assert optimum(read(time=time)) == pytest.approx(OPTIMUM)


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text.replace("\n", "\r\n"), "utf-8-sig"),
        (lambda text: text.replace("\n", "\r") + "\x1a", "utf-16"),
        (lambda text: re.sub(" +", "\t", text).lower(), "ascii"),
        (lambda text: "* Modèle\n\n" + text.replace("BUY", "ÉTÉ"), "cp1252"),
        (lambda text: re.sub("NEED2 ?", "NEED 2", text).replace("BUY ", "B UY"), "ascii"),
    ],
)
def test_files_as_people_save_them_give_the_same_optimum(read, change, encoding):
    problem = read(core=change(CORE), time=change(TIME), stoch=change(INDEP), encoding=encoding)
    assert optimum(problem) == pytest.approx(OPTIMUM)


@pytest.mark.parametrize(
    ("part", "text", "old", "new", "message"),
    [
        ("core", CORE, "3.0", "3,0", "cor: line 10: '3,0' is not a number"),
        ("core", CORE, "3.0", "nan", "cor: line 10: 'nan' is not a number"),
        ("core", CORE, "3.0", "1e999", "cor: line 10: 1e999 is too large"),
        ("core", CORE, "3.0   NEED2", "3.0   NEDE2", "line 10: unknown row 'NEDE2'. Did you mean"),
        ("core", CORE, "3.0   NEED2", "3.0   ROOM", "line 10: puts a column of period T2 in a row"),
        ("core", CORE, "3.0   NEED2", "3.0   COST", "line 10: repeats a value"),
        ("core", CORE, "RHS       NEED3", "RHS2      NEED3", "line 14: starts a second RHS set"),
        ("core", CORE, "    RHS       NEED3", "RHS NEED3", "line 14: has data after a section's"),
        ("core", CORE, "ENDATA", "", "cor: line 16: ends without ENDATA"),
        ("core", CORE, "BOUNDS", "SOS", "line 15: 'SOS' is not a section"),
        ("core", CORE, " UP ", " SC ", "line 16: unknown type of bound 'SC'"),
        ("core", CORE, "ENDATA", "QUADOBJ\n BUY BUY -1\nENDATA", "line 18: .* non-convex"),
        ("core", CORE, "ENDATA", "QUADOBJ\n BUY SHORT2 1\nENDATA", "line 18: multiplies two"),
        ("time", TIME, "SHORT3", "BUY", "tim: line 5: names a column that does not come after"),
        ("time", TIME, "BUY       ROOM", "BUY NEED2", "tim: line 3: leaves earlier rows"),
        ("stoch", INDEP, "0.75", "0.55", "sto: line 5: starts probabilities that sum to 0.8"),
        ("stoch", INDEP, "0.75", "75", "sto: line 6: has the probability 75"),
        ("stoch", INDEP, "DISCRETE", "NORMAL", "sto: line 2: 'NORMAL' cannot be read"),
        ("stoch", INDEP, "T2", "T3", "sto: line 3: changes a number of an earlier period"),
        ("stoch", INDEP, "T2", "T1", "sto: line 4: is random in the first period"),
        ("stoch", BLOCKS, "NEED3              2", "NEED2 2", "sto: line 10: changes a number"),
        ("stoch", SCENARIOS, "D         C", "D E", "sto: line 8: unknown earlier scenario 'E'"),
        ("stoch", SCENARIOS, "NEED3", "NEED2", "sto: line 6: .* before it branches"),
        ("stoch", TIME, "", "", "sto: line 1: 'TIME' is not a section"),
    ],
)
def test_errors_give_the_file_and_line(read, part, text, old, new, message):
    with pytest.raises(InputError, match=message):
        read(**{part: text.replace(old, new)})


@pytest.mark.parametrize(("count", "scenarios"), [(25, r"3.36e\+7"), (1100, r"1.36e\+331")])
def test_a_tree_past_the_limit_is_refused_before_it_is_made(read, count, scenarios):
    columns = "".join(f" X{n} COST 1\n" for n in range(count))
    lines = (f" X{n} COST {cost} .5" for n in range(count) for cost in (1, 2))
    with pytest.raises(InputError, match=f"sto: would expand to {scenarios} scenarios"):
        read(core=CORE.replace("RHS\n", columns + "RHS\n"), stoch=stoch("INDEP DISCRETE", *lines))


def damage(text, rng):
    lines = text.splitlines()
    words = [*(CORE + TIME + BLOCKS + SCENARIOS).split(), "-1e30", "inf", "0", "FR", "RANGES", "é"]
    at, other = rng.integers(len(lines), size=2)
    fields = re.split("( +)", lines[at])
    match rng.integers(6):
        case 0:
            del lines[at]
        case 1:
            lines.insert(at, lines[other])
        case 2:
            lines[at], lines[other] = lines[other], lines[at]
        case 3:
            lines[at] = lines[at][: rng.integers(len(lines[at]) + 1)]
        case _:
            fields[rng.integers(len(fields))] = rng.choice(words)
            lines[at] = "".join(fields)
    return "\n".join(lines)


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 3))])
def test_damaged_files_give_a_sound_program_or_an_error_that_names_the_file(read, seed):
    rng, refusals = np.random.default_rng(seed), 0
    for _ in range(400):
        texts = {"core": CORE, "time": TIME, "stoch": (INDEP, BLOCKS, SCENARIOS)[rng.integers(3)]}
        for part in rng.choice([*texts, "stoch"], rng.integers(1, 3)):
            texts[part] = damage(texts[part], rng)
        try:
            program = read(**texts).program
        except InputError as error:
            assert "stock." in error.file
            refusals += 1
            continue
        matrices = to_matrices(program)
        assert np.isfinite(matrices.matrix.data).all() and np.isfinite(matrices.linear).all()
        assert np.all(matrices.row_lower <= matrices.row_upper)
        for stage in program.stages:
            assert np.all(np.diff(stage.parent) >= 0)
            assert stage.probability.sum() == pytest.approx(1, abs=0.03)
    assert 200 < refusals < 380
