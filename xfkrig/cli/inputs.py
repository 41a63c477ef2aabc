"""What the command's input files hold: data, a stored fit, new data or regions."""

from argparse import Namespace
from collections.abc import Hashable
from typing import Any

import xarray as xr

from xfkrig.cli.files import is_table, open_input
from xfkrig.cli.options import DETECTION, FITTING, TABLE, given
from xfkrig.labelled.reading.conventions import quoted
from xfkrig.labelled.writing.storage import is_stored_fit
from xfkrig.support.errors import KrigingError
from xfkrig.support.packages import require_package
from xfkrig.workflow.accessor import KrigingAccessor
from xfkrig.workflow.fitted import FittedKriging, from_dataset


def open_source(options: Namespace) -> KrigingAccessor | FittedKriging:
    new, names = getattr(options, "data", None), given(options, ("x", "y", "along"))
    # The options for tables are for whichever of the inputs are tables.
    for_new = new and is_table(new) and not is_table(options.input)
    date = getattr(options, "date", None)
    dataset = open_input(options.input, {} if for_new else given(options, TABLE), names, options.missing, date=date)
    if is_stored_fit(dataset):
        if extra := given(options, ("method", "flags", *FITTING, *(("distance",) if for_new else DETECTION))):
            raise KrigingError(f"--{next(iter(extra)).replace('_', '-')} does not apply to a stored fit. Leave it out.")
        return from_dataset(dataset)
    # A table's columns were given their usual names as it was read.
    detection = given(options, DETECTION if dataset.encoding.get("source") else ("distance",))
    return KrigingAccessor(dataset)(**detection, flags=options.flags)


def open_new_data(options: Namespace, date: Hashable | None) -> xr.Dataset | xr.DataArray:
    table_options = given(options, TABLE) if is_table(options.data) else {}
    if is_stored_fit(
        dataset := open_input(
            options.data, table_options, given(options, ("x", "y", "along")), options.missing, date=date
        )
    ):
        raise KrigingError(f"--data {options.data} is a stored fit. Give the fit as INPUT, and the new data here.")
    # The one variable of a wide table has no name of its own.
    return dataset["value"].rename(None) if options.stations and list(dataset.data_vars) == ["value"] else dataset


def open_targets(options: Namespace, date: Hashable | None) -> xr.Dataset:
    """The targets' file. Where it and the data are tables, it may name its coordinates as the data do."""
    names = given(options, ("x", "y")) if is_table(options.targets) and is_table(options.input) else {}
    return open_input(options.targets, {}, missing=options.missing, date=date, **names)


def open_data(options: Namespace) -> KrigingAccessor:
    """The input, which must be data."""
    if isinstance(source := open_source(options), FittedKriging):
        raise KrigingError(
            f"{options.input} is a stored fit of one method. Give {options.command} the data themselves."
        )
    return source


def open_regions(options: Namespace, covariates: list[str]) -> Any:
    """A grid's one variable with the covariates as its coordinates, or the polygons that geopandas reads."""
    if is_table(path := options.regions) or any(path.glob("*.shp")):
        require_package("geopandas", "A file of polygons", "Install geopandas, or give a grid of region numbers.")
        import geopandas

        try:
            return geopandas.read_file(path)
        except (OSError, ValueError, RuntimeError) as error:
            raise KrigingError(f"{path} cannot be opened as polygons ({error}). Check the file.") from error
    grid = open_input(path, {}, missing=options.missing)
    grid = grid.set_coords([name for name, one in grid.data_vars.items() if name in covariates or not one.dims])
    names: list[Hashable] = [name for name in grid.data_vars if name in ("region", "regions", "mask")] or list(
        grid.data_vars
    )
    if len(names) != 1:
        raise KrigingError(f"{path} has the variables {quoted(names)}. Name the one with the regions 'region'.")
    return grid[names[0]]
