"""Simulated stations, and the real data sets that lie beside the checkout."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy
import xarray as xr

from tests import oracle
from xfkrig import Coregionalization, Exponential, Metric, Nugget, ProductSum, Separable, Spherical, SumMetric, methods

# Those of one variable.
METHODS = [name for name in methods.METHODS if name != "cokrige"]
SHARED = Path(os.environ.get("XFKRIG_SHARED", Path(__file__).parents[2] / "shared"))
MODEL = Exponential(2.0, 40.0, 0.1)
SMOOTH = Exponential(1.0, 60.0, 0.0)
# Those of the reference answers from gstat.
SPACE_TIME_MODELS = {
    "separable": Separable(Exponential(2.25, 40, 0.25), Spherical(0.95, 9, 0.05)),
    "product_sum": ProductSum(Exponential(0.8, 40, 0.1), Exponential(0.6, 4, 0.05), k=1.5),
    "metric": Metric(Exponential(2, 45, 0.2), kappa=10),
    "sum_metric": SumMetric(Spherical(0.4, 70, 0.05), Exponential(0.3, 5, 0.02), Exponential(1.5, 35, 0.1), kappa=8),
}
TARGETS = np.array([[20.0, 30.0], [55.5, 48.0], [90.0, 75.0], [120.0, -10.0]])


def shared_file(name):
    path = SHARED / name
    if not path.exists():
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop(f"{name} is not in ../shared; set XFKRIG_SHARED to the folder that holds it")
    return path


def real(name):
    return xr.load_dataset(shared_file(f"data/{name}.nc"))


def reference(name):
    return pd.read_csv(shared_file(f"reference/{name}.csv"))


def reference_stations():
    table = reference("observations").set_index(["site", "time"]).to_xarray()
    return table[["z", "z_gaps"]].assign_coords(x=table.x.isel(time=0, drop=True), y=table.y.isel(time=0, drop=True))


def by_target(rows, targets):
    """Rows of a reference table as a Dataset (target, time), in the order of `targets`."""
    return rows.merge(targets.reset_index(names="target")).set_index(["target", "time"]).to_xarray()


def stations(n_sites=20, n_times=30, gaps=0.0, seed=0, model=MODEL, persistence=0.6, on_line=False):
    """A seasonal curve and a Gaussian field on a square of side 100, first-order autoregressive in time."""
    random = np.random.default_rng(seed)
    points = random.uniform(0, 100, (n_sites, 2))
    if on_line:
        points[:, 1] = points[:, 0] / 2 + 1
    factor = np.linalg.cholesky(oracle.covariance(model, oracle.distances(points, points)))
    values = factor @ random.standard_normal((n_sites, n_times))
    for step in range(1, n_times):
        values[:, step] = persistence * values[:, step - 1] + np.sqrt(1 - persistence**2) * values[:, step]
    values += 10 + 3 * np.sin(2 * np.pi * np.arange(n_times) / n_times)
    values[random.random(values.shape) < gaps] = np.nan
    return xr.Dataset(
        {"z": (("site", "time"), values, {"units": "K"})},
        coords={
            "site": [f"s{number}" for number in range(n_sites)],
            "time": np.arange(float(n_times)),
            "x": ("site", points[:, 0]),
            "y": ("site", points[:, 1]),
        },
    )


def many_stations(n_sites, n_times, seed=0):
    """Like `stations`, but from random waves, which needs no matrix of sites by sites."""
    random = np.random.default_rng(seed)
    points = random.uniform(0, 100, (n_sites, 2))
    # These frequencies give an exponential covariance of range 20.
    frequencies = random.standard_normal((2, 400)) / np.abs(random.standard_normal(400)) / 20
    phases, amplitudes = random.uniform(0, 2 * np.pi, 400), random.standard_normal((400, n_times)) / 10
    values = np.concatenate([np.cos(part @ frequencies + phases) @ amplitudes for part in np.array_split(points, 20)])
    coords = {"x": ("site", points[:, 0]), "y": ("site", points[:, 1]), "time": np.arange(float(n_times))}
    return xr.Dataset({"z": (("site", "time"), 10 + values + random.normal(0, 0.3, values.shape))}, coords)


def with_gaps(data, share):
    return data.where(np.random.default_rng(0).random(data.z.shape) >= share)


def space_time_field(model, n_sites=20, times=range(30), gaps=0.0, seed=0):
    random, times = np.random.default_rng(seed), np.asarray(times, dtype=float)
    data = stations(n_sites, len(times), seed=seed).assign_coords(time=times)
    cells = oracle.cells(points_of(data), times)
    values = 10 + np.linalg.cholesky(oracle.between_cells(model, cells, cells)) @ random.standard_normal(len(cells))
    data.z[:] = np.where(random.random(len(cells)) < gaps, np.nan, values).reshape(n_sites, -1)
    return data


def on_globe(dataset, west=0.0, south=40.0, size=10.0):
    return dataset.assign_coords(lon=west + dataset.x * size / 100, lat=south + dataset.y * size / 100).drop_vars(
        ["x", "y"]
    )


def dated(dataset, **options):
    return dataset.assign_coords(time=xr.date_range("2020-01-01", periods=dataset.sizes["time"], **options))


def points_of(dataset):
    return np.column_stack([dataset.x, dataset.y])


def grid(nx=7, ny=5):
    return xr.Dataset(coords={"x": np.linspace(0, 100, nx), "y": np.linspace(100, 0, ny)})


def really_left_out(data, groups, method, **options):
    prediction, variance = xr.full_like(data.z, np.nan), xr.full_like(data.z, np.nan)
    for group in np.unique(groups):
        inside = groups == group
        fitted, targets = data.isel(site=~inside).fkrig.fit(method, **options), data.isel(site=inside)
        prediction[inside], variance[inside] = fitted.predict(targets), fitted.variance(targets)
    return prediction, variance


def held_out_coverage(data, method, n_folds, **options):
    """The share of the values in their 90% band, calibrated and normal, from a fit that never saw their site."""
    (variable,) = (name for name in data.data_vars if data[name].ndim == 2)
    groups, held = np.random.default_rng(1).permutation(data.sizes["site"]) % n_folds, np.zeros(2)
    for group in range(n_folds):
        fitted, targets = data.isel(site=groups != group).fkrig.fit(method, **options), data.isel(site=groups == group)
        values, band = targets[variable].transpose("site", "time").values, fitted.interval(targets).values
        held[0] += np.sum((band[..., 0] <= values) & (values <= band[..., 1]))
        held[1] += np.sum(np.abs(values - band.mean(axis=-1)) <= 1.6449 * np.sqrt(fitted.variance(targets).values))
    return held / data[variable].count().item()


def variance_over_error(data, withheld, **options):
    """The mean variance over the mean squared error, at times that no site of a space-time fit observed."""
    fitted, truth = data.isel(time=~withheld).fkrig.fit("st_krige", **options), data.isel(time=withheld)
    squares = (fitted.predict(truth, at=truth.time).values - truth) ** 2
    return float(np.mean(fitted.variance(truth, at=truth.time).values[squares.notnull()]) / squares.mean())


def splines(n_basis, positions, end):
    knots = np.pad(np.linspace(0, end, n_basis - 2), 3, mode="edge")
    return scipy.interpolate.BSpline(knots, np.eye(n_basis), 3)(positions)


def coregionalization(structures, size, seed=0):
    random = np.random.default_rng(seed)
    factors = random.standard_normal((len(structures), size, size)) * random.uniform(0.1, 1, (len(structures), 1, size))
    return Coregionalization(structures, factors.mT @ factors)


def smooth_then_rough(n_sites, seed, n_basis=10, n_times=50):
    """Spline curves whose early coefficients are smooth in space, and whose late ones are pure nugget."""
    random, data = np.random.default_rng(seed), stations(n_sites, n_times, seed=seed)
    design, early = splines(n_basis, data.time, n_times - 1), np.arange(n_basis) < n_basis / 2
    correlation = oracle.covariance(SMOOTH, oracle.distances(points_of(data), points_of(data)))
    noise = random.standard_normal((n_sites, n_basis))
    data.z[:] = np.where(early, np.linalg.cholesky(correlation) @ noise, noise) @ design.T
    return data, (design[:, early] ** 2).sum(axis=1), (design[:, ~early] ** 2).sum(axis=1)


def pointwise_optimum(data, smooth, rough, targets):
    """Ordinary kriging at each position with its true covariance."""
    models = (Exponential(psill, SMOOTH.range, nugget) for psill, nugget in zip(smooth, rough, strict=True))
    columns = zip(models, data.z.values.T, strict=True)
    return np.hstack([oracle.krige_columns(one, points_of(data), z[:, None], targets)[0] for one, z in columns])


def local_cluster(n_workers=2, memory="1GB"):
    from distributed import LocalCluster

    private = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(
        n_workers=n_workers, threads_per_worker=1, memory_limit=memory, scheduler_kwargs=http, **private
    )


def in_layout(data, layout):
    """As CF's timeSeries, with the station names as bytes."""
    seen = data.z.notnull().values
    rows, columns = np.nonzero(seen)
    values, times = data.z.values[seen], data.time.values[columns]
    dataset = xr.Dataset(
        {"name": ("station", data.site.values.astype("S"), {"cf_role": "timeseries_id"})},
        {"x": ("station", data.x.values), "y": ("station", data.y.values)},
    )
    if layout == "orthogonal":
        return dataset.assign(z=(("station", "time"), data.z.values)).assign_coords(time=data.time.values)
    if layout == "incomplete":
        order = np.argsort(~seen, axis=1, kind="stable")
        values = xr.Variable(("station", "obs"), np.take_along_axis(data.z.values, order, 1))
        return dataset.assign(z=values).assign_coords(
            time=values.copy(data=data.time.values[order]).where(values.notnull())
        )
    if layout == "contiguous":
        order, dataset["row_size"] = slice(None), ("station", seen.sum(axis=1), {"sample_dimension": "obs"})
    else:
        order = np.argsort(columns, kind="stable")
        dataset["parent"] = ("obs", rows[order], {"instance_dimension": "station"})
    return dataset.assign(z=("obs", values[order])).assign_coords(time=("obs", times[order]))


