import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from calm.cli import running
from calm.cli.app import run
from calm.cli.progress import progress_on_stderr
from calm.errors import SolverError
from scenario_trees.progress import task
from tests.support.reports import Fixed, sample_report
from tests.support.studies import history_study, tree_study

HIGHS = ("--solver", "highs")


@pytest.fixture
def calm(tmp_path, monkeypatch, capfd):
    """Runs a command in an empty folder, and gives its exit code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("CALM_TRACEBACK", raising=False)
    return lambda *arguments: (run([str(each) for each in arguments]), *capfd.readouterr())


@pytest.fixture
def job(monkeypatch):
    """Puts a function in the place of every job."""
    return lambda function: monkeypatch.setattr(running, "job_named", lambda name: function)


def test_the_textbook_problem_from_new_to_json(calm):
    assert "textbook" in calm("new")[1]
    assert calm("new", "textbook", "mine")[0] == 0
    code, out, _ = calm("solve", "mine/textbook.toml", *HIGHS, "--json", "--out", "plan.csv")
    result = json.loads(out)
    assert (code, result["status"], result["solver"], result["scenarios"]) == (
        0,
        "optimal",
        "highs",
        8,
    )
    assert result["objective"] == pytest.approx(-1.514, abs=5e-4)
    assert result["weights"] == pytest.approx({"stocks": 41.48 / 55, "bonds": 13.52 / 55}, abs=2e-4)


def test_the_terminal_shows_weights_trades_wealth_and_limits(calm, tmp_path):
    code, out, err = calm("solve", tree_study(tmp_path), *HIGHS, "--set", "objective.aversion=0")
    rows = [line.split() for line in out.splitlines()]
    assert (code, err) == (0, "")
    assert ["stocks", "70.0%", "0.00", "70.00", "70.00"] in rows
    assert ["12", "107.80", "107.80", "107.80", "121.70", "121.70", "114.75"] in rows
    assert any(row[:4] == ["position:", "stocks", "yes", "100.0%"] for row in rows)


def test_a_saved_result_is_redrawn_without_its_study(calm, tmp_path):
    study = tree_study(tmp_path)
    _, first, _ = calm("solve", study, *HIGHS, "--json", "--out", "a.json", "--out", "a.html")
    study.unlink()
    assert calm("report", "a.json", "--json", "--out", "b.html")[:2] == (0, first)
    assert Path("a.html").read_text() == Path("b.html").read_text()
    assert json.loads(first).items() <= json.loads(Path("a.json").read_text()).items()


def test_a_fitted_market_and_a_tree_file_give_the_same_plan(calm, tmp_path):
    study = history_study(tmp_path)
    assert calm("fit", study, "--out", "market.json", "--out", "fit.report.json")[0] == 0
    assert calm("tree", study, "--out", "tree.csv")[0] == 0
    assert calm("report", "fit.report.json")[0] == 0

    def objective(*changes):
        settings = [part for change in changes for part in ("--set", change)]
        return json.loads(calm("solve", study, *HIGHS, "--json", *settings)[1])["objective"]

    direct = pytest.approx(objective(), rel=1e-9)
    assert objective("history=", "market={ fitted = 'market.json' }") == direct
    assert objective("history=", "market=", "tree={ file = 'tree.csv', months = 6 }") == direct


def test_an_exported_fund_solves_to_the_same_optimum(calm, tmp_path):
    study = tree_study(tmp_path)
    assert calm("export", study, "--out", "f.cor", "--out", "f.lp", "--out", "f.html")[0] == 0
    assert Path("f.lp").exists()
    direct = json.loads(calm("solve", study, *HIGHS, "--json")[1])
    smps = json.loads(
        calm("solve", "f.cor", "--time", "f.tim", "--stoch", "f.sto", *HIGHS, "--json")[1]
    )
    assert abs(smps["objective"]) == pytest.approx(abs(direct["objective"]), rel=1e-6)


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["solve", "absent.toml"], 2, "absent.toml: cannot be read"),
        (["solve", "fund.toml", "--set", "fund.cahs=1"], 2, "fund.toml: fund.cahs: unknown key"),
        (["solve", "fund.toml", "--solver", "magic"], 2, "magic"),
        (["solve", "fund.toml", "--workers", "2"], 2, "--solver benders"),
        (["solve", "fund.toml", *HIGHS, "--set", "limits.position=0.2"], 3, "fund.toml: "),
        (["solve", "a.cor", "--set", "tree.seed=1"], 2, "Leave --set out"),
        (["export", "fund.toml"], 2, "--out NAME.mps"),
        (["report", "fund.toml"], 2, "fund.toml: is not valid JSON"),
        (["fit", "fund.toml"], 2, "fund.toml: has no [market] table"),
        (["slove"], 2, "solve"),
    ],
)
def test_failures_have_their_exit_code_and_a_message(calm, tmp_path, arguments, code, message):
    tree_study(tmp_path)
    outcome = calm(*arguments, "--json")
    assert outcome[:2] == (code, "")
    assert message in outcome[2]


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (SolverError("no progress."), "no progress."),
        (MemoryError(), "Out of memory"),
        (KeyboardInterrupt(), "Interrupted"),
        (ZeroDivisionError("\x1b[2J"), "ZeroDivisionError: \\x1b[2J"),
    ],
)
def test_nothing_ends_in_a_traceback(calm, job, tmp_path, error, message):
    def fail(study, **options):
        raise error

    job(fail)
    code, out, err = calm("solve", tree_study(tmp_path))
    assert (code, out, err.count("\n")) == (1, "", 1)
    assert message in err


@pytest.mark.parametrize(
    ("out", "cause"),
    [
        ("plan.pdf", "not a kind of output"),
        ("plan", "no extension"),
        ("absent/plan.html", "does not exist"),
        ("fund.toml/plan.html", "does not exist"),
        ("folder.html", "is a folder"),
        ("x" * 250 + ".html", "cannot be written"),
        ("tree.csv", "is an input"),
        ("link.json", "is an input"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_output_is_refused_before_the_work(calm, job, tmp_path, out, cause):
    study = tree_study(tmp_path)
    Path("folder.html").mkdir()
    Path("link.json").symlink_to(study)
    before = sorted(tmp_path.iterdir())
    job(lambda study, **options: pytest.fail("the work started"))
    code, _, err = calm("solve", study, "--out", "good.html", "--out", out)
    assert code == 2
    assert err.startswith(f"{out}: ")
    assert cause in err
    assert sorted(tmp_path.iterdir()) == before


def test_the_other_tables_of_a_csv_never_replace_an_input(calm, tmp_path):
    study = tree_study(tmp_path)
    Path("tree.csv").rename("plan.nodes.csv")
    code, _, err = calm("solve", study, "--set", "tree.file=plan.nodes.csv", "--out", "plan.csv")
    assert code == 2
    assert "could replace the input plan.nodes.csv" in err


def test_json_is_alone_on_stdout_whatever_a_job_prints(calm, job, tmp_path):
    def noisy(study, **options):
        print("from Python")
        os.write(1, b"from C\n")
        return Fixed(sample_report())

    job(noisy)
    _, out, err = calm("solve", tree_study(tmp_path), "--json")
    values = {"objective": 1.5, "gap": None, "format": "mps", "when": ["1999-02"]}
    warnings = list(sample_report().warnings)
    assert warnings and json.loads(out) == values | {"warnings": warnings}
    assert "from Python" in err
    assert "from C" in err


def test_checkpoints_outlast_an_interruption_and_not_a_finished_run(calm, job, tmp_path):
    study, seen = tree_study(tmp_path), []

    def backtest(study, executor, checkpoints):
        seen.append((executor.workers, checkpoints.exists()))
        checkpoints.mkdir(exist_ok=True)
        (checkpoints / "unit.json").touch()
        if len(seen) == 1:
            raise KeyboardInterrupt
        return Fixed(sample_report())

    job(backtest)
    codes = [calm("backtest", study, "--workers", 1, "--json")[0] for _ in range(3)]
    assert (codes, seen) == ([1, 0, 0], [(1, False), (1, True), (1, False)])
    assert calm("backtest", study, "--workers", 1, "--json", "--checkpoints", "kept")[0] == 0
    assert [path.name for path in tmp_path.iterdir() if path.is_dir()] == ["kept"]


def test_a_run_that_finishes_no_unit_leaves_no_folder(calm, job, tmp_path):
    def backtest(study, executor, checkpoints):
        (checkpoints / "empty").mkdir(parents=True)
        raise KeyboardInterrupt

    job(backtest)
    assert calm("backtest", tree_study(tmp_path), "--workers", 1)[0] == 1
    assert not any(path.is_dir() for path in tmp_path.iterdir())


def test_progress_shows_only_long_work(capsys):
    with progress_on_stderr(patience=1e6), task("Quick"):
        time.sleep(0.3)
    assert capsys.readouterr() == ("", "")
    shown, deadline = "", time.monotonic() + 30
    with progress_on_stderr(patience=0), task("Slow", 10) as advance:
        advance(3, "gap 1e-3")
        while "\n" not in shown and time.monotonic() < deadline:
            time.sleep(0.05)
            shown += capsys.readouterr().err
    assert shown.startswith("Slow (3 of 10, gap 1e-3, ")


def modules_after(*arguments):
    program = "import sys, calm.cli.app as a; assert not a.run(sys.argv[1:]); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", program, *arguments], capture_output=True, text=True, check=True
    )
    return set(done.stdout.splitlines()[-1].split())


@pytest.mark.parametrize("arguments", [["--help"], ["new"]])
def test_help_imports_no_numerical_library(arguments):
    assert not modules_after(*arguments) & {"numpy", "pandas", "scipy", "numba", "pyarrow"}


@pytest.mark.slow
def test_solving_imports_nothing_that_it_does_not_need(models):
    loaded = modules_after("solve", models / "global_fund.toml", "--set", "tree.branching=20.4")
    unneeded = "plotly jinja2 xlsxwriter pyomo highspy cyipopt networkx arch statsmodels dask"
    assert not loaded & {*unneeded.split(), "scipy.stats", "scipy.optimize", "calm.office"}


@pytest.mark.slow
def test_ctrl_c_while_writing_leaves_the_earlier_output_whole(tmp_path):
    program = """
import pathlib, time
from calm.cli.app import main
def write_slowly(path, text, **options):
    path.write_bytes(b"half a page")
    print("writing", flush=True)
    time.sleep(60)
pathlib.Path.write_text = write_slowly
main()
"""
    study, page = tree_study(tmp_path), tmp_path / "plan.html"
    page.write_text("the earlier page")
    before = sorted(tmp_path.iterdir())
    with subprocess.Popen(
        [sys.executable, "-c", program, "solve", study, *HIGHS, "--out", page],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"CALM_TRACEBACK": ""},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert process.stdout.readline() == "writing\n"
        process.send_signal(signal.SIGINT)
        _, err = process.communicate(timeout=60)
    assert (process.returncode, err.splitlines()[-1][:12]) == (1, "Interrupted.")
    assert page.read_text() == "the earlier page"
    assert sorted(tmp_path.iterdir()) == before
