"""The models that Strandberg, Sjöstedt de Luna and Mateu fit, and one timed cross-validation of each."""

import sys
import time
import warnings
from itertools import product

import dask
from dask.diagnostics import ProgressBar
from threadpoolctl import threadpool_limits

import xfkrig

FAMILIES = {"exponential": xfkrig.Exponential, "spherical": xfkrig.Spherical, "stable": xfkrig.Stable}
STRUCTURES = ("separable", "product_sum", "metric")


def okfd_models(bases, families=tuple(FAMILIES), **options):
    """Each model is a row of labels and the options of `cross_validate`. The fit is to the cloud of all pairs."""
    for basis, family in product(bases, families):
        labels = {"family": family, "basis": type(basis).__name__, "n_basis": basis.n_basis}
        yield labels, {"method": "okfd", "model": family, "basis": basis, "fit": "ols", "bins": None, **options}


def space_time_models(structure, families=tuple(FAMILIES), **options):
    """Every family for each part, fitted to the binned variogram."""
    for names in product(families, repeat=1 if structure == "metric" else 2):
        kind = {"separable": xfkrig.Separable, "product_sum": xfkrig.ProductSum, "metric": xfkrig.Metric}[structure]
        model = kind(*(FAMILIES[name]() for name in names))
        yield {"family": " x ".join(names)}, {"method": "st_krige", "model": model, "fit": "ols", **options}


def score(accessor, labels, options):
    """The seconds are the processor's, so other work on the machine changes them little."""
    start = time.process_time()
    with threadpool_limits(1), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", xfkrig.KrigingWarning)
        try:
            mspe, error = float(accessor.cross_validate(**options).mspe), ""
        except xfkrig.KrigingError as refusal:
            mspe, error = float("nan"), str(refusal)
    note = str(caught[0].message)[:60] if caught else ""
    return {**labels, "mspe": mspe, "seconds": time.process_time() - start, "warning": note, "error": error}


def in_parallel(tasks, workers):
    scheduler = "synchronous" if workers == 1 else "processes"
    with ProgressBar(minimum=10, dt=1, out=sys.stderr):
        calls = [dask.delayed(task)() for task in tasks]
        return dask.compute(*calls, scheduler=scheduler, num_workers=workers, chunksize=1)


def markdown(table, digits=3):
    table = table.reset_index()
    rows = [
        [f"{cell:.{digits}f}".replace("nan", "") if isinstance(cell, float) else str(cell) for cell in row]
        for row in table.astype(object).values
    ]
    lines = [list(map(str, table.columns)), ["---"] * table.shape[1], *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) + "\n"
