import math
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from calm.errors import InputError
from calm.execution import checkpoints
from calm.execution.checkpoints import Checkpoints, fingerprint_of
from calm.execution.units import run_units
from scenario_trees.progress import shown_by, task

THIRDS = [unit / 3 for unit in range(6)]


def run(folder, fingerprint="study", stop_at=None, **options):
    """The units that had to be computed."""
    computed = []

    def third(unit):
        if unit == stop_at:
            raise KeyboardInterrupt
        computed.append(unit)
        return unit / 3

    saved = Checkpoints(folder, fingerprint)
    assert run_units(third, range(6), checkpoints=saved, **options) == THIRDS
    return computed


def test_an_interrupted_run_resumes(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, stop_at=4)
    assert run(tmp_path) == [4, 5]
    assert run(tmp_path) == []


def test_nothing_is_reused_after_a_change(tmp_path, monkeypatch):
    run(tmp_path)
    assert len(run(tmp_path, "changed study")) == 6
    assert len(run(tmp_path, description="Another step of the job")) == 6
    monkeypatch.setattr(checkpoints, "release", lambda: "calm 99")
    assert len(run(tmp_path)) == 6


def test_torn_edited_and_misplaced_files_are_computed_again(tmp_path):
    run(tmp_path)
    files = {path.read_text().split(" of ")[0][-1]: path for path in tmp_path.glob("*/*.json")}
    files["1"].write_text(files["1"].read_text()[:40])
    files["2"].write_text(files["2"].read_text().replace("0.3333", "0.4333"))
    shutil.copy(files["4"], files["3"])
    assert run(tmp_path) == [0, 1, 2]


def test_new_and_resumed_outcomes_are_the_same(tmp_path):
    for _ in range(2):
        [outcome] = run_units(
            lambda _: np.array([0.1, math.nan, -math.inf]),
            [0],
            checkpoints=Checkpoints(tmp_path, "study"),
            decode=np.array,
        )
        np.testing.assert_array_equal(outcome, [0.1, math.nan, -math.inf], strict=True)


def test_a_version_1_checkpoint_still_opens(monkeypatch):
    monkeypatch.setattr(checkpoints, "release", lambda: "sample")
    assert Checkpoints(Path(__file__).parent / "version_1", "study").load("unit") == "[0.5, NaN]"


def test_deleting_a_runs_folder_leaves_other_runs(tmp_path):
    run(tmp_path)
    run(tmp_path, "other")
    shutil.rmtree(Checkpoints(tmp_path, "study").folder)
    assert (len(run(tmp_path)), len(run(tmp_path, "other"))) == (6, 0)


def test_a_bad_folder_is_refused_before_any_work(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot hold checkpoints"):
        run(tmp_path / "file", stop_at=0)


def test_fingerprints_tell_close_values_apart():
    values = [(1, 2), (12,), ("1", 2), (0.1 + 0.2,), (0.3,), (np.arange(5000),), (np.ones(5000),)]
    assert len({fingerprint_of(*each) for each in values}) == len(values)


def test_progress_counts_units_and_hides_their_own():
    seen = []

    @contextmanager
    def display(description, total):
        seen.append((description, total))
        yield lambda steps=1, note="": seen.append(steps)

    def work(_):
        with task("Inner", 5) as advance:
            advance()

    with shown_by(display):
        run_units(work, range(2), description="Dates")
    assert seen == [("Dates", 2), 1, 1]
