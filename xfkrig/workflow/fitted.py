"""A fitted method, as users hold it and store it."""

from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from xfkrig.labelled.reading.frame import Frame, Overrides
from xfkrig.labelled.reading.table import UNNAMED
from xfkrig.labelled.reading.targets import TargetsLike
from xfkrig.labelled.slices import Slices
from xfkrig.labelled.writing import storage
from xfkrig.methods import configure
from xfkrig.methods.interface import fitted_options
from xfkrig.support.arguments import probability, random_generator, whole_number
from xfkrig.support.errors import KrigingError, collected
from xfkrig.workflow.blocks import Wanted
from xfkrig.workflow.fitted_slice import FittedSlice
from xfkrig.workflow.graphs import Chunks
from xfkrig.workflow.summary import as_html, as_text
from xfkrig.workflow.unfitted_slice import Fit, Refit, UnfittedSlice, cross_validate

# These served the fit that is stored, and have nothing left to do.
_SPENT_OPTIONS = ("fit", "bins", "max_distance", "time_lags")


class FittedKriging:
    """A kriging method fitted to one variable. `ds.fkrig.fit(...)` makes it.

    `targets` may be a Dataset or DataArray (points or a grid), a DataFrame, a dict of sequences, or a
    (k, 2) array of x and y. `at` gives positions on the curve axis; the default is the observed ones. With
    `chunks` ("auto", targets per task, or a dict by target dim) the result is lazy.
    """

    def __init__(self, slices: Slices, fits: list[FittedSlice]) -> None:
        self._slices, self._fits = slices, fits

    @property
    def model(self) -> Any:
        """The covariance model, with every parameter filled in.

        For FPCA kriging, for the method "auto", and for data with a further dim, it is a dict of them by label.
        """
        models = [fit.predictor.model for fit in self._fits]
        return self._by_slice([dict(model) if isinstance(model, Mapping) else model for model in models])

    @property
    def basis(self) -> Any:
        """The basis, with its size and penalty filled in; None for raw curves. By label, like `model`."""
        return self._by_slice([fit.predictor.basis for fit in self._fits])

    def predict(self, targets: TargetsLike, *, at: Any = None, chunks: Chunks = None) -> xr.DataArray:
        """The curves at the targets: (site, curve axis) for points, (curve axis, y, x) for grids."""
        return self._each(lambda one: one.field(Wanted("prediction"), targets, at, chunks))

    def variance(self, targets: TargetsLike, *, at: Any = None, chunks: Chunks = None) -> xr.DataArray:
        """The variance of the error in predicting a new raw observation, shaped like `predict`."""
        return self._each(lambda one: one.field(Wanted("variance"), targets, at, chunks))

    def interval(
        self, targets: TargetsLike, *, level: float = 0.9, at: Any = None, chunks: Chunks = None
    ) -> xr.DataArray:
        """Pointwise bands that hold a new raw observation with this probability, along a last dim `bound`.

        A band is the prediction ± a multiple of the root of `variance`. The multiple comes from the errors at sites
        that were left out, so it allows for heavy tails. The first call runs that cross-validation.
        """
        level = probability("level", level)
        return self._each(lambda one: one.interval(targets, level, at, chunks))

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
        """
        size, random = whole_number("size", size, 1), random_generator(seed)
        return self._each(lambda one: one.simulate(targets, size, random, at))

    def weights(self, targets: TargetsLike, *, at: Any = None, chunks: Chunks = None) -> xr.DataArray:
        """The weight of each data site's curve, along a last dim `data_site`. Unused sites have 0."""
        return self._each(lambda one: one.field(Wanted("weights"), targets, at, chunks))

    def cross_validate(self, *, folds: Any = None, refit: Refit = "auto", chunks: Chunks = None) -> xr.Dataset:
        """Predict each site from the others, as `ds.fkrig.cross_validate` does."""
        return cross_validate(self._slices, [(one.problem, one.fit) for one in self._fits], folds, refit, chunks)

    def to_dataset(self) -> xr.Dataset:
        """The fit with its data, to write to NetCDF or Zarr. `xfkrig.from_dataset` is the way back."""
        problem, layout = self._fits[0].problem, self._fits[0].source.table.layout
        parts = [fit.source.stored_as(storage.VALUES) for fit in self._fits]
        description = {
            "method": problem.name,
            "variable": None if layout.variable == UNNAMED else str(layout.variable),
            "overrides": {
                "x": layout.frame.x,
                "y": layout.frame.y,
                "along": layout.along,
                "distance": layout.frame.distance,
            },
            "options": problem.options,
            "slices": list(self._slices.sizes),
            "fits": [{"fitted": fitted_options(one.predictor), "settings": one.fit.settings} for one in self._fits],
        }
        return storage.pack(self._slices.join(parts, data_vars=[storage.VALUES]), description)

    def __repr__(self) -> str:
        return "\n".join(map(as_text, self._slices.labels, self._fits))

    def _repr_html_(self) -> str:
        return "\n".join(map(as_html, self._slices.labels, self._fits))

    @property
    def _frame(self) -> Frame:
        return self._fits[0].source.frame

    def _only_slice(self) -> FittedSlice:
        if len(self._fits) > 1:
            raise KrigingError(
                f"This takes a fit of one value of {next(iter(self._slices.sizes))!r}. Select it, and fit."
            )
        return self._fits[0]

    def _positions_from_text(self, text: str) -> Any:
        return self._fits[0].source.table.axis.from_text(text.split(","))

    def _by_slice(self, values: list[Any]) -> Any:
        return dict(zip(self._slices.labels, values, strict=True)) if self._slices.sizes else values[0]

    def _each(self, result: Callable[[FittedSlice], xr.DataArray]) -> xr.DataArray:
        return self._slices.join(self._slices.each(result, self._fits))


def from_dataset(stored: xr.Dataset) -> FittedKriging:
    """The fit that `FittedKriging.to_dataset` stored. Nothing is estimated again."""
    data, description = storage.unpack(stored)
    variable, name = description["variable"] or UNNAMED, description["method"]
    data = data.transpose(*description["slices"], ...).rename({storage.VALUES: variable})
    options = {key: value for key, value in description["options"].items() if key not in _SPENT_OPTIONS}
    with collected():  # they were given at the fit
        slices, problems = UnfittedSlice.of(
            data, Overrides(**description["overrides"]), name, {**description["options"], "variable": variable}
        )
    fits = []
    for problem, fit in zip(problems, description["fits"], strict=True):
        with problem.threads():
            predictor = configure(name, {**options, **fit["fitted"]}).fit(problem.source.observations)
        fits.append(FittedSlice(problem, Fit(predictor, fit["settings"])))
    return FittedKriging(slices, fits)
