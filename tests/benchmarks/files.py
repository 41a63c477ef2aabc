"""Large files, each beside one of a tenth of its size."""

import tempfile
import warnings
from functools import partial

from tests.benchmarks.measure import Row, best_time
from tests.datasets import TARGETS, casts, dated, many_stations
from xfkrig import KrigingWarning, read_table


def long_table(tiny):
    def seconds(n_sites):
        with tempfile.TemporaryDirectory() as folder:
            dated(many_stations(n_sites, 10 if tiny else 1000)).to_dataframe().round(3).to_csv(f"{folder}/long.csv")
            return best_time(partial(read_table, f"{folder}/long.csv"))

    fewer, more = map(seconds, (5, 50) if tiny else (100, 1000))
    yield Row("`read_table` of a million rows", more, "100,000 rows", fewer)


def ragged_casts(tiny):
    warnings.simplefilter("ignore", KrigingWarning)

    def seconds(n_sites):
        data = casts(n_sites, 10 if tiny else 530)[0]
        seen = data.z.notnull().values
        ragged = data.drop_dims("level").assign(
            z=("obs", data.z.values[seen]),
            depth=("obs", data.depth.values[seen]),
            count=("site", seen.sum(axis=1), {"sample_dimension": "obs"}),
        )
        return best_time(partial(ragged.fkrig.okfd, TARGETS, variable="z"))

    fewer, more = map(seconds, (8, 20) if tiny else (130, 1300))
    yield Row("OKFD of a ragged file, 600,000 values at 1,300 casts", more, "130 casts", fewer)


BENCHMARKS = [long_table, ragged_casts]
