"""What all the figures share: their axes, colours and labels."""

import re
import textwrap
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from xfkrig.labelled.reading.conventions import Roles
from xfkrig.labelled.reading.frame import Frame, Overrides, find_frame
from xfkrig.labelled.reading.units import units_of
from xfkrig.support.errors import KrigingError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

# Okabe and Ito's, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"
_LINE = 36
_SYMBOLS = {
    r"degrees?_?(north|N)": "°N",
    r"degrees?_?(east|E)": "°E",
    r"deg(rees?)?_?(C|Celsius)|[cC]elsius": "°C",
    r"deg(rees?)?_?(F|Fahrenheit)": "°F",
}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def axes(ax: "Axes | None", width: float = 6.0, height: float = 3.8) -> "Axes":
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    if not isinstance(ax, Axes):
        raise KrigingError(f"ax={ax!r} is not valid. Give one matplotlib Axes.")
    return ax


def plain(text: object) -> str:
    """Matplotlib would read what stands between dollar signs as a formula."""
    return str(text).replace("$", r"\$")


def axis_label(array: xr.DataArray, name: str | None = None) -> str:
    name, units = name or str(array.attrs.get("long_name", array.name or "value")), units_of(array)
    for pattern, symbol in _SYMBOLS.items():
        units = re.sub(rf"\b({pattern})(?![A-Za-z_])", symbol, units)
    units = re.sub(r"(?:\^|(?<=[A-Za-z)]))(-?\d+)\b", lambda power: power[1].translate(_RAISED), units)
    bracketed = f" [{units}]" if "(" in units else f" ({units})"
    return plain(textwrap.fill(name, _LINE) + ("" if units in ("", "1") else bracketed))


def label_length(axis: "Axis", array: xr.DataArray, name: str | None = None) -> None:
    """Many metres read better as kilometres."""
    if units_of(array) == "m" and array.max() - array.min() > 5000:
        axis.set_major_formatter(lambda metres, _: f"{metres / 1000:g}")
        array = array.assign_attrs(units="km")
    axis.set_label_text(axis_label(array, name))


def legend(ax: "Axes", entries: Sequence[tuple[Any, str]], **options: Any) -> None:
    """The texts are set afterwards, or one that starts with an underscore would be dropped."""
    box = ax.legend([handle for handle, _ in entries], [" "] * len(entries), frameon=False, fontsize="small", **options)
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set_text(plain(label))


def require(result: Any, kind: type, names: Sequence[Hashable], maker: str) -> None:
    if not isinstance(result, kind):
        raise KrigingError(f"This figure needs the result of {maker}, not this {type(result).__name__}. Give that.")
    held = getattr(result, "variables", None) or getattr(result, "coords", ())
    if missing := [name for name in names if name not in held]:
        raise KrigingError(
            f"This figure needs the result of {maker}, and this one lacks {missing[0]!r}. Give it whole."
        )


def only_along(array: xr.DataArray, *dims: Hashable) -> xr.DataArray:
    """The array with these dims, in this order. Others may have one value at most."""
    others = [dim for dim in array.dims if dim not in dims]
    if extra := [dim for dim in others if array.sizes[dim] > 1]:
        raise KrigingError(f"This figure shows one value of {extra[0]!r}. Select it first, with .isel or .sel.")
    if missing := [dim for dim in dims if dim not in array.dims]:
        raise KrigingError(f"This figure runs along {missing[0]!r}, which is no dim here. Select it with a list.")
    return array.squeeze(others).transpose(*dims)


def frame_of(result: xr.Dataset, x: str | None, y: str | None, figure: str) -> Frame:
    try:
        return find_frame(result, Roles(result), Overrides(x, y), list(result.coords))
    except KrigingError as error:
        raise KrigingError(f"{error} For this figure, name them with {figure}(x=..., y=...).") from error
