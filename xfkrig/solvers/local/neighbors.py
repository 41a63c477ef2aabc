"""Which sites serve a target, and how they fade out before they leave its neighbourhood."""

from dataclasses import dataclass

import numpy as np

from xfkrig.support.arrays import Floats

# In distances to the nearest site. From a hole or from outside, the nearest sites all lie close together on one side.
LEAST_RADIUS = 3.0
_MOST_GROWTH = 4
# Fading starts this far from the nearest site towards the first one that is left out.
_FADING_START = 0.5
_FADING_SIZE = 0.01
# A nugget of so many semivariances leaves no weight to speak of, and the variance its digits.
_MOST_FADING = 1e7


@dataclass(frozen=True)
class Neighbors:
    """The `count` nearest sites that are observed at each position.

    A `smooth` neighbourhood is a circle up to the first site beyond the `count` nearest, observed or not. Far
    from the sites it grows towards `LEAST_RADIUS`, until it holds `most`. At a position where it holds no more than
    `least` observed sites, it grows until it has them. Each radius moves continuously with the target, and a site has
    no weight at it, so the map has no seams.

    grows : whether it grows far from the sites. Not in cokriging, whose systems are large already, nor for casts with
        dates, where most targets count as far.
    """

    count: int
    smooth: bool = False
    grows: bool = True

    @property
    def least(self) -> int:
        return max(2 * self.count // 3, 1) if self.smooth else self.count

    @property
    def most(self) -> int:
        return _MOST_GROWTH * self.count if self.smooth and self.grows else self.count

    @property
    def settings(self) -> dict[str, str | float]:
        return {"neighbors": self.count, **({"neighborhood": "smooth"} if self.smooth else {})}


def fading(lags: Floats, inner: Floats, radii: Floats) -> Floats:
    """Extra nuggets (s, k) that rise from 0 near the `inner` distance to no end at the radius (s,).

    They are in semivariances at that radius. The idea is that of Gribov and Krivoruchko (2004).
    """
    width = (radii - inner)[:, None]
    way = np.divide(lags - inner[:, None], width, out=np.zeros(lags.shape), where=width > 0)
    part = np.clip((way - _FADING_START) / (1 - _FADING_START), 0, 1) ** 2
    return np.asarray(_FADING_SIZE * part**2 / ((1 - part) ** 2 + _FADING_SIZE / _MOST_FADING))
