"""Distances that depend on the direction, and on covariates."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from xfkrig.data.places import Places, bounding_diagonal, centre_of, locate
from xfkrig.support.arguments import finite_number, number
from xfkrig.support.arrays import Floats
from xfkrig.support.errors import KrigingError, warn

# Over so many km, north turns by a few degrees.
_NEAR_KM = 500


@dataclass(frozen=True, repr=False)
class Anisotropy:
    """A range that depends on the direction, with gstat's meaning of the parameters. One left `None` is estimated.

    Parameters
    ----------
    angle
        The direction of the longest range, in degrees clockwise from north. The model's `range` is that one.
    ratio
        The shortest range over the longest, above 0 and at most 1.
    covariates
        Further coordinates by name, each with its scale in distance units per unit of it. With `{"altitude": 0.1}`
        and distances in km, 100 m of height count as 10 km.

    Examples
    --------
    >>> import xfkrig
    >>> ds = xfkrig.simulate_case(4, "small", seed=0)
    >>> model = xfkrig.Exponential(anisotropy=xfkrig.Anisotropy(angle=90, ratio=0.5))  # longest from west to east
    >>> ds.fkrig.fit("okfd", model=model).model.anisotropy
    Anisotropy(angle=90.0, ratio=0.5)
    """

    angle: float | None = None
    ratio: float | None = None
    covariates: Mapping[str, float | None] | None = None
    # On the sphere, the longitude and latitude at which the angle counts. A fit sets it.
    _centre: tuple[float, float] | None = field(default=None, compare=False, kw_only=True)

    def __post_init__(self) -> None:
        if self.ratio is not None:
            object.__setattr__(self, "ratio", number("Anisotropy: ratio", self.ratio, positive=True, maximum=1))
        if self.angle is not None or self.ratio == 1:  # a circle has no direction to estimate
            object.__setattr__(
                self, "angle", finite_number("Anisotropy: angle", 0 if self.angle is None else self.angle)
            )
        given = {} if self.covariates is None else self.covariates
        if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
            raise KrigingError(
                f"Anisotropy: covariates={given!r} is not valid. Give scales by name, as in {{'altitude': None}}."
            )
        scales = {name: one if one is None else number(f"The scale of {name!r}", one) for name, one in given.items()}
        object.__setattr__(self, "covariates", scales or None)
        object.__setattr__(self, "_centre", self._centre and tuple(self._centre))

    def __hash__(self) -> int:
        return hash((self.angle, self.ratio, frozenset(self._scales.items())))

    def __repr__(self) -> str:
        given = {"angle": self.angle, "ratio": self.ratio, "covariates": self.covariates}
        return f"Anisotropy({', '.join(f'{name}={value!r}' for name, value in given.items() if value is not None)})"

    @property
    def _scales(self) -> Mapping[str, float | None]:
        return self.covariates or {}

    def _free(self) -> list[str]:
        values = {"angle": self.angle, "ratio": self.ratio}
        values |= {f"the scale of {name!r}": scale for name, scale in self._scales.items()}
        return [name for name, value in values.items() if value is None]

    def _placed(self, sites: Places) -> "Anisotropy":
        """The same, with its angle counted at the sites' centre unless it has a place for that."""
        if varying := [name for name, scale in self._scales.items() if scale != 0 and sites.covariates[name].ndim > 1]:
            raise KrigingError(
                f"The covariate {varying[0]!r} varies along the curve, so it is no coordinate. Give it one value per "
                "site, or put it in the trend."
            )
        if not sites.geographic:
            return self
        if self._centre is None:
            return replace(self, _centre=centre_of(sites))
        apart = locate(np.array([self._centre, centre_of(sites)]), geographic=True).pair_distances()[0]
        if self.ratio != 1 and apart > max(bounding_diagonal(sites), _NEAR_KM):
            warn(
                f"The angle of {self!r} counts where the model was fitted, {apart:,.0f} km from these sites, and "
                "points another way here. Give the model a new Anisotropy to count it at these sites."
            )
        return self

    def _points(self, places: Places) -> Floats:
        """Points between which straight lines are this distance. A linear map keeps every model valid."""
        assert self.angle is not None
        assert self.ratio is not None
        across = np.array([np.cos(np.radians(self.angle)), -np.sin(np.radians(self.angle))])
        if places.geographic:
            longitude, latitude = np.radians(self._centre or (0, 0))
            east = np.array([-np.sin(longitude), np.cos(longitude), 0])
            north = [-np.sin(latitude) * np.cos(longitude), -np.sin(latitude) * np.sin(longitude), np.cos(latitude)]
            across = across @ np.array([east, north])
        across = np.pad(across, (0, places.points.shape[1] - len(across)))
        # Unlike a matrix product, this rounds a place alike in every call, so that it stays on itself.
        stretch = sum(column * share for column, share in zip(places.points.T, across, strict=True))
        points = places.points + np.outer(stretch, (1 / self.ratio - 1) * across)
        return np.column_stack(
            [points, *(places.covariates[name] * scale for name, scale in self._scales.items() if scale)]
        )

    def _describe(self, distance_unit: str) -> str:
        parts = [f"angle={self.angle:.0f}°", f"ratio={self.ratio:.2g}"] * (self.ratio != 1)
        per = f"{distance_unit} per unit".lstrip()
        return ", ".join(parts + [f"{name}={scale:.3g} {per}" for name, scale in self._scales.items()])
