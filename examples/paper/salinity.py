"""The paper's salinity analysis, on profiles of the tropical Atlantic from the package `iris-sample-data`.

    python examples/paper/salinity.py

Each method runs on the raw curves, and on the residuals of a regression on longitude and latitude at each depth. That
gives ROKFD, RPWFK, RFKTM and space-time kriging of residuals. Every fold has its own fit.
"""

import argparse

import iris_sample_data
import xarray as xr
from protocol import STRUCTURES, markdown

import xfkrig  # noqa: F401  (registers .fkrig)

METHODS = {
    **{method: {"method": method} for method in ("okfd", "pwfk", "fktm")},
    **{model: {"method": "st_krige", "model": model} for model in STRUCTURES},
}
TRENDS = {"no trend": {}, "trend": {"trend": "linear", "trend_fit": "pointwise"}}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--folds", type=int, help="default: leave one site out")
    folds = parser.parse_args().folds
    ocean = xr.open_dataset(f"{iris_sample_data.path}/atlantic_profiles.nc").salinity.sel(depth=slice(0, 500))
    candidates = {
        f"{method}, {trend}": {**options, **more}
        for method, options in METHODS.items()
        for trend, more in TRENDS.items()
    }
    table = ocean.fkrig.compare(candidates, folds=folds, refit=True).to_dataframe()
    print(markdown(table[["mspe", "difference_se"]], digits=5))
    for label, error in table.error[table.error != ""].items():
        print(f"{label} failed: {error}")


if __name__ == "__main__":
    main()
