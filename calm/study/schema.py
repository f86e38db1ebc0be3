"""The JSON Schema of study files, with which editors check and complete them."""

import ast
import inspect
import textwrap
from itertools import pairwise
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema
from pydantic_core.core_schema import ModelSchema

from calm.fund.fund import Fund
from calm.study.tables import fund_tables, settings_class, table_names
from scenario_trees.assets import Asset
from scenario_trees.markets import registry
from scenario_trees.settings import Settings


def study_schema() -> dict[str, Any]:
    choices: dict[str, list[type[Settings]]] = {
        "assets": [Asset],
        "market": [*map(registry.settings_class, registry.MODELS), registry.SavedMarketSettings],
        "fund": [Fund],
    }
    for name in table_names():
        choices[name] = choices.get(name) or [settings_class(name)]
    references, schema = models_json_schema(
        [(kind, "validation") for kinds in choices.values() for kind in kinds],
        schema_generator=_WithDocstrings,
    )
    tables: dict[str, Any] = {}
    for name in table_names():
        forms = [references[kind, "validation"] for kind in choices[name]]
        tables[name] = {"anyOf": forms} if len(forms) > 1 else forms[0]
    tables["assets"] = {"type": "object", "additionalProperties": tables["assets"]}
    fund = schema["$defs"]["Fund"]
    del fund["required"]
    for name in fund_tables():
        del fund["properties"][name]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "A calm study file",
        "type": "object",
        "properties": tables,
        "additionalProperties": False,
        "$defs": _for_toml(schema["$defs"]),
    }


class _WithDocstrings(GenerateJsonSchema):
    """Describes each key by its docstring. Pydantic would parse them all at every start-up."""

    def model_schema(self, schema: ModelSchema) -> JsonSchemaValue:
        described, table = super().model_schema(schema), schema["cls"]
        for name, text in field_docstrings(table).items():
            if field := table.model_fields.get(name):
                described["properties"].get(field.alias or name, {})["description"] = text
        return described


def field_docstrings(kind: type) -> dict[str, str]:
    """The text under each field of one of our classes, its inherited fields included."""
    found = {}
    for each in reversed(kind.__mro__):
        if each.__module__.startswith(("calm.", "scenario_trees.")):
            (definition,) = ast.parse(textwrap.dedent(inspect.getsource(each))).body
            for pair in pairwise(ast.iter_child_nodes(definition)):
                match pair:
                    case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                        found[name] = inspect.cleandoc(text)
    return found


def _for_toml(part: Any) -> Any:
    """TOML has no null, and `anyOf` lets one value match a number and an integer alike."""
    if isinstance(part, list):
        return [_for_toml(each) for each in part if each != {"type": "null"}]
    if not isinstance(part, dict):
        return part
    kept = {key: each for key, each in part.items() if each is not None}
    return {"anyOf" if key == "oneOf" else key: _for_toml(each) for key, each in kept.items()}
