"""Dates, durations and numbers on the curve axis, to and from plain positions."""

import datetime
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfkrig.data.curves.axis import Axis, complete_axis
from xfkrig.labelled.reading.plain import TIME_ZONE, plain_values
from xfkrig.labelled.reading.screening import rounding_of
from xfkrig.labelled.reading.units import units_of
from xfkrig.support.arguments import array_of, number
from xfkrig.support.arrays import AnyArray, Floats, Ints, as_numbers
from xfkrig.support.errors import KrigingError, listing

_DAY = np.timedelta64(1, "D")
_KINDS = {"M": "dates", "m": "durations", "O": "calendar dates", "f": "numbers"}


@dataclass(frozen=True, eq=False)
class CurveAxis:
    """The curve axis with its labels.

    name : None if the data are a plain field, which counts as one position
    labels : the data's distinct positions, in their order and type. On a calendar axis, `axis` counts days.
    """

    name: Hashable
    labels: AnyArray
    attrs: dict[Hashable, Any]
    units: str
    axis: Axis

    def resolve(self, at: object) -> tuple[AnyArray, Floats]:
        """The labels and positions that `at` asks for; by default the observed ones."""
        labels = self.labels if at is None else self._as_labels(at)
        positions = elapsed_since(labels, self.labels.min())
        if not np.isfinite(positions).all():
            raise KrigingError(f"at holds a missing value, number {np.isfinite(positions).argmin()}. Remove it.")
        # 0.1 as float64 and as float32 are the same position.
        before, after, share = self.axis.bracket(positions)
        nearest = self.axis.positions[np.where(share < 0.5, before, after)]
        rounding = max(rounding_of(labels), rounding_of(self.labels))
        return labels, np.where(np.abs(positions - nearest) <= rounding * np.abs(nearest), nearest, positions)

    def resolve_asked(self, at: Any) -> tuple[AnyArray, Floats]:
        """The labels and positions that a user's `at` asks for. A date without a zone is in that of the data."""
        if self.name is None and at is not None:
            raise KrigingError("at does not apply to data that have no curve axis. Leave it out.")
        at, attrs = plain_values(at)
        zone, labels = self.attrs.get(TIME_ZONE), self.resolve(at)[0]
        if not zone or at is None or TIME_ZONE in attrs or labels.dtype.kind != "M":
            return self.resolve(at)
        naive = [pd.Timestamp(one if isinstance(one, datetime.date) else str(one)).tz is None for one in np.ravel(at)]
        local = pd.DatetimeIndex(labels).tz_localize(zone, ambiguous="NaT", nonexistent="NaT").tz_convert(None)
        if (unclear := np.array(naive) & np.asarray(local.isna())).any():
            raise KrigingError(
                f"at={label_text(labels[unclear.argmax()])} occurs twice or never in {zone}, as the clocks change. "
                "Give its offset, as in '2021-10-31T02:30+01:00'."
            )
        return self.resolve(np.where(naive, local.to_numpy(), labels))

    def labels_at(self, positions: Floats) -> AnyArray:
        """Labels of the data's type for any positions."""
        kind, origin = _kind(self.labels), self.labels.min()
        if kind == "O":
            return np.array([origin + datetime.timedelta(days=days) for days in positions.tolist()])
        labels = positions if kind == "f" else origin + np.rint(positions * 86_400e6).astype("m8[us]")
        return own if np.array_equal(own := labels.astype(self.labels.dtype), labels) else labels

    def from_text(self, texts: list[str]) -> Any:
        with suppress(ValueError):
            if _kind(self.labels) == "f":
                return [float(text) for text in texts]
        return texts

    def locate(self, wanted: AnyArray, among: Any) -> Ints:
        """The index of each wanted label among some other labels of this axis's type, or −1."""
        positions, first = np.unique(self.resolve(among)[1], return_index=True)
        asked = self.resolve(wanted)[1]
        found = np.minimum(np.searchsorted(positions, asked), len(positions) - 1)
        return np.where(positions[found] == asked, first[found], -1)

    def has_same_labels(self, other: "CurveAxis") -> bool:
        """Whether the other has the same positions, in any order and resolution."""
        try:
            return np.array_equal(np.sort(self.resolve(other.labels)[1]), np.sort(self.resolve(None)[1]))
        except KrigingError:
            return False

    @property
    def label_steps(self) -> Ints:
        """The step of `axis` at which each of the labels lies."""
        return self.axis.bracket(self.resolve(None)[1])[0]

    @property
    def in_days(self) -> bool:
        """Whether it holds dates or durations."""
        return _kind(self.labels) != "f"

    def length_of(self, name: str, given: Any) -> float:
        """A duration, or a number in the axis's unit, as a distance between positions."""
        if isinstance(given, Real) and not isinstance(given, np.timedelta64):
            return number(name, given)
        length = np.nan
        if isinstance(given, str | np.timedelta64 | datetime.timedelta) and not str(given).strip().isdecimal():
            with suppress(ValueError, OverflowError):
                length = pd.Timedelta(given) / pd.Timedelta(days=1)
        if not length >= 0:
            raise KrigingError(f"{name}={given!r} is not valid. Give a duration such as '3D' or '12h', or a number.")
        if not self.in_days:
            raise KrigingError(f"{name} is a duration, but {self.name!r} holds numbers. Give a number in its unit.")
        return length

    def periods(self, freq: Any) -> tuple[AnyArray, list[Ints]]:
        """The labels of the periods that xarray's `resample` makes, and the steps of the axis in each."""
        if _kind(self.labels) not in "MO":
            holds = (
                "the data have no curve axis"
                if self.name is None
                else f"{self.name!r} holds {_KINDS[_kind(self.labels)]}"
            )
            raise KrigingError(f"freq needs dates, and {holds}. Give the data dates, or leave freq out.")
        dates = self.labels_at(self.axis.positions)
        dates[self.label_steps] = self.labels
        try:
            grouped = xr.DataArray(np.ones(len(dates)), {"time": dates}).resample(time=freq)
            counts = grouped.sum().fillna(0)
        except (TypeError, ValueError, ZeroDivisionError) as error:
            raise KrigingError(
                f"freq={freq!r} is not valid. Give one of pandas, such as 'YS', 'MS' or '7D'."
            ) from error
        return counts.time.values, np.split(np.arange(len(dates)), np.cumsum(counts.values.astype(np.intp))[:-1])

    def check_lags(self, lags: Any) -> None:
        if lags is not None and _kind(self.labels) == "f" and _kind(_plain(lags)) != "f":
            raise KrigingError(f"time_lags holds durations, but {self.name!r} holds numbers. Give lags in its unit.")

    def _as_labels(self, at: Any) -> AnyArray:
        given = np.atleast_1d(array_of("at", at))
        if isinstance(at, slice) or given.ndim > 1 or not given.size:
            raise KrigingError(f"at={at!r} is not valid. Give one position, or a list of them.")
        kind = _kind(self.labels)
        try:
            given = _plain(given)
            if kind == "O":
                return _on_calendar(given, self.labels[0])
            if kind == "M" and given.dtype.kind in "OU":
                given = _plain(pd.to_datetime(given, format="ISO8601"))
            if kind == "m" and given.dtype.kind in "OU":
                given = _plain(pd.to_timedelta(given))
            if _kind(given) == kind:
                return given
        except (TypeError, ValueError):
            pass
        shown = listing((repr(str(label)) for label in given), len(given))
        raise KrigingError(
            f"at holds {shown}, but {self.name!r} holds {_KINDS[kind]} such as "
            f"{label_text(self.labels[0])}. Give positions of the same type and calendar."
        )


