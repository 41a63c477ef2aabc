"""The errors of cokriged variables, which go together as their model says."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xfkrig.data.places import Places
from xfkrig.methods.simulation.along import AxisCorrelation
from xfkrig.models.coregionalization import square_root
from xfkrig.solvers.coupled.nearest import NearestVariables
from xfkrig.solvers.coupled.scattered import ScatteredCokriging
from xfkrig.solvers.simulation.draws import Draws
from xfkrig.solvers.simulation.gaussian import FieldAtPlaces
from xfkrig.support.arrays import Floats
from xfkrig.support.memory import blocks


def joint_errors(
    kriging: ScatteredCokriging | NearestVariables,
    values: Sequence[Floats],
    own: int,
    targets: Places,
    along: AxisCorrelation,
) -> Draws:
    """One variable's errors, with the gaps of these values.

    A realization of all variables comes from a child of the generator. So generators that have one seed give each
    variable its part of the same realizations, whatever else they are used for.
    """
    variables, shared = kriging.variables, kriging.variables.shared
    everywhere = Places.joined([shared.places, replace(targets, noise=None)])
    fields = [FieldAtPlaces(structure, everywhere) for structure in variables.structures]
    roots = [square_root(coupling) * variables.units for coupling in variables.couplings]

    def realization(random: np.random.Generator) -> Floats:
        """All variables at all places, (n_places, b, n_positions), with their measurement errors."""
        each = zip(fields, roots, strict=True)
        table = np.sum([root.T @ along.draw(field, random, len(root)) for field, root in each if len(root)], axis=0)
        if shared.noise.any():
            measured = table[: len(shared.places)]
            measured += np.sqrt(shared.noise)[..., None] * random.standard_normal(measured.shape)
        return np.asarray(table)

    def draw(random: np.random.Generator, size: int) -> Floats:
        table = np.stack([realization(child) for child in random.spawn(size)], axis=2)
        each = enumerate(zip(shared.rows, values, strict=True))
        seen = [(table[rows, number] + 0 * gaps[:, None]).reshape(len(rows), -1) for number, (rows, gaps) in each]
        predict, errors = kriging.solver(seen).mean(own), table[len(shared.places) :, own]
        for part in blocks(len(errors), min(len(shared.places), 4096)):
            errors[part] -= predict(targets.take(part)).reshape(errors[part].shape)
        return errors.swapaxes(0, 1)

    return Draws(draw, all(field.exact for field in fields))
