import pytest

from calm.errors import InputError
from calm.study.study_file import SIZE_LIMIT, read_study_file

TEXT = '# Zoë’s “fund”\n[tree]\nbranching = "8.4"\nshift = -0.5\nname = "l’été – “hot”"\n'
TABLES = {"tree": {"branching": "8.4", "shift": -0.5, "name": "l’été – “hot”"}}


def read(tmp_path, content):
    path = tmp_path / "fund.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_study_file(path)[1]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encoding_and_line_endings_do_not_matter(tmp_path, encoding, ending):
    assert read(tmp_path, TEXT.replace("\n", ending).encode(encoding)) == TABLES


@pytest.mark.parametrize(
    ("clean", "typed"),
    [('"8.4"', "“8.4”"), ('"8.4"', "‘8.4’"), ("-0.5", "−0.5"), (" = ", "\xa0=\u200b ")],
)
def test_a_word_processors_characters_are_undone_outside_strings_only(tmp_path, clean, typed):
    assert read(tmp_path, TEXT.replace(clean, typed)) == TABLES


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (r'"data\new.csv"', r"data\new.csv"),
        (r'"C:\Users\me\tree.csv"', r"C:\Users\me\tree.csv"),
        (r'"\\server\share\x.xlsx"', r"\\server\share\x.xlsx"),
        (r'"data\\new.csv"', r"data\new.csv"),
        (r'"donn\u00e9es.csv"', "données.csv"),
        (r'"two\nlines"', "two\nlines"),
    ],
)
def test_windows_paths_keep_their_backslashes(tmp_path, written, meant):
    assert read(tmp_path, f"[history]\nfile = {written}\n")["history"]["file"] == meant


def test_a_study_pasted_with_its_fence_is_read(tmp_path):
    assert read(tmp_path, f"```toml\n{TEXT}```\n") == TABLES


def test_a_legacy_code_page_is_accepted_only_where_it_cannot_change_a_value(tmp_path):
    assert read(tmp_path, "# été\n[a]\nb = “c”".encode("cp1252")) == {"a": {"b": "c"}}
    with pytest.raises(InputError, match="not saved as UTF-8.*'été'"):
        read(tmp_path, "[a]\nb = 'été'".encode("cp1252"))


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("rate = 7%", "0.07 for 7%"),
        ("rate = 0,07", "decimal point"),
        ("rate = .07", "zero before"),
        ("on = True", "lower case"),
        ("model = var", "in quotes"),
        ("branching = 128.16.2.2", "in quotes"),
        ("end = 1999-02", "in quotes"),
        ("rate: 1", "equals sign"),
        ("seed = 2", "repeats an earlier key"),
        ("groups = [1, 2", "brackets"),
    ],
)
def test_a_syntax_error_gives_the_line_and_a_remedy(tmp_path, line, remedy):
    with pytest.raises(InputError, match=f"line 3: .*{remedy}"):
        read(tmp_path, f"[tree]\nseed = 1\n{line}\n")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"PK\x03\x04\0\0", "not a text file"),
        (b"#" * (SIZE_LIMIT + 1), "larger than"),
        (b"a = " + b"[" * 5000, "nested|valid TOML"),
    ],
    ids=["empty", "binary", "large", "deep"],
)
def test_what_is_no_study_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)
