import pytest

from calm.errors import InputError
from calm.study.examples import copy_example, examples_folder, list_examples
from calm.study.study import load_study


@pytest.mark.parametrize("name", list_examples(examples_folder()))
def test_each_study_is_described_and_copies_with_all_that_it_needs(tmp_path, name):
    assert list_examples(examples_folder())[name]
    written = copy_example(examples_folder(), name, tmp_path / "new" / "folder")
    assert set(load_study(written[0]).files) == set(written)


def test_edited_files_are_replaced_only_by_force(tmp_path):
    study, tree = copy_example(examples_folder(), "textbook", tmp_path)
    copy_example(examples_folder(), "textbook", tmp_path)
    study.unlink()
    tree.write_text("mine")
    with pytest.raises(InputError, match="textbook_tree.csv: already exists.*--force"):
        copy_example(examples_folder(), "textbook", tmp_path)
    assert tree.read_text() == "mine"
    assert not study.exists()
    copy_example(examples_folder(), "textbook", tmp_path, force=True)
    assert tree.read_text().startswith("node")


def test_an_unknown_name_gets_a_suggestion(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'us_fund'"):
        copy_example(examples_folder(), "us-fund", tmp_path)
