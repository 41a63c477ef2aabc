"""Write the sample fits of the current format: `python -m tests.stored.write`.

Each file is a stored fit, with what it gave at `TARGETS` in the group "results". One that exists is left as it is.
"""

import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from tests.datasets import (
    MODEL,
    SPACE_TIME_MODELS,
    casts,
    dated,
    dated_casts,
    many_stations,
    on_globe,
    rain,
    smooth_then_rough,
    stations,
    two_variables,
    winds,
    with_gaps,
)
from xfkrig import Anisotropy, BoxCox, BSpline, Exponential, Fourier, Gaussian, KrigingWarning, Separable, Spherical

FOLDER = Path(__file__).parent
TARGETS = {"x": [20.0, 55.5, 90.0, 120.0], "y": [30.0, 48.0, 75.0, -10.0]}


def small():
    return with_gaps(dated(stations(15, 30)), 0.05)


def own_minutes():
    data = stations(8, 60).rename(time="report").drop_vars("report")
    minutes = 60 * np.arange(60) + 6 * np.arange(8)[:, None]
    return data.assign_coords(time=(data.z.dims, np.datetime64("2020-01-01", "s") + minutes.astype("m8[m]")))


def long_record():
    return with_gaps(stations(5, 20_500), 0.02).round(1).chunk(time=7000)


LINEAR, SEPARABLE = {"trend": "linear"}, {"model": SPACE_TIME_MODELS["separable"]}
SAMPLES = {
    "local_okfd": (lambda: with_gaps(many_stations(2050, 3), 0.05), "okfd", LINEAR),
    "sampled_okfd": (lambda: many_stations(650, 3), "okfd", {}),
    "jitter": (lambda: stations(20, 6), "okfd", {"model": Gaussian(1, 1e4, 0)}),
    "local_pwfk": (lambda: with_gaps(many_stations(420, 8), 0.05), "pwfk", {"weight_basis": BSpline(4), **LINEAR}),
    "local_fktm": (lambda: many_stations(420, 8), "fktm", {"basis": Fourier(5)}),
    "local_fpca": (lambda: with_gaps(many_stations(450, 8), 0.05), "fpca_krige", {"components": 2, **LINEAR}),
    "blend": (lambda: smooth_then_rough(60, seed=0)[0], "auto", {}),
    "windows": (lambda: with_gaps(dated(stations(20, 900)), 0.5).round(1), "st_krige", SEPARABLE),
    "local_space_time": (lambda: with_gaps(many_stations(1500, 24), 0.3).round(1), "st_krige", SEPARABLE),
    "casts_okfd": (lambda: casts(20, 12)[0], "okfd", {}),
    "casts_fpca": (lambda: casts(20, 12)[0], "fpca_krige", {"components": 1}),
    "casts_space_time": (lambda: casts(12, 8)[0], "st_krige", {"model": "metric"}),
    "own_minutes": (own_minutes, "okfd", {}),
    "time_zone": (lambda: dated(stations(8, 6), tz="Europe/Berlin", unit="us"), "okfd", {}),
    "long_record": (long_record, "okfd", {"model": MODEL}),
}
# From format 2 on. Format 1 has a small fit of each method too, in files that share their results.
LATER_SAMPLES = {
    **{method: (small, method, LINEAR) for method in ("pwfk", "fktm", "fpca_krige", "st_krige", "auto")},
    "okfd": (small, "okfd", {"basis": "auto", **LINEAR}),
    "new_step_fktm": (small, "fktm", {}),
    "new_step_space_time": (small, "st_krige", {"trend": Fourier(3)}),
}
# From format 3 on.
LATEST_SAMPLES = {
    "long_space_time": (long_record, "st_krige", {}),
    "rain": (lambda: rain(20, 30, 0.05), "okfd", {"transform": "auto"}),
    "rain_space_time": (lambda: rain(20, 30, 0.05), "st_krige", {"transform": BoxCox(0, 0.5)}),
    "log_casts": (lambda: casts(20, 12)[0], "okfd", {"transform": "log"}),
    "winds": (winds, "okfd", {"transform": "direction"}),
}


