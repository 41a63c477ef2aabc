"""A fitted method, as users hold it and store it."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from itertools import cycle
from typing import Any

import pandas as pd
import xarray as xr

from xfkrig.labelled.reading.frame import Frame
from xfkrig.labelled.reading.targets import TargetsLike, read_targets
from xfkrig.labelled.slices import Slices
from xfkrig.support import progress
from xfkrig.support.arguments import (
    Chunks,
    Refit,
    finite_number,
    probabilities,
    probability,
    random_generator,
    whole_number,
    with_one_seed,
)
from xfkrig.support.errors import KrigingError, collected
from xfkrig.workflow.cross_validation import cross_validate
from xfkrig.workflow.fitted_slice import FittedSlice
from xfkrig.workflow.new_data import applied_to, covariates_of
from xfkrig.workflow.quantities import Quantity
from xfkrig.workflow.stored_fits import reopen, store
from xfkrig.workflow.summary import as_html, as_text

Threshold = float | Mapping[str, float] | None


class FittedKriging:
    """A kriging method fitted to data. `ds.fkrig.fit(...)` makes it.

    `targets` may be a Dataset or DataArray (points or a grid), a DataFrame, a dict of sequences, or a
    (k, 2) array of x and y. `at` gives positions on the curve axis; the default is the observed ones. With
    `chunks` ("auto", targets per task, or a dict by target dim) the result is lazy.

    A fit of "cokrige" has several variables. Where another gives a DataArray, it gives a Dataset with one under each
    variable's name. Where another gives a Dataset, its own has a first dim `variable`.

    Examples
    --------
    >>> import xfkrig
    >>> fitted = xfkrig.simulate_case(4, "small", seed=0).fkrig.fit("okfd", model="exponential")
    >>> isinstance(fitted, xfkrig.FittedKriging)
    True
    >>> fitted.predict([[0.5, 0.5]]).dims
    ('site', 'time')
    """

    def __init__(self, slices: Slices, fits: list[FittedSlice]) -> None:
        self._slices, self._fits = slices, fits

    @property
    def model(self) -> Any:
        """The covariance model, with every parameter filled in.

        For FPCA kriging, for the method "auto", and for data with a further dim, it is a dict of them by label.

        Examples
        --------
        >>> import xfkrig
        >>> ds = xfkrig.simulate_case(4, "small", seed=0)
        >>> model = ds.fkrig.fit("okfd", model=xfkrig.Exponential(range=2)).model
        >>> round(model.psill, 1), model.range, round(model.nugget, 2)
        (0.8, 2.0, 0.05)
        """
        models = [fit.predictor.parameters.model for fit in self._fits]
        return self._by_slice([dict(model) if isinstance(model, Mapping) else model for model in models])

    @property
    def basis(self) -> Any:
        """The basis, with its size and penalty filled in; None for raw curves. By label, like `model`.

        Examples
        --------
        >>> import xfkrig
        >>> ds = xfkrig.simulate_case(4, "small", seed=0)
        >>> ds.fkrig.fit("okfd", model="exponential", basis=xfkrig.BSpline(6)).basis
        BSpline(n_basis=6, order=4, penalty=0.0)
        """
        return self._by_slice([fit.predictor.parameters.basis for fit in self._fits])

    @property
    def coefficients(self) -> xr.Dataset:
        """The trend's coefficients: `estimate` and its standard error `std`, along `term` and the curve axis.

        Each is in the data's unit per unit of its term, as the coordinate `units` says. The term "constant" is the
        mean where the covariates are 0, at the centre of the sites. With a transform they are on its scale.

        Examples
        --------
        >>> import xfkrig
        >>> ds = xfkrig.simulate_case(4, "small", seed=0)
        >>> coefficients = ds.fkrig.fit("okfd", model="exponential", trend="linear").coefficients
        >>> coefficients.term.values.tolist(), coefficients.estimate.dims
        (['constant', 'x', 'y'], ('term', 'time'))
        """
        return self._slices.join(self._slices.each(FittedSlice.coefficients, self._fits))

    def with_data(self, data: xr.Dataset | xr.DataArray | pd.DataFrame) -> "FittedKriging":
        """This fit's parameters applied to other data: other times, other sites, one step or many.

        No parameter is estimated again, but the variance takes its level from the new data. Where a part of the method
        belongs to the fitted axis and cannot serve, the results' attribute `fallback` says what is used instead.

        Examples
        --------
        >>> import xfkrig
        >>> fitted = xfkrig.simulate_case(4, "small", seed=0).fkrig.fit("okfd", model="exponential")
        >>> other = xfkrig.simulate_case(4, "small", seed=1).isel(time=slice(3))
        >>> dict(fitted.with_data(other).predict([[0.5, 0.5]]).sizes)
        {'site': 1, 'time': 3}
        """
        with progress.shown("Solving"):
            return FittedKriging(*applied_to(self._slices, self._fits, data))

    def predict(self, targets: TargetsLike, *, at: Any = None, chunks: Chunks = None) -> xr.DataArray:
        """The curves at the targets: (site, curve axis) for points, (curve axis, y, x) for grids.

        With a transform they are the mean on the data's own scale, so that totals are kept.

        Examples
        --------
        >>> import xfkrig
        >>> fitted = xfkrig.simulate_case(4, "small", seed=0).fkrig.fit("okfd", model="exponential")
        >>> fitted.predict({"x": [0.1, 0.5], "y": [0.3, 0.5]}).shape
        (2, 12)
        >>> fitted.predict([[0.1, 0.3]], at=[0, 1]).values.round(1)
        array([[-0.2, -0.3]])
        """
        return self._each(lambda one: one.field(Quantity("prediction"), targets, at, chunks))

    def variance(self, targets: TargetsLike, *, at: Any = None, chunks: Chunks = None) -> xr.DataArray:
        """The variance of the error in predicting a new raw observation, shaped like `predict`.

        Examples
        --------
        >>> import xfkrig
        >>> fitted = xfkrig.simulate_case(4, "small", seed=0).fkrig.fit("okfd", model="exponential")
        >>> fitted.variance([[0.5, 0.5], [2.0, 2.0]], at=[0]).values.round(1)  # among the sites, and far from them
        array([[0.1],
               [0.6]])
        """
        return self._each(lambda one: one.field(Quantity("variance"), targets, at, chunks))

    def std(self, targets: TargetsLike, *, at: Any = None, chunks: Chunks = None) -> xr.DataArray:
        """The root of `variance`, in the data's unit.

        Examples
        --------
        >>> import xfkrig
        >>> fitted = xfkrig.simulate_case(4, "small", seed=0).fkrig.fit("okfd", model="exponential")
        >>> fitted.std([[0.5, 0.5]], at=[0]).values.round(2)
        array([[0.34]])
        """
        return self._each(lambda one: one.field(Quantity("std"), targets, at, chunks))

    def interval(
        self, targets: TargetsLike, *, level: float = 0.9, at: Any = None, chunks: Chunks = None
    ) -> xr.DataArray:
        """Pointwise bands that hold a new raw observation with this probability, along a last dim `bound`.

        A band runs between two quantiles of the predictive distribution. That is calibrated on the errors at sites
        that were left out, so it allows for heavy tails. Without a transform, the first call runs that
        cross-validation, and the band is symmetric. A band of directions runs clockwise from "lower" to "upper".

        Examples
        --------
        >>> import xfkrig
        >>> fitted = xfkrig.simulate_case(4, "small", seed=0).fkrig.fit("okfd", model="exponential")
        >>> band = fitted.interval([[0.5, 0.5]], level=0.9, at=[0])
        >>> band.bound.values.tolist(), band.values.round(1)
        (['lower', 'upper'], array([[[-0.4,  0.8]]]))
        """
        level = probability("level", level)
        return self._each(lambda one: one.interval(targets, level, at, chunks))

    def quantile(
        self, targets: TargetsLike, q: float | Sequence[float], *, at: Any = None, chunks: Chunks = None
    ) -> xr.DataArray:
        """The value that a new raw observation stays within with the probability `q`.

        A list of `q` adds a last dim `quantile`. The distribution is that of `interval` and `probability`.

        Examples
        --------
        >>> import xfkrig
        >>> fitted = xfkrig.simulate_case(4, "small", seed=0).fkrig.fit("okfd", model="exponential")
        >>> fitted.quantile([[0.5, 0.5]], [0.05, 0.5, 0.95], at=[0]).values.round(1)
        array([[[-0.4,  0.2,  0.8]]])
        """
        levels = probabilities("q", q)
        return self._each(lambda one: one.quantile(targets, levels, at, chunks))

    def probability(
        self,
        targets: TargetsLike,
        *,
        above: Threshold = None,
        below: Threshold = None,
        at: Any = None,
        chunks: Chunks = None,
    ) -> xr.DataArray:
        """The probability that a new raw observation is strictly above a number, below one, or between the two.

        For rain with a transform, `above=0` is the chance of any rain. For cokrige, a threshold may be a dict by
        variable.

        Examples
        --------
        >>> import xfkrig
        >>> fitted = xfkrig.simulate_case(4, "small", seed=0).fkrig.fit("okfd", model="exponential")
        >>> fitted.probability([[0.1, 0.3], [0.5, 0.5]], above=0, at=[0]).values.round(1)
        array([[0.3],
               [0.7]])
        """
        return self._each(lambda one: one.probability(targets, *self._limits(one, above, below), at, chunks))

    def simulate(self, targets: TargetsLike, *, size: int = 1, seed: Any = None, at: Any = None) -> xr.DataArray:
        """Random curves given the data, along a dim `realization` that precedes the targets'. They are never lazy.

        They have the mean of `predict` and the variance of `variance`, and are correlated along the axis and between
        the targets. So any figure that is computed from each of them shows its own uncertainty.

        Parameters
        ----------
        size
            The number of realizations.
        seed
            A whole number or a NumPy generator. The same call with the same seed gives the same curves.

        Examples
        --------
        >>> import xfkrig
        >>> fitted = xfkrig.simulate_case(4, "small", seed=0).fkrig.fit("okfd", model="exponential")
        >>> draws = fitted.simulate([[0.5, 0.5]], size=100, seed=0)
        >>> dict(draws.sizes)
        {'realization': 100, 'site': 1, 'time': 12}
        """
        size, random = whole_number("size", size, 1), random_generator(seed)
        each, together = self._slices.by_variable(self._fits), self._fits if self._slices.names else ()
        # The variables' generators have one seed, from which they draw the same realizations, and else run apart.
        randoms = with_one_seed(random, len(each)) if together else [random]
        cases = [(one, own) for fits, own in zip(each, randoms, strict=True) for one in fits]
        return self._slices.join(
            self._slices.each(lambda one: one[0].simulate(targets, size, one[1], at, together), cases)
        )

    def weights(self, targets: TargetsLike, *, at: Any = None, chunks: Chunks = None) -> xr.DataArray:
        """The weight of each data site's curve, along a last dim `data_site`. Unused sites have 0.

        With a transform, they weigh the transformed curves.

        Examples
        --------
        >>> import xfkrig
        >>> fitted = xfkrig.simulate_case(4, "small", seed=0).fkrig.fit("okfd", model="exponential")
        >>> weights = fitted.weights([[0.5, 0.5]])
        >>> weights.dims, round(weights.isel(time=0).sum().item(), 6)
        (('site', 'time', 'data_site'), 1.0)
        """
        return self._each(lambda one: one.field(Quantity("weights"), targets, at, chunks))

    def mean_over(self, regions: Any, *, freq: str | None = None) -> xr.Dataset:
        """The mean over each region, with the variance of its error, by block kriging. It is never lazy.

        Parameters
        ----------
        regions
            Polygons, as a GeoDataFrame, a GeoSeries, or shapely's, alone or in a list or a dict. Or a grid DataArray of
            booleans, or of region numbers with NaN outside, whose coordinates hold any covariates.
        freq
            Average over periods too, such as "YS" or "MS". The variance allows for errors that persist.

        Returns
        -------
        xarray.Dataset
            `mean` and `variance`, along `region` and the curve axis. Cells count by area, and the nugget averages out.

        Examples
        --------
        >>> import xarray as xr
        >>> import xfkrig
        >>> fitted = xfkrig.simulate_case(4, "small", seed=0).fkrig.fit("okfd", model="exponential")
        >>> grid = xr.Dataset(coords={"x": [0.1, 0.3, 0.5, 0.7], "y": [0.1, 0.3, 0.5, 0.7]})
        >>> dict(fitted.mean_over(grid.x + grid.y < 0.9)["mean"].sizes)
        {'region': 1, 'time': 12}
        """
        from xfkrig.workflow.areas import mean_over

        return self._slices.join(self._slices.each(lambda one: mean_over(one, regions, freq), self._fits))

    def next_sites(self, candidates: TargetsLike, n: int) -> xr.Dataset:
        """Where `n` new sites would help most: one by one, each lowers the mean variance over the candidates the most.

        Returns
        -------
        xarray.Dataset
            The chosen candidates in order, as points with their labels. `variance` is the mean over all candidates and
            the curve axis, once the sites up to each have complete records.

        Examples
        --------
        >>> import xfkrig
        >>> fitted = xfkrig.simulate_case(4, "small", seed=0).fkrig.fit("okfd", model="exponential")
        >>> chosen = fitted.next_sites({"x": [0.5, 0.9, 2.0], "y": [0.5, 0.1, 2.0]}, 1)
        >>> chosen.x.item(), chosen.y.item()
        (2.0, 2.0)
        """
        from xfkrig.workflow.areas import next_sites

        return next_sites(self._only_slice(), candidates, whole_number("n", n, 1))

    def cross_validate(
        self, *, folds: Any = None, refit: Refit = "auto", chunks: Chunks = None, above: float | None = None
    ) -> xr.Dataset:
        """Predict each site from the others, as `ds.fkrig.cross_validate` does.

        Examples
        --------
        >>> import xfkrig
        >>> fitted = xfkrig.simulate_case(4, "small", seed=0).fkrig.fit("okfd", model="exponential")
        >>> round(fitted.cross_validate(folds=3).mspe.item(), 2)
        0.17
        """
        cases = [(one.unfitted, one.predictor) for one in self._fits]
        return cross_validate(self._slices, cases, folds, refit, chunks, above)

    def to_dataset(self) -> xr.Dataset:
        """The fit with its data, to write to NetCDF or Zarr. `xfkrig.from_dataset` is the way back.

        Examples
        --------
        >>> import xarray as xr
        >>> import xfkrig
        >>> fitted = xfkrig.simulate_case(4, "small", seed=0).fkrig.fit("okfd", model="exponential")
        >>> fitted.to_dataset().to_netcdf("fit.nc")
        >>> xfkrig.from_dataset(xr.load_dataset("fit.nc")).model == fitted.model
        True
        """
        return store(self._slices, self._fits)

    def __repr__(self) -> str:
        return "\n".join(map(as_text, cycle(self._slices.further.labels), self._fits))

    def _repr_html_(self) -> str:
        return "\n".join(map(as_html, cycle(self._slices.further.labels), self._fits))

    @property
    def _frame(self) -> Frame:
        return self._fits[0].source.frame

    @property
    def _covariates(self) -> list[str]:
        return covariates_of(self._fits)

    @property
    def _date(self) -> Hashable | None:
        return self._fits[0].source.table.layout.date

    def _size_of(self, targets: TargetsLike, at: Any) -> tuple[int, int, float]:
        """The values of a prediction, the bytes of each, and the share of them that is not skipped."""
        source = self._fits[0].source
        with collected():
            labels = source.table.axis.resolve_asked(at)[0]
            read = read_targets(targets, source, labels)
        return (
            len(self._fits) * len(labels) * math.prod(read.sizes.values()),
            source.table.data.dtype.itemsize,
            read.share_wanted,
        )

    def _limits(self, fit: FittedSlice, above: object, below: object) -> tuple[float | None, float | None]:
        variable, limits = fit.source.table.layout.variable, {"above": above, "below": below}
        given = {name: self._slices.option_for(variable, name, one) for name, one in limits.items()}
        low, high = (None if one is None else finite_number(name, one) for name, one in given.items())
        if low is None and high is None:
            raise KrigingError("probability needs a threshold. Give above=, below=, or both for a value between them.")
        if low is not None and high is not None and low >= high:
            raise KrigingError(f"No value is above {low:g} and below {high:g}. Ask for each on its own.")
        return low, high

    def _only_slice(self) -> FittedSlice:
        if self._slices.names:
            raise KrigingError("This takes a fit of one variable, and not one of cokrige. Fit that variable alone.")
        if len(self._fits) > 1:
            raise KrigingError(
                f"This takes a fit of one value of {next(iter(self._slices.sizes))!r}. Select it, and fit."
            )
        return self._fits[0]

    def _positions_from_text(self, text: str) -> Any:
        return self._fits[0].source.table.axis.from_text(text.split(","))

    def _by_slice(self, values: list[Any]) -> Any:
        further = self._slices.further  # the variables share their model
        return dict(zip(further.labels, values, strict=False)) if further.sizes else values[0]

    def _each(self, result: Callable[[FittedSlice], xr.DataArray]) -> xr.DataArray:
        return self._slices.join(self._slices.each(result, self._fits))


def from_dataset(stored: xr.Dataset) -> FittedKriging:
    """The fit that `FittedKriging.to_dataset` stored. Nothing is estimated again.

    Examples
    --------
    >>> import xfkrig
    >>> fitted = xfkrig.simulate_case(4, "small", seed=0).fkrig.fit("okfd", model="exponential")
    >>> again = xfkrig.from_dataset(fitted.to_dataset())
    >>> again.model == fitted.model
    True
    """
    with progress.shown("Solving"):
        return FittedKriging(*reopen(stored))
