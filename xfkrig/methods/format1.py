"""The parameters of a fit that was stored in format 1.

That format kept complete models, and left the rest to be derived from the data, with the neighbours unresolved.
They are read here from the record of what the fit did, so later thresholds cannot change them.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from xfkrig.data.observations import Observations
from xfkrig.data.sampling import clustered_sites
from xfkrig.data.trends.spatial import Trend
from xfkrig.methods import configure
from xfkrig.methods.blend import BlendParameters
from xfkrig.methods.casts import CastParameters, best_penalty, smoothed
from xfkrig.methods.interface import Parameters
from xfkrig.solvers.spacetime.neighbourhood import Neighbourhood
from xfkrig.solvers.spacetime.windows import LENGTHS, split_record
from xfkrig.support.arguments import is_auto

# These steered the estimation of the models, which is done.
_SPENT_OPTIONS = ("fit", "bins", "max_distance", "time_lags")


def migrated(name: str, options: Mapping[str, Any], fit: Mapping[str, Any], observations: Observations) -> Parameters:
    if observations.casts:
        penalty = best_penalty(observations)
        return CastParameters(migrated(name, options, fit, smoothed(observations, penalty)[0]), penalty)
    options, settings = {key: one for key, one in options.items() if key not in _SPENT_OPTIONS}, fit["settings"]
    record = {key: settings[key] for key in ("fit", "fitted_on", "because") if key in settings}
    if name != "auto":
        parameters: Any = _derived(name, {**options, **fit["fitted"]}, str(settings["neighbors"]), observations)
        if name == "st_krige":
            automatic = is_auto(options.get("neighbors", "auto"))
            parameters = replace(parameters, silent=record["fit"] in ("staged", "cv"), automatic=automatic)
        return cast(Parameters, replace(parameters, learnt={**parameters.learnt, **record}))
    members, blend = {}, fit["fitted"]["_blend"]
    for label, member in blend.items():
        own = {**options, **member["fitted"]}
        own |= {"trend": ["linear", *Trend.parse(options.get("trend")).covariates]} if label == "okfd_linear" else {}
        neighbors = re.search(rf"\b{label}: (\w+)", str(settings["neighbors"]))
        method = label.removesuffix("_linear")
        members[label] = _derived(method, own, neighbors[1] if neighbors else str(settings["neighbors"]), observations)
    return BlendParameters(members, {label: member["share"] for label, member in blend.items()}, record)


def _derived(name: str, options: Mapping[str, Any], neighbors: str, observations: Observations) -> Parameters:
    """The parameters that a stored model and its data imply. neighbors : as the results' attribute gave them."""
    given = options.get("neighbors", "auto")
    number = int(found[0]) if (found := re.search(r"\d+", neighbors)) else None
    resolved: object = number if is_auto(given) else given
    if "windows" in neighbors:
        split = partial(split_record, True, observations.axis.positions, np.isfinite(observations.values))
        lengths = (k for k in LENGTHS if max(one.columns.stop - one.columns.start for one in split(k)) == number)
        resolved = Neighbourhood(None, next(lengths))
    method = configure(name, {**options, "neighbors": resolved, "_sample": _sample})
    # With "auto", OKFD settled its jitter on a sample even where it kriged from all sites.
    sampled = name == "okfd" and resolved is None and is_auto(given)
    return method.estimate(_sample(observations, method.trend, 600) if sampled else observations)


def _sample(observations: Observations, trend: Trend, most: int) -> Observations:
    sites = observations.sites
    return observations if len(sites) <= most else observations.take(clustered_sites(sites, 40, 10))
