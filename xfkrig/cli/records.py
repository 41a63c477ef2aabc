"""The commands `fill` and `check`."""

from argparse import Namespace

import numpy as np
import pandas as pd
import xarray as xr

from xfkrig.cli.inputs import open_data
from xfkrig.cli.options import OF_RECORDS, given
from xfkrig.cli.outputs import check_outputs, write
from xfkrig.cli.scheduler import on_threads
from xfkrig.support.errors import counted

_MOST_LISTED = 10


def fill(options: Namespace) -> None:
    check_outputs([options.output], [options.input, options.stations], options.overwrite)
    result = open_data(options).fill_gaps(**given(options, (*OF_RECORDS, "max_gap")))
    write(result, options.output, on_threads)
    n_gaps, left = int(result.gap.sum()), int(result.filled.isnull().sum())
    print(f"Filled {n_gaps - left:,} of {counted(n_gaps, 'gap')}, and wrote {options.output}")


def check(options: Namespace) -> None:
    check_outputs([options.output], [options.input, options.stations], options.overwrite)
    result = open_data(options).outliers(**given(options, OF_RECORDS))
    if options.output:
        write(result, options.output, on_threads)
    for noun, scores, flags in (("site", result.site_score, result.site_flag), ("value", result.score, result.flag)):
        count = int(flags.sum())
        print(f"Flagged {count:,} of {counted(int(scores.count()), noun)}{'. The worst:' * bool(count)}")
        if count:
            print(
                _largest(scores, min(count, _MOST_LISTED)).to_string(
                    index=False, formatters={scores.name: "{:.1f}".format}
                )
            )


def _largest(scores: xr.DataArray, count: int) -> pd.DataFrame:
    order = np.argsort(-np.abs(scores.values), axis=None, kind="stable")[:count]
    numbered = scores.assign_coords(
        {dim: np.arange(scores.sizes[dim]) for dim in scores.dims if dim not in scores.coords}
    )
    cells = {
        dim: xr.Variable("__rank__", one)
        for dim, one in zip(scores.dims, np.unravel_index(order, scores.shape), strict=True)
    }
    worst = numbered.isel(cells)
    columns = {name: worst[name].values for name in (*scores.dims, *worst.coords) if worst[name].dims}
    return pd.DataFrame({**columns, scores.name: worst.values})
