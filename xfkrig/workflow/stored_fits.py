"""Storing a fit as its data and its parameters, and conditioning them again when it is opened."""

from dataclasses import replace

import xarray as xr

from xfkrig.data.curves.sharing import CommonAxis, axis_for_casts
from xfkrig.labelled.reading.frame import Overrides
from xfkrig.labelled.reading.layout import UNNAMED
from xfkrig.labelled.reading.table import Table
from xfkrig.labelled.slices import Slices
from xfkrig.labelled.writing import storage
from xfkrig.methods import METHODS, method_class
from xfkrig.support.errors import collected
from xfkrig.workflow.fitted_slice import FittedSlice
from xfkrig.workflow.variables import options_of, read_slices


def store(slices: Slices, fits: list[FittedSlice]) -> xr.Dataset:
    unfitted, layout = fits[0].unfitted, fits[0].source.table.layout
    each = slices.by_variable(fits)
    description = {
        "method": unfitted.name,
        "variable": None if layout.variable == UNNAMED or slices.names else str(layout.variable),
        "overrides": {
            "x": layout.frame.x,
            "y": layout.frame.y,
            "along": layout.along,
            "distance": layout.frame.distance,
            "repeats": layout.repeats,
        },
        "flags": unfitted.flags,
        "options": options_of([own[0].unfitted.options for own in each]),
        "slices": list(slices.further.sizes),
        "borrows": unfitted.borrows,
        "streams": unfitted.streams,
        "fits": [{"parameters": fit.parameters, "common_axis": _common_axis(fit.source.table)} for fit in fits],
    }
    parts = [
        slices.further.join([fit.source.stored_as(name) for fit in own], data_vars=[name])
        for name, own in zip(storage.value_names(len(each)), each, strict=True)
    ]
    data = parts[0].assign(
        {name: one for part in parts[1:] for name, one in part.variables.items() if name not in parts[0].variables}
    )
    return storage.pack(data, layout.frame, description)


def reopen(stored: xr.Dataset) -> tuple[Slices, list[FittedSlice]]:
    from xfkrig.methods import format1

    for name in METHODS:
        method_class(name)  # its module registers the kinds of parameters that it stores
    data, description = storage.unpack(stored)
    variable, name, options = description["variable"] or UNNAMED, description["method"], description["options"]
    names = options.get("variables", [variable])
    data = data.transpose(*description["slices"], ...).rename(
        dict(zip(storage.value_names(len(names)), names, strict=True))
    )
    fits = []
    with collected():  # the warnings were given at the fit
        overrides = Overrides(**description["overrides"], flags=False)  # what they call bad is a gap already
        format1_axis = CommonAxis() if method_class(name).takes_own_positions else axis_for_casts
        common = [fit.get("common_axis", format1_axis) for fit in description["fits"]]
        streams = description.get("streams", name == "okfd")  # up to format 2, no other method did
        given = {"transform": None, **options, "variable": None if len(names) > 1 else variable}
        slices, unfitted = read_slices(data, overrides, name, given, common, streams)
        for one, fit in zip(unfitted, description["fits"], strict=True):
            observations = one.source.observations
            with one.threads():
                parameters = fit.get("parameters") or format1.migrated(name, options, fit, observations)
                predictor = parameters.condition(observations)
            one = replace(one, borrows=description.get("borrows", False), flags=description.get("flags", True))
            fits.append(FittedSlice(one, predictor))
    return slices, fits


def _common_axis(table: Table) -> CommonAxis:
    return table.own.common if table.own else CommonAxis()
