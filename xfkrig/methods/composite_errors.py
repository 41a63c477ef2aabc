"""Random errors of the composite methods: each part's from its own structures."""

from collections.abc import Callable

import numpy as np

from xfkrig.data.curves.smoothing import Curves, SmoothCurves
from xfkrig.methods.okfd import OkfdPredictor
from xfkrig.methods.simulation.functional import FunctionalErrors
from xfkrig.solvers.coupled.outputs import PartsAt
from xfkrig.solvers.simulation.draws import Draws
from xfkrig.support.arrays import Floats


def errors_of_parts(
    errors: FunctionalErrors, parts_at: PartsAt, curves: Curves, raw: Floats, krige: Callable[[list[Floats]], Floats]
) -> Draws:
    """`curves` begin with the sites' complete ones. `krige` goes from each part's data to the targets' curves."""
    parts, axis, n = parts_at(errors.positions), curves.axis, len(errors.sites)
    remainder = parts_at(axis.positions).split(curves, axis.positions)[0][1][:n]
    known = curves.values[:n] if isinstance(curves, SmoothCurves) else raw
    along = errors.correlation(Curves(axis, remainder + 0 * known))
    fields = {structure: errors.field(structure) for part in parts for structure in part.system.structures}
    scores = parts.scores
    if scores is not None:
        values, vectors = np.linalg.eigh(scores.system.couplings)
        roots = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]

    def draw(random: np.random.Generator, size: int) -> Floats:
        data = [np.zeros((n + len(errors.targets), size, len(errors.positions)))]
        for structure, variances in zip(parts.curves.system.structures, parts.curves.variances, strict=True):
            if variances.any():
                data[0] += along.draw(fields[structure], random, size) * np.sqrt(variances)
        truth = data[0][n:]
        if scores is not None:
            drawn = (
                np.einsum("gbc,isgc->isgb", root, fields[structure].draw(random, size, *root.shape[:2]))
                for structure, root in zip(scores.system.structures, roots, strict=True)
            )
            data.append(np.reshape(sum(drawn), (len(data[0]), size, -1)))
            truth = truth + data[1][n:] @ scores.loadings
        return np.array([truth[:, one] - krige([part[:n, one] for part in data]) for one in range(size)])

    return Draws(draw, all(field.exact for field in fields.values()))


def errors_like_okfd(errors: FunctionalErrors, okfd: OkfdPredictor, variance: Floats) -> Draws:
    """For what gaps and a global trend add: this variance, with the correlations of OKFD's errors."""
    own = okfd.kriging(okfd.curves.at(errors.positions)).variance(errors.targets, errors.terms)
    factor = np.divide(variance, own, out=np.zeros(own.shape), where=own > 0)
    return errors.of_kriging(okfd.spatial.kriging_model, okfd.curves).scaled(factor)
