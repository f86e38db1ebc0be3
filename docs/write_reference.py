"""Write the reference pages and the JSON Schema from the code: `python docs/write_reference.py`."""

import inspect
import json
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name

import typer

import calm
import scenario_trees
from calm.cli.app import app
from calm.study.schema import field_docstrings, study_schema
from scenario_trees.settings import Settings

DOCS = Path(__file__).resolve().parent
WRITTEN = "<!-- Written by write_reference.py. Edit the docstrings, and run it again. -->"
TYPES = {"string": "text", "integer": "whole number", "boolean": "true or false"}

FIRST = (
    *("load_study", "solve", "fixed_mix", "guarantee", "compare", "backtest", "stability"),
    *("read_history", "us_history", "grow_tree", "read_tree", "write_tree", "simulate_paths"),
)
ARGUMENTS = {"Distribution": 2, "ScenarioTree": 6}  # how many, of the classes that users build
# Classes whose other documented members serve the rest of the package, and are not promised.
ONLY = {
    "Study": "fund tree market history assets market_settings tree_settings section run "
    "with_overrides fingerprint",
    "Plan": "weights objective status solver iterations accuracy holdings trades nodes wealth "
    "shadow_prices binding_limits",
    "BendersPlan": "bounds",
    "Comparison": "table weights",
    "History": "columns start end between until window frame fingerprint",
    "ScenarioTree": "parent probability returns assets months cash_flow series labels notes seed "
    "stages scenarios node_count nodes_at path_probability elapsed_months",
    "FittedMarket": "window as_of notes estimates outlook with_views with_return_shifts "
    "with_rate_shock conditioned_on",
    "YieldCurveMarket": "zero_prices backed_out_prices_of_risk",
    "Estimates": "coefficient_table raw_correlations residual_correlations influence_diagram",
    "Distribution": "mean sd quantile quantiles assured_wealth tail_mean value_at_risk cvar "
    "shortfall_probability lower_partial_moment certainty_equivalent dominates summary",
    "StaticMix": "ruin",
    "MarketSettings": "fit",
    "Contract": "net_premium office_premium projection",
    "Liabilities": "cash_flows",
    "Schedule": "from_table",
    "Stress": "with_rates on_fund on_tree on_market",
}
WITH_METHODS = (
    "scenario_trees.markets.base:MarketSettings",
    *("calm:Liabilities", "calm:Schedule", "calm:Contract", "calm:Stress"),
)
GIVEN = {
    "calm.planning.decomposed_plan:BendersPlan": '`solve` with "benders", and is also a `Plan`',
    "calm.planning.decomposed_plan:DecomposedPlan": '`study.run("solve", solver="benders")`',
    "calm.design.fixed_mix.result:FixedMix": "`fixed_mix`",
    "calm.design.guarantee.result:Guarantee": "`guarantee`",
    "calm.design.compare.result:Comparison": "`compare`",
    "calm.design.sweep.result:Sweep": '`study.run("sweep")`',
    "calm.evaluation.backtest.result:Backtest": "`backtest` on history",
    "calm.evaluation.backtest.experiment:Experiment": "`backtest` on simulated paths",
    "calm.evaluation.stability.result:DecisionStability": "`stability`",
    "calm.office.solvency_result:SolvencyResult": "`simulate_office`, for solvency",
    "calm.office.payout_result:PayoutResult": "`simulate_office`, for payouts",
    "calm.office.static_mix:StaticMix": '`study.run("office")` on a tree, and is also a `FixedMix`',
    "calm.fund.liabilities.redington:Redington": "`redington`",
    "calm.study.jobs.fit_result:FitResult": '`study.run("fit")`',
    "calm.study.jobs.tree:TreeResult": '`study.run("tree")`',
    "calm.study.jobs.export:ExportResult": '`study.run("export", files=...)`',
    "calm.report.stored:SavedResult": "`load_report`",
    "scenario_trees.paths:Paths": "`simulate_paths`",
    "scenario_trees.markets.estimates:Estimates": "`market.estimates`",
    "scenario_trees.markets.yield_curve_market:YieldCurveMarket": "`YieldCurveSettings.fit`, and "
    "is also a `FittedMarket`",
}


