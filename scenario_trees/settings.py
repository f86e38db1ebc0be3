"""The base of every table in a study file, so that files and Python get the same checks."""

import math
import os
from collections.abc import Mapping
from typing import Annotated, Any, Self, TypeVar

import numpy as np
import pandas as pd
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationError,
)

from scenario_trees.errors import InputError, suggestion

T = TypeVar("T")


def _real(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise InputError(f"expected a number, not {str(value).lower()}. Write a number.")
    if isinstance(value, str):
        raise InputError(
            f"expected a number, not the text '{value}'. Write it without quotes or a percent "
            "sign, such as 0.07."
        )
    if isinstance(value, float | np.floating) and math.isnan(value):
        raise InputError("is NaN (not a number). Write a number, or leave the key out.")
    return value.item() if isinstance(value, np.generic) else value


def fraction_within(lowest: float, highest: float) -> AfterValidator:
    """A range check that recognises a percentage written where a fraction was meant."""

    def check(value: float) -> float:
        if lowest <= value <= highest:
            return value
        remedy = (
            f"Write fractions, not percent: {value / 100:g} for {value:g}%."
            if abs(value) >= 1 and lowest <= value / 100 <= highest
            else "Write a fraction in that range, such as 0.07 for 7%."
        )
        if lowest < 0 and highest < 1 < value < 1.5:
            remedy += f" A growth factor of {value:g} is a return of {value - 1:g}."
        raise InputError(f"{value:g} is outside {lowest:g} to {highest:g}. {remedy}")

    return AfterValidator(check)


def _strictly_inside(value: float) -> float:
    if value in (0, 1):
        raise InputError(f"{value:g} is not strictly between 0 and 1. Use a value such as 0.95.")
    return value


Extended = Annotated[float, BeforeValidator(_real)]  # may be infinite
Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_real)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Whole = Annotated[int, BeforeValidator(_real)]
Count = Annotated[Whole, Field(ge=1)]
Seed = Annotated[Whole, Field(ge=0)]
Share = Annotated[Number, fraction_within(0, 1)]
Rate = Annotated[Number, fraction_within(-0.9, 0.9)]  # a year
Confidence = Annotated[Share, AfterValidator(_strictly_inside)]


def _shape(value: Any) -> str:
    return "<many>" if isinstance(value, Mapping | list | tuple) else "<one>"


# One value for all, or one each. The tag keeps errors to the form that the user wrote.
ByName = Annotated[
    Annotated[T, Tag("<one>")] | Annotated[dict[str, T], Tag("<many>")], Discriminator(_shape)
]
ByPeriod = Annotated[
    Annotated[T, Tag("<one>")] | Annotated[tuple[T, ...], Tag("<many>")], Discriminator(_shape)
]


def check_labels(key: str, value: Any) -> None:
    """A Series with names becomes a table, and one with numbers a list in the order of its rows."""
    if not isinstance(value, pd.Series):
        return
    labels = value.index
    if pd.api.types.is_integer_dtype(labels):
        if not (labels.is_unique and labels.is_monotonic_increasing):
            raise InputError(
                "is read row by row, but the numbers in its index do not rise. Use sort_index() "
                "to put it in order of date, or tolist() to keep this order.",
                key=key,
            )
    elif labels.has_duplicates:
        twice = labels[labels.duplicated()][0]
        raise InputError(f"has several values for '{twice}'. Combine them into one.", key=key)


def _plain(key: str, value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, pd.Series) and not pd.api.types.is_integer_dtype(value.index):
        check_labels(key, value)
        return value.to_dict()
    return value.tolist() if isinstance(value, pd.Series | pd.Index | np.ndarray) else value


class Settings(BaseModel):
    """An immutable table of checked values. A pandas Series serves as a table or a list."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        populate_by_name=True,
        defer_build=True,
    )

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**{key: _plain(key, value) for key, value in values.items()})
        except ValidationError as error:
            raise self._explain(error) from None

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some values changed."""
        return type(self)(**{name: getattr(self, name) for name in self.model_fields_set} | changes)

    @classmethod
    def _explain(cls, failure: ValidationError) -> InputError:
        # A misspelt key also makes the right one missing; the misspelling is the cause.
        error = min(failure.errors(), key=lambda each: each["type"] != "extra_forbidden")
        key = ""
        for part in error["loc"]:
            if isinstance(part, int):
                key += f"[{part + 1}]"
            elif part not in ("<one>", "<many>"):
                key += f".{part}" if key else part
        cause = error.get("ctx", {}).get("error")
        if isinstance(cause, InputError):
            if cause.file:
                return cause
            return InputError(cause.message, key=".".join(filter(None, (key, cause.key))))
        given = error["input"]
        if error["type"] == "extra_forbidden":
            known = [field.alias or name for name, field in cls.model_fields.items()]
            return InputError(f"unknown key. {suggestion(key, known)}", key=key)
        if error["type"] == "missing":
            return InputError("is missing. Add it.", key=key)
        if error["type"] == "literal_error":
            choices = error["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            return InputError(
                f"unknown value {given!r}. {suggestion(str(given), choices)}", key=key
            )
        expected = {
            "tuple_type": "should be a list, in square brackets",
            "dict_type": "should be a table, such as { name = 1 }",
            "model_type": "should be a table, such as { key = 1 }",
        }.get(error["type"], error["msg"].removeprefix("Input ").removeprefix("Value error, "))
        return InputError(f"{expected}, but is {given!r:.80}. Correct the value.", key=key)


class DatedSettings(Settings):
    """A table in which a list gives one value a date, so that its order matters."""

    def __init__(self, /, **values: Any) -> None:
        for key, value in values.items():
            check_labels(key, value)
        super().__init__(**values)
