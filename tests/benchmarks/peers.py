"""PyKrige and GSTools, looped over the time steps as their users do, and gstat where R has it."""

import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from tests.benchmarks.functional import station_data
from tests.benchmarks.measure import Row, best_time
from xfkrig import Exponential, Separable

MODEL = Exponential(2, 3, 0.1)
# Prints the seconds of the variogram, and of predicting each site from the others with a separable model.
GSTAT = """
suppressMessages({library(sp); library(spacetime); library(gstat)})
table <- as.matrix(read.csv(commandArgs(TRUE)[1], header = FALSE))
days <- as.POSIXct("2001-01-01", tz = "UTC") + 86400 * (seq_len(ncol(table) - 2) - 1)
field <- function(rows) STFDF(SpatialPoints(table[rows, 1:2]), days, data.frame(z = c(table[rows, -(1:2)])))
sites <- seq_len(nrow(table))
cat(system.time(variogramST(z ~ 1, field(sites), tlags = 0:min(15, length(days) - 2), progress = FALSE))[[3]], "")
model <- vgmST("separable", space = vgm(2 / 2.1, "Exp", 3, 0.1 / 2.1), time = vgm(0.9, "Exp", 5, 0.1), sill = 2.1)
attr(model, "temporal unit") <- "days"
cat(system.time(for (site in sites) {
  krigeST(z ~ 1, field(-site), STF(SpatialPoints(table[site, 1:2, drop = FALSE]), days), model, computeVar = TRUE)
})[[3]])
"""


def python_peers(tiny):
    import gstools
    from pykrige import OrdinaryKriging

    data = station_data("maritimes", tiny)
    (variable,) = data.data_vars
    data = data.fillna(data[variable].mean("site"))
    lon, lat = data.lon.values, data.lat.values
    east, north = (np.linspace(one.min(), one.max(), 5 if tiny else 100) for one in (lon, lat))
    columns, grid = data[variable].transpose("time", "site").values, xr.Dataset(coords={"lon": east, "lat": north})

    def with_pykrige(columns=columns):
        parameters = {"psill": MODEL.psill, "range": 3 * MODEL.range, "nugget": MODEL.nugget}
        return [
            OrdinaryKriging(lon, lat, z, "exponential", parameters).execute("grid", east, north)[0] for z in columns
        ]

    def with_gstools(columns=columns):
        model = gstools.Exponential(dim=2, var=MODEL.psill, len_scale=MODEL.range, nugget=MODEL.nugget)
        krigings = (gstools.krige.Ordinary(model, [lon, lat], z, exact=True) for z in columns)
        return [kriging.structured([east, north], return_var=False).T for kriging in krigings]

    ours = best_time(partial(data.fkrig.okfd, grid))
    expected = data.fkrig(distance="euclidean").okfd(grid, model=MODEL)[:1]
    for name, peer in (("PyKrige", with_pykrige), ("GSTools", with_gstools)):
        np.testing.assert_allclose(peer(columns[:1]), expected, atol=1e-6)
        yield Row("OKFD of maritimes onto 100 × 100, with the fit", ours, f"{name}, a given model", best_time(peer))


def gstat(tiny):
    check = ["Rscript", "-e", "library(gstat); library(spacetime)"]
    if not shutil.which("Rscript") or subprocess.run(check, capture_output=True).returncode:
        print("gstat is left out: it needs Rscript with the packages gstat and spacetime.", file=sys.stderr)
        return
    data = station_data("maritimes", tiny)
    (variable,) = data.data_vars
    data = data.fillna(data[variable].mean("site"))
    with tempfile.TemporaryDirectory() as folder:
        table, script = Path(folder, "table.csv"), Path(folder, "time.R")
        np.savetxt(table, np.column_stack([data.lon, data.lat, data[variable].transpose("site", ...)]), delimiter=",")
        script.write_text(GSTAT)
        variogram, folds = map(float, subprocess.check_output(["Rscript", script, table]).split())
    accessor, model = data.fkrig(distance="euclidean"), Separable(MODEL, Exponential(0.9, 5, 0.1))
    yield Row("`st_variogram` of maritimes, 16 lags", best_time(accessor.st_variogram), "gstat", variogram)
    ours = best_time(partial(accessor.cross_validate, "st_krige", model=model))
    yield Row("separable on maritimes: all folds of a given model", ours, "gstat", folds)


BENCHMARKS = [python_peers, gstat]
