"""Files exactly as others published them."""

from pathlib import Path

import iris_sample_data
import numpy as np
import pytest
import xarray as xr

from tests.datasets import shared_file
from xfkrig import KrigingError, read_table

pytestmark = pytest.mark.filterwarnings("ignore::xfkrig.KrigingWarning")
FILES = [
    ("woce_a03.nc", "temperature"),
    ("woce_a03.nc", "salinity"),
    ("published/climdiv_prcp.nc", None),
    ("published/wod_osd_ragged.nc", "Temperature"),
    ("published/wod_osd_ragged.nc", "Salinity"),
    ("published/argo_2902696_prof.nc", "TEMP"),
    ("published/argo_2902696_prof.nc", "PSAL_ADJUSTED"),
    ("published/era5land_rwanda_packed.nc", "t2m"),
    ("published/stageiv_curvilinear.nc", None),
    ("published/NYdata.txt.gz", "o8hrmax"),
    ("published/ecad_germany_tmean_wide.csv", None),
    ("iris/ostia_monthly.nc", None),
    ("iris/atlantic_profiles.nc", "theta"),
    ("iris/A1B_north_america.nc", None),
]


def opened(name):
    path = Path(iris_sample_data.path, name[5:]) if name.startswith("iris/") else shared_file(f"data/{name}")
    if path.suffix == ".nc":
        return xr.load_dataset(path)
    return read_table(path, stations=path.with_name("ecad_germany_stations.csv") if "wide" in name else None)


def errors(name, variable, **options):
    """The MSPE of kriging, and that of the other sites' mean curve on the same values."""
    fitted = opened(name).fkrig.fit("okfd", variable=variable, **options)
    result, source = fitted.cross_validate(), fitted._fits[0].source
    table, values = source.table, source.table.values
    seen = np.isfinite(values)
    with np.errstate(invalid="ignore", divide="ignore"):
        means = (np.nansum(values, axis=0) - np.nan_to_num(values)) / (seen.sum(axis=0) - seen)
    means = table.own.from_axis(means, table.axis.axis) if table.own else means[:, table.columns]
    raw = table.data.transpose(*table.layout.site_dims, ...)
    squares = ((raw - means.reshape(raw.shape)) ** 2).where(result.prediction.notnull())
    return float(result.mspe), float(squares.mean(table.layout.curve_dim).mean())


@pytest.mark.parametrize(("name", "variable"), FILES)
def test_kriging_beats_the_mean_curve(name, variable):
    kriging, mean_curve = errors(name, variable)
    print(f"| {name} | {variable or ''} | {kriging:.4g} | {mean_curve:.4g} |")
    assert kriging < mean_curve


@pytest.mark.parametrize("method", ["pwfk", "fktm", "fpca_krige"])
def test_every_functional_method_takes_real_casts(method):
    data = opened("woce_a03.nc")
    result = data.fkrig.cross_validate(method, variable="temperature", model="exponential", refit=False)
    assert result.mspe < errors("woce_a03.nc", "temperature")[1]


@pytest.mark.parametrize(
    ("name", "variable", "message"),
    [("timeseries_incomplete.nc", "temperature", "has latitude"), ("ahccd_1950-2013.nc", "tasmax", "are 3 sites")],
)
def test_what_cannot_be_kriged_is_refused(name, variable, message):
    with pytest.raises(KrigingError, match=message):
        opened(f"published/{name}").fkrig.fit("okfd", variable=variable)