def cell(text):
    return " ".join(str(text).split()).replace("|", "\\|")


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(cell, line))} |" for line in lines)


def study_page(schema):
    definitions = schema["$defs"]
    order = []

    def form(part):
        if "$ref" in part:
            name = part["$ref"].rsplit("/", 1)[1]
            if "properties" not in definitions[name]:
                return form(definitions[name])
            if name not in order:
                order.append(name)
            return f"[{name}](#{name.lower()})"
        if "anyOf" in part:
            return " or ".join(dict.fromkeys(map(form, part["anyOf"])))
        if "enum" in part or "const" in part:
            return ", ".join(f"`{each}`" for each in part.get("enum", [part.get("const")]))
        if part.get("type") == "array":
            return f"list of {form(part['items'])}" if part.get("items") else "list"
        if part.get("type") == "object":
            values = part.get("additionalProperties")
            return f"table of {form(values)}" if isinstance(values, dict) and values else "table"
        return TYPES.get(part.get("type"), part.get("type", "any value"))

    tables = [(f"`[{name}]`", form(part)) for name, part in schema["properties"].items()]
    parts = [
        "# Study file reference",
        WRITTEN,
        "Fractions are fractions, never percent, except for rates and yields in a history. For an\n"
        "editor that checks TOML against a JSON Schema, use\n"
        "[study.schema.json](study.schema.json) or the output of `calm schema`. The same keys\n"
        "serve [in Python](reference-python.md#settings).",
        table(["table", "keys"], tables),
    ]
    for name in order:  # grows as tables inside tables are met
        keys = definitions[name]
        rows = []
        for key, part in keys["properties"].items():
            default = f"`{json.dumps(part['default'])}`" if "default" in part else ""
            required = key in keys.get("required", ())
            meaning = part.get("description", "")
            rows.append((f"`{key}`", form(part), "required" if required else default, meaning))
        parts += [f"## {name}", keys.get("description", "")]
        parts.append(table(["key", "value", "default", "meaning"], rows))
    return parts


def commands_page():
    parts = [
        "# Command reference",
        WRITTEN,
        "Exit codes: 0 done, 2 bad input, 3 infeasible or unbounded, 1 anything else.",
    ]
    for name, command in typer.main.get_command(app).commands.items():
        rows, arguments = [], []
        for each in command.params:
            if each.param_type_name == "argument":
                arguments.append(each.metavar if each.required else f"[{each.metavar}]")
                label = each.metavar
            else:
                label = each.opts[0] if each.is_flag else f"{each.opts[0]} {each.metavar}"
            rows.append((f"`{label}`", each.help or ""))
        parts += [f"## {' '.join(['calm', name, *arguments])}", inspect.cleandoc(command.help)]
        parts += [table(["argument", "meaning"], rows)] if rows else []
    return parts


def call(name, function, most=None):
    """A signature with its defaults, but without its types."""
    signature = inspect.signature(function)
    kept = [
        p.replace(annotation=p.empty)
        for p in signature.parameters.values()
        if p.name not in ("self", "cls")
    ]
    return f"{name}{signature.replace(parameters=kept[:most], return_annotation=signature.empty)}"


def is_table(thing):
    """Whether it is a class that takes the keys of one of a study's tables."""
    is_settings = inspect.isclass(thing) and issubclass(thing, Settings)
    return is_settings and not issubclass(thing, scenario_trees.FittedMarket)


def title(name, thing):
    if not inspect.isclass(thing):
        return call(name, thing)
    return call(name, thing, ARGUMENTS[name]) if name in ARGUMENTS else name