def casts(n_sites=40, n_levels=30):
    """Profiles at random depths, each down to its own bottom, and the true field."""

    def truth(x, depth):
        return 4 + (12 + 3 * np.sin(x / 30)) * np.exp(-depth / 400)

    random = np.random.default_rng(0)
    x, y = random.uniform(0, 100, (2, n_sites))
    depth = np.sort(random.uniform(0, 1000, (n_sites, n_levels)))
    depth[depth > random.uniform(600, 1200, (n_sites, 1))] = np.nan
    values = truth(x[:, None], depth) + random.normal(0, 0.03, depth.shape)
    coords = {"x": ("site", x), "y": ("site", y), "depth": (("site", "level"), depth)}
    return xr.Dataset({"z": (("site", "level"), values)}, coords), truth


def thinned_stage_iv():
    """Hourly rain at every ninth row and eighth column of a radar grid, and on a finer grid between those."""
    dataset = xr.load_dataset(shared_file("data/published/stageiv_curvilinear.nc"))
    rain = dataset[next(iter(dataset))]
    return rain[:, ::9, ::8], rain[:, 1::3, 1::2]


def rain(n_sites=40, n_times=60, gaps=0.0, seed=0):
    """Squares of a censored Gaussian field, to 0.1 mm. Days differ in how wet they are, and some are dry everywhere."""
    data = stations(n_sites, n_times, gaps, seed, Exponential(1, 40, 0.05), persistence=0)
    anomalies = data.z - 10 - 3 * np.sin(2 * np.pi * data.time / n_times)
    amounts = 3 * np.maximum(anomalies + np.random.default_rng(seed).normal(-0.3, 1.3, n_times), 0) ** 2
    return data.assign(z=amounts.round(1).assign_attrs(units="mm"))


