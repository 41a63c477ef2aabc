"""The command `predict`."""

import math
from argparse import Namespace
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xfkrig.cli.files import is_geotiff
from xfkrig.cli.geotiff import with_covariate
from xfkrig.cli.inputs import open_new_data, open_regions, open_source, open_targets
from xfkrig.cli.options import FITTING, given, method_of
from xfkrig.cli.outputs import check_outputs, require_disk, write
from xfkrig.cli.scheduler import running
from xfkrig.labelled.reading.frame import Frame
from xfkrig.labelled.writing.cf import as_cf
from xfkrig.support.errors import KrigingError
from xfkrig.workflow.fitted import FittedKriging

_MOST_GRID_STEPS = 1_000_000


def predict(options: Namespace) -> None:
    inputs = [options.input, options.data, options.targets, options.regions, options.stations]
    check_outputs([options.output, options.save_fit], inputs, options.overwrite, rasters=not options.regions)
    if options.regions and (extra := given(options, ("at", "quantile", "above", "below"))):
        raise KrigingError(f"--{next(iter(extra))} does not apply to --regions, which gives means. Leave it out.")
    if options.freq and not options.regions:
        raise KrigingError("--freq applies only to --regions. Leave it out.")
    if options.save_fit and options.save_fit.suffix.lower() not in (".nc", ".zarr"):
        raise KrigingError(f"A fit cannot be stored in {options.save_fit}. Name a .nc or .zarr.")
    with running(options.scheduler, options.progress) as compute:
        source = open_source(options)
        date = source._date if isinstance(source, FittedKriging) else options.date
        if options.dates and date is None:
            raise KrigingError("--dates applies only to casts that are fitted with --date. For a series, use --at.")
        targets = open_targets(options, date) if options.targets else None
        fitted = (
            source if isinstance(source, FittedKriging) else source.fit(method_of(options), **given(options, FITTING))
        )
        if options.data:
            fitted = fitted.with_data(open_new_data(options, date))
        if options.regions:
            result = fitted.mean_over(open_regions(options, fitted._covariates), freq=options.freq)
        else:
            result = _fields(fitted, targets, options)
        write(result, options.output, compute)
        if options.save_fit:
            write(fitted.to_dataset(), options.save_fit, compute)
    first = next(iter(result.data_vars.values()))
    print(f"{fitted!r}\nWrote {options.output}: {' x '.join(f'{size:,} {dim}' for dim, size in first.sizes.items())}")


def _fields(fitted: FittedKriging, targets: xr.Dataset | None, options: Namespace) -> xr.Dataset:
    targets = _grid(options.grid, fitted._frame) if targets is None else targets
    if options.targets and is_geotiff(options.targets):
        targets = with_covariate(targets, fitted._covariates)
    if options.dates:
        if fitted._date in targets.variables:
            raise KrigingError(f"The targets have their own {fitted._date!r}. Drop that, or leave out --dates.")
        targets = targets.assign_coords({fitted._date: [one.strip() for one in options.dates.split(",")]})
    quantities: dict[str, Callable[..., Any]] = {
        "": fitted.predict,
        **({"variance": fitted.variance} if options.variance else {}),
    }
    if limits := given(options, ("above", "below")):
        quantities["probability"] = partial(fitted.probability, **limits)
    n_fields = len(quantities) + len(options.quantile or ())
    quantities |= {"quantile": partial(fitted.quantile, q=options.quantile)} if options.quantile else {}
    at = options.at and fitted._positions_from_text(options.at)
    n_values, bytes_each, share_wanted = fitted._size_of(targets, at)
    require_disk(options.output, n_fields * n_values, bytes_each, share_wanted)
    fields: dict[Hashable, xr.DataArray] = {}
    for ending, quantity in quantities.items():
        result = quantity(targets, at=at, chunks=options.chunks)
        each = (
            {result.name: result}
            if isinstance(result, xr.DataArray)
            else {f"{name}_{ending}" if ending else name: one for name, one in result.items()}
        )
        if ending == "variance":
            for field, name in zip(fields.values(), each, strict=True):
                if len(str(name).split()) == 1:  # CF lists the names with spaces between
                    field.attrs["ancillary_variables"] = name
        fields |= each
    return as_cf(xr.Dataset(fields))


def _grid(text: str, frame: Frame) -> xr.Dataset:
    try:
        west, east, south, north, step = map(float, text.split(","))
        east += 360 * (frame.angular and east < west)
        counts = [math.floor((high - low) / step + 1e-9) + 1 for low, high in ((west, east), (south, north))]
    except (ValueError, ZeroDivisionError, OverflowError):
        counts = [0]
    if min(counts) < 1 or max(counts) > _MOST_GRID_STEPS or not 0 < step < math.inf:
        raise KrigingError(
            f"--grid {text} is not valid. Give W,E,S,N,STEP with S <= N and a positive STEP that makes at most "
            f"{_MOST_GRID_STEPS:,} steps a side."
        )
    x, y = (np.round(low + step * np.arange(count), 10) for low, count in zip((west, south), counts, strict=True))
    return xr.Dataset(coords={frame.x: x, frame.y: y})
