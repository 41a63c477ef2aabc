"""Print the scores of skewed data, and of bands without a transform. Every choice is made again in each fold."""

import sys
import warnings

import numpy as np
import xarray as xr

from tests.datasets import real, thinned_stage_iv
from xfkrig import KrigingWarning


def rain_cases():
    """The name, the curves, the folds and the threshold. Values are rounded, so it lies half a step below 1 mm."""
    catalonia = real("catalonia_prcp")
    yield "catalonia_prcp", catalonia.prcp, catalonia.fold.values, 0.95
    yield "noaa_multi precipitation, inch", real("noaa_multi").precip.dropna("site", how="all"), 10, 0.035
    yield "Stage IV, 154 cells", thinned_stage_iv()[0], 10, 0.95
    yield "de_pm10_2005", real("de_pm10_2005").pm10, 10, 50
    yield "jura Cd", real("jura").Cd, 10, 0.8


def scores(data, folds, above, transform):
    result = data.fkrig.cross_validate("okfd", transform=transform, folds=folds, refit=True, above=above)
    known = result.band_level.notnull().values
    values, prediction, level = (one.values[known] for one in (data, result.prediction, result.band_level))
    return {
        "RMSE": f"{np.sqrt(np.mean((prediction - values) ** 2)):.4g}",
        "CRPS": f"{result.crps:.4g}",
        "Total": f"{prediction.sum() / values.sum() - 1:+.1%}",
        "Brier": f"{result.brier:.4f}",
        "In the 90% band": f"{result.coverage:.1%}",
        "In its highest tenth": f"{np.mean(level[prediction > np.quantile(prediction, 0.9)] <= 0.9):.1%}",
        "Negative": f"{np.mean(prediction < 0):.1%}",
    }


def print_scores():
    for name, data, folds, above in rain_cases():
        for transform in (None, "auto"):
            chosen = data.fkrig.fit("okfd", transform=transform).predict(data[:1]).attrs.get("transform", "none")
            row = scores(data, folds, above, transform)
            print(f"| {name} | {f'auto: {chosen}' if transform else 'none'} | {' | '.join(row.values())} |", flush=True)


def print_wet_shares():
    catalonia = real("catalonia_prcp")
    cases = [("Stage IV", *thinned_stage_iv())]
    cases += [("catalonia_prcp", *(catalonia.prcp[(catalonia.fold == 1) == held] for held in (False, True)))]
    for name, known, truth in cases:
        fields = known.fkrig.fit("okfd", transform="auto").simulate(truth, size=5, seed=0)
        fields, truth = xr.broadcast(fields.where(truth.notnull()), truth)
        print(f"{name}: {(fields > 0).sum() / fields.count():.1%} wet, truly {(truth > 0).sum() / truth.count():.1%}")


def print_local_spread():
    from xfkrig.estimation import calibration

    cases = [("aemet", "temperature", None), ("aemet", "temperature", "altitude"), ("de_pm10_2005", "pm10", None)]
    cases += [("croatia_temp", "temp", "dem"), ("noaa_1990s", "tmax", None), ("maritimes", "temperature", None)]
    shares = calibration._LOCAL_SHARES
    for name, variable, trend in cases:
        cells = []
        for calibration._LOCAL_SHARES in (shares[:1], shares):
            result = real(name).fkrig.cross_validate("okfd", variable=variable, trend=trend, folds=10, refit=True)
            held = (result.band_level <= 0.9).sum("time") / result.band_level.count("time")
            worst = np.sort(held.values)[:5]
            cells += [f"{result.crps:.4g}", f"{worst[0]:.0%} to {worst[-1]:.0%}"]
        print(f"| {name}{f' with {trend}' if trend else ''} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", KrigingWarning)
    for part in sys.argv[1:] or ("scores", "wet_shares", "local_spread"):
        globals()[f"print_{part}"]()
