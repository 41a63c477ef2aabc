"""A fitted method, as users hold it and store it."""

import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr

from xfkrig.errors import KrigingWarning
from xfkrig.fields import FittedSlice
from xfkrig.labelled import storage
from xfkrig.labelled.frame import Frame, Overrides
from xfkrig.labelled.reading import UNNAMED
from xfkrig.labelled.slices import Slices
from xfkrig.labelled.targets import TargetsLike
from xfkrig.methods import configure
from xfkrig.methods.interface import Quantity
from xfkrig.parallel import Chunks
from xfkrig.problem import Problem, Refit, cross_validate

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

        For FPCA kriging, and for data with a further dim, it is a dict of them by label.
        """
        models = [fit.predictor.model for fit in self._fits]
        return self._by_slice([dict(model) if isinstance(model, Mapping) else model for model in models])

    @property
    def basis(self) -> Any:
        """The basis, with its size and penalty filled in; None for raw curves. By label, like `model`."""
        return self._by_slice([fit.predictor.basis for fit in self._fits])

    def predict(self, targets: TargetsLike, *, at: Any = None, chunks: Chunks = None) -> xr.DataArray:
        """The curves at the targets: (site, curve axis) for points, (curve axis, y, x) for grids."""
        return self._field("prediction", targets, at, chunks)

    def variance(self, targets: TargetsLike, *, at: Any = None, chunks: Chunks = None) -> xr.DataArray:
        """The variance of the error in predicting a new raw observation, shaped like `predict`."""
        return self._field("variance", targets, at, chunks)

    def weights(self, targets: TargetsLike, *, at: Any = None, chunks: Chunks = None) -> xr.DataArray:
        """The weight of each data site's curve, along a last dim `data_site`. Unused sites have 0."""
        return self._field("weights", targets, at, chunks)

    def cross_validate(self, *, folds: Any = None, refit: Refit = "auto", chunks: Chunks = None) -> xr.Dataset:
        """Predict each site from the others, as `ds.fkrig.cross_validate` does."""
        return cross_validate(self._slices, [(fit.problem, fit.predictor) for fit in self._fits], folds, refit, chunks)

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
            "fits": [
                {"fitted": {"model": fit.predictor.model, **fit.predictor.choices}, "settings": fit.settings}
                for fit in self._fits
            ],
        }
        return storage.pack(self._slices.join(parts, data_vars=[storage.VALUES]), description)

    def __repr__(self) -> str:
        return "\n".join(
            f"{label} {fit!r}".lstrip() for label, fit in zip(self._slices.labels, self._fits, strict=True)
        )

    @property
    def _frame(self) -> Frame:
        return self._fits[0].source.frame

    def _positions_from_text(self, text: str) -> Any:
        return self._fits[0].source.table.axis.from_text(text.split(","))

    def _by_slice(self, values: list[Any]) -> Any:
        return dict(zip(self._slices.labels, values, strict=True)) if self._slices.sizes else values[0]

    def _field(self, quantity: Quantity, targets: TargetsLike, at: Any, chunks: Chunks) -> xr.DataArray:
        return self._slices.join(self._slices.each(lambda fit: fit.field(quantity, targets, at, chunks), self._fits))


def from_dataset(stored: xr.Dataset) -> FittedKriging:
    """The fit that `FittedKriging.to_dataset` stored. Nothing is estimated again."""
    data, description = storage.unpack(stored)
    variable, name = description["variable"] or UNNAMED, description["method"]
    data = data.transpose(*description["slices"], ...).rename({storage.VALUES: variable})
    options = {key: value for key, value in description["options"].items() if key not in _SPENT_OPTIONS}
    with warnings.catch_warnings(action="ignore", category=KrigingWarning):  # they were given at the fit
        slices, problems = Problem.of(
            data, Overrides(**description["overrides"]), name, {**description["options"], "variable": variable}
        )
    fits = []
    for problem, fit in zip(problems, description["fits"], strict=True):
        with problem.threads():
            predictor = configure(name, {**options, **fit["fitted"]}).fit(problem.source.observations)
        fits.append(FittedSlice(problem, predictor, fit["settings"]))
    return FittedKriging(slices, fits)
