"""Public names, arguments, flags and study keys keep working. public_surface.txt lists them."""

import inspect
import pkgutil
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest
import typer

import calm
import scenario_trees
from calm.cli.app import app
from calm.cli.options import Solver
from calm.study.jobs.smps import SmpsResult
from calm.study.schema import study_schema
from docs import write_reference as reference

PINNED = Path(__file__).with_name("public_surface.txt")
EXPORTED = {
    f"{package.__name__}.{name}": thing
    for package in (calm, scenario_trees)
    for name, thing in reference.exported(package).items()
}


def python_names():
    given = {kind.__name__: kind for kind in reference.given_types()}
    for path, thing in (EXPORTED | given).items():
        package, dot, name = path.rpartition(".")
        yield package + dot + reference.title(name, thing)
        if inspect.isclass(thing) and not reference.is_table(thing):
            yield from (f"{path}.{member}" for member in reference.members(thing))
    yield from reference.settings_methods()


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"calm {name}"
        options = (each for each in command.params if each.param_type_name == "option")
        yield from (f"calm {name} {flag}" for each in options for flag in each.opts)
    yield from (f"calm solve --solver {solver}" for solver in Solver)


def keys(part, definitions, path=""):
    """Each dotted key, and each word that it takes. * stands for a name of the user's."""
    if "$ref" in part:
        part = definitions[part["$ref"].rsplit("/", 1)[1]]
    for word in part.get("enum", [part["const"]] if "const" in part else []):
        yield f"key {path} = {word}"
    for form in (*part.get("anyOf", ()), *filter(None, [part.get("items")])):
        yield from keys(form, definitions, path)
    if isinstance(part.get("additionalProperties"), dict):
        yield from keys(part["additionalProperties"], definitions, f"{path}.*")
    for name, inner in part.get("properties", {}).items():
        dotted = f"{path}.{name}".lstrip(".")
        yield f"key {dotted}"
        yield from keys(inner, definitions, dotted)


def surface():
    schema = study_schema()
    return {*python_names(), *flags(), *keys(schema, schema["$defs"])}


def test_the_surface_is_the_pinned_one():
    pinned, found = set(PINNED.read_text(encoding="utf-8").splitlines()), surface()
    assert sorted(pinned - found) == [], "users rely on these: keep them working"
    assert sorted(found - pinned) == [], f"add these to {PINNED.name}, if they are to be kept"


def test_each_public_name_has_its_own_docstring():
    things = (*EXPORTED.values(), *reference.given_types())
    made_up = [each for each in things if (each.__doc__ or "").startswith(f"{each.__name__}(")]
    assert [each for each in things if not each.__doc__ or each in made_up] == []


def test_calls_on_a_fund_share_one_order():
    for name in ("solve", "fixed_mix", "guarantee", "compare", "backtest", "stability"):
        parameters = inspect.signature(getattr(calm, name)).parameters.values()
        by_place = [each.name for each in parameters if each.kind != each.KEYWORD_ONLY]
        assert (by_place[:2], len(by_place)) == (["fund", "tree"], 3), name


def test_the_reference_has_every_kind_of_result():
    for module in pkgutil.iter_modules(import_module("calm.study.jobs").__path__):
        import_module(f"calm.study.jobs.{module.name}")
    listed = {*reference.given_types(), calm.Plan, SmpsResult}  # SMPS is for the command alone
    ours = {kind for kind in calm.Result.__subclasses__() if kind.__module__.startswith("calm.")}
    assert ours - listed == set()


def test_a_dict_serves_for_a_table_whose_class_is_not_exported():
    group = {"assets": pd.Index(["bonds", "cash"]), "max": 0.25}
    limits = calm.Limits(groups=[group], cvar=[{"min": 90.0}])
    assert (limits.groups[0].assets, limits.cvar[0].min) == (("bonds", "cash"), 90.0)
    market = scenario_trees.WilkieSettings(initial={"inflation": 0.02})
    assert market.initial.inflation == 0.02
    assert calm.Fund(cash=1.0, objective={"utility": "log"}).objective.utility == "log"
    with pytest.raises(calm.InputError, match=r"groups\[1\].mox: unknown key. Did you mean 'max'"):
        calm.Limits(groups=[{"assets": ["cash"], "mox": 0.25}])