def winds(n_sites=30, n_times=20, gaps=0.0, centre=0.0):
    data = stations(n_sites, n_times, gaps)
    return data.assign(
        z=((centre + 15 * (data.z - 10)) % 360).assign_attrs(standard_name="wind_from_direction", units="degree")
    )


def hidden_blocks(data, seed=0):
    """A tenth of each record (site, time), in one block."""
    length = data.shape[1] // 10
    steps = np.arange(data.shape[1]) - np.random.default_rng(seed).integers(
        data.shape[1] - length + 1, size=(len(data), 1)
    )
    return (steps >= 0) & (steps < length) & data.notnull().values


def with_spikes(data, share=0.005, seed=0):
    """Data (site, time) with spikes of six of OKFD's left-out deviations, and their mask. Amounts only rise."""
    random = np.random.default_rng(seed)
    planted = (random.random(data.shape) < share) & data.notnull().values
    signs = random.choice([-1, 1], data.shape) if data.min() < 0 or data.mean() > 3 * data.std() else 1
    return data + np.where(planted, 6 * signs * data.fkrig.cross_validate("okfd").variance.values ** 0.5, 0), planted


def regional_truth(seed, n_times=120, persistence=(0.7, 0.7), gaps=0.0):
    """Stations, a grid of three regions, and their true means. persistence : of the structure and of the nugget."""
    random, axis = np.random.default_rng(seed), np.linspace(5, 95, 8)
    regions = xr.DataArray(np.ones((8, 8)), {"y": axis, "x": axis})
    regions[:4, :4], regions[:2, 6:] = 0, 2
    data = dated(stations(30, n_times, gaps, seed))
    points = np.vstack([points_of(data), np.column_stack([one.ravel() for one in np.meshgrid(axis, axis)])])

    def series(rho):
        white = random.standard_normal((len(points), n_times))
        white[:, 1:] *= np.sqrt(1 - rho**2)
        return scipy.signal.lfilter([1], [1, -rho], white)

    field = np.linalg.cholesky(2 * np.exp(-oracle.distances(points, points) / 40)) @ series(persistence[0])
    data["z"] = 0 * data.z + (field + 0.7 * series(persistence[1]))[:30]
    means = [field[30:][regions.values.ravel() == number].mean(axis=0) for number in range(3)]
    return data, regions, xr.DataArray(means, {"time": data.time}, ["region", "time"])


