"""The empirical variograms of labelled data."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xfkrig.data.means import merged
from xfkrig.data.trends.spatial import design_trend
from xfkrig.estimation import variogram
from xfkrig.estimation.basis_choice import basis_text, represent
from xfkrig.estimation.binning import Binning, Bins, parse_directions
from xfkrig.estimation.sample import fitting_sample
from xfkrig.estimation.spacetime.variogram import variogram_surface
from xfkrig.labelled.reading.positions import read_lags
from xfkrig.labelled.reading.source import Needs, Source
from xfkrig.labelled.slices import Slices
from xfkrig.labelled.writing.results import label_surface, label_variogram
from xfkrig.methods.casts import best_penalty, smoothed
from xfkrig.methods.interface import Method, Options
from xfkrig.methods.okfd import Okfd
from xfkrig.methods.spacetime.method import SpaceTime
from xfkrig.solvers.dense.least_squares import least_squares_residuals
from xfkrig.solvers.spacetime.regression import SpaceTimeRegression
from xfkrig.support.arguments import one_of
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import warn_of
from xfkrig.workflow.configuring import needs_of

Reader = Callable[[Method, Needs], tuple[Slices, list[Source]]]


def trace_variogram(
    read: Reader, bins: Bins, max_distance: float | None, basis: Any, trend: Any, directions: Any
) -> xr.DataArray:
    angles = parse_directions(directions, bins)
    binning, method = Binning.parse(bins, max_distance), Okfd(Options(trend=trend), basis=basis)

    def of_slice(source: Source) -> xr.DataArray:
        observations, sites, record = source.observations, source.observations.sites, source.table.record
        if observations.casts:
            observations = smoothed(observations, best_penalty(observations))[0]
        terms, widths = design_trend(method.trend, sites).columns(sites), source.table.axis.axis.widths
        chosen = method.chosen_basis(
            observations, fitting_sample(observations, method.trend) if method.basis else observations
        )
        values = record.values if record else represent(observations, chosen).values

        def piece(steps: slice) -> tuple[Floats, Floats]:
            own = merged(np.asarray(values[:, steps]), source.rows) if record else values
            return least_squares_residuals(own, terms), widths[steps]

        length = record.stretch_length if record else len(widths)
        pieces = [partial(piece, slice(start, start + length)) for start in range(0, len(widths), length)]
        attrs = {"distance": source.frame.distance, "basis": basis_text(chosen), "trend": str(method.trend)}
        attrs |= {} if record else source.table.sampling
        return label_variogram(variogram.streamed_variogram(sites, pieces, binning, angles), source, attrs)

    slices, sources = read(method, needs_of(method))
    return slices.join(slices.each(of_slice, sources))


def space_time_variogram(
    read: Reader, bins: Bins, max_distance: float | None, time_lags: Any, trend: Any, trend_fit: str
) -> xr.DataArray:
    lags, binning = None if time_lags is None else read_lags(time_lags), Binning.parse(bins, max_distance)
    method = SpaceTime(Options(trend=trend, trend_fit=one_of("trend_fit", trend_fit, ("ols", "pointwise"))))

    def of_slice(source: Source) -> xr.DataArray:
        source.table.axis.check_lags(time_lags)
        observations = source.observations
        regression = SpaceTimeRegression.of(observations, method.trend)
        warn_of(regression.design.notes)
        residuals = regression.detrended(trend_fit == "pointwise")
        surface = variogram_surface(
            observations.sites, observations.axis, residuals, regression.observed, binning, lags
        )
        attrs = {"distance": source.frame.distance, "trend": str(method.trend), "trend_fit": trend_fit}
        return label_surface(surface, source, attrs)

    # The variogram is of all pairs, and not of a sample's.
    slices, sources = read(method, replace(needs_of(method), streams=False))
    return slices.join(slices.each(of_slice, sources))
