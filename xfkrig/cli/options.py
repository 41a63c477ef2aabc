"""The command's arguments."""

import re
import shlex
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from xfkrig.cli.values import (
    NONE,
    as_chunks,
    as_error,
    as_names,
    as_number_list,
    as_number_or_text,
    as_trend_term,
    as_value,
)
from xfkrig.methods import METHODS
from xfkrig.support.errors import KrigingError

FITTING = {
    "variable": "the variable to krige, if several hold curves",
    "variables": "cokrige: the variables to krige together, with commas between",
    "model": "a name such as spherical or product_sum, or a model such as 'Matern(shape=1.5)'",
    "basis": "none, auto, or a basis such as 'Fourier(11)'",
    "weight_basis": "pwfk: auto, or a basis such as 'BSpline(6)'",
    "components": "fpca_krige: auto or a number",
    "fit": "auto, reml, ols, wls or cv",
    "trend": "none, linear, quadratic, a covariate or a time basis; repeat it for several",
    "trend_fit": "gls, ols or pointwise",
    "neighbors": "auto, none (exact) or a number of nearest sites",
    "transform": "none, auto, sqrt, log, direction, or a transform such as 'BoxCox(1/3)'",
    "error": "the standard deviation of measurement error: none, a number, or a variable's name",
    "date": "for casts, the name of each one's own date",
    "bins": "least-squares fits: a count, edges such as 0,50,100, or none",
    "max_distance": "least-squares fits: the longest distance",
    "time_lags": "st_krige's least-squares fits: days, such as 0,1,2,3",
}
OF_RECORDS = {
    "variable": "the variable, if several hold curves",
    "trend": "none, linear, quadratic or a covariate; repeat it for several",
    "transform": f"{FITTING['transform']} (default: auto)",
}
DETECTION = {
    "x": "the name of the longitude or x coordinate",
    "y": "the name of the latitude or y coordinate",
    "along": "the name of the curve axis",
    "distance": "geographic or euclidean",
}
TABLE = {
    "stations": "the table of stations that goes with a wide table",
    "site": "the column of station ids",
    "encoding": "such as latin-1",
    "sep": "the separator",
    "decimal": "the decimal mark",
    "date_format": "such as %%d/%%m/%%Y",
}


def parse(arguments: Sequence[str]) -> Namespace:
    parser = ArgumentParser(prog="xfkrig", description="Kriging of curves at unobserved places.")
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="simulate stations, cross-validate, krige a grid and draw it")
    demo.add_argument("-o", "--output", type=Path, help="the folder for its three files (default: a temporary one)")

    predict = commands.add_parser(
        "predict",
        help="krige curves at targets or on a grid",
        epilog="example: xfkrig predict stations.nc --grid -68,-60,43,48,0.1 --variance -o kriged.zarr",
    )
    where = predict.add_mutually_exclusive_group(required=True)
    where.add_argument("--targets", type=Path, metavar="FILE", help="a table, NetCDF, Zarr or GeoTIFF of places")
    where.add_argument("--grid", metavar="W,E,S,N,STEP", help="a grid, in the data's coordinates")
    where.add_argument("--regions", type=Path, metavar="FILE", help="polygons, or a grid of region numbers, to average")
    predict.add_argument("--freq", help="with --regions, average over periods too, such as YS or MS")
    predict.add_argument("-o", "--output", type=Path, required=True, help="a .nc, .zarr, .csv or .tif")
    predict.add_argument(
        "--data", type=Path, metavar="NEW", help="krige these data, with the parameters that INPUT has or gives"
    )
    predict.add_argument("--at", metavar="A,B,...", help="dates or positions (default: the observed ones)")
    predict.add_argument(
        "--dates",
        metavar="A,B,...",
        help="with --date, the dates of the maps (default: the targets' own, or the mean over time)",
    )
    predict.add_argument("--variance", action="store_true", help="write the variance too")
    predict.add_argument(
        "--quantile", type=as_number_list, action="extend", metavar="Q,...", help="write these quantiles too"
    )
    for side in ("above", "below"):
        predict.add_argument(f"--{side}", type=float, metavar="VALUE", help=f"write the chance of a value {side} this")
    predict.add_argument(
        "--save-fit", type=Path, metavar="FILE", help="store the fit in a .nc or .zarr, to use as INPUT"
    )

    validate = commands.add_parser("cross-validate", help="predict each site from the others, and print the error")
    validate.add_argument("-o", "--output", type=Path, help="also write the predictions to a .nc, .zarr or .csv")
    validate.add_argument("--above", type=float, metavar="VALUE", help="score the chance of a value above this")
    compare = commands.add_parser("compare", help="cross-validate several methods on the same folds, and print a table")
    compare.add_argument("-o", "--output", type=Path, help="also write the table to a .nc, .zarr or .csv")
    compare.add_argument("--variable", help=FITTING["variable"])
    compare.add_argument(
        "--candidate", "--candidates", dest="candidates", type=_candidate, action="append", metavar="[LABEL=]OPTIONS",
        help="a method and its options, such as 'smooth=okfd --basis auto'; repeat it (default: a set of each method)",
    )  # fmt: skip
    for command in (validate, compare):
        command.add_argument("--folds", type=int, help="a number of folds (default: leave one site out)")
        command.add_argument("--refit", action=BooleanOptionalAction, default="auto", help="fit again in each fold")
    for command in (predict, validate):
        fitting = command.add_argument_group("fitting")
        fitting.add_argument("--method", choices=list(METHODS), help="default: okfd, or cokrige with --variables")
        _add_fitting(fitting)
    fill = commands.add_parser("fill", help="fill the gaps of station records")
    fill.add_argument("-o", "--output", type=Path, required=True, help="a .nc, .zarr or .csv")
    fill.add_argument(
        "--max-gap", type=as_number_or_text, metavar="LENGTH", help="leave longer gaps, such as 3D or 12h, unfilled"
    )
    check = commands.add_parser("check", help="print the stations and the values that do not fit their neighbours")
    check.add_argument("-o", "--output", type=Path, help="also write all scores and flags to a .nc, .zarr or .csv")
    for command in (fill, check):
        _add_fitting(command, OF_RECORDS)
    for command in (predict, validate, compare, fill, check):
        _add_shared(command, uses_dask=command not in (fill, check))
    # argparse would take a western longitude for an option.
    joined: list[str] = []
    for argument in arguments:
        joined.append(
            f"{joined.pop()}={argument}"
            if joined[-1:] in (["--grid"], ["--at"], ["--missing"], ["--above"], ["--below"])
            else argument
        )
    return parser.parse_args(joined)


