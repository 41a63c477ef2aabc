"""Filling the gaps and finding the faults of station records, with labelled input and output."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xarray as xr

from xfkrig.data.curves.gaps import run_lengths
from xfkrig.data.trends.spatial import Trend
from xfkrig.labelled.reading.frame import Overrides
from xfkrig.labelled.reading.layout import subject
from xfkrig.labelled.reading.source import Needs, Source, read_sources
from xfkrig.labelled.writing.results import label_like_data
from xfkrig.methods.records.districts import cycles_along
from xfkrig.methods.records.faults import LEAST_STATIONS, SITE_LIMIT, VALUE_LIMIT, fault_scores
from xfkrig.methods.records.filling import GapFiller
from xfkrig.methods.records.stations import Stations
from xfkrig.models.scales import OwnScale
from xfkrig.models.transforms import Transform, parse_transform
from xfkrig.support import progress
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import KrigingError, counted, warn
from xfkrig.support.memory import require_memory
from xfkrig.support.threads import single_threaded
from xfkrig.workflow.skewed_data import resolved

Job = Callable[[Source, Stations, Transform | None], xr.Dataset]
_BYTES_PER_VALUE = 160
# In steps.
_SHORT_SILENCE = 10


def on_records(
    job: Job, dataset: xr.Dataset, overrides: Overrides, variable: Hashable | None, trend: object, transform: object
) -> xr.Dataset:
    """A job's result for each slice of the data."""
    asked, terms = parse_transform(transform), Trend.parse(trend)
    slices, sources = read_sources(dataset, variable, overrides, Needs(terms.covariates, as_stations=True))

    def of_slice(source: Source) -> xr.Dataset:
        kept, values = source.rows >= 0, source.table.values
        what = f"Work on the records of {len(values):,} sites at {values.shape[1]:,} positions"
        require_memory(_BYTES_PER_VALUE * values.size, what, "Take the record, or the network, in parts.")
        stations = Stations(values if kept.all() else values[kept], source.observations, source.rows[kept], trend)
        result = job(source, stations, resolved(asked, source))
        return result.assign_attrs(trend=str(terms), distance=source.frame.distance, **source.table.sampling)

    with single_threaded(), progress.shown("Learning the records"):
        result = slices.join(slices.each(of_slice, sources))
    own = next((dataset[name].dims for name in [sources[0].table.layout.variable] if name in dataset.variables), ())
    return result.transpose(*own, ..., missing_dims="ignore")


def filled_gaps(max_gap: Any, source: Source, stations: Stations, transform: Transform | None) -> xr.Dataset:
    table, axis = source.table, source.table.axis
    if table.casts:
        raise KrigingError(
            f"{subject(table.layout.variable)} has positions of its own at each site, so nothing says where its gaps "
            f"are. Round or resample {axis.name!r} to common steps, or krige the sites at the wanted positions."
        )
    if max_gap is not None and axis.name is None:
        raise KrigingError("max_gap does not apply to data that have no curve axis. Leave it out.")
    longest = np.inf if max_gap is None else axis.length_of("max_gap", max_gap)
    scale, table = stations.scale_for(transform), table.on_common_axis()
    moments = GapFiller(stations, scale, cycles_along(axis.axis, np.isfinite(stations.values), axis.in_days)).fill()
    wanted = np.ones(stations.values.shape, dtype=bool)
    if np.isfinite(longest):
        wanted = run_lengths(np.isfinite(stations.values), axis.axis) <= longest * (1 + 1e-6)
    if lost := int((wanted & np.isnan(stations.values) & np.isnan(moments.mean))[:, table.columns].sum()):
        warn(f"Too few values lie around {counted(lost, 'gap')}, which stay NaN. Add sites or steps.")
    heard = np.asarray(np.isfinite(stations.values).any(axis=0, keepdims=True))
    silence, spell = (run_lengths(one, axis.axis).max() for one in (heard, ~heard))
    if max(spell, _SHORT_SILENCE * axis.axis.extent / len(axis.axis)) < silence <= longest:
        warn(
            "The network falls silent for longer than it is ever observed, so nothing shows how well that can be "
            "filled, and the variance there may be far too small. Give max_gap."
        )
    raw, known = table.raw_by_site(), np.isfinite(table.values)
    mean, variance = (_by_data_site(np.where(wanted, one, np.nan), source) for one in moments)
    arrays = {
        "filled": np.where(np.isnan(raw), table.like_raw(np.where(known, table.values, mean)), raw),
        "variance": table.like_raw(np.where(known, 0, variance)),
        "gap": np.isnan(raw),
    }
    attrs: dict[str, Any] = {} if isinstance(scale, OwnScale) else {"transform": str(scale)}
    attrs |= {} if max_gap is None else {"max_gap": f"{longest:g} {axis.units}".rstrip()}
    result = label_like_data(arrays, table, {"method": "fill_gaps", **attrs})
    result["filled"].attrs["ancillary_variables"] = "variance gap"
    return result


def found_outliers(source: Source, stations: Stations, transform: Transform | None) -> xr.Dataset:
    table = source.table
    if (count := int(np.isfinite(source.observations.values).any(axis=1).sum())) < LEAST_STATIONS:
        raise KrigingError(
            f"Telling a faulty site from its neighbours takes {LEAST_STATIONS} places with data, and there "
            f"{'is' if count == 1 else 'are'} {count}. Add sites."
        )
    scores, scale = fault_scores(stations, transform)
    if unscored := int(np.sum(np.isfinite(stations.values) & np.isnan(scores.values))):
        warn(f"Too few other sites are observed to judge {counted(unscored, 'value')}. Their score is NaN.")
    score, site_score = table.like_raw(_by_data_site(scores.values, source)), _by_data_site(scores.sites, source)
    score = np.where(np.isnan(table.raw_by_site()), np.nan, score).astype(table.data.dtype)
    arrays = {
        "score": score,
        "flag": np.abs(score) > VALUE_LIMIT,
        "site_score": site_score,
        "site_flag": site_score > SITE_LIMIT,
    }
    attrs = {} if isinstance(scale, OwnScale) else {"transform": str(scale)}
    result = label_like_data(arrays, table, {"method": "outliers", **attrs})
    result["score"].attrs.update(
        limit=VALUE_LIMIT, **({} if table.axis.name is None else {"along": str(table.axis.name)})
    )
    result["site_score"].attrs["limit"] = SITE_LIMIT
    return result


def _by_data_site(values: Floats, source: Source) -> Floats:
    """A row for each of the data's sites, from one for each station."""
    result = np.full((len(source.rows), *values.shape[1:]), np.nan)
    result[source.rows >= 0] = values
    return result
