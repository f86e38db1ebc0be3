"""Colours, axes and labels that all charts share."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from calm.report.document import Axis, Unit
from calm.report.grid import cells
from calm.report.text import as_text, decimals_for, heading

Spec: TypeAlias = dict[str, Any]  # a trace, a layout or a whole figure, in Plotly's terms

INK, MUTED, RULE, ACCENT, ALERT = "#1c2733", "#5b6875", "#e6eaee", "#0072b2", "#d55e00"
# Paul Tol's muted scheme. Few more than nine colours stay distinct for colour-blind readers, so
# further assets repeat them with a pattern, a dash and a symbol.
_ASSET_COLOURS = (
    *("#332288", "#88ccee", "#117733", "#ddcc77", "#cc6677"),
    *("#44aa99", "#882255", "#999933", "#aa4499"),
)
# Okabe and Ito's scheme, for whatever is not an asset.
_SERIES_COLOURS = (ACCENT, "#e69f00", "#009e73", ALERT, "#56b4e9", "#cc79a7", "#555555")
PATTERNS = ("", "/", ".", "\\", "x", "-", "|", "+")
_DASHES = ("solid", "dash", "dot", "dashdot", "longdash", "longdashdot")
_SYMBOLS = ("circle", "diamond", "square", "triangle-up", "cross", "x")


@dataclass(frozen=True)
class Look:
    colour: str
    pattern: str
    dash: str
    symbol: str

    @property
    def hatching(self) -> Spec:
        return hatching(self.pattern, self.colour)


def hatching(shape: str | list[str], colour: str | list[str]) -> Spec:
    return {"shape": shape, "bgcolor": colour, "fgcolor": "#ffffff", "size": 6, "solidity": 0.3}


def looks(names: Sequence[Any], assets: Sequence[str]) -> list[Look]:
    """An asset looks the same in every chart. Other series follow their order in this one."""
    others = [name for name in names if name not in assets]
    found = []
    for name in names:
        is_asset = name in assets
        colours = _ASSET_COLOURS if is_asset else _SERIES_COLOURS
        position = assets.index(name) if is_asset else others.index(name)
        lap, colour = divmod(position, len(colours))
        found.append(
            Look(
                colours[colour],
                PATTERNS[lap % len(PATTERNS)],
                _DASHES[lap % len(_DASHES)],
                _SYMBOLS[(lap if is_asset else position) % len(_SYMBOLS)],
            )
        )
    return found


def label(value: Any) -> str:
    """Text that Plotly shows as written: not as tags, a template's field or mathematics."""
    text = html.escape(as_text(value), quote=False)
    return text.replace("%{", "%&#123;").replace("$", "&#36;")


def series_name(name: Any, assets: Sequence[str]) -> str:
    return label(heading(name, assets))


def numbers(values: Any) -> list[float | None]:
    """Seven digits are more than a chart can show. What is not finite leaves a gap."""
    array = pd.to_numeric(pd.Series(values), errors="coerce").to_numpy(float, na_value=np.nan)
    return [float(f"{each:.7g}") if np.isfinite(each) else None for each in array.tolist()]


def positions(values: "pd.Index[Any] | pd.Series[Any]") -> tuple[list[Any], str]:
    """Places along an axis, and the type of that axis."""
    index = pd.Index(values).to_flat_index().infer_objects()
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return [each and as_text(each) for each in cells(index)], "date"
    if pd.api.types.is_any_real_numeric_dtype(index):
        return numbers(index), "linear"
    if len(index) and index.astype(str).str.fullmatch(r"\d{4}-(0[1-9]|1[0-2])(-\d\d)?").all():
        return index.tolist(), "date"
    return [label(each) for each in index], "category"


def number_format(values: Any, unit: Unit) -> str:
    """The d3 format in which hovering shows these values."""
    decimals = decimals_for(numbers(np.ravel(values)), unit)
    return ",.4~r" if unit == "number" and decimals else f",.{decimals}{'f%'[unit == 'percent']}"


def axis(described: Axis, values: Any, kind: str = "linear", **more: Any) -> Spec:
    spec: Spec = {
        "type": kind,
        "title": {"text": label(described.title), "font": {"size": 12}, "standoff": 10},
        "automargin": True,
        "ticklabelstandoff": 4,
        "gridcolor": RULE,
        "zerolinecolor": "#b9c2cb",
    }
    if kind == "linear":
        spec["hoverformat"] = number_format(values, described.unit)
        spec["exponentformat"] = "B"
        if described.unit == "percent":
            spec["tickformat"] = ",.2~%"
    elif kind == "date":
        spec["hoverformat"] = "%b %Y"
    return spec | more


def marked(marks: Mapping[str, float], along: str) -> Spec:
    """Dashed lines at named values of the axis "x" or "y". The legend names them."""
    across = "y" if along == "x" else "x"
    shapes = [
        {
            "type": "line",
            **{f"{along}0": value, f"{along}1": value},
            **{f"{across}ref": "paper", f"{across}0": 0, f"{across}1": 1},
            "line": {"color": (INK, ALERT, MUTED)[n % 3], "width": 1.5, "dash": _DASHES[1 + n % 4]},
            "name": label(name),
            "showlegend": True,
        }
        for n, (name, value) in enumerate(zip(marks, numbers([*marks.values()]), strict=True))
        if value is not None
    ]
    return {"shapes": shapes, "showlegend": True} if shapes else {}


def translucent(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"
