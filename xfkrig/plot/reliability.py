"""Whether a cross-validation's stated probabilities come true."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xfkrig.labelled.reading.units import units_of
from xfkrig.plot.canvas import COLOURS, GREY, axes, legend, require
from xfkrig.support.errors import KrigingError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVELS = np.append(np.arange(1, 20) / 20, 0.99)
_BINS = 10


def calibration(result: xr.Dataset, *, ax: "Axes | None" = None) -> "Axes":
    """The coverage of the bands and the reliability of the probabilities, from `ds.fkrig.cross_validate`.

    Both lie on the diagonal if the predictive distribution is right. The probabilities are those of a value above
    the threshold that `cross_validate(above=...)` sets, in ten bins, each with a dot that grows with its count. Bands
    of rain hold more than their level, since most of them hold the many dry values.

    Examples
    --------
    >>> import xfkrig
    >>> ds = xfkrig.simulate_case(4, "small", seed=0)
    >>> ax = xfkrig.plot.calibration(ds.fkrig.cross_validate("okfd", model="exponential", folds=3))
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('stated probability', 'observed share')
    """
    require(result, xr.Dataset, ("band_level", "probability", "exceeded", "threshold"), "ds.fkrig.cross_validate(...)")
    table = result[["band_level", "probability", "exceeded", "threshold"]].compute()
    levels, chances, exceeded = (table[name].values.ravel() for name in ("band_level", "probability", "exceeded"))
    if not (levels := np.sort(levels[np.isfinite(levels)])).size:
        raise KrigingError("No value was predicted in this cross-validation, so there is nothing to draw.")
    ax = axes(ax, 4.8, 4.8)
    ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, linestyle="--")
    held = np.searchsorted(levels, _LEVELS, side="right") / len(levels)
    entries = [(ax.plot(_LEVELS, held, color=COLOURS[0])[0], "coverage: a value within the band")]
    if (known := np.isfinite(chances + exceeded)).any():
        bins = np.minimum((chances[known] * _BINS).astype(int), _BINS - 1)
        counts, stated, seen = (np.bincount(bins, one, _BINS) for one in (None, chances[known], exceeded[known]))
        stated, seen, counts = (one[counts > 0] for one in (stated, seen, counts))
        line = ax.plot(stated / counts, seen / counts, color=COLOURS[1], linewidth=1)[0]
        ax.scatter(stated / counts, seen / counts, 10 + 120 * np.sqrt(counts / counts.sum()), COLOURS[1], zorder=3)
        limits = np.unique(table.threshold.values)
        limit = f"{limits[0]:.4g} {units_of(table.threshold)}".rstrip() if len(limits) == 1 else "its threshold"
        entries.append((line, f"reliability: a value above {limit}"))
    legend(ax, entries, loc="lower right")
    ax.set(xlabel="stated probability", ylabel="observed share", xlim=(-0.03, 1.03), ylim=(-0.03, 1.03), aspect=1)
    return ax
