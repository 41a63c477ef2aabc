"""The table of docs/accuracy.md: `python -m tests.benchmarks.accuracy [part of a row's text]`."""

import sys
import warnings

import numpy as np

from tests.datasets import real
from xfkrig import Fourier, KrigingWarning

PAPER = {"distance": "euclidean", "basis": Fourier(351), "fit": "ols", "bins": None}
STATION_DATA = [
    ("maritimes", {}),
    ("canadian_weather", {"variable": "temperature"}),
    ("canadian_weather", {"variable": "precipitation"}),
    ("aemet", {}),
    ("aemet", {"trend": "altitude"}),
    ("de_pm10_2005", {}),
    ("noaa_1990s", {}),
]
CASES = [
    ("maritimes", "okfd", {}),
    *(("maritimes", "okfd", {"model": model, **PAPER}) for model in ("exponential", "spherical", "stable")),
    *(("maritimes", "st_krige", {"model": model}) for model in ("separable", "product_sum", "metric", "sum_metric")),
    ("maritimes", "st_krige", {"fit": "reml"}),
    ("maritimes", "st_krige", {"model": "metric", "fit": "cv", "refit": False}),
    ("de_pm10_2005", "okfd", {}),
    ("de_pm10_2005", "okfd", {"trend": "altitude"}),
    *(("de_pm10_2005", "st_krige", {"model": model}) for model in ("separable", "product_sum", "metric")),
    ("aemet", "okfd", {}),
    ("aemet", "okfd", {"trend": "altitude"}),
    ("noaa_1990s", "okfd", {}),
    ("noaa_1990s", "st_krige", {}),
    *(("maritimes", method, {"refit": refit}) for method in ("pwfk", "fktm") for refit in (False, True)),
    ("maritimes", "fpca_krige", {"components": 2, "refit": True}),
    *(
        (name, method, {**options, "refit": True})
        for name, options in STATION_DATA
        for method in ("okfd", "fpca_krige")
    ),
]


def main(wanted=""):
    warnings.simplefilter("ignore", KrigingWarning)
    print("| Data | Method | Options | MSPE | Pooled RMSE |\n|---|---|---|--:|--:|")
    for name, method, options in CASES:
        described = ", ".join(f"{key}={value!r}" for key, value in options.items() if PAPER.get(key, ()) != value)
        described += ", as in the paper" if PAPER.items() <= options.items() else ""
        row = f"| {name} | {method} | {described} |"
        if wanted in row:
            data, options = real(name), dict(options)
            variable = options.get("variable") or next(iter(data.data_vars))
            result = data.fkrig(distance=options.pop("distance", None)).cross_validate(method, **options)
            pooled = np.sqrt(((result.prediction - data[variable]) ** 2).mean())
            print(f"{row} {result.mspe:.4f} | {pooled:.3f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
