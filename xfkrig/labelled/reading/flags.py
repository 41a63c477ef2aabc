"""The values that a file's own quality flags call bad: by CF's flag meanings, or by Argo's reference table 2."""

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from operator import or_

import numpy as np
import pandas as pd
import xarray as xr

from xfkrig.labelled.portable import portable
from xfkrig.labelled.reading.conventions import argo_flags_of, pointed_at, quoted, words_of
from xfkrig.labelled.reading.screening import measured
from xfkrig.support.arrays import AnyArray
from xfkrig.support.errors import counted, warn

_ARGO = {3: "probably_bad", 4: "bad", 9: "missing"}
_BAD = (
    r"bad|fail(ed|s|ure)?|erroneous|invalid|rejected|wrong|faulty|unusable|missing|non ?functional|not (good|valid)"
    r"|out(side| of) (valid )?range|do not use"
)
_DOUBTFUL = r"questionable|suspect|suspicious|doubtful|dubious"
# Beside "accepted", as in the World Ocean Database, a meaning names the check that failed, unless it is one of these.
_HARMLESS = (
    r"accepted|good|pass(ed|es)?|ok|valid|changed|corrected|adjusted|estimated|interpolated|unknown|not|no|unchecked"
)


@dataclass(frozen=True, eq=False)
class Verdict:
    """Where a flag variable says bad, and where only doubtful. Both have its dims."""

    bad: xr.Variable
    doubtful: xr.Variable


def has_flags(dataset: xr.Dataset) -> bool:
    return any(
        "flag_meanings" in one.attrs or str(name).endswith(("_QC", "_qc")) for name, one in dataset.variables.items()
    )


def verdicts_on(dataset: xr.Dataset, names: Iterable[Hashable], are_casts: bool) -> dict[Hashable, Verdict]:
    """The verdict of each flag of these variables. Other files use `_QC` too, so Argo's scale is for casts."""
    verdicts: dict[Hashable, Verdict] = {}
    for name in names:
        for key in (key for key in (*_linked(dataset, name), *argo_flags_of(name)) if key in dataset.variables):
            flag = dataset.variables[key]
            if "flag_meanings" in flag.attrs:
                verdicts[key] = _by_meanings(flag)
            elif key in argo_flags_of(name) and (are_casts or "argo" in str(flag.attrs.get("conventions")).lower()):
                attrs = {"flag_values": list(_ARGO), "flag_meanings": " ".join(_ARGO.values())}
                verdicts[key] = _by_meanings(xr.Variable(flag.dims, flag.data, attrs))
    return verdicts


def with_marks(dataset: xr.Dataset, verdicts: Mapping[Hashable, Verdict]) -> tuple[xr.Dataset, dict[Hashable, str]]:
    """The dataset with each verdict as a variable of numbers, and their names, which sound like no coordinate's."""
    marks = {name: f"__xfkrig_verdict_{number}__" for number, name in enumerate(verdicts)}
    numbers = {marks[name]: one.bad + 0.5 * (one.doubtful & ~one.bad) for name, one in verdicts.items()}
    return dataset.assign(numbers), marks


def marked_verdicts(dataset: xr.Dataset, marks: Mapping[Hashable, str]) -> dict[Hashable, Verdict]:
    """The verdicts that `with_marks` put into the dataset, in the shape that they have there now."""
    return {name: Verdict(dataset[key].variable == 1, dataset[key].variable == 0.5) for name, key in marks.items()}


def warn_of_absent_flags(dataset: xr.Dataset, variable: Hashable) -> None:
    """Warn if the variable names flags that the dataset lacks, as when a DataArray left them behind."""
    absent = (name for name in _linked(dataset, variable) if name not in dataset.variables)
    if flags := [name for name in absent if re.search(r"flag|qc$|quality", name, re.IGNORECASE)]:
        warn(
            f"The flags {quoted(flags)} did not come with the data, so no value is left out for them. Give the whole "
            "Dataset with variable=, or say .fkrig(flags=False)."
        )


def _linked(dataset: xr.Dataset, name: Hashable) -> list[str]:
    return pointed_at(dataset.variables[name], "ancillary_variables").split() if name in dataset.variables else []


def without_bad(
    variable: xr.Variable, what: str, verdicts: Mapping[Hashable, Verdict]
) -> tuple[xr.Variable, xr.Variable]:
    """The variable with gaps for its bad values, which one warning counts; and where those were."""
    variable = measured(variable, what)
    verdicts = {name: one for name, one in verdicts.items() if set(one.bad.dims) <= set(variable.dims)}
    known = variable.notnull()
    each = {name: known & one.bad for name, one in verdicts.items()}
    bad = reduce(or_, each.values(), known & False)
    if not (count := int(bad.sum().values)):
        return variable, bad
    doubtful = int((known & ~bad & reduce(or_, (one.doubtful for one in verdicts.values()))).sum().values)
    kept = f" The {doubtful:,} that are only questionable are kept." if doubtful else ""
    warn(
        f"{what} has {counted(count, 'value')} flagged as bad by "
        f"{quoted(name for name, one in each.items() if one.any().values)}. They are gaps; to keep them, use "
        f".fkrig(flags=False) or --no-flags.{kept}"
    )
    return xr.Variable(variable.dims, variable.where(~bad).data, variable.attrs), bad


def _by_meanings(flag: xr.Variable) -> Verdict:
    listed = " ".join(map(str, np.atleast_1d(flag.attrs["flag_meanings"]))).split()
    meanings = [" ".join(words_of(one)) for one in listed]

    def says(words: str, meaning: str) -> bool:
        found = re.search(rf"\b({words})\b", meaning)
        return bool(found and not re.search(r"\b(no|not|passed|without)\b", meaning[: found.start()]))

    doubtful = [says(_DOUBTFUL, one) for one in meanings]
    bad = [
        says(_BAD, one) or ("accepted" in meanings and not says(f"{_HARMLESS}|{_DOUBTFUL}", one)) for one in meanings
    ]
    return Verdict(_where_set(flag, bad), _where_set(flag, doubtful))


def _where_set(flag: xr.Variable, chosen: list[bool]) -> xr.Variable:
    """Where the flag has one of the chosen meanings: by its values, by its bits, or by both (CF 3.5)."""
    values, masks = (_listed(flag.attrs.get(key, ())) for key in ("flag_values", "flag_masks"))
    codes = xr.Variable(flag.dims, flag.data if flag.dtype.kind in "fiub" else _codes(portable(flag).values))
    result: xr.Variable = codes.isnull() & False
    for number in np.flatnonzero(chosen[: max(len(values), len(masks))]):
        if number < len(masks):
            bits = codes.fillna(0).astype(np.int64) & int(masks[number])
            found = bits == values[number] if number < len(values) else bits != 0
        else:
            found = codes == values[number]
        result = result | found
    return result


def _listed(attribute: object) -> AnyArray:
    return _codes(np.array(re.findall(r"[^\s,]+", attribute) if isinstance(attribute, str) else attribute).ravel())


def _codes(flags: AnyArray) -> AnyArray:
    """Flags as numbers: digits as themselves, and a letter as a number that no digit has."""
    numbers, texts = pd.factorize(flags.ravel().astype(str))
    codes = pd.to_numeric(pd.Series(texts).str.rstrip("bs"), errors="coerce").to_numpy(float)
    letters = [ord(text) + 0.5 if len(text) == 1 else np.nan for text in texts]
    return np.asarray(np.where(np.isnan(codes), letters, codes)[numbers].reshape(flags.shape))
