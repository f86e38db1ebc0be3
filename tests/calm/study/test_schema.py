import tomllib

import pytest

from calm.study.schema import study_schema

jsonschema = pytest.importorskip("jsonschema")


@pytest.fixture(scope="module")
def validator():
    schema = study_schema()
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


def test_every_ready_made_study_meets_the_schema(validator, models):
    paths = sorted(models.glob("*.toml"))
    assert paths
    for path in paths:
        tables = tomllib.loads(path.read_text(encoding="utf-8"))
        assert [error.message for error in validator.iter_errors(tables)] == [], path.name


@pytest.mark.parametrize(
    "tables",
    [
        {"limit": {}},
        {"tree": {"sed": 1}},
        {"tree": {"seed": -1}},
        {"market": {"model": "vra"}},
        {"assets": {"a": {"kind": "share"}}},
        {"objective": {"utility": "happy"}},
        {"fund": {"cash": "100"}},
    ],
)
def test_the_schema_catches_slips(validator, tables):
    assert not validator.is_valid(tables)


def test_keys_are_described_by_their_docstrings(validator):
    tables = validator.schema["$defs"]
    assert "bond's yield" in tables["Asset"]["properties"]["yield"]["description"]
    assert "expected return" in tables["VarSettings"]["properties"]["views"]["description"]
