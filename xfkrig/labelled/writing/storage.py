"""The stored form of a fit: its data, and JSON text for the rest. docs/storage.md describes it."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from xfkrig.data.curves.bases import Basis, BSpline, Fourier, Wavelet, as_basis
from xfkrig.labelled.reading.frame import Frame
from xfkrig.labelled.writing.cf import as_cf
from xfkrig.models.anisotropy import Anisotropy
from xfkrig.models.coregionalization import Coregionalization
from xfkrig.models.spacetime import STRUCTURES
from xfkrig.models.spatial import FAMILIES, Nugget, SpatialModel
from xfkrig.models.transforms import BoxCox
from xfkrig.support.errors import KrigingError
from xfkrig.support.packages import SCIKIT_FDA, MissingPackage, require_package
from xfkrig.support.storable import STORABLE

FORMAT = 5
VALUES = "xfkrig_values"
_MEANINGFUL = ("units", "crs_wkt", "time_zone")
_KINDS: list[Any] = [*FAMILIES.values(), Nugget, *STRUCTURES.values(), Fourier, BSpline, Wavelet, BoxCox, Anisotropy]
VALUE_TYPES = {kind.__name__: kind for kind in _KINDS}
_SCIKIT_FDA_BASES = {
    "FourierBasis": ("domain_range", "n_basis", "period"),
    "BSplineBasis": ("order", "knots"),
    "MonomialBasis": ("domain_range", "n_basis"),
    "ConstantBasis": ("domain_range",),
}


def is_stored_fit(dataset: xr.Dataset) -> bool:
    return "xfkrig_format" in dataset.attrs


def value_names(count: int) -> list[str]:
    """The names under which so many variables are stored."""
    return [VALUES, *(f"{VALUES}_{number}" for number in range(1, count))]


def pack(data: xr.Dataset, frame: Frame, description: Mapping[str, Any]) -> xr.Dataset:
    """A stored fit. `data` holds the curves as `VALUES`; if they are lazy, the checksum leaves them out."""
    arrays: dict[str, xr.Variable] = {}
    text = json.dumps({**_encode(dict(description), arrays)["items"], "lazy": data[VALUES].chunks is not None})
    stored = as_cf(data.assign(arrays).drop_attrs(deep=False).copy(deep=True), frame)
    stored.attrs |= {"xfkrig_format": FORMAT, "xfkrig_fit": text, "xfkrig_checksum": _checksum(stored, text, FORMAT)}
    return stored


def unpack(stored: object) -> tuple[xr.Dataset, dict[str, Any]]:
    if not isinstance(stored, xr.Dataset) or not is_stored_fit(stored):
        raise KrigingError(
            "This is not a stored fit, which has the attribute 'xfkrig_format'. Give the Dataset that "
            "fitted.to_dataset() made, as xr.open_dataset or xr.open_zarr reads it back."
        )
    version = stored.attrs["xfkrig_format"]
    if isinstance(version, int | np.integer) and version > FORMAT:
        raise KrigingError(
            f"This fit has format version {version}, newer than the {FORMAT} known here. Upgrade xfkrig."
        )
    try:
        text = stored.attrs["xfkrig_fit"]
        if VALUES not in stored or _checksum(stored, text, version) != stored.attrs["xfkrig_checksum"]:
            raise ValueError("its contents do not match its checksum")
        description = _decode({"type": "mapping", "items": json.loads(text)}, stored)
    except MissingPackage:
        raise
    except (KeyError, TypeError, ValueError, OSError, RuntimeError) as error:
        raise KrigingError(f"The stored fit is damaged or was changed ({error}). Restore it, or fit again.") from error
    data = stored.drop_vars([name for name in stored.data_vars if str(name).startswith("xfkrig_array_")])
    return data if description["lazy"] else data.compute(), description


def _checksum(stored: xr.Dataset, text: str, version: int) -> str:
    """A digest of the numbers, dates, units and systems as NetCDF and Zarr give them back. Labels are left out."""
    if version not in range(1, FORMAT + 1):
        raise ValueError(f"there is no format {version!r}")
    digest, lazy = hashlib.sha256(text.encode()), json.loads(text)["lazy"]
    for name in sorted(stored.variables, key=str):
        variable = stored.variables[name]
        if version > 1:
            digest.update("".join(str(variable.attrs.get(key, "")) for key in _MEANINGFUL).encode())
        if (lazy and str(name).startswith(VALUES)) or (
            version == 1 and (not variable.ndim or variable.dtype.kind not in "fiuM")
        ):
            continue
        values = variable.transpose(*sorted(variable.dims, key=str)).values
        if values.dtype.kind == "O" and (calendar := getattr(next(values.flat, None), "calendar", None)):
            import cftime

            digest.update(b"" if calendar in ("standard", "proleptic_gregorian") else calendar.encode())
            values = np.floor(cftime.date2num(values, "seconds since 1970-01-01", calendar) + 0.2501)
        elif values.dtype.kind in "Mm":
            elapsed = values.astype(f"{values.dtype.kind}8[us]") - np.zeros((), f"{values.dtype.kind}8[us]")
            values = np.floor(elapsed / np.timedelta64(1, "s") + 0.2501)
        if values.dtype.kind in "fiu":
            digest.update(np.nan_to_num(values.astype("<f8") + 0.0, nan=-1e300).astype("<f8").tobytes())
    return digest.hexdigest()


def _encode(value: Any, arrays: dict[str, xr.Variable]) -> Any:
    if value is None or isinstance(value, str | int | float | np.generic):
        return value.item() if isinstance(value, np.generic) else value
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.size:
        name = f"xfkrig_array_{len(arrays)}"
        arrays[name] = xr.Variable(f"{name}_element", value.ravel())
        return {"type": "array", "name": name, "shape": value.shape}
    if isinstance(value, np.ndarray) and not value.size:  # NetCDF would take a size of 0 for unlimited
        return {"type": "array", "name": None, "shape": value.shape}
    if isinstance(value, Mapping):
        return {"type": "mapping", "items": {str(key): _encode(item, arrays) for key, item in value.items()}}
    if isinstance(value, Coregionalization):
        names = []
        for factor in value._factors or ():
            names.append(name := f"xfkrig_array_{len(arrays)}")
            rows = factor if len(factor) else np.zeros((1, factor.shape[1]))  # NetCDF takes a size of 0 for unlimited
            arrays[name] = xr.Variable([f"{name}_row", f"{name}_coefficient"], rows)
        return {"type": "Coregionalization", "structures": _encode(value.structures, arrays), "factors": names}
    if type(value) in (*VALUE_TYPES.values(), *STORABLE.values()):
        names = [one.name for one in fields(value)]
        names += ["anisotropy"] * bool(isinstance(value, SpatialModel) and value.anisotropy)
        return {"type": type(value).__name__, **{name: _encode(getattr(value, name), arrays) for name in names}}
    if isinstance(value, Basis) or hasattr(value, "n_basis"):
        functions = getattr(as_basis(value), "functions", value)
        if (kind := type(functions).__name__) not in _SCIKIT_FDA_BASES:
            raise KrigingError(
                f"A {kind} cannot be stored. Use one of xfkrig's bases, or of {', '.join(_SCIKIT_FDA_BASES)}."
            )
        return {"type": kind, **{key: _encode(getattr(functions, key), arrays) for key in _SCIKIT_FDA_BASES[kind]}}
    return [_encode(item, arrays) for item in (value.values if isinstance(value, xr.DataArray) else value)]


def _decode(value: Any, stored: xr.Dataset) -> Any:
    if isinstance(value, list):
        return [_decode(item, stored) for item in value]
    if not isinstance(value, dict):
        return value
    if value["type"] == "mapping":
        return {key: _decode(item, stored) for key, item in value["items"].items()}
    kind, given = value["type"], {key: _decode(item, stored) for key, item in value.items() if key != "type"}
    if kind == "array":
        return np.reshape(stored[given["name"]].values.copy() if given["name"] else [], given["shape"])
    if kind in STORABLE:
        return STORABLE[kind](**{key: tuple(one) if isinstance(one, list) else one for key, one in given.items()})
    if kind == "Coregionalization":
        factors = [stored[name].transpose(f"{name}_row", ...).values for name in given["factors"]]
        structures = given["structures"]
        return (
            Coregionalization._of_factors(structures, [one[one.any(axis=1)] for one in factors])
            if factors
            else Coregionalization(structures)
        )
    if kind in _SCIKIT_FDA_BASES:
        require_package("skfda", "A fit with a basis of scikit-fda", SCIKIT_FDA)
        from skfda.representation import basis

        return as_basis(getattr(basis, kind)(**given))
    return VALUE_TYPES[kind](**given)
