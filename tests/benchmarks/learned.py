"""Print the scores of `krige` beside OKFD and the peers. Every choice is made again in each fold."""

import sys
import warnings

import numpy as np
import scipy

from tests.datasets import real
from xfkrig import KrigingWarning
from xfkrig.data.folds import seeded_folds
from xfkrig.data.means import mean_squared_error

CASES = [
    ("maritimes", "temperature", None),
    ("canadian_weather", "temperature", None),
    ("canadian_weather", "precipitation", None),
    ("noaa_1990s", "tmax", None),
    ("aemet", "temperature", "altitude"),
    ("de_pm10_2005", "pm10", "altitude"),
    ("croatia_temp", "temp", "altitude"),
]
# The peers are fitted at each step, so they are compared on so many even ones.
PEER_STEPS = 40


def print_folds():
    ratios = []
    for name, variable, trend in CASES:
        plain, best = (
            real(name).fkrig.cross_validate(method, variable=variable, trend=trend, folds=10, refit=True)
            for method in ("okfd", "auto")
        )
        ratios.append(float(best.mspe / plain.mspe))
        cells = f"{plain.mspe:.4g} | {best.mspe:.4g} | {ratios[-1]:.3f} | {best.crps / plain.crps:.3f}"
        print(f"| {name} {variable}{f' with {trend}' if trend else ''} | {cells} | {best.coverage:.1%} |", flush=True)
    print(f"geometric mean: {np.exp(np.log(ratios).mean()):.3f}")


def print_single():
    maritimes, croatia, swiss = real("maritimes"), real("croatia_temp"), real("sic97")
    train = swiss.train.values > 0
    for method in ("okfd", "auto"):
        left_out = maritimes.fkrig.cross_validate(method, refit=True).mspe
        result = croatia.fkrig.cross_validate(
            method, variable="temp", trend="dem", folds=croatia.fold.values, refit=True
        )
        in_folds = ((result.prediction - croatia.temp) ** 2).where(croatia.modis_lst.notnull()).mean() ** 0.5
        rain = swiss.rainfall[train].fkrig.fit(method).predict(swiss.rainfall[~train]) - swiss.rainfall[~train]
        print(f"| {method} | {left_out:.4f} | {in_folds:.3f} | {(rain**2).mean() ** 0.5:.1f} |", flush=True)


def print_covariates():
    cases = [
        ("catalonia_prcp", "prcp", [], ["imerg", "noise"]),
        ("croatia_temp", "temp", ["dem"], ["modis_lst", "noise"]),
    ]
    for name, variable, static, varying in cases:
        data = real(name)
        data["noise"] = data[variable].copy(data=np.random.default_rng(0).standard_normal(data[variable].shape))
        options = {"variable": variable, "folds": data.fold.values, "refit": True}
        plain = data.fkrig.cross_validate("okfd", trend=static, **options).mspe
        for one in varying:
            ratio = data.fkrig.cross_validate("okfd", trend=[*static, one], **options).mspe / plain
            print(f"| {name} | {one} | {ratio:.3f} |", flush=True)


def print_small():
    """Random subnetworks predict the other sites."""
    for size in (8, 12, 20):
        ratios = []
        for name, variable, trend in CASES:
            data, sums = real(name)[variable].transpose("site", "time")[:, :365], np.zeros(2)
            data = data[data.count("time") > 0]
            for seed in range(8):
                known, new = (
                    data[rows] for rows in np.split(np.random.default_rng(seed).permutation(len(data)), [size])
                )
                each = (known.fkrig.okfd(new, trend=trend), known.fkrig.krige(new, trend=trend))
                sums += [mean_squared_error(one.values, new.values) for one in each]
            ratios.append(sums[1] / sums[0])
        print(f"| {size} | {np.exp(np.log(ratios).mean()):.3f} | {max(ratios):.3f} |", np.round(ratios, 2), flush=True)


def pykrige_at(points, heights, values, targets, target_heights):
    from pykrige import OrdinaryKriging, UniversalKriging

    if not np.ptp(values):
        return np.full(len(targets), values[0])
    if heights is None:
        return OrdinaryKriging(*points.T, values, "exponential").execute("points", *targets.T)[0]
    kriging = UniversalKriging(*points.T, values, "exponential", drift_terms=["specified"], specified_drift=[heights])
    return kriging.execute("points", *targets.T, specified_drift_arrays=[target_heights])[0]


def with_lapse_rate(interpolate):
    """A method that has no covariates gets the residuals of a regression on the height."""

    def predict(points, heights, values, targets, target_heights):
        if heights is None:
            return interpolate(points, values, targets)
        slope = np.linalg.lstsq(np.column_stack([heights, points, np.ones(len(points))]), values)[0][0]
        return interpolate(points, values - slope * heights, targets) + slope * target_heights

    return predict


def thin_plate(points, values, targets):
    return scipy.interpolate.RBFInterpolator(points, values, kernel="thin_plate_spline")(targets)


def inverse_distance(points, values, targets):
    weights = scipy.spatial.distance.cdist(targets, points) ** -2
    return weights @ values / weights.sum(axis=1)


def print_peers():
    import pyproj

    peers = [pykrige_at, with_lapse_rate(thin_plate), with_lapse_rate(inverse_distance)]
    for name, variable, trend in CASES:
        data = real(name)[variable].transpose("site", "time")
        sites = data.fkrig.fit("okfd", model="exponential")._fits[0].source.observations.sites
        points, steps = sites.coordinates, np.linspace(0, data.shape[1] - 1, PEER_STEPS).astype(int)
        if sites.geographic:
            points = np.column_stack(
                pyproj.Proj(proj="aeqd", lon_0=points[:, 0].mean(), lat_0=points[:, 1].mean())(*points.T)
            )
        points, values, heights = points / 1000, data.values.astype(float), trend and data[trend].values.astype(float)
        predictions = np.full((len(peers), len(data), len(steps)), np.nan)
        for fold in seeded_folds(sites, 10):
            for column, step in enumerate(steps):
                seen = np.setdiff1d(np.flatnonzero(np.isfinite(values[:, step])), fold)
                known, new = (None if trend is None else heights[rows] for rows in (seen, fold))
                predictions[:, fold, column] = [
                    one(points[seen], known, values[seen, step], points[fold], new) for one in peers
                ]
        ours = [
            data.fkrig.cross_validate(one, trend=trend, folds=10, refit=True).prediction.values[:, steps]
            for one in ("auto", "okfd")
        ]
        errors = [mean_squared_error(one, values[:, steps]) for one in (*ours, *predictions)]
        print(
            f"| {name} {variable} | {errors[0]:.4g} | {' | '.join(f'{one / errors[0]:.2f}' for one in errors[1:])} |",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", KrigingWarning)
    for part in sys.argv[1:] or ("folds", "single", "covariates", "small", "peers"):
        globals()[f"print_{part}"]()
