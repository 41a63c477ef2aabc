"""Means over regions, and the choice of new sites, with labelled input and output."""

from typing import Any

import numpy as np
import xarray as xr

from xfkrig.data.places import Places
from xfkrig.labelled.reading.positions import label_text
from xfkrig.labelled.reading.regions import REGION, Regions, read_regions
from xfkrig.labelled.reading.targets import Targets, TargetsLike, read_targets
from xfkrig.labelled.writing.areas import label_chosen, label_regional
from xfkrig.methods.areas.means import MOST_BLOCK_POINTS, RegionalMeans
from xfkrig.methods.areas.reference import References
from xfkrig.methods.areas.siting import chosen_sites
from xfkrig.support import progress
from xfkrig.support.arrays import AnyArray, Bools, Ints
from xfkrig.support.errors import KrigingError, collected, counted, listing, warn, warn_of
from xfkrig.workflow.fitted_slice import FittedSlice
from xfkrig.workflow.plausibility import warn_if_all_far
from xfkrig.workflow.quantities import AskedPositions

_IN_DISTRICTS = "taken in districts, whose errors count as independent"


def mean_over(fit: FittedSlice, given: Any, freq: object) -> xr.Dataset:
    fit.unfitted.require_ordered("mean_over")
    _require_no_dates(fit, "mean_over", "Predict or simulate the cells on a date, and average those.")
    axis = fit.source.table.axis
    if axis.name in (REGION, "mean", "variance"):
        raise KrigingError(f"The result needs the name {axis.name!r}, which is the curve axis here. Rename that.")
    labels, groups = (axis.labels, None) if freq is None else axis.periods(freq)
    regions = read_regions(given, fit.source)
    wanted, places = _places(fit, regions.targets, regions)
    each = [_usable(regions, number, wanted) for number in range(len(regions.members))]
    assert places
    with fit.unfitted.threads(), progress.shown("Averaging"):
        references, asked, steps = _references(fit, "mean_over", str(fit.predictor.settings.get("trend_fit", "gls")))
        if groups is None:
            asked.warn_of_undefined(references.predictor)
        else:
            groups = _with_means(groups, steps[references.predictor.defined(asked.positions)], labels)
        means, rows = RegionalMeans(references, steps, groups), np.cumsum(wanted) - 1
        for number, one in enumerate(each):
            with collected() as notes:
                warn_if_all_far(
                    references.observations.sites, places.take(rows[one]), True, fit.source.frame.distance_units
                )
            warn_of(notes, f"Region {regions.name(number)}: ")
        moments = [means.of(places.take(rows[one]), regions.areas[one]) for one in progress.tracked(each, "Regions")]
    attrs = fit.unfitted.provenance(references.predictor) | ({} if freq is None else {"freq": str(freq)})
    if references.in_districts:
        attrs["cells"] = _IN_DISTRICTS
    elif max(map(len, each)) > MOST_BLOCK_POINTS:
        attrs["cells"] = f"all for the mean, and an even sample of at most {MOST_BLOCK_POINTS:,} for the variance"
    return label_regional(
        np.stack(moments, axis=1), regions.coords, labels, [len(one) for one in groups or ()], fit.source.table, attrs
    )


def next_sites(fit: FittedSlice, given: TargetsLike, count: int) -> xr.Dataset:
    _require_no_dates(fit, "next_sites", "Fit without date=, or look at the map of the variance.")
    targets = read_targets(given, fit.source, fit.source.table.axis.labels)
    wanted, places = _places(fit, targets)
    if places is None or len(places) < count:
        raise KrigingError(
            f"n={count} is more than the {counted(int(wanted.sum()), 'candidate')} that can be used. "
            "Those that are masked, or lack a coordinate or a covariate, cannot. Lower n, or give more candidates."
        )
    with progress.shown("Choosing"):
        references, asked, steps = _references(fit, "next_sites", "gls")
        steps = steps[references.predictor.defined(asked.positions)]
        chosen, variances = chosen_sites(references, places, steps, count)
    attrs = fit.unfitted.provenance(references.predictor) | (
        {"candidates": _IN_DISTRICTS} if references.in_districts else {}
    )
    return label_chosen(np.flatnonzero(wanted)[chosen], variances, targets, fit.source.table, attrs)


def _require_no_dates(fit: FittedSlice, what: str, remedy: str) -> None:
    if fit.source.table.layout.date is not None:
        raise KrigingError(f"{what} is for sites that stay, and not for casts with dates. {remedy}")


def _references(fit: FittedSlice, what: str, trend_fit: str) -> tuple[References, AskedPositions, Ints]:
    """The references of the whole record, its labels, and the step of each."""
    axis = fit.source.table.axis
    asked = AskedPositions(axis.name, *axis.resolve(None))
    return (
        References(*fit.whole(what), fit.unfitted.method.trend, trend_fit),
        asked,
        axis.axis.bracket(asked.positions)[0],
    )


def _with_means(periods: list[Ints], defined: Ints, labels: AnyArray) -> list[Ints]:
    kept = [np.intersect1d(one, defined) for one in periods]
    if short := [number for number, one in enumerate(periods) if 0 < len(kept[number]) < len(one)]:
        named = (f"{label_text(labels[k])} ({len(kept[k]):,} of {len(periods[k]):,})" for k in short)
        warn(
            f"Some periods have steps without data: {listing(named, len(short))}. Their mean and its variance are "
            "those of the other steps. Fill the gaps first to have whole periods."
        )
    return kept


def _places(fit: FittedSlice, targets: Targets, regions: Regions | None = None) -> tuple[Bools, Places | None]:
    """A flat mask of the targets that are not skipped, and in a region if there are any; and their places."""
    fields, blocks = list(map(np.asarray, targets.fields)), fit.blocks((), targets)
    if regions:
        inside = np.zeros(len(regions.areas), dtype=bool)
        inside[np.concatenate(regions.members)] = True
        fields[2] = fields[2] & (inside & (regions.areas > 0)).reshape(*targets.sizes.values(), 1)
    blocks.warn_of_odd_targets(tuple(fields), fit.source.frame.distance_units, far=not regions)
    wanted, places = blocks.all_places(*fields)
    return wanted.ravel(), places


def _usable(regions: Regions, number: int, wanted: Bools) -> Ints:
    members, name = regions.members[number], regions.name(number)
    mask = np.broadcast_to(regions.targets.fields[2][..., 0], tuple(regions.targets.sizes.values())).flat[members]
    if not (kept := members[wanted[members]]).size:
        why = "no cell of it has a place and every covariate" if mask.any() else "no cell lies in it"
        raise KrigingError(f"Region {name} is empty: {why}. Leave it out, or use a grid that covers it.")
    if lost := int(np.sum(mask & ~wanted[members])):
        warn(
            f"Region {name} has {counted(lost, 'cell')} without a place or a covariate. Its mean is that of the others."
        )
    return kept
