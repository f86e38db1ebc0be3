import pytest

from scenario_trees.errors import InputError
from scenario_trees.files import read_stored, replacing, write_stored


def test_an_interrupted_write_leaves_the_old_file_and_no_scratch(tmp_path):
    path = tmp_path / "plan.json"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(InputError, match="nowhere.*cannot be written"):
        write_stored(tmp_path / "nowhere" / "a.json", "thing", 1, {})


def test_a_newer_or_foreign_format_is_refused(tmp_path):
    path = tmp_path / "a.json"
    write_stored(path, "thing", 2, {"x": 1})
    assert read_stored(path, "thing", 2)["x"] == 1
    with pytest.raises(InputError, match="version 2.*Upgrade"):
        read_stored(path, "thing", 1)
    with pytest.raises(InputError, match="not a 'other' file"):
        read_stored(path, "other", 2)
