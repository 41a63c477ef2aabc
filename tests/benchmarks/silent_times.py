"""The table of docs/accuracy.md: `python -m tests.benchmarks.silent_times [part of a row's text]`."""

import sys
import warnings

import numpy as np

from tests.datasets import real, variance_over_error
from xfkrig import KrigingWarning

DATA = [
    ("maritimes", "temperature"),
    ("canadian_weather", "temperature"),
    ("canadian_weather", "precipitation"),
    ("aemet", "temperature"),
    ("de_pm10_2005", "pm10"),
    ("noaa_1990s", "tmax"),
    ("noaa_multi", "precip"),
    ("croatia_temp", "temp"),
    ("catalonia_prcp", "prcp"),
    ("aqi36", "pm25"),
]
MODELS = ("separable", "product_sum", "metric", "sum_metric")
MOST_SITES, MOST_STEPS = 40, 366


def main(wanted=""):
    warnings.simplefilter("ignore", KrigingWarning)
    print("| Data | Model | Single steps | Runs of three |\n|---|---|--:|--:|")
    for name, variable in DATA:
        data = real(name)[variable].isel(time=slice(MOST_STEPS)).dropna("site", how="all")
        data = data.isel(site=np.sort(np.random.default_rng(0).permutation(data.sizes["site"])[:MOST_SITES]))
        steps = np.arange(data.sizes["time"])
        for model in MODELS:
            if wanted in (row := f"| {name}, {variable} | {model} |"):
                ratios = (variance_over_error(data, out, model=model) for out in (steps % 10 == 5, steps % 15 > 11))
                print(row, " | ".join(f"{ratio:.2f}" for ratio in ratios), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