def with_extras():
    data = small()
    field = stations(15, 30, seed=3).z.values
    return data.assign_coords(height=data.x % 7, field=(data.z.dims, field), sd=0.1 + 0 * data.z + field / 50)


TILTED = Exponential(anisotropy=Anisotropy(covariates={"height": None}))
# Format 4 only adds to format 3, so it keeps the small fits and those that are new.
LEARNT_SAMPLES = {
    "multiscale": (with_extras, "multiscale", {"trend": "height"}),
    "local_auto": (lambda: with_gaps(many_stations(420, 8), 0.05), "auto", {}),
    "rain_auto": (lambda: rain(20, 30, 0.05), "auto", {}),
    "sphere": (lambda: on_globe(small()), "okfd", {"model": Spherical(anisotropy=Anisotropy(30, 0.5)) + Gaussian()}),
    "tilted_space_time": (with_extras, "st_krige", {"model": Separable(TILTED)}),
    "error": (with_extras, "okfd", {"error": 0.3, "model": TILTED}),
    "error_by_value": (with_extras, "fpca_krige", {"error": "sd"}),
    "varying": (with_extras, "okfd", {"trend": "field"}),
}


def pair():
    return dated(two_variables(30, 30, 0.03)).assign(a=lambda one: one.a**2, height=lambda one: one.x % 7)


BOTH = {"variables": ["a", "b"], "model": "exponential"}
# Likewise, format 5 only adds to format 4.
OCEAN_SAMPLES = {
    "casts_okfd": SAMPLES["casts_okfd"],
    "casts_space_time": SAMPLES["casts_space_time"],
    "layers": (lambda: dated_casts(40)[0], "auto", {"date": "date"}),
    "dated_local": (lambda: dated_casts(40)[0], "okfd", {"date": "date", "neighbors": 9}),
    "cokrige": (pair, "cokrige", {**BOTH, "transform": {"a": "sqrt"}, "trend": {"b": "height"}}),
    "local_cokrige": (pair, "cokrige", {**BOTH, "neighbors": 6, "error": {"b": 1.0}}),
}


def first_of(result):
    """The first variable's, if there are several."""
    return next(iter(result.values())) if isinstance(result, xr.Dataset) else result


def targets_for(fitted):
    """`TARGETS`, with whatever else a sample's fit needs."""
    places = xr.Dataset(coords={name: ("site", values) for name, values in TARGETS.items()})
    places = places.assign_coords(height=places.x % 5, field=places.y / 10 + 0 * small().time.dt.day)
    places = places.drop_dims("time") if fitted._fits[0].source.table.axis.name == "depth" else places
    places = places.assign_coords(date=np.datetime64("2020-03-01")) if fitted._date else places
    return on_globe(places) if fitted._frame.angular else places


def main():
    warnings.simplefilter("ignore", KrigingWarning)
    for name, (make, method, options) in {**LATER_SAMPLES, **OCEAN_SAMPLES}.items():
        data = make().astype("float32")
        fitted = data.fkrig.fit(method, **options)
        if name.startswith("new_step"):
            fitted = fitted.with_data(dated(stations(12, 31)).isel(time=[-1]))
        stored = fitted.to_dataset()
        if (path := FOLDER / f"format{stored.attrs['xfkrig_format']}_{name}.nc").exists():
            continue
        stored.to_netcdf(path, encoding={key: {"zlib": True} for key in stored.variables if stored[key].size > 1000})
        targets = targets_for(fitted)
        results = xr.Dataset(
            {"prediction": first_of(fitted.predict(targets)), "variance": first_of(fitted.variance(targets))}
        )
        along = results.prediction.dims[1]
        results.isel({along: slice(None, None, results.sizes[along] // 100 + 1)}).to_netcdf(path, "a", group="results")
        print(f"{path.name}: neighbors={results.prediction.attrs['neighbors']}")


if __name__ == "__main__":
    main()
