"""Finding the curves, or the positions, that have the same gaps."""

import numpy as np

from xfkrig.support.arrays import Bools, Ints


def group_rows(observed: Bools) -> list[tuple[Bools, Ints]]:
    """Each distinct row, with the indices of the rows equal to it."""
    members: dict[bytes, list[int]] = {}
    for index, packed in enumerate(np.packbits(observed, axis=1)):
        members.setdefault(packed.tobytes(), []).append(index)
    return [(observed[rows[0]], np.array(rows)) for rows in members.values()]