def members(kind):
    """What is promised of a class, with its meaning. A member with no docstring is internal."""
    found = {name: (name, text) for name, text in field_docstrings(kind).items()}
    for base in reversed(kind.__mro__):
        is_ours = base.__module__.startswith(("calm.", "scenario_trees."))
        if not is_ours or (base is calm.Result and kind is not base):
            continue
        for name, member in vars(base).items():
            member = member.__func__ if isinstance(member, classmethod) else member
            if isinstance(member, property | cached_property) and member.__doc__:
                found[name] = name, inspect.getdoc(member)
            elif inspect.isfunction(member) and member.__doc__:
                found[name] = call(name, member), inspect.getdoc(member)
    if kind.__name__ in ONLY:
        return dict(found[name] for name in ONLY[kind.__name__].split())
    hidden = () if kind is not calm.Result else ("report", "full_report")
    return dict(each for name, each in found.items() if name[0] != "_" and name not in hidden)


def exported(package):
    return {name: getattr(package, name) for name in package.__all__}


def given_types():
    """Each type that calls give back, with what gives it."""
    return {resolve_name(name): source for name, source in GIVEN.items()}


def entry(heading, thing, *more):
    rows = members(thing).items() if inspect.isclass(thing) else ()
    listed = table(["member", "meaning"], [(f"`{name}`", text) for name, text in rows])
    return [f"### `{heading}`", inspect.getdoc(thing), *more, listed if rows else ""]


def python_page():
    parts = [
        "# Python reference",
        WRITTEN,
        "What this page lists keeps working in later releases. Other members, and the modules\n"
        "beneath the two packages, may change.",
        "A call on a fund takes the fund, its tree, and then the job's settings. What else it\n"
        "needs goes by name. Fractions are never percent, and amounts are in home currency.",
        "## Settings",
        "These classes take the keys of a [study file's tables](reference-study.md) as arguments,\n"
        "and check them in the same way. A pandas Series serves as a list or a table, and a\n"
        'dict as a table inside a table: `Limits(groups=[{"assets": ["cash"], "max": 0.25}])`.\n'
        "The key `yield` is written `yield_`. Settings cannot be changed, and\n"
        "`replace(key=value)` gives a checked copy.",
    ]
    packages = {package.__name__: exported(package) for package in (calm, scenario_trees)}
    tables = {
        package: {name: thing for name, thing in things.items() if is_table(thing)}
        for package, things in packages.items()
    }
    link = "[`{}`](reference-study.md#{})".format
    rows = [(f"`{p}`", ", ".join(link(n, n.lower()) for n in each)) for p, each in tables.items()]
    parts += [table(["package", "classes"], rows)]
    methods = [(f"`{name}`", text) for name, text in settings_methods().items()]
    parts += ["`MarketSettings` stands for the settings of any market model."]
    parts += [table(["method", "meaning"], methods)]
    for package, things in packages.items():
        parts += [f"## {package}"]
        for name in sorted(things.keys() - tables[package].keys(), key=_reading_order(things)):
            parts += entry(title(name, things[name]), things[name])
    parts += [
        "## Results",
        "Calls give back these types, whose names and modules may change. Those of a job also\n"
        "have the members of [`Result`](#result).",
    ]
    for kind, source in given_types().items():
        parts += entry(kind.__name__, kind, f"It comes from {source}.")
    return parts


def settings_methods():
    """The few methods of settings that are promised, as `Class.method(arguments)`."""
    return {
        f"{kind.__name__}.{name}": text
        for kind in map(resolve_name, WITH_METHODS)
        for name, text in members(kind).items()
    }


def _reading_order(things):
    """The main calls, the other functions, the classes, and the errors last."""

    def place(name):
        first = FIRST.index(name) if name in FIRST else len(FIRST)
        return first, name.endswith("Error"), inspect.isclass(things[name]), name

    return place


def pages():
    schema = study_schema()
    written = {
        "reference-study.md": study_page(schema),
        "reference-commands.md": commands_page(),
        "reference-python.md": python_page(),
    }
    texts = {name: "\n\n".join(filter(None, parts)) + "\n" for name, parts in written.items()}
    return {**texts, "study.schema.json": json.dumps(schema, indent=1) + "\n"}


if __name__ == "__main__":
    for name, text in pages().items():
        (DOCS / name).write_text(text, encoding="utf-8")