def dated_casts(n_casts=150, seed=0, days=365):
    """Profiles at three depths on random dates, whose top has seasons; and the true field."""

    def truth(places):
        day, depth = places.date.dt.dayofyear, xr.DataArray([5.0, 50, 500], {"depth": [5.0, 50, 500]})
        season = (3 + places.y / 50) * np.cos(2 * np.pi * day / 365.25) * np.exp(-depth / 40)
        return 20 - depth / 40 + np.sin(places.x / 25) + places.y / 60 + season

    random = np.random.default_rng(seed)
    x, y = random.uniform(0, 100, (2, n_casts))
    dates = np.datetime64("2020-01-01", "s") + (86_400 * random.uniform(0, days, n_casts)).astype("m8[s]")
    places = xr.Dataset(coords={"x": ("site", x), "y": ("site", y), "date": ("site", dates)})
    values = truth(places).transpose("site", "depth") + random.normal(0, 0.1, (n_casts, 3))
    return places.assign(z=values.assign_attrs(units="degC")), truth


LINKED = Coregionalization(
    [Nugget(), Exponential(range=40), Spherical(range=25)],
    [[[0.1, 0.3], [0.3, 5]], [[2, -12], [-12, 90]], [[0.3, 0.5], [0.5, 10]]],
)


def two_variables(n_sites=30, n_times=6, gaps=0.0, seed=0):
    """Variables with the model `LINKED`: `a` at every third site, `b` at all but the first two, `whole_a` at all."""
    data, random = stations(n_sites, n_times, seed=seed), np.random.default_rng(seed + 1)
    lags = oracle.distances(points_of(data), points_of(data))
    each = zip(LINKED.structures, LINKED.matrices, strict=True)
    covariance = sum(np.kron(matrix, oracle.covariance(structure, lags)) for structure, matrix in each)
    a, b = np.split(np.linalg.cholesky(covariance) @ random.standard_normal((2 * n_sites, n_times)), 2)
    number, seen = np.arange(n_sites)[:, None], random.random((2, n_sites, n_times)) >= gaps
    return data.drop_vars("z").assign(
        a=(data.z.dims, np.where((number % 3 == 0) & seen[0], 10 + a, np.nan), {"units": "K"}),
        b=(data.z.dims, np.where((number > 1) & seen[1], 900 + b, np.nan), {"units": "hPa"}),
        whole_a=(data.z.dims, 10 + a),
    )
