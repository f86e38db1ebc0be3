"""Write the reference pages and the JSON Schema from the code: `python docs/write_reference.py`."""

import inspect
import json
import re
from functools import cached_property
from pathlib import Path

import typer

import calm
import scenario_trees
from calm.cli.app import app
from calm.study.schema import study_schema
from scenario_trees.settings import Settings

DOCS = Path(__file__).resolve().parent
WRITTEN = "<!-- Written by write_reference.py. Edit the docstrings, and run it again. -->"
TYPES = {"string": "text", "integer": "whole number", "boolean": "true or false"}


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
        "editor that checks TOML against a JSON Schema, use [study.schema.json](study.schema.json)\n"
        "or the output of `calm schema`. Each heading below is also a Python class with the same keys.",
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
                value = each.metavar or each.name.upper()
                label = each.opts[0] if each.is_flag else f"{each.opts[0]} {value}"
            rows.append((f"`{label}`", each.help or ""))
        parts += [f"## {' '.join(['calm', name, *arguments])}", inspect.cleandoc(command.help)]
        parts += [table(["argument", "meaning"], rows)] if rows else []
    return parts


def call(name, function):
    """A signature with its defaults, but without its types."""
    signature = inspect.signature(function)
    kept = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return f"{name}{signature.replace(parameters=kept, return_annotation=signature.empty)}"


def summary(thing):
    return (inspect.getdoc(thing) or "").split("\n\n")[0]


def members(kind):
    """A class's public fields, and the properties and methods that it documents."""
    rows = {name: "" for name in getattr(kind, "__dataclass_fields__", ()) if name[0] != "_"}
    for base in reversed(kind.__mro__):
        if base.__module__.split(".")[0] not in ("calm", "scenario_trees"):
            continue
        for name, member in vars(base).items():
            if name.startswith(("_", "model_")) or not getattr(member, "__doc__", None):
                continue
            if isinstance(member, property | cached_property):
                rows[name] = summary(member)
            elif inspect.isfunction(member):
                rows[call(name, member)] = summary(member)
    return [(f"`{name}`", meaning) for name, meaning in rows.items()]


def python_page():
    parts = [
        "# Python reference",
        WRITTEN,
        "These names are public, and keep working in later releases. Modules beneath the two\n"
        "packages are not.",
    ]
    for package in (calm, scenario_trees):
        things = {name: getattr(package, name) for name in package.__all__}
        is_table = {n for n, t in things.items() if inspect.isclass(t) and issubclass(t, Settings)}
        parts += [f"## {package.__name__}"]
        parts.append(
            "These classes take the keys of the [study file's tables](reference-study.md) as\n"
            "arguments, with pandas objects for lists and tables. They cannot be changed, and\n"
            "`.replace(key=value)` gives a checked copy: "
            + ", ".join(f"`{name}`" for name in sorted(is_table))
            + "."
        )
        for name, thing in things.items():
            if name in is_table:
                continue
            title = call(name, thing) if inspect.isfunction(thing) else name
            title = re.sub(r"<[^>]*>", "...", title)
            parts += [f"### `{title}`", inspect.getdoc(thing)]
            if inspect.isclass(thing) and (rows := members(thing)):
                parts.append(table(["member", "meaning"], rows))
    return parts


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
