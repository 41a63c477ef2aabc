"""Warnings of targets that are probably a mistake: far from every site, or with a covariate far from the sites'."""

import numpy as np

from xfkrig.data.nearest import SiteIndex
from xfkrig.data.places import Places, bounding_diagonal, locate
from xfkrig.labelled.reading.screening import looks_like_sentinel
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import warn

# In spans of the sites' values.
_FAR_COVARIATE = 3.0


def warn_if_all_far(sites: Places, targets: Places, are_all: bool, units: str) -> None:
    """Warn if no target is near the network. Unless the targets `are_all`, they are a sample that may surround it."""
    if not (extent := bounding_diagonal(sites)):
        return
    index = SiteIndex(sites)

    def gaps(places: Places) -> Floats:
        return np.asarray(np.linalg.norm(sites.points[index.nearest(places, 1)[:, 0]] - places.points, axis=1))

    if (least := gaps(targets).min()) < extent / 4:
        return
    centre, low, high = sites.points.mean(axis=0), targets.points.min(axis=0), targets.points.max(axis=0)
    if not are_all and (np.abs(centre - (low + high) / 2) <= 0.55 * (high - low).max()).all():
        return
    swapped = bool(gaps(locate(targets.coordinates[:, ::-1], sites.geographic)).max() < extent / 10)
    if least > 2 * extent or (swapped and least > extent / 2):
        advice = (
            "Their x and y seem to be swapped: longitude or easting comes first."
            if swapped
            else ("Check that their x and y are not swapped, and that they are in the data's system.")
        )
        warn(
            f"Every target is far outside the network, at least {f'{least:,.0f}' if least > 99 else f'{least:.3g}'} "
            f"{units or 'units'} from the nearest site, so expect little more than the mean or the trend. {advice}"
        )


def warn_of_odd_covariate(name: str, at_sites: Floats, at_targets: Floats) -> None:
    """Warn of a value that marks a gap, or that the trend would be carried far to. Each chunk has the same text."""
    low, high = np.nanmin(at_sites), np.nanmax(at_sites)
    among = f"the sites have {low:.6g} to {high:.6g}"
    for value in {np.fmin.reduce(at_targets, None, initial=low), np.fmax.reduce(at_targets, None, initial=high)}:
        beyond = max(low - value, value - high) / ((high - low) or np.inf)
        if looks_like_sentinel(value) and beyond > (0 if value < -999 + 1e-3 else 0.02 if value < 0 else 1):
            warn(
                f"The targets' {name!r} holds {value:.7g}, where {among}. It is used as it is. If it means 'missing', "
                f"make it NaN to skip those targets, as with .where(lambda v: v != {value:.7g}) or "
                f"--missing={value:.7g}."
            )
        elif beyond > _FAR_COVARIATE and np.isfinite(value):
            warn(
                f"The targets' {name!r} reaches far {'below' if value < low else 'above'} what the trend was fitted "
                f"on: {among}. Check its unit, or mask those targets."
            )
