"""Cross-validation errors, by site and by candidate."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xfkrig.data.places import degrees_east_of, longitude_arc
from xfkrig.labelled.reading.table import site_names
from xfkrig.plot.canvas import COLOURS, GREY, axes, axis_label, frame_of, label_length, only_along, plain, require
from xfkrig.support.arguments import whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def error_map(
    result: xr.Dataset, *, x: str | None = None, y: str | None = None, worst: int = 3, ax: "Axes | None" = None
) -> "Axes":
    """Each site's root mean squared error in `ds.fkrig.cross_validate`, at its place.

    The `worst` sites are labelled. `x` and `y` name the coordinates, where they are not detected.

    Examples
    --------
    >>> import xfkrig
    >>> ds = xfkrig.simulate_case(4, "small", seed=0)
    >>> ax = xfkrig.plot.error_map(ds.fkrig.cross_validate("okfd", model="exponential", folds=3))
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('x', 'y')
    """
    require(result, xr.Dataset, ("site_mspe", "prediction"), "ds.fkrig.cross_validate(...)")
    frame = frame_of(result, x, y, "error_map")
    across, up = result[frame.x], result[frame.y]
    site_mspe = only_along(result.site_mspe, *dict.fromkeys((*across.dims, *up.dims)))
    errors, east, north = (one.values.ravel() for one in xr.broadcast(site_mspe**0.5, across, up))
    order = np.argsort(errors)[: np.isfinite(errors).sum()]  # the largest are drawn last
    errors, east, north, ax = errors[order], east[order], north[order], axes(ax, 6, 4.4)
    if frame.angular and len(east) and np.ptp(east) > (arc := longitude_arc(east))[1] + 30:
        east = arc[0] % 360 + degrees_east_of(arc[0], east)
    size, edge = float(np.clip(20_000 / max(len(errors), 1), 3, 70)), 0.4 * (len(errors) < 500)
    dots = ax.scatter(east, north, size, errors, cmap="YlOrRd", vmin=0, edgecolors="0.2", linewidths=edge)
    ax.figure.colorbar(dots, ax=ax, label=axis_label(result.prediction, "root mean squared error"))
    names = site_names(result, site_mspe.dims)[order]
    for number in range(len(order))[::-1][: whole_number("worst", worst, 0)]:
        side = -1 if east[number] > (east.min() + east.max()) / 2 else 1  # towards the middle, to stay in the frame
        place, align = (east[number], north[number]), "left" if side > 0 else "right"
        ax.annotate(plain(names[number]), place, (6 * side, 4), textcoords="offset points", ha=align, fontsize="small")
    if frame.angular:
        ax.set(xlabel="longitude (°E)", ylabel="latitude (°N)")
    else:
        label_length(ax.xaxis, across, str(frame.x))
        label_length(ax.yaxis, up, str(frame.y))
    squeeze = max(np.cos(np.radians(north.mean())), 0.1) if frame.angular and len(north) else 1
    ax.set_aspect(1 / squeeze, adjustable="datalim")
    return ax


def comparison(result: xr.Dataset, *, ax: "Axes | None" = None) -> "Axes":
    """The candidates of `ds.fkrig.compare`, best first.

    Each bar is the standard error of the difference from the best: one that reaches the dashed line is no evidence.

    Examples
    --------
    >>> import xfkrig
    >>> ds = xfkrig.simulate_case(4, "small", seed=0)
    >>> candidates = {name: {"method": "okfd", "model": name} for name in ("exponential", "gaussian")}
    >>> ax = xfkrig.plot.comparison(ds.fkrig.compare(candidates, folds=3))
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['gaussian', 'exponential']
    """
    require(
        result, xr.Dataset, ("mspe", "difference_se", "seconds", "error", "refit", "candidate"), "ds.fkrig.compare()"
    )
    table = (result if result.candidate.ndim else result.expand_dims("candidate")).compute()
    table["refit"] = table.refit.broadcast_like(table.mspe)
    table = table.isel(candidate=np.argsort(table.mspe.values, kind="stable"))
    rows = np.arange(table.sizes["candidate"])
    longest = max(len(str(label)) for label in table.candidate.values)
    ax = axes(ax, 5.2 + 0.085 * longest, 1.0 + 0.34 * len(rows))
    ax.axvline(table.mspe[0].item(), color=GREY, linewidth=0.8, linestyle="--")
    ax.errorbar(table.mspe, rows, xerr=table.difference_se, fmt="o", color=COLOURS[0], capsize=3)
    for row, (error, seconds, refit) in enumerate(
        zip(table.error.values, table.seconds.values, table.refit.values, strict=True)
    ):
        text = "failed" if error else f"{seconds:.{2 if seconds < 1 else 1}f} s{', refitted' * int(refit)}"
        ax.text(1.02, row, text, transform=ax.get_yaxis_transform(), va="center", color=GREY, fontsize="small")
    ax.set_yticks(rows, list(map(plain, table.candidate.values)))
    ax.set(
        ylim=(len(rows) - 0.5, -0.5), xlabel=f"{axis_label(table.mspe, 'MSPE')}, ± s.e. of the difference from the best"
    )
    return ax
