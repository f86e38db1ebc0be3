"""The JSON Schema of study files, with which editors check and complete them."""

from contextlib import suppress
from typing import Any

from pydantic.json_schema import models_json_schema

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
        with suppress(ModuleNotFoundError):
            choices[name] = choices.get(name) or [settings_class(name)]
    references, schema = models_json_schema(
        [(kind, "validation") for kinds in choices.values() for kind in kinds]
    )
    tables: dict[str, Any] = {}
    for name in (name for name in table_names() if name in choices):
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


def _for_toml(part: Any) -> Any:
    """TOML has no null, and `anyOf` lets one value match a number and an integer alike."""
    if isinstance(part, list):
        return [_for_toml(each) for each in part if each != {"type": "null"}]
    if not isinstance(part, dict):
        return part
    kept = {key: each for key, each in part.items() if each is not None}
    return {"anyOf" if key == "oneOf" else key: _for_toml(each) for key, each in kept.items()}
