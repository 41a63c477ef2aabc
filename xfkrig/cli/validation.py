"""The commands `cross-validate` and `compare`."""

from argparse import Namespace

import xarray as xr

from xfkrig.cli.inputs import open_data, open_source
from xfkrig.cli.options import FITTING, given, method_of
from xfkrig.cli.outputs import check_outputs, write
from xfkrig.cli.scheduler import running
from xfkrig.labelled.slices import VARIABLE
from xfkrig.support.errors import KrigingError, warn_of
from xfkrig.workflow.fitted import FittedKriging


def cross_validate(options: Namespace) -> None:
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


def compare(options: Namespace) -> None:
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
