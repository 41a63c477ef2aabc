"""Curves along the axis: predictions with their bands, and weights."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xfkrig.labelled.reading.targets import TargetsLike
from xfkrig.plot.along import Along
from xfkrig.plot.canvas import COLOURS, axis_label, legend, only_along, require
from xfkrig.support.arguments import whole_number
from xfkrig.support.errors import KrigingError
from xfkrig.workflow.fitted import FittedKriging

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def curves(
    fitted: FittedKriging,
    targets: TargetsLike,
    *,
    observed: xr.DataArray | None = None,
    level: float = 0.9,
    at: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The predicted curves at up to seven targets, each in its band. A depth or a pressure runs down the page.

    Parameters
    ----------
    fitted, targets, level, at
        As in `fitted.interval(targets, level=level, at=at)`.
    observed
        Values to draw as dots: a curve for each target in their order, with the curve axis as a coordinate.
        With `at`, those within its span are drawn.

    Examples
    --------
    >>> import xfkrig
    >>> fitted = xfkrig.simulate_case(4, "small", seed=0).fkrig.fit("okfd", model="exponential")
    >>> ax = xfkrig.plot.curves(fitted, [[0.1, 0.3], [0.5, 0.5]])
    >>> ax.get_legend().get_title().get_text()
    'prediction, 90% band'
    """
    from matplotlib.lines import Line2D

    if not isinstance(fitted, FittedKriging):
        raise KrigingError(f"This figure needs a fit, not this {type(fitted).__name__}. Give ds.fkrig.fit(...).")
    along = fitted._only_slice().source.table.axis.name
    band = fitted.interval(targets, level=level, at=at, chunks="auto")
    if band.ndim != 3 or not 0 < len(band) <= len(COLOURS):
        raise KrigingError(f"This figure shows 1 to {len(COLOURS)} targets, given as points. Select some.")
    if band.attrs.get("transform") == "direction":
        raise KrigingError("This figure cannot show bands that cross north. Draw the result of predict as points.")
    band, means = band.sortby(along).compute(), fitted.predict(targets, at=at).sortby(along).compute()
    dots = None if observed is None else _by_target(observed, band)
    if dots is not None and at is not None:
        dots = dots.where((dots[along] >= band[along][0].variable) & (dots[along] <= band[along][-1].variable))
    line = Along(band[along], ax)
    entries: list[tuple[Any, str]] = []
    for number, (bounds, colour) in enumerate(zip(band, COLOURS, strict=False)):
        fill = line.ax.fill_betweenx if line.downwards else line.ax.fill_between
        area = fill(line.positions(band[along]), *bounds.values.T, color=colour, alpha=0.25, linewidth=0)
        name = bounds[band.dims[0]].item() if band.dims[0] in band.coords else f"target {number}"
        entries.append(((area, line.draw(band[along], means[number], color=colour, linewidth=1)), str(name)))
        if dots is not None:
            shade = "black" if len(band) == 1 else colour
            line.draw(dots[number][along], dots[number], color=shade, marker="o", markersize=2, linewidth=0)
    if dots is not None:
        entries.append((Line2D([], [], color="black", marker="o", markersize=2, linewidth=0), "observed"))
    legend(line.ax, entries, title=f"prediction, {100 * level:g}% band", title_fontsize="small")
    line.label(axis_label(band))
    return line.ax


def weights(weights: xr.DataArray, *, largest: int = 5, ax: "Axes | None" = None) -> "Axes":
    """The weight curves of one target, from `fitted.weights(target)`. The `largest` are named, and the rest grey.

    Examples
    --------
    >>> import xfkrig
    >>> fitted = xfkrig.simulate_case(4, "small", seed=0).fkrig.fit("okfd", model="exponential")
    >>> xfkrig.plot.weights(fitted.weights([[0.5, 0.5]]), largest=4).get_ylabel()
    'kriging weight'
    """
    require(weights, xr.DataArray, ("data_site",), "fitted.weights(target)")
    if whole_number("largest", largest, 1) > len(COLOURS):
        raise KrigingError(f"largest={largest} is more than the {len(COLOURS)} colours. Name fewer sites.")
    if "along" not in weights.attrs:
        raise KrigingError("These weights have lost their attributes. Give the result of fitted.weights(target).")
    along = weights.attrs["along"]
    table = only_along(weights, along, "data_site").sortby(along).compute()
    line, sizes = Along(table[along], ax), np.nansum(np.abs(table.values), axis=0)
    order = np.argsort(-sizes, kind="stable")[: max(np.count_nonzero(sizes), 1)]
    others = [line.draw(table[along], table[:, site], color="0.75", linewidth=0.6) for site in order[largest:]]
    entries = [
        (line.draw(table[along], table[:, site], color=colour, linewidth=1.6), str(table.data_site.values[site]))
        for site, colour in zip(order[:largest], COLOURS, strict=False)
    ]
    entries += [(others[0], f"{len(others)} others")] if others else []
    legend(line.ax, entries, title="data site", title_fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    line.label("kriging weight")
    return line.ax


def _by_target(observed: Any, band: xr.DataArray) -> xr.DataArray:
    dim, along = band.dims[:2]
    mismatch = f"observed does not match the targets. Give a DataArray with a curve along {along!r} for each."
    if not isinstance(observed, xr.DataArray) or along not in observed.coords or observed.ndim not in (1, 2):
        raise KrigingError(mismatch)
    if len({"f" if one.dtype.kind in "iu" else one.dtype.kind for one in (observed[along], band[along])}) > 1:
        raise KrigingError(f"observed has another kind of {along!r} than the fit. Convert it.")
    if observed.ndim == 1:
        observed = observed.expand_dims("_target" if dim in observed.dims or dim not in observed.coords else dim)
    observed = observed.transpose(..., along) if along in observed.dims else observed
    if dim in observed.indexes and dim in band.indexes:
        if set(observed[dim].values) != set(band[dim].values):
            raise KrigingError(f"observed does not match the targets: its {dim!r} labels differ. Select the same ones.")
        observed = observed.sel({dim: band[dim].values}) if observed.indexes[dim].is_unique else observed
    if len(observed) != len(band):
        raise KrigingError(mismatch)
    return xr.DataArray(observed)
