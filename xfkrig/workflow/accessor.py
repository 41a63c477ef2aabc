"""The `.fkrig` accessor of Dataset, DataArray and DataFrame."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import pandas as pd
import xarray as xr

from xfkrig.estimation.binning import Bins
from xfkrig.labelled.reading.frame import Overrides
from xfkrig.labelled.reading.layout import UNNAMED
from xfkrig.labelled.reading.plain import dataset_of
from xfkrig.labelled.reading.source import Needs, Source
from xfkrig.labelled.reading.targets import TargetsLike
from xfkrig.labelled.slices import Slices
from xfkrig.methods.interface import Method
from xfkrig.models.coregionalization import Coregionalization
from xfkrig.models.spacetime import SpaceTimeModel
from xfkrig.models.spatial import SpatialModel
from xfkrig.models.transforms import BoxCox
from xfkrig.support import progress
from xfkrig.support.arguments import Chunks, Refit

if TYPE_CHECKING:  # like the methods, the rest of the workflow is imported on first use
    from xfkrig.workflow.fitted import FittedKriging
    from xfkrig.workflow.unfitted_slice import UnfittedSlice

TrendLike = str | Sequence[str] | None
TransformLike = str | BoxCox | None


@pd.api.extensions.register_dataframe_accessor("fkrig")
@xr.register_dataset_accessor("fkrig")
@xr.register_dataarray_accessor("fkrig")
class KrigingAccessor:
    """Kriging of the curves in a Dataset or DataArray with dims such as (site, time), or in a DataFrame's rows.

    Examples
    --------
    >>> import xfkrig
    >>> ds = xfkrig.simulate_case(4, "small", seed=0)
    >>> ds.fkrig.okfd([[0.5, 0.5]], model="exponential").dims
    ('site', 'time')
    """

    def __init__(self, data: xr.Dataset | xr.DataArray | pd.DataFrame, overrides: Overrides | None = None) -> None:
        self._data, self._overrides = data, overrides or Overrides()

    def __call__(
        self,
        x: Hashable | None = None,
        y: Hashable | None = None,
        along: Hashable | None = None,
        distance: str | None = None,
        flags: bool | None = None,
    ) -> "KrigingAccessor":
        """The same accessor, with detection overridden.

        Parameters
        ----------
        x, y, along
            The names of the two coordinates and of the curve axis.
        distance
            "geographic" for chords in km, the default for longitude and latitude; "euclidean" for the
            coordinates' own units.
        flags
            False keeps the values that the data's quality flags call bad. By default they are gaps.

        Examples
        --------
        >>> import xfkrig
        >>> ds = xfkrig.simulate_case(4, "small", seed=0).rename(x="a", y="b")
        >>> ds.fkrig(x="a", y="b").okfd({"a": [0.5], "b": [0.5]}, model="exponential").shape
        (1, 12)
        """
        given = {"x": x, "y": y, "along": along, "distance": distance, "flags": flags}
        merged: dict[str, Any] = {
            **vars(self._overrides),
            **{k: v for k, v in given.items() if v is not None},
        }
        return KrigingAccessor(self._data, Overrides(**merged))

    def trace_variogram(
        self,
        variable: Hashable | None = None,
        *,
        bins: Bins = 15,
        max_distance: float | None = None,
        basis: Any = None,
        trend: TrendLike = None,
        directions: int | Sequence[float] | None = None,
    ) -> xr.DataArray:
        """Half the mean squared difference between two sites' curves, by distance.

        Parameters
        ----------
        variable
            Needed when several variables hold curves.
        bins
            A count, the edges (closed on the right), or None for the cloud of pairs.
        max_distance
            The default is a third of the sites' bounding diagonal, or all pairs for the cloud.
        basis, trend
            Smooth the curves, and remove a least-squares trend, first. As in `okfd`.
        directions
            Angles in degrees clockwise from north, or a count of even ones. Each of n takes the pairs within 90° / n
            of it, as in gstat. It adds a first dim `direction`.

        Returns
        -------
        xarray.DataArray
            The semivariance along `distance`, with the coords `pairs` and `mean_distance`.

        Examples
        --------
        >>> import xfkrig
        >>> ds = xfkrig.simulate_case(4, "small", seed=0)
        >>> variogram = ds.fkrig.trace_variogram(bins=[0, 0.3, 0.5, 0.7])
        >>> variogram.values.round(2)
        array([0.15, 0.23, 0.33])
        >>> variogram.pairs.values.tolist()
        [110, 128, 128]
        """
        from xfkrig.workflow.empirical import trace_variogram

        return trace_variogram(partial(self._read, variable), bins, max_distance, basis, trend, directions)

    def st_variogram(
        self,
        variable: Hashable | None = None,
        *,
        bins: Bins = 15,
        max_distance: float | None = None,
        time_lags: Any = None,
        trend: Any = None,
        trend_fit: str = "ols",
    ) -> xr.DataArray:
        """Half the mean squared difference between two observations, by time lag and distance.

        Parameters
        ----------
        variable, bins, max_distance
            As in `trace_variogram`.
        time_lags
            The lags, as durations or in days (on a numeric axis, in its unit). The default is 0 to 15 steps.
        trend, trend_fit
            A trend to remove first, as in `st_krige`, by "ols" or "pointwise".

        Returns
        -------
        xarray.DataArray
            The semivariance along `time_lag` and `distance`, with the coords `pairs` and `mean_distance`. The first
            distance, 0, is a site with itself.

        Examples
        --------
        >>> import xfkrig
        >>> ds = xfkrig.simulate_case(4, "small", seed=0)
        >>> dict(ds.fkrig.st_variogram(bins=[0, 0.3, 0.5, 0.7]).sizes)
        {'time_lag': 12, 'distance': 4}
        """
        from xfkrig.workflow.empirical import space_time_variogram

        return space_time_variogram(partial(self._read, variable), bins, max_distance, time_lags, trend, trend_fit)

    def krige(
        self,
        targets: TargetsLike,
        *,
        variable: Hashable | None = None,
        fit: str = "auto",
        trend: TrendLike = None,
        trend_fit: str = "gls",
        neighbors: int | str | None = "auto",
        at: Any = None,
        chunks: Chunks = None,
        bins: Bins = 15,
        max_distance: float | None = None,
        transform: TransformLike = "auto",
        error: float | str | None = None,
        date: Hashable | None = None,
    ) -> xr.DataArray:
        """The curves at the targets, by the method that is most accurate on most data. It is `fit("auto").predict`.

        It learns the covariance from the curves, and chooses a transform. Name any covariate that you have, such as
        the altitude, in `trend`. The arguments, and the result, are as in `okfd`.

        Examples
        --------
        >>> import xfkrig
        >>> ds = xfkrig.simulate_case(4, "small", seed=0)
        >>> dict(ds.fkrig.krige({"x": [0.1, 0.5], "y": [0.3, 0.5]}).sizes)
        {'site': 2, 'time': 12}
        """
        return self._krige("auto", locals())

    def okfd(
        self,
        targets: TargetsLike,
        *,
        model: str | SpatialModel = "auto",
        basis: Any = None,
        variable: Hashable | None = None,
        fit: str = "auto",
        trend: TrendLike = None,
        trend_fit: str = "gls",
        neighbors: int | str | None = "auto",
        at: Any = None,
        chunks: Chunks = None,
        bins: Bins = 15,
        max_distance: float | None = None,
        transform: TransformLike = None,
        error: float | str | None = None,
        date: Hashable | None = None,
    ) -> xr.DataArray:
        """Ordinary kriging for functional data: each target's curve is a weighted sum of the sites' curves.

        Parameters
        ----------
        targets
            A Dataset or DataArray (points or a grid), a DataFrame or GeoDataFrame, a dict of sequences, or a (k, 2)
            array. Those in another coordinate system are transformed.
        model
            "auto", "exponential", "spherical", "stable", "matern", "gaussian", or a model object.
        basis
            None for the raw curves, "auto", a basis object, or a basis of scikit-fda.
        variable
            Needed when several variables hold curves.
        fit
            "reml" (which "auto" means here), "ols", "wls" or "cv".
        trend
            "linear", "quadratic", the name of a covariate, or a list of these. A covariate may vary along the curve,
            and may then have gaps.
        trend_fit
            "gls" for universal kriging; "ols" or "pointwise" to krige the residuals of a regression.
        neighbors
            A number of nearest observed sites, or None for all. "auto" is exact up to 2,000 sites, and beyond that
            uses near sites that fade out with distance, so that maps have no seams.
        at
            Positions on the curve axis. The default is the observed ones.
        chunks
            "auto", targets per task, or a dict by target dim. Makes the result lazy.
        bins, max_distance
            The empirical variogram of `fit="ols"` and `fit="wls"`, as in `trace_variogram`.
        transform
            "sqrt", "log" or a `BoxCox` for rain and other skewed data, or "direction" for degrees. "auto" chooses by
            cross-validation, and may choose none. The result is the mean on the data's own scale.
        error
            The standard deviation of measurement error: a number, or the name of a variable by site or by
            observation. It is filtered out, so results are for the true values, also at a site.
        date
            For casts, the name of each one's own date. Targets give theirs under the same name: one date, one each,
            or a dim of dates. Without one, they get the mean over time.

        Returns
        -------
        xarray.DataArray
            The curves: (site, curve axis) for points, (curve axis, y, x) for grids.

        Examples
        --------
        >>> import xarray as xr
        >>> import xfkrig
        >>> ds = xfkrig.simulate_case(4, "small", seed=0)
        >>> grid = xr.Dataset(coords={"x": [0.1, 0.5, 0.9], "y": [0.3, 0.7]})
        >>> dict(ds.fkrig.okfd(grid, model="exponential").sizes)
        {'time': 12, 'y': 2, 'x': 3}
        """
        return self._krige("okfd", locals())

    def pwfk(
        self,
        targets: TargetsLike,
        *,
        model: str | SpatialModel | Coregionalization = "auto",
        basis: Any = "auto",
        weight_basis: Any = "auto",
        variable: Hashable | None = None,
        fit: str = "auto",
        trend: TrendLike = None,
        trend_fit: str = "gls",
        neighbors: int | str | None = "auto",
        at: Any = None,
        chunks: Chunks = None,
        bins: Bins = 15,
        max_distance: float | None = None,
        transform: TransformLike = None,
        error: float | str | None = None,
        date: Hashable | None = None,
    ) -> xr.DataArray:
        """Pointwise functional kriging: each site's weight changes along the curve.

        The other arguments, and the result, are as in `okfd`.

        Parameters
        ----------
        model
            A `Coregionalization`. "auto", a family's name or a spatial model means a nugget and one structure.
        weight_basis
            The basis of the weight curves, which must hold a constant. "auto" chooses by cross-validation.
        fit
            "reml", "wls", "ols" or "cv". "auto" is "reml", or "wls" if `bins` or `max_distance` is given.

        Examples
        --------
        >>> import xfkrig
        >>> ds = xfkrig.simulate_case(4, "small", seed=0)
        >>> bases = {"basis": xfkrig.BSpline(5), "weight_basis": xfkrig.BSpline(4)}
        >>> dict(ds.fkrig.pwfk([[0.5, 0.5]], model="exponential", **bases).sizes)
        {'site': 1, 'time': 12}
        """
        return self._krige("pwfk", locals())

    def fktm(
        self,
        targets: TargetsLike,
        *,
        model: str | SpatialModel | Coregionalization = "auto",
        basis: Any = "auto",
        variable: Hashable | None = None,
        fit: str = "auto",
        trend: TrendLike = None,
        trend_fit: str = "gls",
        neighbors: int | str | None = "auto",
        at: Any = None,
        chunks: Chunks = None,
        bins: Bins = 15,
        max_distance: float | None = None,
        transform: TransformLike = None,
        error: float | str | None = None,
        date: Hashable | None = None,
    ) -> xr.DataArray:
        """The functional kriging total model: ordinary cokriging of the curves' basis coefficients.

        `model` and `fit` are as in `pwfk`. The other arguments, and the result, are as in `okfd`.

        Examples
        --------
        >>> import xfkrig
        >>> ds = xfkrig.simulate_case(4, "small", seed=0)
        >>> dict(ds.fkrig.fktm([[0.5, 0.5]], model="exponential", basis=xfkrig.BSpline(5)).sizes)
        {'site': 1, 'time': 12}
        """
        return self._krige("fktm", locals())

    def fpca_krige(
        self,
        targets: TargetsLike,
        *,
        model: str | SpatialModel | Mapping[str, SpatialModel] = "auto",
        basis: Any = None,
        components: int | str = "auto",
        variable: Hashable | None = None,
        fit: str = "auto",
        trend: TrendLike = None,
        trend_fit: str = "gls",
        neighbors: int | str | None = "auto",
        at: Any = None,
        chunks: Chunks = None,
        bins: Bins = 15,
        max_distance: float | None = None,
        transform: TransformLike = None,
        error: float | str | None = None,
        date: Hashable | None = None,
    ) -> xr.DataArray:
        """Kriging of principal components: each leading score has its own variogram, and the remainder one more.

        The other arguments, and the result, are as in `okfd`.

        Parameters
        ----------
        model
            As in `okfd`, for every part; or a model for each of "component_1", "component_2", ... and "remainder".
        components
            How many. "auto" chooses by cross-validation, and may choose none, which is OKFD.

        Examples
        --------
        >>> import xfkrig
        >>> ds = xfkrig.simulate_case(4, "small", seed=0)
        >>> dict(ds.fkrig.fpca_krige([[0.5, 0.5]], model="exponential", components=2).sizes)
        {'site': 1, 'time': 12}
        """
        return self._krige("fpca_krige", locals())

    def st_krige(
        self,
        targets: TargetsLike,
        *,
        model: str | SpaceTimeModel = "separable",
        variable: Hashable | None = None,
        fit: str = "auto",
        trend: Any = None,
        trend_fit: str = "gls",
        neighbors: int | str | None = "auto",
        at: Any = None,
        chunks: Chunks = None,
        bins: Bins = 15,
        max_distance: float | None = None,
        time_lags: Any = None,
        transform: TransformLike = None,
        error: float | str | None = None,
        date: Hashable | None = None,
    ) -> xr.DataArray:
        """Kriging in space and time: also between time steps, in a site's own gaps, and as a forecast.

        Parameters
        ----------
        targets, variable, at, chunks, transform, error, date
            As in `okfd`.
        model
            "separable", "product_sum", "metric", "sum_metric", "auto", or a model object.
        fit
            "auto" is the staged likelihood, and "reml" the joint one. Or "ols", "wls" or "cv".
        trend
            "linear", "quadratic", the name of a covariate (which may vary in time), a basis for a time trend, or a
            list of these.
        trend_fit
            "gls" for universal kriging; "ols" to krige the residuals of one regression, "pointwise" of one per time.
        neighbors
            None is exact. "auto" is exact where that is affordable, and else local; the attributes say which. A
            number uses that many nearest sites at each time.
        bins, max_distance, time_lags
            The empirical variogram of `fit="ols"` and `fit="wls"`, as in `st_variogram`.

        Returns
        -------
        xarray.DataArray
            The curves: (site, time) for points, (time, y, x) for grids.

        Examples
        --------
        >>> import xfkrig
        >>> ds = xfkrig.simulate_case(4, "small", seed=0)
        >>> model = xfkrig.Separable(space=xfkrig.Exponential(), time=xfkrig.Exponential())
        >>> dict(ds.fkrig.st_krige([[0.5, 0.5]], model=model, at=[0.5, 1.0, 1.1]).sizes)
        {'site': 1, 'time': 3}
        """
        return self._krige("st_krige", locals())

    def cokrige(
        self,
        targets: TargetsLike,
        variables: Sequence[str],
        *,
        model: str | SpatialModel | Coregionalization = "auto",
        fit: str = "auto",
        trend: TrendLike | Mapping[str, TrendLike] = None,
        trend_fit: str = "gls",
        neighbors: int | str | None = "auto",
        at: Any = None,
        chunks: Chunks = None,
        transform: TransformLike | Mapping[str, TransformLike] = None,
        error: float | str | Mapping[str, float | str | None] | None = None,
        date: Hashable | None = None,
    ) -> xr.Dataset:
        """Cokriging: each variable is predicted from all of them. It pays where one is sparse and another is dense.

        Parameters
        ----------
        targets, at, chunks, date
            As in `okfd`.
        variables
            The names of 2 to 10 variables, which may have their own sites and gaps.
        model
            A `Coregionalization` with a row for each variable. "auto" or a family's name is a nugget and two
            structures, and a spatial model without sills is a nugget and its parts.
        fit, trend_fit
            The model is fitted by likelihood, so only "reml" and "gls" apply.
        trend, transform, error
            As in `okfd`, for all variables; or a dict by variable.
        neighbors
            A number of nearest observed sites of each variable, or None for all. "auto" is exact up to 6,000 places
            times variables.

        Returns
        -------
        xarray.Dataset
            Each variable under its own name, shaped as in `okfd`.

        Examples
        --------
        >>> import xfkrig
        >>> ds = xfkrig.simulate_case(4, "small", seed=0)
        >>> ds["sparse"] = (ds.z + xfkrig.simulate_case(1, "small", seed=1).z).where(ds.x < 0.5)
        >>> result = ds.fkrig.cokrige([[0.9, 0.5]], ["sparse", "z"], model=xfkrig.Exponential(range=2))
        >>> list(result), result.sparse.shape
        (['sparse', 'z'], (1, 12))
        """
        return cast(xr.Dataset, self._krige("cokrige", locals()))

    def fit(self, method: str, **options: Any) -> "FittedKriging":
        """Fit a method once, to predict from it many times.

        Parameters
        ----------
        method
            "okfd", "pwfk", "fktm", "fpca_krige", "st_krige" or "cokrige". "multiscale" learns a model for the sites'
            means, their slow changes and their fast ones. "auto" is that of `krige`. These two take the options of
            `okfd`. In "multiscale", `model` and `fit` are only those of the OKFD that completes the gaps.
        **options
            Those of the method's own call, such as `okfd`, less `targets`, `at` and `chunks`.

        Examples
        --------
        >>> import xfkrig
        >>> ds = xfkrig.simulate_case(4, "small", seed=0)
        >>> fitted = ds.fkrig.fit("okfd", model="exponential")
        >>> fitted.predict([[0.5, 0.5]]).shape, fitted.std([[0.5, 0.5]]).shape
        ((1, 12), (1, 12))
        """
        from xfkrig.workflow.fitted import FittedKriging
        from xfkrig.workflow.fitted_slice import FittedSlice

        with progress.shown("Fitting"):
            slices, unfitted = self._unfitted(method, options)
            return FittedKriging(slices, slices.each(lambda one: FittedSlice(one, one.fit()), unfitted))

    def cross_validate(
        self,
        method: str,
        *,
        folds: Any = None,
        refit: Refit = "auto",
        chunks: Chunks = None,
        above: float | None = None,
        **options: Any,
    ) -> xr.Dataset:
        """Predict each site from the others, and compare with its raw values.

        Parameters
        ----------
        method, **options
            As in `fit`.
        folds
            None leaves one site out. An integer gives that many seeded folds, an array each site's group.
        refit
            True fits the model again in each fold. "auto" does so where one fit would flatter itself.
        chunks
            "auto" or folds per task. Makes the result lazy.
        above
            The `threshold` whose probabilities are scored. The default is the data's median, which for rain is 0.

        Returns
        -------
        xarray.Dataset
            `prediction` and `variance` shaped like the data, `site_mspe`, and its mean `mspe`. `coverage` is the share
            of the values in their calibrated 90% band, `normal_coverage` that in the uncalibrated one, and `crps` the
            continuous ranked probability score. `scored` is the share of the values that could be predicted.
            `band_level`, `probability` and `exceeded` are shaped like the data, and are what `plot.calibration` draws.
            `brier` is the mean squared difference of the last two.

        Examples
        --------
        >>> import xfkrig
        >>> ds = xfkrig.simulate_case(4, "small", seed=0)
        >>> result = ds.fkrig.cross_validate("okfd", model="exponential", folds=3)
        >>> round(result.mspe.item(), 2), round(result.coverage.item(), 1)
        (0.17, 0.9)
        """
        from xfkrig.workflow.cross_validation import cross_validate

        slices, unfitted = self._unfitted(method, options)
        return cross_validate(slices, [(one, None) for one in unfitted], folds, refit, chunks, above)

    def compare(
        self,
        candidates: Mapping[str, Mapping[str, Any]] | None = None,
        *,
        variable: Hashable | None = None,
        folds: Any = None,
        refit: Refit = "auto",
        chunks: Chunks = None,
    ) -> xr.Dataset:
        """Cross-validate several methods on the same folds, as dask tasks.

        Parameters
        ----------
        candidates
            The options of `fit` by label, as in `{"smooth": {"method": "okfd", "basis": "auto"}}`. The default is
            each method, OKFD with a linear trend, and three space-time models.
        variable, folds, refit, chunks
            As in `cross_validate`.

        Returns
        -------
        xarray.Dataset
            Along `candidate`: `mspe`, its standard error over the sites `mspe_se`, `seconds`, and the other scores.
            `difference_se` is the standard error of the difference from the lowest `mspe`, site by site. A candidate
            that fails has NaN, and its reason in `error`.

        Examples
        --------
        >>> import xfkrig
        >>> ds = xfkrig.simulate_case(4, "small", seed=0)
        >>> candidates = {name: {"method": "okfd", "model": name} for name in ("exponential", "gaussian")}
        >>> ds.fkrig.compare(candidates, folds=3).mspe.round(2).to_series().to_dict()
        {'exponential': 0.17, 'gaussian': 0.16}
        """
        from xfkrig.workflow.comparison import compare

        return compare(self._unfitted, candidates, variable, folds, refit, chunks)

    def fill_gaps(
        self,
        variable: Hashable | None = None,
        *,
        max_gap: Any = None,
        trend: TrendLike = None,
        transform: TransformLike = "auto",
    ) -> xr.Dataset:
        """Fill each site's gaps from its own record and its neighbours', also where all sites are silent.

        Parameters
        ----------
        variable, trend, transform
            As in `okfd`. The trend matters most for sites with few or no values, which are kriged.
        max_gap
            A duration such as "3D", or a number in the axis's unit (days for dates). A longer run of gaps stays NaN.

        Returns
        -------
        xarray.Dataset
            `filled`, `variance` and the boolean `gap`, shaped like the data. Observed values are untouched, and have
            the variance 0. About 90% of the true values lie within 1.645 deviations of the filled ones.

        Examples
        --------
        >>> import xfkrig
        >>> ds = xfkrig.simulate_case(4, "small", seed=0)
        >>> ds.z[14, 5] = float("nan")
        >>> result = ds.fkrig.fill_gaps(transform=None)
        >>> int(result.gap.sum()), bool(result.filled.notnull().all())
        (1, True)
        """
        from xfkrig.workflow.records import filled_gaps, on_records

        job = partial(filled_gaps, max_gap)
        return on_records(job, self._dataset(), self._overrides, self._variable(variable), trend, transform)

    def outliers(
        self, variable: Hashable | None = None, *, trend: TrendLike = None, transform: TransformLike = "auto"
    ) -> xr.Dataset:
        """Find the values and the sites that do not fit their neighbours. The data are not changed.

        Parameters
        ----------
        variable, trend, transform
            As in `okfd`. Without its altitude in the trend, a station on a summit does not fit its place.

        Returns
        -------
        xarray.Dataset
            `score`, the robust standardised error of each value when it is left out, and the boolean `flag`, shaped
            like the data. `site_score` and `site_flag` mark a whole record that has a wrong place, a wrong unit or
            shifted times. A flag is set where the size of a score is above its attribute `limit`.

        Examples
        --------
        >>> import xfkrig
        >>> ds = xfkrig.simulate_case(4, "small", seed=0)
        >>> ds.z[14, 5] += 10
        >>> flag = ds.fkrig.outliers(transform=None).flag
        >>> int(flag.sum()), bool(flag[14, 5])
        (1, True)
        """
        from xfkrig.workflow.records import found_outliers, on_records

        return on_records(found_outliers, self._dataset(), self._overrides, self._variable(variable), trend, transform)

    def to_fdata(self, variable: Hashable | None = None, *, basis: Any = None) -> Any:
        """The curves for scikit-fda: an `FDataGrid`, an `FDataIrregular` for own positions, or an `FDataBasis`.

        Dates become days since the first. `xfkrig.from_fdata` is the way back.

        Examples
        --------
        >>> import xfkrig
        >>> fdata = xfkrig.simulate_case(4, "small", seed=0).fkrig.to_fdata()
        >>> type(fdata).__name__, fdata.n_samples
        ('FDataGrid', 36)
        """
        from xfkrig.workflow.exchange import as_fdata

        return as_fdata(self._dataset(), self._variable(variable), self._overrides, basis)

    def _krige(self, method: str, arguments: Mapping[str, Any]) -> xr.DataArray:
        options = {name: value for name, value in arguments.items() if name not in ("self", "targets", "at", "chunks")}
        return self.fit(method, **options).predict(arguments["targets"], at=arguments["at"], chunks=arguments["chunks"])

    def _read(self, variable: Hashable | None, method: Method, needs: Needs) -> tuple[Slices, list[Source]]:
        from xfkrig.workflow.configuring import read_for

        return read_for(method, self._dataset(), self._variable(variable), self._overrides, needs)

    def _unfitted(self, method: str, options: dict[str, Any]) -> tuple[Slices, list["UnfittedSlice"]]:
        from xfkrig.workflow.skewed_data import suggest_transform
        from xfkrig.workflow.variables import read_slices

        options = {**options, "variable": self._variable(options.get("variable"))}
        slices, unfitted = read_slices(self._dataset(), self._overrides, method, options)
        for own in (own for own in slices.by_variable(unfitted) if own[0].options.get("transform") is None):
            suggest_transform([one.source for one in own], "error" in own[0].options)
        return slices, unfitted

    def _dataset(self) -> xr.Dataset:
        return dataset_of(self._data, self._variable(None))

    def _variable(self, variable: Hashable | None) -> Hashable | None:
        if variable is not None or not isinstance(self._data, xr.DataArray):
            return variable
        return UNNAMED if self._data.name is None else self._data.name
