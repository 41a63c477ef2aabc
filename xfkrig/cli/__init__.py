"""The `xfkrig` command: a thin layer over the accessor."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Hashable, Sequence
from functools import cache, partial
from typing import Any

import xarray as xr

from xfkrig.cli.demo import demo
from xfkrig.cli.files import check_outputs, is_geotiff, make_grid, require_disk, write
from xfkrig.cli.geotiff import with_covariate
from xfkrig.cli.inputs import open_data, open_new_data, open_regions, open_source, open_targets
from xfkrig.cli.options import FITTING, given, method_of, parse
from xfkrig.cli.records import check, fill
from xfkrig.cli.scheduler import running
from xfkrig.cli.signals import interruptible
from xfkrig.labelled.slices import VARIABLE
from xfkrig.labelled.writing.cf import as_cf
from xfkrig.support.errors import KrigingError, KrigingWarning, warn_of
from xfkrig.workflow.fitted import FittedKriging


def main(arguments: Sequence[str] | None = None) -> int:
    options = parse(sys.argv[1:] if arguments is None else arguments)
    try:
        with warnings.catch_warnings(), interruptible():
            warnings.simplefilter("always", KrigingWarning)
            # Zarr's notice concerns xarray's default, which makes a store quick to open and which no flag changes.
            warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
            say = cache(lambda text: print(f"xfkrig: warning: {text}", file=sys.stderr))  # each once
            warnings.showwarning = lambda message, *_, **__: say(str(message))
            commands = {"demo": demo, "predict": _predict, "cross-validate": _cross_validate, "compare": _compare}
            commands |= {"fill": fill, "check": check}
            commands[options.command](options)
    except (KrigingError, OSError) as error:
        print(f"xfkrig: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("xfkrig: interrupted; no unfinished output was left.", file=sys.stderr)
        return 130
    return 0


def _predict(options: Namespace) -> None:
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
    targets = make_grid(options.grid, fitted._frame) if targets is None else targets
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


def _cross_validate(options: Namespace) -> None:
    check_outputs([options.output], [options.input, options.stations], options.overwrite)
    with running(options.scheduler, options.progress) as compute:
        source = open_source(options)
        shared = {"folds": options.folds, "refit": options.refit, "chunks": options.chunks, "above": options.above}
        if isinstance(source, FittedKriging):
            result = source.cross_validate(**shared)
        else:
            result = source.cross_validate(method_of(options), **shared, **given(options, FITTING))
        result = compute(result)
        if options.output:
            write(result, options.output, compute)
    for key, value in (item for item in result.attrs.items() if item[0] != "Conventions"):
        print(f"{key}: {value}")
    for name in result[VARIABLE].values if VARIABLE in result.mspe.dims else [None]:
        print(f"{name}:\n" * bool(name), end="")
        _print_scores(result.sel({VARIABLE: name}) if name else result, options.above)


def _print_scores(result: xr.Dataset, above: float | None) -> None:
    for name in ("coverage", "normal_coverage"):
        print(f"{name}: {float(result[name]):.6g} ({result[name].long_name})")
    if above is not None:
        print(f"brier: {float(result.brier):.6g} (of the chance of a value above {above:g})")
    for name in ("crps", "mspe"):
        print(f"{name}: {float(result[name]):.6g} {result[name].attrs.get('units', '')}".rstrip())


def _compare(options: Namespace) -> None:
    check_outputs([options.output], [options.input, options.stations], options.overwrite)
    candidates = options.candidates and dict(options.candidates)
    if candidates and len(candidates) < len(options.candidates):
        raise KrigingError("Two candidates have the same label. Give each its own, as in 'smooth=okfd --basis auto'.")
    with running(options.scheduler, options.progress) as compute:
        source = open_data(options)
        shared = {"folds": options.folds, "refit": options.refit, "chunks": options.chunks}
        result = compute(source.compare(candidates, variable=options.variable, **shared))
        if options.output:
            write(result, options.output, compute)
    table = result.to_dataframe().sort_values("mspe", kind="stable")
    print(f"{result.mspe.long_name} ({result.mspe.attrs.get('units', 'no unit')}), in {result.attrs['folds']} folds")
    numbers = table.drop(columns=["error", "warnings"]).reset_index()
    print(numbers.to_string(index=False, na_rep="-", float_format="{:.4g}".format))
    for label, row in table.iterrows():
        warn_of(row["warnings"].splitlines(), f"Candidate {label!r}: ")
        if row["error"]:
            print(f"{label} failed: {row['error']}")
    if table["error"].all():
        raise KrigingError("Every candidate failed. The reasons are above.")