def read_axis(coordinate: xr.DataArray) -> tuple[CurveAxis, Ints]:
    """The axis, and the index on it of each of the coordinate's values."""
    name = coordinate.name
    if not coordinate.size:
        raise KrigingError(f"The curve axis {name!r} is empty. Check the selection that made the data.")
    labels = _plain(coordinate.variable.data if coordinate.ndim else coordinate.values[None])
    if missing := np.flatnonzero(pd.isna(labels)).tolist():
        raise KrigingError(f"{name!r} is missing at index {missing[0]}. Drop that position, or fill it in.")
    if _kind(labels) not in _KINDS:
        raise KrigingError(
            f"The curve axis {name!r} holds {labels.item(0)!r}, which is no number, date or duration. "
            "Convert it, or name another with .fkrig(along=...)."
        )
    elapsed = elapsed_since(labels, labels.min())
    if not np.isfinite(elapsed).all():
        raise KrigingError(f"{name!r} has no value at index {np.isfinite(elapsed).argmin()}. Drop that position.")
    positions, first, repeat_of = np.unique(elapsed, return_index=True, return_inverse=True)
    months = _months(labels[first])
    precision = rounding_of(labels) * float(np.abs(positions).max())
    axis, slots = complete_axis(positions, positions if months is None else months, precision)
    if months is not None and axis.even:
        axis = Axis(axis.positions, True, _whole_months(labels[first], months) or axis.extent)
    units = units_of(coordinate) if _kind(labels) == "f" else "days"
    return CurveAxis(name, labels[np.sort(first)], dict(coordinate.attrs), units, axis), slots[repeat_of]


