from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from numpy.testing import assert_allclose

from tests.datasets import MODEL, SPACE_TIME_MODELS, TARGETS, casts, dated, grid, on_globe, rain, stations, winds
from xfkrig import Anisotropy, Exponential, KrigingError, Metric, Nugget, plot

matplotlib.use("agg")
HOSTILE = r"_$\nonsense{$ <b>Tromsø</b>"


@pytest.fixture(autouse=True)
def drawn():
    """Every figure must also render."""
    yield
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()
    pyplot.close("all")


def texts(ax):
    return [text.get_text().replace("\\$", "$") for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(("method", "bins"), [("okfd", 8), ("okfd", None), ("pwfk", 8), ("st_krige", 8), ("auto", 8)])
def test_the_trace_variogram(method, bins):
    data, ax = on_globe(stations()), pyplot.gca()
    variogram, fitted = data.fkrig.trace_variogram(bins=bins), data.fkrig.fit(method)
    assert plot.trace_variogram(variogram, fitted, ax=ax) is ax
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("distance (km)", "trace semivariance (K²)")
    assert_allclose(ax.collections[0].get_offsets()[:, 1].filled(np.nan), variogram)
    distances, line = ax.lines[0].get_data()
    assert_allclose(line, data.fkrig.fit("okfd").model.semivariance(distances), rtol=0.25)


def test_the_space_time_variogram():
    variogram, model = dated(stations()).fkrig.st_variogram(time_lags=[0, 2]), SPACE_TIME_MODELS["metric"]
    left, right = plot.st_variogram(variogram, model)
    assert_allclose(left.lines[2].get_ydata(), variogram[1, 1:].dropna("distance"))
    assert_allclose(right.lines[2].get_ydata(), model.semivariance(right.lines[2].get_xdata(), 2))
    assert left.get_ylim() == right.get_ylim()
    assert left.figure.axes[-1].get_ylabel() == "time lag (days)"
    assert plot.st_variogram(variogram, ax=(ax := pyplot.subplots()[1])) == (ax,)


@pytest.mark.parametrize(
    ("options", "label"), [({}, "time"), ({"calendar": "360_day", "use_cftime": True}, "time (days since 2020-01-01)")]
)
def test_curves_with_bands_and_observations(options, label):
    data = dated(stations(), **options)
    data["site"] = [HOSTILE, *data.site.values[1:]]
    fitted, left_out = data.isel(site=slice(2, None)).fkrig.fit("okfd"), data.isel(site=[0, 1])
    ax = plot.curves(fitted, left_out, observed=left_out.z[::-1])
    assert_allclose([line.get_ydata() for line in ax.lines[:2]], [fitted.predict(left_out)[0], data.z[0]])
    assert_allclose(ax.collections[1].get_paths()[0].vertices[:, 1].max(), fitted.interval(left_out)[1].max())
    assert (texts(ax), ax.get_xlabel(), ax.get_ylabel()) == ([HOSTILE, "s1", "observed"], label, "z (K)")


def test_one_station_and_a_part_of_its_record():
    data = stations()
    ax = plot.curves(data.fkrig.fit("okfd"), data.sel(site="s3"), observed=data.z[3], at=[4, 5, 9])
    assert texts(ax) == ["s3", "observed"]
    assert_allclose(ax.lines[0].get_ydata(), data.z[3, [4, 5, 9]])
    assert ax.get_xlim()[1] < 10


def test_profiles_run_downwards():
    data = casts()[0]
    ax = plot.curves(data.fkrig.fit("okfd"), data.isel(site=[0]), observed=data.z[0])
    assert ax.yaxis_inverted()
    assert_allclose(ax.lines[1].get_ydata(), data.depth[0])


def test_the_error_map_has_no_seam():
    data = on_globe(stations(), west=175)
    result = data.assign_coords(lon=(data.lon + 180) % 360 - 180).fkrig.cross_validate("okfd")
    ax = plot.error_map(result)
    order = np.argsort(result.site_mspe.values)
    assert_allclose(ax.collections[0].get_array(), np.sqrt(result.site_mspe[order]))
    assert_allclose(ax.collections[0].get_offsets(), np.column_stack([data.lon, data.lat])[order])
    assert ax.figure.axes[1].get_ylabel() == "root mean squared error (K)"


def test_weight_curves():
    weights = stations().fkrig.fit("pwfk").weights(TARGETS[:1])
    ax = plot.weights(weights, largest=2)
    assert texts(ax)[::2] == [weights.sum("time").idxmax("data_site").item(), "18 others"]
    assert_allclose(sum(line.get_ydata() for line in ax.lines), 1)
    assert texts(plot.weights(weights.T, largest=2)) == texts(ax)


def test_a_comparison():
    table = stations().fkrig.compare({"broken": {"model": 1}, "mean": {"model": Nugget(1)}, HOSTILE: {"model": MODEL}})
    ax = plot.comparison(table)
    assert [label.get_text()[-4:] for label in ax.get_yticklabels()] == ["</b>", "mean", "oken"]
    assert ax.texts[-1].get_text() == "failed"
    assert "(K²)" in ax.get_xlabel()
    assert len(plot.comparison(table.sel(candidate="mean")).get_yticklabels()) == 1


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda data, _: plot.trace_variogram(data), r"trace_variogram\(\)"),
        (lambda data, fit: plot.trace_variogram(data.fkrig.trace_variogram(trend="linear"), fit), "trend is linear"),
        (lambda data, fit: plot.st_variogram(data.fkrig.st_variogram(), fit), "no part for time"),
        (lambda data, _: plot.st_variogram(data.fkrig.st_variogram(), ax=pyplot.subplots(2)[1]), "2 axes"),
        (lambda _, fit: plot.curves(fit, grid()), "as points"),
        (lambda data, fit: plot.curves(fit, TARGETS, observed=data.z), "does not match"),
        (lambda data, fit: plot.curves(fit, data.isel(site=[0, 1]), observed=data.z[[1, 5]]), "labels differ"),
        (lambda data, fit: plot.curves(fit, data.isel(site=0), observed=dated(data).z[0]), "another kind"),
        (lambda data, _: plot.st_variogram(data.fkrig.st_variogram().isel(time_lag=1)), "along 'time_lag'"),
        (lambda _, fit: plot.weights(fit.weights(TARGETS).isel(site=0, time=0)), "along 'time'"),
        (lambda _, fit: plot.weights(fit.weights(TARGETS)), "one value of 'site'"),
        (lambda data, _: plot.error_map(xr.concat([data, data], "m").fkrig.cross_validate("okfd")), "one value of 'm'"),
        (lambda _, fit: plot.comparison(fit.cross_validate()), r"compare\(\)"),
    ],
)
def test_the_wrong_input_is_refused(draw, message):
    data = stations()
    with pytest.raises(KrigingError, match=message):
        draw(data, data.fkrig.fit("okfd", model=MODEL))


