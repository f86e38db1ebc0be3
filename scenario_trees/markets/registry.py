"""Market models by name, and the files that hold fitted ones."""

from collections.abc import Mapping
from difflib import get_close_matches
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal

from scenario_trees.assets import Asset
from scenario_trees.errors import InputError, located, suggestion
from scenario_trees.files import PathLike, read_stored, write_stored
from scenario_trees.markets.base import FittedMarket, MarketSettings

if TYPE_CHECKING:
    from scenario_trees.history.history import History

# Model "yield-curve" is YieldCurveSettings and YieldCurveMarket, in the module yield_curve.
MODELS = ("lognormal", "var", "system", "bootstrap", "wilkie", "empirical", "yield-curve")

_FORMAT = "calm market"
_VERSION = 1


class SavedMarketSettings(MarketSettings):
    """A model that was fitted before. `[assets]` may be left out, or pick from its series."""

    fitted: str
    """The file that `calm fit` wrote."""
    state: Literal["saved", "history"] = "saved"
    """Start from the state in that file, or from the last month of `[history]`."""

    def _fit(self, history: "History | None", assets: Mapping[str, Asset]) -> FittedMarket:
        market = load_market(self.fitted)
        if assets:
            with located(key="fitted"):
                market = market.with_assets(assets)
        if self.state == "saved":
            return market
        if history is None:
            raise InputError('is "history", but there is none. Add [history].', key="state")
        return market.conditioned_on(history)


def settings_class(model: str) -> type[MarketSettings]:
    found: type[MarketSettings] = _find(model, "Settings")
    return found


def market_settings(table: Mapping[str, Any]) -> MarketSettings:
    """Check a `[market]` table against the keys of the model that it names."""
    if "fitted" in table:
        if "model" in table:
            raise InputError("has both model and fitted. Keep one.")
        return SavedMarketSettings(**table)
    if "model" not in table:
        for key in table:
            if get_close_matches(key, ("model", "fitted")):
                raise InputError(f"unknown key. {suggestion(key, ('model', 'fitted'))}", key=key)
        raise InputError(
            f'is missing. Name one of {", ".join(MODELS)}, or give fitted = "model.json".',
            key="model",
        )
    return settings_class(table["model"])(**table)


def save_market(market: FittedMarket, path: PathLike) -> None:
    """Store a model's parameters and today's state as JSON."""
    if getattr(market, "model", None) not in MODELS:
        raise InputError(
            f"cannot hold a {type(market).__name__}, since only the built-in models can be read "
            "back. Save a tree grown from it instead.",
            file=path,
        )
    content = market.model_dump(mode="json", by_alias=True, exclude={"declared"})
    assets = {
        name: asset.model_dump(by_alias=True, exclude_unset=True)
        for name, asset in market.declared.items()
    }
    write_stored(path, _FORMAT, _VERSION, {"model": market.model, "declared": assets, **content})


def load_market(path: PathLike) -> FittedMarket:
    """The market that `save_market` or `calm fit --out NAME.json` wrote."""
    content = read_stored(path, _FORMAT, _VERSION)
    del content["format"], content["format_version"]
    with located(file=path):
        market: FittedMarket = _find(content.pop("model", None), "Market")(**content)
    return market


def _find(model: object, role: str) -> Any:
    if not isinstance(model, str) or model not in MODELS:
        raise InputError(f"unknown model {model!r}. {suggestion(str(model), MODELS)}", key="model")
    module = import_module(f"scenario_trees.markets.{model.replace('-', '_')}")
    return getattr(module, model.title().replace("-", "") + role)
