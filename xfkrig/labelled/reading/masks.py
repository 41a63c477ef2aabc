"""The targets' mask: of places, or of places and positions, as a sea floor is."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xfkrig.data.curves.axis import Axis
from xfkrig.labelled.reading.positions import CurveAxis, label_text
from xfkrig.labelled.reading.repeats import without_repeats
from xfkrig.labelled.reading.units import differ, units_of
from xfkrig.support.arrays import AnyArray
from xfkrig.support.errors import KrigingError, warn

POSITION_DIM = "__xfkrig_position__"


def read_mask(
    dataset: xr.Dataset, dims: tuple[Hashable, ...], axis: CurveAxis, labels: AnyArray
) -> tuple[xr.Variable, xr.Variable | None]:
    """The targets that are wanted at any of the labels; and at which of those, if that differs along them."""
    if "mask" not in dataset.variables:
        return xr.Variable((), True), None
    mask = without_repeats(dataset["mask"].variable, set(dataset["mask"].dims) - set(dims))
    own = tuple(dim for dim in mask.dims if dim not in dims)
    if own and (len(own) > 1 or axis.name not in dataset.variables or dataset[axis.name].dims != own):
        along = "" if axis.name is None else f", or per target and {axis.name!r}, with that as a coordinate"
        raise KrigingError(f"The targets' mask has dims {mask.dims}. Give it one value per target{along}.")
    if mask.dtype.kind != "b":
        warn(f"The targets' mask holds {mask.dtype}, not booleans, so it masks nothing. Use .astype(bool).")
        return xr.Variable((), True), None
    if not own:
        return mask, None
    if differ(units := units_of(dataset[axis.name]), axis.units) and not axis.in_days:
        raise KrigingError(f"{axis.name!r} is in {axis.units} in the data and in {units} in the mask. Convert one.")
    levels, first = np.unique(axis.resolve(dataset[axis.name].values)[1], return_index=True)
    positions, steps = axis.resolve(labels)[1], np.diff(levels) if len(levels) > 1 else np.zeros(1)
    if (beyond := (positions < levels[0] - steps[0] / 2) | (positions > levels[-1] + steps[-1] / 2)).any():
        raise KrigingError(
            f"The targets' mask says nothing of {axis.name} {label_text(labels[beyond.argmax()])}, which is beyond its "
            "own. Extend the mask, check its sign, or choose the positions with at=."
        )
    # Between two of its levels, a position is open only if both are.
    ends = Axis(levels, False, 0.0).bracket(positions)[:2]
    above, below = (mask.isel({own[0]: xr.Variable(POSITION_DIM, first[one])}) for one in ends)
    return (above & below).any(POSITION_DIM), above & below