def test_the_html_repr_keeps_text_as_text():
    name = "<script>alert(1)</script>&amp;"
    data = xr.concat([stations()] * 2, xr.DataArray([name, "b"], dims="member")).rename(z=name, time="<i>")
    data[name].attrs["units"] = "<u>"
    tags, shown, parser = set(), [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), shown.append
    parser.feed(data.fkrig(along="<i>").fit("okfd", model=MODEL)._repr_html_())
    assert tags == {"div", "strong", "table", "tr", "th", "td"}
    assert f"okfd of {name}, at member={name}" in shown[0]
    assert any("range=40" in text and "<u>" in text for text in shown)


def test_calibration_draws_coverage_and_reliability():
    data = rain()
    result = data.fkrig.cross_validate("okfd", transform="sqrt", above=1, chunks=10)
    ax = plot.calibration(result)
    _, coverage, reliability = ax.lines
    assert_allclose(np.interp(0.9, *coverage.get_data()), result.coverage)
    likely = result.probability.values >= 0.9
    assert_allclose(
        reliability.get_xydata()[-1], [result.probability.values[likely].mean(), (data.z.values[likely] > 1).mean()]
    )
    assert texts(ax)[1].endswith("above 1 mm")
    assert len(plot.calibration(winds().fkrig.cross_validate("okfd", transform="direction")).lines) == 2
    with pytest.raises(KrigingError, match="lacks 'band_level'"):
        plot.calibration(result[["mspe"]])


