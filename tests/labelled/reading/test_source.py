import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.datasets import MODEL, TARGETS, dated, on_globe, stations
from xfkrig import KrigingError

ON_GLOBE = np.array([0, 40]) + TARGETS / 10


def test_a_data_array_works_with_or_without_a_name():
    data = stations()
    xr.testing.assert_identical(data.z.fkrig.okfd(TARGETS), data.fkrig.okfd(TARGETS))
    unnamed = data.z.rename(None).fkrig.okfd(TARGETS)
    assert unnamed.name is None
    assert_allclose(unnamed, data.fkrig.okfd(TARGETS))


@pytest.mark.parametrize(
    ("names", "attrs"),
    [
        (("LONGITUDE", "Latitude"), ({}, {})),
        (("a", "b"), ({"units": "degrees_east"}, {"units": "degrees_north"})),
        (("a", "b"), ({"standard_name": "longitude"}, {"standard_name": "latitude"})),
    ],
)
def test_coordinates_are_found_by_attribute_and_by_name(names, attrs):
    data = on_globe(stations())
    renamed = (
        data.rename(lon=names[0], lat=names[1]).reset_coords(list(names)).assign(latent_heat=data.lat.variable * 2)
    )
    renamed[names[0]].attrs, renamed[names[1]].attrs = attrs
    result = renamed.fkrig.okfd(ON_GLOBE)
    assert result.attrs["distance"] == "geographic"
    assert_allclose(result, data.fkrig.okfd(ON_GLOBE))


def test_detection_can_be_overridden():
    data = stations()
    odd = data.rename(x="u", y="v", time="step")
    with pytest.raises(KrigingError, match=r"\.fkrig\(x=..., y=...\)"):
        odd.fkrig.okfd(TARGETS)
    assert_allclose(odd.fkrig(x="u", y="v")(along="step").okfd(TARGETS), data.fkrig.okfd(TARGETS))


def test_neither_its_name_nor_a_flag_of_digits_hides_the_variable():
    data = stations().rename(z="profile")
    data["quality"] = xr.where(data.profile > 10, "1", " ")
    assert data.fkrig.okfd(TARGETS, model=MODEL).name == "profile"


def test_several_variables_are_listed():
    with pytest.raises(KrigingError, match="'z', 'rain'"):
        stations().assign(rain=lambda data: data.z).fkrig.okfd(TARGETS)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_positions_are_asked_for_in_the_type_of_the_axis(calendar):
    data = dated(stations(), calendar=calendar)
    expected = stations().fkrig.okfd(TARGETS, model=MODEL, at=[2.5, 4])
    assert_allclose(data.fkrig.okfd(TARGETS, model=MODEL, at=["2020-01-03T12:00", "2020-01-05"]), expected)
    xr.testing.assert_equal(data.fkrig.okfd(TARGETS, at=data.time[3:6]).time, data.time[3:6])
    with pytest.raises(KrigingError, match="same type and calendar"):
        data.fkrig.okfd(TARGETS, at=[2.5])


def test_single_precision_stays_single_and_is_computed_in_double():
    data = stations().astype("float32")
    result = data.fkrig.okfd(TARGETS)
    assert result.dtype == np.float32
    assert (result == data.astype(float).fkrig.okfd(TARGETS).astype("float32")).all()


def test_the_data_are_left_untouched():
    data = stations(gaps=0.1)
    before = data.copy(deep=True)
    data.fkrig.cross_validate("okfd", trend="linear")
    data.fkrig.okfd(data)
    xr.testing.assert_identical(data, before)
