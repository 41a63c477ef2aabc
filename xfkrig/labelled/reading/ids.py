"""Site ids that differ only in their spelling."""

import unicodedata

import pandas as pd

from xfkrig.support.arrays import AnyArray
from xfkrig.support.errors import listing, warn


def folded(text: object) -> str:
    """An id without its letter case and its Unicode form."""
    return unicodedata.normalize("NFKC", str(text)).casefold()


def warn_of_similar_ids(ids: AnyArray, where: str) -> None:
    groups: dict[str, list[object]] = {}
    for text in pd.unique(ids) if ids.dtype.kind in "OU" else ():
        groups.setdefault(folded(text), []).append(text)
    if similar := [" and ".join(ascii(str(text)) for text in group) for group in groups.values() if len(group) > 1]:
        warn(
            f"In {where}, some ids differ only in letter case or Unicode form, and count as different sites: "
            f"{listing(similar, len(similar))}. If they are one, spell them alike."
        )