def test_a_skewed_curve_is_its_mean():
    fitted = rain().fkrig.fit("okfd", transform="sqrt")
    assert_allclose(plot.curves(fitted, TARGETS[:1]).lines[0].get_ydata(), fitted.predict(TARGETS[:1])[0])
    with pytest.raises(KrigingError, match="model is that of the transformed values"):
        plot.trace_variogram(rain().fkrig.trace_variogram(), fitted)


def test_the_worst_sites_are_named():
    data = stations(30, 20).assign_coords(site=[f"${number}$" for number in range(30)])
    data.z[4] += 50
    data.z[9, 5] = -20
    named = [text.get_text() for text in plot.error_map(data.fkrig.cross_validate("okfd", model=MODEL), worst=2).texts]
    assert (len(named), named[0]) == (2, r"\$4\$")
    result = data.fkrig.outliers()
    ax = plot.outliers(result)
    assert [label.get_text() for label in ax.get_yticklabels()][:2] == [r"\$4\$", r"\$9\$"]
    assert [5, 1] in ax.collections[-1].get_offsets().tolist()
    assert plot.outliers(data.isel(time=5, drop=True).fkrig.outliers()).get_xlabel() == "score"


def test_each_direction_has_its_own_line():
    model = Exponential(2, 40, 0.1, anisotropy=Anisotropy(90, 0.25)) + Nugget(0.1)
    north, east = plot.trace_variogram(stations().fkrig.trace_variogram(directions=2), model).lines
    assert_allclose(east.get_ydata(), model.semivariance(east.get_xdata()))
    assert_allclose(north.get_ydata(), model.semivariance(4 * north.get_xdata()))


def test_a_section_has_the_distance_the_casts_and_the_floor():
    data = casts()[0]
    track = {"x": [0, 30, 30, 30], "y": [50, 50, 70, 90], "water_depth": [100, 2000, 600, 300]}
    field = data.fkrig.okfd(track, model=MODEL)
    ax = plot.section(
        field, casts=data.assign_coords(x=data.x.where(data.site > 0, 15), y=data.y.where(data.site > 0, 51))
    )
    assert_allclose(ax.get_xlim(), (0, 70))
    assert ax.yaxis_inverted()
    assert_allclose(plot.section(data.fkrig.okfd(grid(), model=MODEL).sel(y=50)).get_xlim(), (0, 100))
    assert_allclose(plot.section(field.rename(x="a", y="b"), x="a", y="b").get_xlim(), (0, 70))
    marks, samples = ax.lines
    assert marks.get_xdata()[0] == pytest.approx(15)
    assert len(samples.get_xdata()) == 30 * len(marks.get_xdata()) < 30 * 10
    assert {(0, 100), (50, 600), (70, 300)} <= set(map(tuple, ax.collections[-1].get_paths()[0].vertices.round(6)))
    for bad, options, message in (
        (data.fkrig.okfd(grid(), model=MODEL), {}, "two or more points"),
        (field, {"floor": "h"}, "Name one"),
        (field, {"floor": list("abcd")}, "not numbers"),
        (field.rename(x="a", y="b").drop_attrs(), {}, "name them with section"),
    ):
        with pytest.raises(KrigingError, match=message):
            plot.section(bad, **options)


def test_a_variogram_needs_pairs_and_a_fitted_model():
    variogram = stations().fkrig.trace_variogram()
    with pytest.raises(KrigingError, match="left to estimate"):
        plot.trace_variogram(variogram, Metric())
    with pytest.raises(KrigingError, match="no pairs"):
        plot.trace_variogram(variogram.assign_coords(pairs=0 * variogram.pairs))
