"""Cross-validating several candidates side by side."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xfkrig.labelled.slices import Slices
from xfkrig.labelled.writing.cf import as_cf
from xfkrig.labelled.writing.results import describe
from xfkrig.support import progress
from xfkrig.support.arguments import Chunks, Refit, one_of
from xfkrig.support.arrays import AnyArray, Floats
from xfkrig.support.errors import KrigingError, collected, warn_of
from xfkrig.workflow import graphs
from xfkrig.workflow.cross_validation import Validation, check_refit
from xfkrig.workflow.outcomes import Guarded, Outcome
from xfkrig.workflow.scoring import SCORES, Tally
from xfkrig.workflow.unfitted_slice import UnfittedSlice

Reader = Callable[[str, dict[str, Any]], tuple[Slices, list[UnfittedSlice]]]
_FUNCTIONAL: dict[str, dict[str, Any]] = {
    "okfd": {"method": "okfd"},
    "okfd_linear": {"method": "okfd", "trend": "linear"},
    **{method: {"method": method} for method in ("pwfk", "fktm", "fpca_krige")},
}
_SPACE_TIME = {model: {"method": "st_krige", "model": model} for model in ("separable", "product_sum", "metric")}
_MOST_DEFAULT_FOLDS = 500
_NUMBERS = ("mspe", "mspe_se", "difference_se", "crps", "coverage", "normal_coverage", "scored", "seconds")
_TEXTS = ("error", "warnings")
_FEWER_VALUES = (
    "It was scored on fewer values than another candidate, so their errors do not compare. Drop the positions or "
    "sites that it cannot predict, and compare again."
)


def _validations(read: Reader, options: dict[str, Any], folds: Any, refit: Refit) -> list[Validation]:
    """The cross-validations of one candidate, for each slice."""
    options = dict(options)
    method, refit = options.pop("method", "okfd"), options.pop("refit", refit)
    variable = options.pop("variable") if "variables" in options else None
    slices, unfitted = read(method, options)
    if slices.names:
        unfitted = list(slices.by_variable(unfitted)[slices.names.index(one_of("variable", variable, slices.names))])
    return [Validation.of(one, folds, refit) for one in unfitted]


def compare(
    read: Reader, candidates: Any, variable: Hashable | None, folds: Any, refit: Refit, chunks: Chunks
) -> xr.Dataset:
    check_refit(refit)
    named = None if candidates is None else _checked(candidates, variable)
    variable = variable if named is None else next(iter(named.values()))["variable"]
    # What is wrong with the data or the folds is no candidate's fault, and is said once.
    all_transform = named is not None and all(one.get("transform") is not None for one in named.values())
    with collected() as of_data:
        plain = _validations(read, {"variable": variable, "transform": "auto" if all_transform else None}, folds, refit)
    source, n_folds = plain[0].unfitted.source, max(len(one.folds) for one in plain)
    graphs.fold_groups(plain[0].folds, chunks, refits=True)
    if named is None:
        named = _checked(_defaults(bool(source.table.casts), n_folds, refit), variable)
    warn_of(of_data)

    prepared = [Guarded(_validations)(read, options, folds, refit) for options in named.values()]
    table = graphs.later(_tabulate, *(_row(one, set(of_data), chunks) for one in prepared))
    if chunks is None and not source.table.lazy:
        with progress.shown("Comparing"):
            columns = graphs.computed(table)
        for label, notes in zip(named, columns["warnings"], strict=True):
            warn_of(notes.splitlines(), f"Candidate {label!r}: ")
    else:
        kinds = {**dict.fromkeys(_NUMBERS, float), **dict.fromkeys(_TEXTS, object)}
        columns = {name: graphs.lazy_array(table[name], (len(named),), kind) for name, kind in kinds.items()}
    refits = [not one.error and one.value[0].refits for one in prepared]
    coords = {"candidate": np.array(list(named), dtype=object), "refit": ("candidate", np.array(refits, dtype=np.int8))}
    attrs = {name: describe(source.table, name)[1] for name in SCORES}
    attrs["mspe_se"] = {**attrs["mspe"], "long_name": "standard error of mspe over the sites"}
    attrs["difference_se"] = {**attrs["mspe"], "long_name": "standard error of the difference from the lowest mspe"}
    attrs["seconds"] = {"long_name": "processor time", "units": "s"}
    result = xr.Dataset(
        {name: ("candidate", values, attrs.get(name)) for name, values in columns.items()},
        coords,
        {"distance": source.frame.distance, "folds": n_folds, **source.table.sampling},
    )
    return as_cf(result)


def _defaults(smoothed: bool, n_folds: int, refit: Refit) -> dict[str, dict[str, Any]]:
    if n_folds > _MOST_DEFAULT_FOLDS and refit:
        raise KrigingError(
            f"The default candidates would be fitted in each of {n_folds:,} folds, and the limit is "
            f"{_MOST_DEFAULT_FOLDS}. Give folds=10, or name the candidates."
        )
    # Positions that no two sites share leave the space-time solvers without structure, and take them minutes.
    return _FUNCTIONAL if smoothed else {**_FUNCTIONAL, **_SPACE_TIME}


def _checked(candidates: Any, variable: Hashable | None) -> dict[str, dict[str, Any]]:
    if (
        not isinstance(candidates, Mapping)
        or not candidates
        or not all(isinstance(label, str) and isinstance(one, Mapping) for label, one in candidates.items())
    ):
        raise KrigingError(
            f"candidates={candidates!r} is not valid. Give the options by label, as in "
            "{'plain': {'method': 'okfd'}, 'stable': {'method': 'okfd', 'model': 'stable'}}."
        )
    variables = [name for name in (variable, *(one.get("variable") for one in candidates.values())) if name is not None]
    if any(name != variables[0] for name in variables):
        raise KrigingError("The candidates name different variables, whose errors do not compare. Give one variable=.")
    return {label: {**one, "variable": next(iter(variables), None)} for label, one in candidates.items()}


def _row(prepared: Outcome, said: set[str], chunks: Chunks) -> Any:
    """The tasks of one candidate: a fit unless each fold has its own, the groups of folds, and their scores."""
    scores, steps = [], []

    def run(task: Callable[..., Any], cases: Sequence[Sequence[Any]]) -> list[Any]:
        outcomes = graphs.later_each(Guarded(task), cases)
        steps.extend(graphs.later_each(Outcome.without_value, [(one,) for one in outcomes]))
        return outcomes

    for one in prepared.value or ():
        tally = one.run(run, graphs.fold_groups(one.folds, chunks, one.refits))[1]
        scores.append(graphs.later(Guarded(Tally.scores), tally))
    own = Outcome(None, prepared.error, notes=tuple(note for note in prepared.notes if note not in said))
    return graphs.later(partial(_summarise, own), scores, steps)


def _summarise(reading: Outcome, scores: list[Outcome], steps: list[Outcome]) -> dict[str, Any]:
    outcomes = [reading, *steps, *scores]
    row = {
        "seconds": sum(one.seconds for one in outcomes),
        "error": next((one.error for one in outcomes if one.error), ""),
        "warnings": "\n".join(dict.fromkeys(note for one in outcomes for note in one.notes)),
    }
    if row["error"]:
        return row
    means = {name: np.mean([one.value[name] for one in scores]) for name in SCORES}
    if np.isnan(means["mspe"]):
        return {**row, "error": "No value could be predicted from the other folds. Use more folds or a simpler trend."}
    by_site = np.ma.masked_invalid([one.value["site_mspe"] for one in scores]).mean(axis=0).filled(np.nan)
    return {**row, **means, "mspe_se": _standard_error(by_site), "site_mspe": by_site}


def _tabulate(*rows: dict[str, Any]) -> dict[str, AnyArray]:
    if scored := [row for row in rows if "mspe" in row]:
        best = min(scored, key=lambda row: row["mspe"])["site_mspe"]
        rows = tuple({**row, "difference_se": _standard_error(row.get("site_mspe", np.nan) - best)} for row in rows)
        most = max(row["scored"] for row in scored)
        rows = tuple(_with_warning(row, _FEWER_VALUES) if row.get("scored", most) < most else row for row in rows)
    numbers = {name: np.array([row.get(name, np.nan) for row in rows]) for name in _NUMBERS}
    return {**numbers, **{name: np.array([row[name] for row in rows], dtype=object) for name in _TEXTS}}


def _with_warning(row: dict[str, Any], text: str) -> dict[str, Any]:
    return {**row, "warnings": f"{row['warnings']}\n{text}".lstrip()}


def _standard_error(by_site: Floats) -> float:
    known = by_site[np.isfinite(by_site)]
    return float(known.std(ddof=1) / np.sqrt(len(known))) if len(known) > 1 else np.nan
