"""Empirical variograms beside their models."""

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xfkrig.models.nested import Nested, parts_of
from xfkrig.models.spacetime import SpaceTimeModel
from xfkrig.models.spatial import SpatialModel
from xfkrig.plot.canvas import COLOURS, GREY, axes, axis_label, label_length, legend, only_along, require
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import KrigingError
from xfkrig.workflow.fitted import FittedKriging

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def trace_variogram(
    variogram: xr.DataArray,
    model: FittedKriging | SpatialModel | SpaceTimeModel | None = None,
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """The trace-variogram's bins, with an area for their number of pairs, or its cloud.

    Parameters
    ----------
    variogram
        From `ds.fkrig.trace_variogram`, with the same `trend` and `basis` as the fit.
    model
        A fit or a model, to draw as a line. One of space and time is drawn at time lag 0, and a fit of several
        parts as its model of the whole curves. With `directions`, each has its own line.

    Examples
    --------
    >>> import xfkrig
    >>> ds = xfkrig.simulate_case(4, "small", seed=0)
    >>> ax = xfkrig.plot.trace_variogram(ds.fkrig.trace_variogram(), ds.fkrig.fit("okfd", model="exponential"))
    >>> ax.get_ylabel()
    'trace semivariance'
    """
    require(variogram, xr.DataArray, ("pairs", "mean_distance"), "ds.fkrig.trace_variogram()")
    variogram = (
        variogram.expand_dims("direction")
        if "direction" in variogram.coords and not variogram.direction.dims
        else variogram
    )
    if not variogram.pairs.any():
        raise KrigingError("The variogram has no pairs in these bins. Select other distances.")
    by_direction = "direction" in variogram.dims
    variogram, model = only_along(variogram, *["direction"] * by_direction, "distance"), _model_of(model, variogram)
    ax, spatial, entries = axes(ax), None if model is None else model._at_one_time(), list[tuple[Any, str]]()
    lags = np.linspace(0, 1.04 * np.nanmax(variogram.mean_distance), 300)[1:]
    for row, colour in zip(variogram if by_direction else [variogram], cycle(COLOURS)):
        pairs, distance = row.pairs.values, row.mean_distance.values
        if "first_site" in row.coords:
            entries += [
                (ax.scatter(distance, row, 6, GREY, alpha=0.4, linewidths=0, rasterized=True), "pairs of sites")
            ]
        else:
            areas = 8 + 82 * pairs / variogram.pairs.values.max()
            dots = ax.scatter(distance, row, areas, colour if by_direction else GREY, linewidths=0, zorder=3)
            label = (
                f"{row.direction.item():g}°"
                if by_direction
                else f"bins of {pairs[pairs > 0].min():,} to {pairs.max():,} pairs"
            )
            entries.append((dots, label))
        if spatial is not None:
            (line,) = ax.plot(
                lags,
                _towards(spatial, lags, row.direction.item() if by_direction else None),
                color=colour,
                linewidth=1.8,
            )
    if spatial is not None:
        entries.append((line, f"{'Sum' if isinstance(model, Nested) else type(model).__name__} model"))
    legend(ax, entries, loc="upper left")
    label_length(ax.xaxis, variogram.distance)
    ax.set_ylabel(axis_label(variogram, "trace semivariance"))
    ax.set(xlim=(0, None), ylim=(0, 1.1 * ax.get_ylim()[1]))
    return ax


def _towards(model: SpatialModel, lags: Floats, angle: float | None) -> Floats:
    """The semivariance in one direction, or its mean over all, with no difference in any covariate."""
    angles, total = np.radians(np.arange(0, 180, 5) if angle is None else [angle])[:, None], np.zeros(len(lags))
    for part in parts_of(model):
        ratio, major = (part.anisotropy.ratio, part.anisotropy.angle) if part.anisotropy else (1, 0)
        turns = angles - np.radians(major or 0)
        total += part.semivariance(lags * np.hypot(np.cos(turns), np.sin(turns) / (ratio or 1))).mean(axis=0)
    return total


def st_variogram(
    variogram: xr.DataArray,
    model: FittedKriging | SpaceTimeModel | None = None,
    *,
    ax: "Axes | Sequence[Axes] | None" = None,
) -> "tuple[Axes, ...]":
    """The space-time variogram against distance, with a line for each time lag, and its model in a second panel.

    Parameters
    ----------
    variogram
        From `ds.fkrig.st_variogram`, with the same `trend` as the fit.
    model
        A fit of `st_krige`, or a model of space and time.
    ax
        Two axes with a model, and else one.

    Examples
    --------
    >>> import xfkrig
    >>> ds = xfkrig.simulate_case(4, "small", seed=0)
    >>> model = xfkrig.Separable(space=xfkrig.Exponential(), time=xfkrig.Exponential())
    >>> panels = xfkrig.plot.st_variogram(ds.fkrig.st_variogram(), ds.fkrig.fit("st_krige", model=model))
    >>> [ax.get_title() for ax in panels]
    ['Empirical', 'Separable model']
    """
    from matplotlib import cm, colors, pyplot

    require(variogram, xr.DataArray, ("pairs", "time_lag"), "ds.fkrig.st_variogram()")
    variogram, fitted = only_along(variogram, "time_lag", "distance"), _model_of(model, variogram)
    if isinstance(fitted, SpatialModel):
        raise KrigingError(f"{fitted!r} has no part for time. Give a fit of st_krige, or use plot.trace_variogram.")
    count = 1 if fitted is None else 2
    if ax is None:
        ax = pyplot.subplots(
            1, count, figsize=(2.4 + 3.2 * count, 3.6), sharex=True, sharey=True, layout="constrained"
        )[1]
    panels = tuple(map(axes, np.ravel(np.asarray(ax, dtype=object))))
    if len(panels) != count:
        raise KrigingError(f"ax holds {len(panels)} axes. Give two with a model, and else one.")
    lags, longest = variogram.time_lag.values, float(variogram.mean_distance.max())
    dark = colors.ListedColormap(pyplot.get_cmap("viridis")(np.linspace(0, 0.88, 256)))  # its yellow end is too faint
    shades = cm.ScalarMappable(colors.Normalize(0, lags.max() or 1), dark)
    for row, colour in zip(variogram, shades.to_rgba(lags), strict=True):
        row = row[row.pairs > 0]
        apart, distances = row.distance > 0, np.linspace(0, longest, 200)[1:]
        panels[0].plot(row.mean_distance[apart], row[apart], "o-", color=colour, linewidth=1, markersize=2.5)
        panels[0].plot(row.mean_distance[~apart], row[~apart], "o", color=colour, markersize=3.5)
        if fitted is not None:
            panels[1].plot(distances, fitted.semivariance(distances, row.time_lag.item()), color=colour, linewidth=1.3)
            panels[1].plot(0, fitted.semivariance(0, row.time_lag.item()), "o", color=colour, markersize=3.5)
    top = max(panel.get_ylim()[1] for panel in panels)
    for panel, title in zip(panels, ("Empirical", f"{type(fitted).__name__} model"), strict=False):
        label_length(panel.xaxis, variogram.distance)
        panel.set_ylim(0, top)
        panel.set_title(title, fontsize="medium")
    panels[0].set_ylabel(axis_label(variogram, "semivariance"))
    ticks = lags[:: -(-len(lags) // 6)]
    panels[0].figure.colorbar(shades, ax=list(panels), label=axis_label(variogram.time_lag), ticks=ticks)
    return panels


def _model_of(given: Any, variogram: xr.DataArray) -> SpatialModel | SpaceTimeModel | None:
    if isinstance(given, FittedKriging):
        fit = given._only_slice()
        if transform := fit.predictor.settings.get("transform"):
            raise KrigingError(
                f"With transform={transform}, the fit's model is that of the transformed values. Give their variogram, "
                "and fitted.model."
            )
        own = {"distance": fit.source.frame.distance, "trend": str(fit.unfitted.method.trend)}
        for name, value in own.items():
            if variogram.attrs.get(name, value) != value:
                raise KrigingError(
                    f"The variogram's {name} is {variogram.attrs[name]}, but the fit's is {value}. Give both the same."
                )
        return fit.predictor.parameters.trace_model
    if isinstance(given, SpaceTimeModel) and given._free():
        raise KrigingError(f"{given!r} has parameters left to estimate. Fit it, and give the fit.")
    if given is None or isinstance(given, SpatialModel | SpaceTimeModel):
        return given
    raise KrigingError(f"model={given!r} is no single variogram. Give the fit itself, or one model.")
