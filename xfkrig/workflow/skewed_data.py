"""What the labels and the raw values say of a transform: what "auto" means, what is refused, and what deserves one."""

import re

import numpy as np

from xfkrig.data.means import merged
from xfkrig.labelled.reading.layout import subject
from xfkrig.labelled.reading.positions import label_text
from xfkrig.labelled.reading.source import Source
from xfkrig.labelled.reading.units import differ, units_of
from xfkrig.models.powers import Powers
from xfkrig.models.scales import Directions, Scale
from xfkrig.models.transforms import BoxCox, Transform, looks_like_rain
from xfkrig.support.errors import KrigingError, counted, warn

_CF_DIRECTION = re.compile(r"_(from|to)_direction($|_at_)|^direction_of_")
_TEMPERATURE_UNITS = ("K", "degC", "degF")


def resolved(transform: Transform | None, source: Source) -> Transform | None:
    """The transform for these data, which are checked against it."""
    data = source.table.data
    if transform == "auto" and _is_direction(source):
        transform = "direction"
    # A power of temperatures would depend on where their unit has its zero.
    elif transform == "auto" and units_of(data) and not all(differ(units_of(data), one) for one in _TEMPERATURE_UNITS):
        return None
    if transform == "direction":
        require_takes(Directions(), source)
    elif isinstance(transform, BoxCox):
        require_takes(Powers(1 if transform.power is None else transform.power, transform.shift, 0), source, transform)
    return transform


def require_takes(scale: Scale, source: Source, name: object = None) -> None:
    """Refuse the data if the scale cannot take them."""
    table, what = source.table, subject(source.table.layout.variable)
    if isinstance(scale, Directions) and units_of(table.data).lower().startswith("rad"):
        raise KrigingError(f"{what} is in radians, and transform='direction' takes degrees. Convert it.")
    # The sample of a long record has each site's extremes.
    if scale.refused(table.values).any() or (table.record is None and scale.refused(table.data.values).any()):
        raw = table.raw_by_site()
        refused = scale.refused(raw)
        count, (row, element) = int(refused.sum()), divmod(int(refused.argmax()), raw.shape[1])
        value = float(raw[row, element])
        raise KrigingError(
            f"{what} has {counted(count, 'value')} that transform={name or scale} cannot take, such as {value:g} at "
            f"{_place(source, row, element)}. {_remedy(scale, float(np.nanmin(table.values)))}"
        )
    if isinstance(scale, Directions):
        _require_no_mean_across_north(source)


def suggest_transform(sources: list[Source], has_error: bool) -> None:
    """Warn once if data that are kriged as they are call for a transform."""
    what, give = subject(sources[0].table.layout.variable), "Leave out error, and give" if has_error else "Give"
    if _is_direction(sources[0]):
        warn(
            f"{what} is a direction, and is kriged as a plain number, so 350° and 10° average to 180°. {give} "
            "transform='direction' (--transform direction)."
        )
    elif any(looks_like_rain(one.table.values) for one in sources):
        warn(
            f"{what} looks like rain: it is skewed, never negative and often 0. Predictions and bands will go below 0. "
            f"{give} transform='auto' (--transform auto)."
        )


def _is_direction(source: Source) -> bool:
    return bool(_CF_DIRECTION.search(str(source.table.data.attrs.get("standard_name", ""))))


def _remedy(scale: Scale, least: float) -> str:
    if not isinstance(scale, Powers):
        return "Directions lie within ± 360°. Make codes for calm or variable wind NaN."
    if least == 0 and scale.shift == 0:
        return "Fit with transform='sqrt', which takes zeros."
    return f"Make them NaN if they mark gaps, clip them, or give a BoxCox a shift of over {0.0 - least:g}."


def _place(source: Source, row: int, element: int) -> str:
    table, axis = source.table, source.table.axis
    site = f"site {table.names.item(row)!r}"
    site += f" (number {row})" if np.count_nonzero(table.names == table.names[row]) > 1 else ""
    if axis.name is None:
        return site
    label = axis.labels_at(table.own.positions[row, [element]])[0] if table.own else axis.labels[element]
    return f"{site}, {axis.name} {label_text(label)}"


def _require_no_mean_across_north(source: Source) -> None:
    """Refuse directions at repeated sites or positions whose plain mean, as reading took it, points away."""
    if (table := source.table).casts:
        return
    raw, means = table.values, merged(table.values, source.rows)[source.rows]
    if not table.record:
        raw, means = table.raw_by_site(), table.like_raw(means)
    if (wrong := np.argwhere(np.abs(raw - means) > 90)).size:
        raise KrigingError(
            f"Site {table.names.item(wrong[0, 0])!r} shares a place and a position with another value, and their "
            "directions have no plain mean. Keep one of them, or average them as vectors."
        )
