import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from tests.datasets import casts, rain, real, stations, winds, with_spikes
from xfkrig import KrigingError, KrigingWarning


def flagged(result):
    return result.site.values[result.site_flag].tolist()


@pytest.mark.parametrize(("name", "variable"), [("noaa_1990s", "tmax"), ("de_pm10_2005", "pm10")])
def test_planted_spikes_are_found_and_little_else(name, variable):
    data, planted = with_spikes(real(name)[variable][:, :365])
    result = data.fkrig.outliers()
    assert result.flag.values[planted].mean() >= 0.9
    assert result.flag.values[~planted & data.notnull().values].mean() < 0.01


def test_heavy_rain_is_not_flagged_wholesale():
    data = real("catalonia_prcp").prcp[:, :365]
    result = data.fkrig.outliers()
    assert result.flag.sum() < 0.01 * data.count()
    assert result.flag.values[data > data.quantile(0.99)].mean() < 0.15


def test_charlottetown_is_not_in_ontario():
    assert flagged(real("canadian_weather").fkrig.outliers("temperature")) == ["Charlottvl"]


def test_a_wrong_unit_a_shift_and_a_wrong_place_and_none_of_their_neighbours():
    data = real("noaa_1990s").tmax[:, :200]
    data[3], data[10], data[20] = (data[3] - 32) / 1.8, data[10].shift(time=1).values, data[130].values
    data = data.drop_isel(site=130)
    before = data.copy(deep=True)
    assert flagged(data.fkrig.outliers()) == data.site.values[[3, 10, 20]].tolist()
    xr.testing.assert_identical(data, before)


@pytest.mark.parametrize("n_sites", [6, 30])
def test_a_huge_value_gets_no_neighbour_flagged(n_sites, tmp_path):
    data = stations(n_sites, 60, gaps=0.05).z.T
    clean = data.fkrig.outliers()
    data[7, 2] = -5e4
    result = data.fkrig.outliers()
    assert np.argwhere((result.flag & ~clean.flag).values).tolist() == [[7, 2]]
    assert result.score[7, 2] < -1000
    assert not result.site_flag.any()
    assert_array_equal(result.score.isnull(), data.isnull())
    result.to_netcdf(tmp_path / "scores.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "scores.nc"), result)


def test_a_negative_amount_is_flagged_and_the_rest_is_still_rain():
    data = rain(20, 60).z
    data[4, 9] = -70
    result = data.fkrig.outliers()
    assert result.flag[4, 9]
    assert result.attrs["transform"] == rain(20, 60).fkrig.outliers().attrs["transform"]


def test_a_summit_fits_once_its_height_is_known_and_a_stuck_sensor_never():
    data = stations(30, 80).assign_coords(height=("site", np.append(12, np.arange(29) % 4)))
    data["z"] = data.z - 2 * data.height
    data.z[5] = 7.0
    assert flagged(data.fkrig.outliers()) == ["s0", "s5"]
    assert flagged(data.fkrig.outliers(trend="height")) == ["s5"]


def test_directions_near_north_are_no_fault_but_an_opposite_one_is():
    data = winds(20, 40).z
    data[3, 5] = (data[3, 5] + 170) % 360
    result = data.fkrig.outliers()
    assert result.flag[3, 5]
    assert result.flag.sum() <= 4


def test_casts_and_plain_fields_keep_their_shape():
    data, field = casts(20)[0].z, stations(40, 1).z[:, 0].drop_vars("time")
    field[7] = 30
    with pytest.warns(KrigingWarning, match="Too few other sites are observed to judge"):
        assert data.fkrig.outliers().score.dims == data.dims
    assert np.flatnonzero(field.fkrig.outliers().flag).tolist() == [7]


def test_equal_values_are_no_fault_and_three_sites_no_evidence():
    result = (0 * stations(6, 10) + 2).fkrig.outliers()
    assert (result.score == 0).all()
    assert not result.site_flag.any()
    with pytest.raises(KrigingError, match="takes 4 places with data, and there are 3"):
        stations(3).fkrig.outliers()


@pytest.mark.parametrize(("n_sites", "faulty"), [(5, [2]), (8, [0]), (40, range(3, 40, 4))])
def test_wrong_units_in_a_small_network_or_at_a_quarter_of_the_sites(n_sites, faulty):
    data = real("noaa_1990s").tmax[:, :150].dropna("site")[:n_sites]
    data[list(faulty)] = (data[list(faulty)] - 32) / 1.8
    assert np.flatnonzero(data.fkrig.outliers().site_flag).tolist() == list(faulty)


def test_a_fault_that_lasts_for_a_third_of_a_record():
    data = stations(25, 150).z
    data[3, 100:] += 10
    assert data.fkrig.outliers().flag[3, 100:].all()


def test_a_month_of_showers_condemns_no_gauge():
    assert not real("catalonia_prcp").prcp[::2, 180:210].dropna("site", how="all").fkrig.outliers().site_flag.any()


def test_a_coordinate_with_the_name_of_a_result_is_kept():
    assert stations(6, 5).assign_coords(flag=1).fkrig.outliers().data_flag == 1
