"""The table of docs/accuracy.md: `python -m tests.benchmarks.coverage [part of a row's text]`."""

import sys
import warnings

import numpy as np

from tests.datasets import held_out_coverage, real
from xfkrig import KrigingWarning, simulate_case

DATA = [("maritimes", {}), ("de_pm10_2005", {}), ("aemet", {"trend": "altitude"}), ("noaa_1990s", {})]
METHODS = ("okfd", "pwfk", "fktm", "fpca_krige", "st_krige")
# With weak dependence in time, each draw holds many independent errors.
GAUSSIAN_CASE, DRAWS = 6, 10


def main(wanted=""):
    warnings.simplefilter("ignore", KrigingWarning)
    print("| Data | Method | Calibrated, % | Normal, % |\n|---|---|--:|--:|")
    for name, options in [("Gaussian", {}), *DATA]:
        for method in METHODS:
            if wanted in (row := f"| {name}{' with altitude' * bool(options)} | {method} |"):
                sets = (
                    [simulate_case(GAUSSIAN_CASE, seed=k) for k in range(DRAWS)] if name == "Gaussian" else [real(name)]
                )
                calibrated, normal = 100 * np.mean(
                    [held_out_coverage(one, method, 5, **options) for one in sets], axis=0
                )
                print(f"{row} {calibrated:.1f} | {normal:.1f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
