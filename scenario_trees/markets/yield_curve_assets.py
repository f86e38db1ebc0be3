"""Which of the user's assets the yield curve prices."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import AfterValidator, Field

from scenario_trees.assets import Asset
from scenario_trees.errors import InputError
from scenario_trees.settings import Number


def _span_a_curve(maturities: dict[str, float]) -> dict[str, float]:
    by_term: dict[float, str] = {}
    for column, term in maturities.items():
        if by_term.setdefault(term, column) != column:
            raise InputError(f"gives '{by_term[term]}' and '{column}' the same term. Keep one.")
    if not 4 <= len(maturities) <= 200:
        raise InputError(
            f"has {len(maturities)} columns, but three factors and their speeds are fitted to "
            "between 4 and 200. Add or remove some."
        )
    return maturities


Maturities = Annotated[
    dict[str, Annotated[Number, Field(ge=0.002, le=100)]], AfterValidator(_span_a_curve)
]


def _term_of_column(asset: Asset, maturities: Mapping[str, float]) -> float | None:
    """The term of the asset's column, if that is on the curve and in home currency."""
    column = asset.yield_ or asset.rate
    if column is None or asset.fx:
        return None
    if column in maturities:
        return maturities[column]
    from scenario_trees.history.layout import name_key

    return {name_key(name): term for name, term in maturities.items()}.get(name_key(column))


def assets_off_curve(
    assets: Mapping[str, Asset], maturities: Mapping[str, float]
) -> dict[str, Asset]:
    return {
        name: asset for name, asset in assets.items() if _term_of_column(asset, maturities) is None
    }


def check_terms(assets: Mapping[str, Asset], maturities: Mapping[str, float]) -> None:
    """Refuse an asset on the curve that is not what its column suggests."""
    for name, asset in assets.items():
        term = _term_of_column(asset, maturities)
        if term is None:
            continue
        if asset.rate and term > 1:
            raise InputError(
                f"'{name}' in [assets] is cash, but {asset.rate} is a {term:g}-year yield. Write "
                f'{{ yield = "{asset.rate}", maturity = {term:g} }}, or name a short rate.'
            )
        if asset.yield_ and "maturity" not in asset.model_fields_set and term != asset.maturity:
            raise InputError(
                f"'{name}' in [assets] has the default maturity of {asset.maturity:g} years, but "
                f"{asset.yield_} is a {term:g}-year yield. Add maturity = {term:g}."
            )
