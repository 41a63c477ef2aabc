"""The suspect values and sites of a network."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xfkrig.labelled.reading.table import site_names
from xfkrig.plot.along import Along
from xfkrig.plot.canvas import COLOURS, axes, legend, plain, require
from xfkrig.support.errors import KrigingError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SITES = 25


def outliers(result: xr.Dataset, *, ax: "Axes | None" = None) -> "Axes":
    """The records of the 25 most suspect sites in `ds.fkrig.outliers`, with their flagged values.

    Flagged sites come first, and then those with the largest scores. A marker grows with its score.

    Examples
    --------
    >>> import xfkrig
    >>> ds = xfkrig.simulate_case(4, "small", seed=0)
    >>> ds.z[14, 5] += 10
    >>> ax = xfkrig.plot.outliers(ds.fkrig.outliers(transform=None))
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('time', 'site')
    """
    require(result, xr.Dataset, ("score", "flag", "site_score", "site_flag"), "ds.fkrig.outliers()")
    if result.site_score.ndim != 1 or result.score.ndim > 2:
        raise KrigingError("This figure shows sites along one dim, and one curve for each. Select or stack the others.")
    if not result.score.count():
        raise KrigingError("This result has no scores to show. Check the selection that made it.")
    (dim,) = result.site_score.dims
    sizes = np.abs(result.score.transpose(dim, ...).fillna(0).values.reshape(result.sizes[dim], -1)).max(axis=1)
    order = np.lexsort((-sizes, -result.site_score.where(result.site_flag, 0).values))[:_MOST_SITES]
    names, shown = site_names(result, (dim,))[order], result.isel({dim: order}).transpose(dim, ...).compute()
    # Without a curve axis, the scores themselves run across.
    along = shown.coords.get(shown.score.attrs.get("along"), shown.score.assign_attrs(long_name="score"))
    known, ranks = shown.score.notnull().values, xr.DataArray(np.arange(len(order)), dims=dim)
    positions, rows, scores, flags = (
        xr.DataArray(one.broadcast_like(shown.score).values[known], name=one.name, attrs=one.attrs)
        for one in (along, ranks, shown.score, shown.flag)
    )
    line = Along(positions, axes(ax, 8, 1.4 + 0.2 * len(order)))
    faulty, entries = shown.site_flag.values[rows], []
    for some, colour, label in ((~faulty, "0.85", "record"), (faulty, COLOURS[4], "flagged site")):
        style = {"marker": "s", "markersize": 3, "linewidth": 0, "rasterized": True}
        entries += [(line.draw(positions[some], rows[some], color=colour, **style), label)] * bool(some.any())
    for sign, marker, colour, label in ((1, "^", COLOURS[1], "too high"), (-1, "v", COLOURS[0], "too low")):
        if (some := flags & (sign * scores > 0)).any():
            pair = (line.positions(positions[some]), rows[some].values)[:: -1 if line.downwards else 1]
            areas = np.clip(4 * np.abs(scores[some].values), 10, 100)
            entries.append((line.ax.scatter(pair[0], pair[1], areas, colour, marker=marker, zorder=3), label))
    line.label("site")
    of_sites = line.ax.xaxis if line.downwards else line.ax.yaxis
    of_sites.set_ticks(ranks.values, list(map(plain, names)), fontsize="small", rotation=90 * line.downwards)
    of_sites.set_inverted(not line.downwards)
    legend(line.ax, entries, loc="upper left", bbox_to_anchor=(1, 1))
    return line.ax
