"""Casts with dates, and several variables. Run as a module, it prints their accuracy."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

from tests.benchmarks.measure import Row, best_time
from tests.datasets import LINKED, MODEL, dated_casts, grid, many_stations, real
from xfkrig import KrigingWarning


def dated_grid(tiny):
    data, cells = dated_casts(20)[0].z, grid()
    if not tiny:
        data = real("argo_global_2016").temp
        cells = xr.Dataset(coords={"lon": np.arange(-179.5, 180), "lat": np.arange(-89.5, 90)})
    dates = pd.to_datetime(["2016-01-15", "2016-02-15", "2016-03-15"])

    def work(method, targets, **options):
        with warnings.catch_warnings(action="ignore", category=KrigingWarning):
            fitted = data.fkrig.fit(method, **options)
        xr.merge([one(targets, chunks="auto") for one in (fitted.predict, fitted.variance)]).compute()

    yield Row(
        "`krige(date=)` of argo_global_2016 onto a lazy 1° grid for three dates, with variances",
        best_time(lambda: work("auto", cells.assign_coords(date=dates), date="date"), repeats=1),
        "OKFD without dates, one map",
        best_time(lambda: work("okfd", cells), repeats=1),
    )


def several_variables(tiny):
    for n_sites, neighbors in [(30, None), (30, 5)] if tiny else [(1500, None), (20_000, "auto")]:
        data, cells = many_stations(n_sites, 12), grid() if tiny else grid(100, 100)
        both = xr.Dataset({"a": data.z.where(data.site % 5 == 0), "b": data.z - many_stations(n_sites, 12, 1).z.values})
        yield Row(
            f"`cokrige` of {n_sites // 5:,} and {n_sites:,} sites × 12 steps onto 10,000 cells, with a given model",
            best_time(lambda: both.fkrig.cokrige(cells, ["a", "b"], model=LINKED, neighbors=neighbors), repeats=2),  # noqa: B023
            "OKFD of the second",
            best_time(lambda: both.b.fkrig.okfd(cells, model=MODEL, neighbors=neighbors), repeats=2),  # noqa: B023
        )


BENCHMARKS = (dated_grid, several_variables)


def by_layer(argo, groups, method, **options):
    """The MSE of each layer, with everything fitted again without each group."""
    result = argo.fkrig.cross_validate(method, folds=groups, refit=True, **options)
    errors = ((result.prediction - argo) ** 2).mean("site").values
    return " / ".join(f"{one:.2f}" for one in errors) + f" | {float(result.coverage):.1%}"


def dates():
    argo = real("argo_atlantic_2003").temp.dropna("site")
    folds = {
        "Five random folds": np.random.default_rng(0).permutation(len(argo)) % 5,
        "Whole months, in six folds": argo.date.dt.month % 6,
        "Whole 10° squares, in five folds": (argo.lon // 10 + 2 * (argo.lat // 10)) % 5,
    }
    for name, groups in folds.items():
        each = [by_layer(argo, groups, "okfd"), *(by_layer(argo, groups, one, date="date") for one in ("okfd", "auto"))]
        print(f"| {name} | {' | '.join(each)} |", flush=True)


def metals():
    jura, names = real("jura"), ["Cd", "Ni", "Zn"]
    data, test = jura.assign(Cd=jura.Cd.where(jura.train)), jura.isel(site=~jura.train)
    predictions = {
        "OKFD": data.Cd.fkrig.okfd(test),
        "cokrige": data.fkrig.cokrige(test, names).Cd,
        "its median on logarithms": data.fkrig.fit("cokrige", variables=names, transform="log").quantile(test, 0.5).Cd,
    }
    for name, one in predictions.items():
        print(f"Jura, {name}: MAE {float(abs(one - test.Cd).mean()):.3f}")


def dew_point():
    noaa, random = real("noaa_multi"), np.random.default_rng(0)
    noaa["noise"] = noaa.tmin.copy(data=random.normal(size=noaa.tmin.shape))
    noaa["shuffled"] = noaa.tmin.copy(data=random.permutation(noaa.tmin.values, axis=1))
    for first in range(5):
        kept = xr.DataArray(np.arange(noaa.sizes["site"]) % 5 == first, dims="site")
        data, test = noaa.assign(tdp=noaa.tdp.where(kept)), noaa.isel(site=~kept)
        alone = float(((data.tdp.fkrig.okfd(test) - test.tdp) ** 2).mean())
        for other in ("tmin", "noise", "shuffled"):
            error = float(((data.fkrig.cokrige(test, ["tdp", other]).tdp - test.tdp) ** 2).mean())
            print(f"Dew point from site {first} on, with {other}: {error / alone:.3f} of OKFD's MSE")


def shared_casts():
    woce, names = real("woce_a03"), ["temperature", "salinity"]
    together = woce.fkrig.cross_validate("cokrige", variables=names, folds=10)
    alone = [float(woce.fkrig.cross_validate("okfd", variable=one, folds=10, refit=True).mspe) for one in names]
    for name, ratio, coverage in zip(names, together.mspe.values / alone, together.coverage.values, strict=True):
        print(f"WOCE {name}: {ratio:.3f} of OKFD's MSPE, {coverage:.1%} covered")


if __name__ == "__main__":
    warnings.simplefilter("ignore", KrigingWarning)
    for study in (dates, metals, dew_point, shared_casts):
        study()