def read_lags(given: Any) -> Floats:
    """The option `time_lags` as numbers, with durations in days."""
    lags = np.full(1, np.nan)
    with suppress(TypeError, ValueError):
        values = _plain(given)
        if values.dtype.kind in "UO" and not any(isinstance(lag, Real) and lag for lag in given):
            values = _plain(pd.to_timedelta(values))
        if values.ndim == 1 and values.dtype.kind in "fium":
            lags = elapsed_since(values, np.timedelta64(0, "s"))
    if not lags.size or not (np.isfinite(lags) & (lags >= 0)).all() or len(np.unique(lags)) < len(lags):
        raise KrigingError(
            f"time_lags={given!r} is not valid. Give the lags themselves, not a count: a list of distinct durations "
            "or numbers of days, none negative, such as range(8)."
        )
    return lags


def label_text(label: Any) -> str:
    return str(np.datetime_as_string(label, unit="auto") if isinstance(label, np.datetime64) else label)


def _plain(values: Any) -> AnyArray:
    """A NumPy array, with pandas' and Python's dates as datetime64 in UTC."""
    array = np.asarray(values)
    if array.dtype.kind == "O" and array.size:
        first = array.flat[0]
        if isinstance(first, pd.Period):
            return pd.PeriodIndex(array).to_timestamp().to_numpy()
        if isinstance(first, datetime.date):
            return pd.to_datetime(array, utc=True).tz_localize(None).to_numpy()
        if isinstance(first, datetime.timedelta):
            return pd.to_timedelta(array).to_numpy()
    if array.dtype.kind in "Mm" and np.datetime_data(array.dtype)[0] in ("Y", "M", "W", "D", "h", "m"):
        return array.astype(f"{array.dtype.kind}8[s]")
    return array


def _kind(labels: AnyArray) -> str:
    kind = labels.dtype.kind
    if kind == "O":
        return "O" if all(hasattr(label, "calendar") for label in labels) else "?"
    return "f" if kind in "iu" else kind


def elapsed_since(labels: AnyArray, origin: Any) -> Floats:
    """Dates and durations as days since the origin, and numbers as they are."""
    kind = _kind(labels)
    if kind == "O":
        return np.array([(label - origin) / datetime.timedelta(days=1) for label in labels])
    if kind == "f":
        return as_numbers(labels)
    # In microseconds, no pair of dates overflows, and the resolution in which they came changes nothing.
    unit = f"{kind}8[us]"
    return np.asarray((labels.astype(unit) - origin.astype(unit)) / _DAY, dtype=float)


def _on_calendar(given: AnyArray, example: Any) -> AnyArray:
    if given.dtype.kind == "U" or all(isinstance(label, str) for label in given):
        dates = [xr.date_range(text, periods=1, calendar=example.calendar, use_cftime=True)[0] for text in given]
        given = np.array(dates)
    elif given.dtype.kind == "M" and example.calendar in ("standard", "proleptic_gregorian"):
        return _on_calendar(np.datetime_as_string(given, unit="us"), example)
    if _kind(given) != "O" or any(label.calendar != example.calendar for label in given):
        raise TypeError("not on the calendar")
    return given


def _months(labels: AnyArray) -> Floats | None:
    """The months since year 0, if the dates step by calendar months or years."""
    if _kind(labels) not in "MO" or len(labels) == 1:
        return None
    dates = xr.DataArray(labels).dt
    months, days = (12 * dates.year + dates.month).values, dates.day.values
    # The first, the middle or the end of the month: the day wanders by three at most.
    if np.diff(months).min() < 1 or np.ptp(days) > 3:
        return None
    return np.asarray(months, dtype=float)


def _whole_months(labels: AnyArray, months: Floats) -> float | None:
    """The days from the start of the first month to the end of the last step."""
    calendar = getattr(labels[0], "calendar", "proleptic_gregorian")
    ends = [divmod(int(month) - 1, 12) for month in (months[0], months[-1] + np.diff(months).min())]
    if ends[0][0] < 1:
        return None
    import cftime

    first, last = (cftime.datetime(year, month + 1, 1, calendar=calendar) for year, month in ends)
    return float((last - first).days)
