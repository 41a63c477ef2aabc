"""Space-time kriging, beside OKFD on the same data."""

from functools import partial

from tests.benchmarks.functional import station_data
from tests.benchmarks.measure import Row, best_time
from tests.datasets import stations


def fit_and_folds(label, data, **options):
    return Row(
        f"{label}: fit and all folds",
        best_time(partial(data.fkrig.cross_validate, "st_krige", refit=False, **options)),
        "OKFD",
        best_time(partial(data.fkrig.cross_validate, "okfd")),
    )


def space_time(tiny):
    data = station_data("maritimes", tiny)
    spatial = data.fkrig.fit("okfd").model
    for name in ("separable", "product_sum", "metric"):
        model = data.fkrig.fit("st_krige", model=name).model
        yield Row(
            f"{name} on maritimes: all folds of a given model",
            best_time(partial(data.fkrig.cross_validate, "st_krige", model=model)),
            "OKFD",
            best_time(partial(data.fkrig.cross_validate, "okfd", model=spatial)),
        )
        yield fit_and_folds(f"{name} on maritimes", data, model=name)
    yield fit_and_folds('metric with `fit="cv"` on maritimes', data, model="metric", fit="cv")
    yield Row(
        "`st_variogram` of maritimes, 16 lags",
        best_time(data.fkrig.st_variogram),
        "`trace_variogram`",
        best_time(data.fkrig.trace_variogram),
    )


def separable_pm10(tiny):
    yield fit_and_folds("separable on de_pm10_2005", station_data("de_pm10_2005", tiny))


def separable_noaa(tiny):
    yield fit_and_folds("separable on noaa_1990s", station_data("noaa_1990s", tiny))


def separable_long_record(tiny):
    yield fit_and_folds("separable on 12 sites × 10,000 days", stations(12, 50 if tiny else 10_000))


BENCHMARKS = [space_time, separable_pm10, separable_noaa, separable_long_record]
