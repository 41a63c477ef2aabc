"""Trend terms: polynomials in the coordinates, and covariates."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from xfkrig.data.curves.bases import Basis, as_basis
from xfkrig.data.places import EARTH_RADIUS_KM, Places, degrees_east_of, locate, longitude_arc
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import KrigingError, counted
from xfkrig.support.storable import storable

CONSTANT = "constant"
_DEGREES = {"linear": 1, "quadratic": 2}
# A term counts as a mix of the earlier ones when less than this share of it is new.
_LEAST_NEW_SHARE = 1e-7


class UndeterminedTrend(KrigingError):
    """The data cannot determine a term of the trend."""


@storable
@dataclass(frozen=True)
class Trend:
    """The terms asked for, beyond the constant that is always there."""

    degree: int = 0
    covariates: tuple[str, ...] = ()
    bases: tuple[Basis, ...] = ()

    @classmethod
    def parse(cls, trend: object, *, in_time: bool = False) -> "Trend":
        items: list[Any] = [] if trend is None else list(trend) if isinstance(trend, list | tuple) else [trend]
        names = [item for item in items if isinstance(item, str)]
        bases = [_time_trend(item, in_time) for item in items if not isinstance(item, str)]
        degree = max((_DEGREES.get(name, 0) for name in names), default=0)
        return cls(degree, tuple(dict.fromkeys(name for name in names if name not in _DEGREES)), tuple(bases))

    def __bool__(self) -> bool:
        return bool(self.degree or self.covariates or self.bases)

    def determined(self, design: Callable[["Trend"], object]) -> "Trend":
        """The trend without the terms that some data cannot determine, for which `design` refuses."""
        kept = Trend(bases=self.bases)
        for name in (*self.covariates, *range(1, self.degree + 1)):
            more = (
                replace(kept, degree=name)
                if isinstance(name, int)
                else replace(kept, covariates=(*kept.covariates, name))
            )
            with suppress(UndeterminedTrend):
                design(more)
                kept = more
        return kept

    def static_at(self, sites: Places) -> "Trend":
        """The terms that have one value for each site."""
        return Trend(self.degree, tuple(name for name in self.covariates if sites.covariates[name].ndim == 1))

    def lacking(self, whole: "Trend") -> str:
        """A note of what this trend has lost of another; empty if nothing."""
        return "" if self == whole else f"the trend {self}, since these data cannot determine {whole}"

    def settings(self, trend_fit: str) -> dict[str, str]:
        return {"trend": str(self), **({"trend_fit": trend_fit} if self or trend_fit != "gls" else {})}

    def __str__(self) -> str:
        polynomial = [name for name, degree in _DEGREES.items() if degree == self.degree]
        return " + ".join([*polynomial, *self.covariates, *map(repr, self.bases)]) or "constant"


def _time_trend(item: object, allowed: bool) -> Basis:
    choices = "Give 'linear', 'quadratic', the name of a covariate"
    try:
        basis = as_basis(item)
    except KrigingError as error:
        others = ", a basis" if allowed else ""
        raise KrigingError(f"trend={item!r} is not valid. {choices}{others}, or a list of these.") from error
    if not allowed:
        raise KrigingError(
            f"trend={item!r} does not apply here. {choices}, or a list of these. Curves have a mean curve already, "
            "so they need no time trend."
        )
    if isinstance(basis.n_basis, str) or basis._penalty:
        raise KrigingError(f"trend={item!r} does not apply as a time trend. Give it a size, and no penalty.")
    return basis


@dataclass(frozen=True, eq=False)
class TrendDesign:
    """A trend's columns, mixed so that over the data sites they are uncorrelated with variance 1.

    Kriging depends only on the columns' span, and this choice keeps it well conditioned in any units.
    """

    trend: Trend
    central_longitude: float | None
    origin: Floats
    length: float
    means: Floats
    mixing: Floats

    def columns(self, places: Places) -> Floats:
        """The terms (n_places, n_terms), without the constant."""
        return (self._terms(places)[1] - self.means) @ self.mixing

    def names(self, places: Places) -> list[str]:
        return self._terms(places)[0]

    def in_own_units(self, places: Places) -> dict[str, Floats]:
        """Each term's coefficient as a combination of the constant's and the columns'.

        The coordinates count from the sites' centre, and the covariates from 0.
        """
        combinations = {CONSTANT: np.append(1, -self.means @ self.mixing)}
        for name, row in zip(self.names(places), self.mixing, strict=True):
            degree = 0 if name in self.trend.covariates else 1 + name.count("*")
            combinations[name] = np.append(0, row / self.length**degree)
        return combinations

    def _terms(self, places: Places) -> tuple[list[str], Floats]:
        axis_names, axes = _trend_axes(places, self.central_longitude)
        scaled = (axes - self.origin) / self.length
        terms = {}
        for degree in range(1, self.trend.degree + 1):
            for factors in combinations_with_replacement(range(len(axis_names)), degree):
                if factors != (2, 2):  # on the sphere, z² = 1 − x² − y²
                    terms[" * ".join(axis_names[k] for k in factors)] = scaled[:, factors].prod(axis=1)
        columns = [*terms.values(), *(places.covariates[name] for name in self.trend.covariates)]
        return [*terms, *self.trend.covariates], np.reshape(columns, (len(columns), len(places))).T


def design_trend(trend: Trend, sites: Places) -> TrendDesign:
    """Set up the trend for these sites, or name the first term that they cannot determine."""
    for name in trend.covariates:
        if sites.covariates[name].ndim > 1:
            raise KrigingError(f"The covariate {name!r} varies along the curve. Here it needs one value per site.")
    central_longitude = None
    if sites.geographic:
        centre, width = longitude_arc(sites.coordinates[:, 0])
        central_longitude = centre if width <= 180 else None
    axes = _trend_axes(sites, central_longitude)[1]
    length = float(axes.std(axis=0).max()) or 1.0
    design = TrendDesign(trend, central_longitude, axes.mean(axis=0), length, np.empty(0), np.empty((0, 0)))
    names, terms = design._terms(sites)
    if not names:
        return design
    if len(sites) <= len(names):
        raise UndeterminedTrend(
            f"The trend ({trend}) needs at least {len(names) + 1} sites, and the data have "
            f"{counted(len(sites), 'site')}. Use fewer trend terms."
        )
    means = terms.mean(axis=0)
    triangle = np.linalg.qr((terms - means) / np.sqrt(len(sites)), mode="r")

    # Rounding of the coordinates must not pass for a second direction.
    extent = float(sites.points.std(axis=0).max())
    floor = np.full(len(names), max(_LEAST_NEW_SHARE, sites.resolution.max() / extent))
    for k in range(len(names) - len(trend.covariates), len(names)):
        floor[k] = _LEAST_NEW_SHARE * terms[:, k].std() + 1e-14 * abs(means[k])
    for name, new_part, least in zip(names, np.abs(np.diag(triangle)), floor, strict=True):
        if new_part <= least:
            raise UndeterminedTrend(
                f"The trend term {name!r} cannot be estimated: over these sites it is constant or follows "
                "from the other terms, as when all sites lie on a line. Leave it out of the trend."
            )
    return replace(design, means=means, mixing=np.linalg.inv(triangle))


def _trend_axes(places: Places, central_longitude: float | None) -> tuple[tuple[str, ...], Floats]:
    if not places.geographic:
        return ("x", "y"), places.coordinates
    if central_longitude is None:
        return ("sphere x", "sphere y", "sphere z"), locate(places.coordinates, True).points / EARTH_RADIUS_KM
    longitude, latitude = places.coordinates.T
    return ("longitude", "latitude"), np.column_stack([degrees_east_of(central_longitude, longitude), latitude])
