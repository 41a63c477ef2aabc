"""The curve axis of a figure."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xfkrig.labelled.reading.positions import label_text
from xfkrig.plot.canvas import axes, axis_label, plain
from xfkrig.support.arrays import AnyArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Along:
    """Axes that have the curve axis across, or down for a depth."""

    def __init__(self, axis: xr.DataArray, ax: "Axes | None") -> None:
        name = str(axis.name).lower()
        self.downwards = axis.attrs.get("positive") == "down" or name.startswith(("depth", "pres"))
        self.axis, self.ax = axis, axes(ax, 4.2, 5) if self.downwards else axes(ax, 7, 3.6)

    def positions(self, labels: xr.DataArray) -> AnyArray:
        """Matplotlib knows neither model calendars nor durations, so they become days."""
        if self.axis.dtype.kind not in "Om":
            return labels.values
        elapsed = labels.values if self.axis.dtype.kind == "m" else labels.values - self.axis.values[0]
        return np.asarray(elapsed.astype("m8[us]") / np.timedelta64(1, "D"))

    def draw(self, labels: xr.DataArray, values: xr.DataArray, **style: Any) -> Any:
        pair = self.positions(labels), values.values
        return self.ax.plot(*pair[:: -1 if self.downwards else 1], **{"marker": "o" * (values.size == 1), **style})[0]

    def label(self, of_values: str) -> None:
        from matplotlib import dates

        axis, kind = self.axis, self.axis.dtype.kind
        own, other = (self.ax.yaxis, self.ax.xaxis) if self.downwards else (self.ax.xaxis, self.ax.yaxis)
        since = f" since {label_text(axis.values[0])}".removesuffix(" 00:00:00") if kind == "O" else ""
        own.set_label_text(plain(f"{axis.name} (days{since})") if kind in "Om" else axis_label(axis))
        other.set_label_text(of_values)
        if kind == "M":
            own.set_major_formatter(dates.ConciseDateFormatter(own.get_major_locator()))
        self.ax.margins(**{"y" if self.downwards else "x": 0.01})  # type: ignore[arg-type]
        if self.downwards:
            own.set_inverted(True)
