"""The tables of long records in the docs: `python -m tests.benchmarks.long_records [part of a row's text]`."""

import sys
import tempfile
import time
import warnings
from unittest.mock import patch

import dask
import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from tests.benchmarks.measure import in_own_process
from tests.datasets import TARGETS, real, shared_file, stations
from xfkrig.labelled.reading import record

# The real records are too short to be streamed, so the limit is lowered, and the stretches are the shortest there are.
STREAMED = {"MOST_LOADED_POSITIONS": 4000, "STRETCH_LIMITS": (1000, 1000)}
WHOLE = {"SAMPLED_POSITIONS": np.inf}


def germany():
    values, places = (
        pd.read_csv(shared_file(f"data/published/ecad_germany_{name}.csv"), skipinitialspace=True, index_col=0)
        for name in ("tmean_wide", "stations")
    )
    coords = {"lon": ("site", places.longitude), "lat": ("site", places.latitude), "time": np.arange(len(values))}
    return xr.DataArray(values.to_numpy().T, coords, ("site", "time"), name="temperature")


DATA = {"ECA&D, temperature": germany, "aqi36, pm25": lambda: real("aqi36").pm25}


def results(known, targets, limits, model):
    with patch.multiple(record, **limits):
        fitted = known.fkrig.fit("st_krige", model=model)
        return fitted.model, *(one(targets).values for one in (fitted.predict, fitted.variance, fitted.interval))


def differences(data, model):
    """Every fourth site is withheld, and predicted from the whole record, in stretches, and so with the same model."""
    known, targets = data[np.arange(len(data)) % 4 > 0], data[::4]
    truth, seen = targets.values, known.notnull().any("site").values
    chosen, whole, whole_variance, whole_band = results(known, targets, WHOLE, model)
    _, streamed, variance, band = results(known, targets, STREAMED, model)
    same = results(known, targets, STREAMED, chosen)[1]
    errors = [np.sqrt(np.nanmean((one - truth) ** 2)) for one in (whole, streamed)]
    shifts = [np.sqrt(np.mean((one - whole)[:, seen] ** 2)) / errors[0] for one in (same, streamed)]
    ratios = pd.Series((variance / whole_variance).mean(axis=0))[seen].groupby(lambda step: step // 1000).mean()
    inside = [(one[..., 0] <= truth) & (truth <= one[..., 1]) for one in (whole_band, band)]
    held = [one[np.isfinite(truth)].mean() for one in inside]
    return (
        f"{shifts[0]:.1%} | {shifts[1]:.1%} | {errors[0]:.4g}, {errors[1]:.4g} "
        f"| {ratios.min():.2f} to {ratios.max():.2f} | {held[0]:.3f}, {held[1]:.3f}"
    )


def write(n_steps, path):
    data = stations(50, 1000, gaps=0.02)
    values = da.tile(da.from_array(data.z.values), (1, n_steps // 1000)).rechunk((-1, 10_000))
    xr.Dataset(
        {"z": (("site", "time"), values)}, {"x": data.x.variable, "y": data.y.variable, "time": np.arange(n_steps)}
    ).to_zarr(path, consolidated=False)


def krige(path, limits):
    start = time.perf_counter()
    with patch.multiple(record, **limits), dask.config.set(scheduler="synchronous"):
        xr.open_zarr(path, consolidated=False).fkrig.fit("st_krige").predict(TARGETS).to_zarr(
            f"{path}/result", mode="w", consolidated=False
        )
    return time.perf_counter() - start


def peaks(n_steps):
    with tempfile.TemporaryDirectory() as path:
        in_own_process(write, n_steps, path)
        for limits in (WHOLE, {"STRETCH_LIMITS": record.STRETCH_LIMITS}):
            seconds, peak = in_own_process(krige, path, limits)
            yield f"{peak / 1e6:,.0f} MB, {seconds:.0f} s"


def main(wanted=""):
    warnings.simplefilter("ignore")
    for name, read in DATA.items():
        for model in ("separable", "product_sum"):
            if wanted in (row := f"| {name} | {model} |"):
                print(row, differences(read(), model), "|", flush=True)
    for n_steps in (100_000, 400_000):
        if wanted in (row := f"| {n_steps:,} steps |"):
            print(row, " | ".join(peaks(n_steps)), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