def given(options: Namespace, names: Any) -> dict[str, Any]:
    """The named options that are on the command line."""
    values = {name: getattr(options, name) for name in names if getattr(options, name, None) is not None}
    if len(trend := values.get("trend", ())) == 1 and (trend[0] is NONE or isinstance(trend[0], dict)):
        values["trend"] = trend[0]
    elif NONE in trend:
        raise KrigingError("--trend none does not go with another --trend. Leave one of them out.")
    return {name: None if value is NONE else value for name, value in values.items()}


def method_of(options: Namespace) -> str:
    return str(options.method or ("cokrige" if options.variables else "okfd"))


def _add_fitting(parser: Any, options: Mapping[str, str] = FITTING) -> None:
    kinds: dict[str, Callable[[str], Any]] = {
        "variable": str,
        "date": str,
        "variables": as_names,
        "error": as_error,
        "trend": as_trend_term,
    }
    for name, text in options.items():
        kind = kinds.get(name, as_value)
        parser.add_argument(_flag(name), type=kind, action="append" if name == "trend" else "store", help=text)


def _candidate(text: str) -> tuple[str, dict[str, Any]]:
    named = re.fullmatch(r"((?:(?!\s--)[^=])*)=(.*)", text)
    label, words = named.groups() if named else (text, text)
    parser = ArgumentParser(prog="xfkrig compare --candidate", add_help=False)
    parser.add_argument("method", choices=list(METHODS))
    _add_fitting(parser)
    try:
        arguments = shlex.split(words)
    except ValueError as error:
        parser.error(f"{error} in {text!r}")
    return label, given(parser.parse_args(arguments), ("method", *FITTING))


def _add_shared(command: ArgumentParser, uses_dask: bool) -> None:
    kinds = "NetCDF, Zarr, a text table, or a stored fit" if uses_dask else "NetCDF, Zarr or a text table"
    command.add_argument("input", type=Path, metavar="INPUT", help=kinds)
    command.add_argument("--overwrite", action="store_true", help="replace outputs that exist")
    command.add_argument(
        "--missing",
        action="append",
        metavar="VALUE",
        help="a number or a text that marks a gap in any input; repeat it",
    )
    command.add_argument(
        "--flags",
        action=BooleanOptionalAction,
        help="make gaps of the values that quality flags call bad (default: yes)",
    )
    for title, group in (("overriding what is detected", DETECTION), ("text tables", TABLE)):
        section = command.add_argument_group(title)
        for name, text in group.items():
            section.add_argument(_flag(name), type=Path if name == "stations" else str, help=text)
    if not uses_dask:
        return
    running = command.add_argument_group("running")
    running.add_argument("--chunks", type=as_chunks, default="auto", help="auto, or targets or folds per task")
    running.add_argument("--scheduler", metavar="ADDRESS", help="a dask scheduler, such as tcp://127.0.0.1:8786")
    running.add_argument("--progress", action=BooleanOptionalAction, help="show a bar (default: in a terminal)")


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
