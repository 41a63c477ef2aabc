"""Several variables together."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests import oracle
from tests.datasets import LINKED, TARGETS, dated, dated_casts, grid, on_globe, points_of, real, two_variables
from xfkrig import Anisotropy, Coregionalization, Exponential, KrigingError, KrigingWarning, Nugget, from_dataset
from xfkrig.cli import main
from xfkrig.methods.cokriging import predictor

BOTH = ["a", "b"]
# From gstat 2.1-6 on the first step of two_variables(), at TARGETS and at a site of b: a, its variance, and b.
GSTAT = {
    None: [
        [10.04289907929, 9.88614408405, 9.57187910193, 10.50347603830, 8.00255580142],
        [1.297897396706, 1.083970840784, 1.582869175004, 2.347280454093, 0.758401752607],
        [900.344416576, 900.215043946, 903.296941682, 897.608196675, 915.832084086],
    ],
    5: [
        [10.04101189713, 9.46662008573, 8.83194623392, 11.30801705934, 8.07666503267],
        [1.382339820254, 1.193988541268, 2.044682041866, 2.671883975603, 0.799629389898],
        [899.707900052, 901.695839147, 902.846097163, 894.472127100, 915.832084086],
    ],
}


def fit(data, **options):
    return data.fkrig.fit("cokrige", **{"variables": BOTH, "model": LINKED, **options})


@pytest.mark.parametrize("neighbors", GSTAT)
def test_a_given_model_equals_gstat(neighbors):
    data = two_variables().isel(time=0, drop=True)
    fitted, targets = fit(data, neighbors=neighbors), np.vstack([TARGETS, points_of(data)[4]])
    prediction = fitted.predict(targets)
    assert_allclose([prediction.a, fitted.variance(targets).a, prediction.b], GSTAT[neighbors], rtol=1e-10)
    assert fitted.variance(targets).b[4] == 0
    assert fitted.model == LINKED
    assert (prediction.a.units, fitted.variance(targets).b.units) == ("K", "hPa^2")


@settings(max_examples=8)
@given(seed=st.integers(0, 999), linear=st.booleans(), error=st.sampled_from([None, 2.0]))
def test_gaps_trends_and_errors_equal_a_dense_solve(seed, linear, error):
    data = two_variables(36, 4, 0.15, seed)
    data.b[:, 2] = np.nan  # a variable may be absent at a position
    fitted = fit(data, trend={"a": "linear"} if linear else None, error={"b": error})
    points, terms = [points_of(data)] * 2, [points_of(data)[:, : 2 * linear], np.empty((36, 0))]
    with pytest.warns(KrigingWarning, match="Too few sites have data at time 2"):
        prediction, variance = fitted.predict(TARGETS), fitted.variance(TARGETS)
    assert prediction.b[:, 2].isnull().all()
    for step in range(4):
        values, noise = [data[name].values[:, step] for name in BOTH], [0, (error or 0) ** 2]
        mean, own = oracle.cokrige_variables(LINKED, points, values, TARGETS, 0, terms, TARGETS[:, : 2 * linear], noise)
        assert_allclose(prediction.a[:, step], mean, rtol=1e-9)
        assert_allclose(variance.a[:, step] / own, variance.a[0, step] / own[0], rtol=1e-8)  # the scale curve


@pytest.mark.parametrize("seed", range(2))
def test_neighbours_are_each_variable_s_nearest_observed_sites(seed):
    data = two_variables(45, 3, 0.25, seed)
    prediction, points = fit(data, neighbors=4).predict(TARGETS), points_of(data)
    for (number, target), step in zip(enumerate(TARGETS), (0, 1, 2, 0), strict=True):
        lags = [oracle.distances([target], points)[0] + 0 * data[name].values[:, step] for name in BOTH]
        near = [
            np.where(one <= np.sort(one)[3], data[name][:, step], np.nan) for name, one in zip(BOTH, lags, strict=True)
        ]
        assert_allclose(
            prediction.a[number, step], oracle.cokrige_variables(LINKED, [points] * 2, near, target[None], 0)[0]
        )


@pytest.mark.parametrize(
    "options", [{}, {"neighbors": 5}, {"error": 0.5}, {"trend": "linear"}, {"trend": "linear", "neighbors": 6}]
)
@pytest.mark.parametrize("folds", [None, 3])
def test_leaving_sites_out_equals_really_doing_so(options, folds):
    data = two_variables(27 if folds else 21, 3, 0.1 if folds else 0.05)
    folds = folds and np.arange(27) // 3 % 3
    quick, real_one = (fit(data, **options).cross_validate(folds=folds, refit=refit) for refit in (False, True))
    assert quick.prediction.dims == ("variable", "site", "time")
    assert list(quick.units.values) == ["K", "hPa"]
    assert_allclose(quick.prediction, real_one.prediction, rtol=1e-7)
    assert_allclose(quick.variance, real_one.variance, rtol=0.1 if "neighbors" in options else 1e-6)


def test_a_left_out_site_takes_all_its_variables_along():
    data, folds = two_variables(), np.arange(30) // 3 % 2
    changed = data.assign(b=data.b + 50 * ((folds == 0) & data.a.notnull().any("time")) * np.sin(data.x))
    first, second = (one.fkrig.cross_validate("cokrige", variables=BOTH, folds=folds) for one in (data, changed))
    assert first.refit == 1
    xr.testing.assert_allclose(
        *(one[["prediction", "variance"]].sel(variable="a").isel(site=folds == 0) for one in (first, second))
    )


@pytest.fixture(scope="module")
def learnt():
    data = two_variables(60, 40, 0.03)
    return data, data.fkrig.fit("cokrige", variables=BOTH)


def test_a_dense_variable_helps_a_sparse_one_with_honest_bands(learnt):
    data, fitted = learnt
    unseen = data.isel(site=data.a.isnull().all("time"))
    errors = (fitted.predict(unseen).a - unseen.whole_a) ** 2
    best = (fit(data).predict(unseen).a - unseen.whole_a) ** 2
    assert (
        errors.mean()
        < 1.1 * best.mean()
        < 0.9 * ((data.dropna("site", subset=["a"], how="all").a.fkrig.okfd(unseen) - unseen.whole_a) ** 2).mean()
    )
    band = fitted.interval(unseen).a
    assert 0.85 < ((band[..., 0] < unseen.whole_a) & (unseen.whole_a < band[..., 1])).mean() < 0.95


def test_the_fit_does_not_depend_on_units(learnt):
    data, fitted = learnt
    scaled = data.assign(a=data.a * 1e-9, b=data.b * 1e6 + 1e9).fkrig.cokrige(TARGETS, BOTH)
    assert_allclose(scaled.a * 1e9, fitted.predict(TARGETS).a, rtol=1e-4)


def test_an_unrelated_variable_costs_nothing(learnt):
    data = learnt[0].assign(b=two_variables(60, 40, seed=7).b)
    unseen = data.isel(site=data.a.isnull().all("time"))
    alone = data.dropna("site", subset=["a"], how="all").a.fkrig.okfd(unseen)
    assert ((data.fkrig.cokrige(unseen, BOTH).a - unseen.whole_a) ** 2).mean() < 1.02 * (
        (alone - unseen.whole_a) ** 2
    ).mean()


@pytest.mark.parametrize("neighbors", [None, 9])
def test_simulations_go_together(neighbors):
    fitted = fit(two_variables(), neighbors=neighbors)
    far = [[150.0, 150.0], [151.0, 150.0]]
    draws = fitted.simulate(far, size=400, seed=0, at=[1.0])
    assert_allclose(xr.corr(draws.a, draws.b, "realization"), -11.2 / np.sqrt(2.4 * 105), atol=0.08)
    assert_allclose(draws.var("realization").to_dataarray(), fitted.variance(far, at=[1.0]).to_dataarray(), rtol=0.2)
    assert xr.corr(draws.a[:, 0], draws.a[:, 1]) > 0.85
    xr.testing.assert_identical(*(fitted.simulate(far, seed=1) for _ in range(2)))


def test_each_variable_has_its_own_transform_and_trend_also_when_stored(tmp_path):
    data = dated(two_variables(36, 5, 0.05))
    data = data.assign(a=np.exp(data.a / 2).drop_attrs(deep=False), height=data.x % 9)
    fitted = data.fkrig.fit(
        "cokrige", variables=BOTH, transform={"a": "log"}, trend={"b": "height"}, model="exponential"
    )
    targets = grid(4, 3).assign(height=lambda one: (one.x + 0 * one.y).where(one.x > 0) % 9)
    lazy = fitted.predict(targets, chunks=5)
    assert (lazy.a.transform, lazy.a.trend, lazy.b.trend, lazy.b.dims) == (
        "log",
        "constant",
        "height",
        ("time", "y", "x"),
    )
    assert (lazy.a.chunks is not None, bool(lazy.a.isnull().any()), bool(lazy.b[..., 0].isnull().all())) == (
        True,
        False,
        True,
    )
    assert fitted.coefficients.estimate.sel(variable="b", term="height").notnull().all()
    draws = fitted.simulate(targets, size=100, seed=0, at="2020-01-02").isel(x=slice(1, None))
    assert xr.corr(np.log(draws.a), draws.b, "realization").mean() < -0.2
    fitted.to_dataset().to_zarr(tmp_path / "fit.zarr")
    again = from_dataset(xr.open_zarr(tmp_path / "fit.zarr"))
    for other in (again, again.with_data(data)):
        assert other.model == fitted.model
        xr.testing.assert_allclose(other.predict(targets), lazy.compute())
    assert fitted.probability(targets, above={"a": 1e9, "b": 0}).max().round(2).to_dataarray().values.tolist() == [0, 1]
    lazy.to_netcdf(tmp_path / "field.nc")
    assert fitted.with_data(data.isel(time=[0], site=slice(24))).quantile(targets, 0.5).a.notnull().all()


def test_variables_may_have_their_own_dims():
    data = dated(two_variables())
    data.a[:, :2], data.b[:, -1] = np.nan, np.nan
    a = data.a.dropna("site", how="all")[:, 2:].rename(site="well", x="well_x", y="well_y", time="day")
    for name in "xy":
        a[f"well_{name}"].attrs["standard_name"] = f"projection_{name}_coordinate"
    with pytest.warns(KrigingWarning, match="Too few sites"):
        apart, together = (fit(one).predict(TARGETS) for one in (xr.Dataset({"a": a, "b": data.b[2:, :-1]}), data))
    assert_allclose(apart.to_dataarray(), together.to_dataarray())


def test_members_dates_and_the_automatic_neighbours(monkeypatch):
    data = xr.concat([two_variables(), two_variables(seed=0) * 2], "member")
    result = fit(data).predict(TARGETS)
    assert_allclose(result.a[1], 2 * result.a[0])
    assert from_dataset(fit(data).to_dataset()).cross_validate().mspe.dims == ("variable",)
    casts, truth = dated_casts(80)
    targets = dated_casts(20, seed=1)[0]
    fitted = casts.assign(s=casts.z / 3 + casts.x % 1).fkrig.fit("cokrige", variables=["z", "s"], date="date")
    assert ((fitted.predict(targets).z - truth(targets)) ** 2).mean() < 0.3
    many = two_variables(150, 2)
    exact = fit(many).predict(line := {"x": np.linspace(40, 44, 300), "y": np.full(300, 50.0)})
    monkeypatch.setattr(predictor, "MOST_EXACT_ENTRIES", 100)
    local = fit(many).predict(line)
    assert (local.a.neighborhood, exact.a.neighbors) == ("smooth", "all")
    assert abs(local.a - exact.a).max() < 0.2
    assert abs((local.a - exact.a).diff("site")).max() < 0.001


def test_variables_without_a_common_site_or_in_proportion_work():
    data = two_variables(45)
    apart = data.assign(b=data.b.where(data.a.isnull()))
    assert apart.fkrig.cokrige(TARGETS, BOTH).a.notnull().all()
    twins = data.assign(b=-3 * data.whole_a).fkrig.cokrige(data, BOTH)
    assert abs(twins.a - data.whole_a).max() < 0.1
    singular = Coregionalization([Exponential(range=40)], [[[1, -3], [-3, 9]]])
    for neighbors in (None, 8):
        with pytest.warns(KrigingWarning, match="jitter"):
            twins = fit(data.assign(b=-3 * data.whole_a), model=singular, neighbors=neighbors).predict(TARGETS)
        assert_allclose(twins.b, -3 * twins.a, rtol=0.02)


def test_free_ranges_and_anisotropy_are_estimated_beside_given_matrices():
    template = Coregionalization(
        [Nugget(), Exponential(anisotropy=Anisotropy()), LINKED.structures[2]], LINKED.matrices
    )
    model = fit(two_variables(60, 30, seed=1), model=template).model
    assert_allclose(model.matrices, LINKED.matrices)
    assert model.structures[1].range == pytest.approx(40, rel=0.2)
    assert model.structures[1].anisotropy.ratio > 0.8


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (None, {"variables": "a"}, "list of 2 to 10"),
        (None, {"variables": ["a", "a"]}, "different names"),
        (None, {"variables": ["a", "c"]}, "'c' is not in the data"),
        (None, {"variable": "a"}, "variable does not apply"),
        (None, {"trend": {"c": "linear"}}, "trend names 'c'"),
        (None, {"fit": "wls"}, "does not apply to cokrige"),
        (None, {"transform": "direction"}, "direction"),
        (None, {"trend": "whole_a"}, "as one more variable"),
        (None, {"model": Exponential(1, 10, 0)}, "Give a Coregionalization"),
        (None, {"variables": [*BOTH, "whole_a"]}, "2 rows, but there are 3"),
        (
            lambda one: one.assign(a=one.a.where(one.time < 3), b=one.b.where(one.time > 2)),
            {"model": "auto"},
            "in common",
        ),
        (lambda one: one.assign(b=0 * one.b), {"model": "auto"}, "do not differ in 'b'"),
        (lambda one: one.assign(b=one.b.isel(time=0, drop=True)), {}, "put it in the trend"),
        (lambda one: one.isel(site=slice(8)), {"model": "auto"}, "For 'a'.*at least 4 sites"),
    ],
)
def test_what_makes_no_sense_is_refused(change, options, message):
    with pytest.raises(KrigingError, match=message):
        fit(change(two_variables()) if change else two_variables(), **options)


def test_it_is_a_candidate_for_one_variable():
    data = two_variables().dropna("site", subset=["b"], how="all")
    result = data.fkrig.compare({"joint": {"method": "cokrige", "variables": BOTH, "model": LINKED}}, variable="b")
    assert_allclose(result.mspe, fit(data).cross_validate().mspe.sel(variable="b"))


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (data := two_variables()).to_netcdf("in.nc")
    options = ["--variables", "a,b", "--model", "exponential", "--trend", "{'b': 'linear'}"]
    assert (
        main(
            [
                "predict",
                "in.nc",
                *options,
                "--grid",
                "0,100,0,100,50",
                "--variance",
                "-o",
                "out.nc",
                "--save-fit",
                "fit.nc",
            ]
        )
        == 0
    )
    result = xr.load_dataset("out.nc")
    assert (list(result), result.b.ancillary_variables) == (["a", "b", "a_variance", "b_variance"], "b_variance")
    assert_allclose(
        result.b, data.fkrig.cokrige(result.coords.to_dataset(), BOTH, model="exponential", trend={"b": "linear"}).b
    )
    assert main(["cross-validate", "fit.nc", "--no-refit"]) == 0
    assert capsys.readouterr().out.count("mspe:") == 2


def test_cadmium_gains_from_nickel_and_zinc():
    jura = real("jura")
    data, test = jura.assign(Cd=jura.Cd.where(jura.train)), jura.isel(site=~jura.train)
    assert abs(data.fkrig.cokrige(test, ["Cd", "Ni", "Zn"]).Cd - test.Cd).mean() < 0.49


def test_temperature_and_salinity_of_real_casts():
    casts = real("woce_a03").isel(site=slice(40, 80))
    with pytest.warns(KrigingWarning, match="flagged as bad|repeated positions"):
        fitted = casts.fkrig.fit("cokrige", variables=["temperature", "salinity"])
    draws = fitted.simulate({"lon": [-35.2], "lat": [36.25]}, size=60, seed=0, at=[0, 400])
    assert (xr.corr(draws.temperature, draws.salinity, "realization") > 0.4).all()


def test_a_fit_never_takes_the_system_of_one_whose_anisotropy_counts_elsewhere():
    here, there = (on_globe(two_variables()[BOTH], west, south, 5) for west, south in ((0, 40), (60, 60)))
    stretched = Exponential(range=200, anisotropy=Anisotropy(45, 0.2))
    options = {"variables": BOTH, "model": Coregionalization([Nugget(), stretched], LINKED.matrices[:2])}
    target = {"lon": [62.0], "lat": [62.0]}
    carried = here.fkrig.fit("cokrige", **options).with_data(there)
    assert abs(there.fkrig.cokrige(target, **options).a - carried.predict(target).a).max() > 0.01


def test_new_data_keep_the_coordinates_that_were_named():
    data = two_variables()[BOTH].rename(x="p", y="q")
    fitted = data.fkrig(x="p", y="q").fit("cokrige", variables=BOTH, model=LINKED)
    assert_allclose(fitted.with_data(data).predict(TARGETS).a, fitted.predict(TARGETS).a)


def test_axes_of_any_type_of_number_are_one():
    data = two_variables().assign_coords(time=np.arange(6.0))
    apart = xr.Dataset({"a": data.a, "b": data.b.assign_coords(time=np.arange(6, dtype="u4")).rename(time="t")})
    each = (one.fkrig.cokrige(TARGETS, BOTH, model=LINKED).a for one in (data, apart))
    assert_allclose(*each)
