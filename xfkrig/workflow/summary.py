"""A fit as text, and as HTML for notebooks."""

from collections.abc import Mapping
from html import escape

from xfkrig.data.places import bounding_diagonal
from xfkrig.labelled.reading.units import squared_units, units_of
from xfkrig.methods.interface import Model
from xfkrig.models.nested import parts_of
from xfkrig.models.spacetime import SpaceTimeModel
from xfkrig.models.spatial import SpatialModel
from xfkrig.support.errors import counted
from xfkrig.workflow.fitted_slice import FittedSlice
from xfkrig.workflow.unfitted_slice import BORROWED

# In diagonals of the network.
_FAR_RANGE = 3
_CELL = "text-align: left; vertical-align: top; white-space: pre-wrap"


def as_text(label: str, fit: FittedSlice) -> str:
    rows = (f"  {key + ':':<14}{value}".replace("\n", "\n" + " " * 16) for key, value in _lines(fit).items())
    return "\n".join([f"{label} <{_title(fit)}>".lstrip(), *rows])


def as_html(label: str, fit: FittedSlice) -> str:
    rows = (
        f'<tr><th style="{_CELL}">{escape(key)}</th><td style="{_CELL}">{escape(value)}</td></tr>'
        for key, value in _lines(fit).items()
    )
    title = escape(_title(fit) + (f", at {label}" if label else ""))
    # The classes keep a notebook from typesetting text between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore"><strong>{title}</strong><table>{"".join(rows)}</table></div>'


def _title(fit: FittedSlice) -> str:
    name = fit.source.table.data.name
    return f"xfkrig.FittedKriging: {fit.unfitted.name}" + ("" if name is None else f" of {name}")


def _lines(fit: FittedSlice) -> dict[str, str]:
    source, table, axis = fit.source, fit.source.table, fit.source.table.axis
    settings = {key: str(value) for key, value in fit.predictor.settings.items()}
    units = "" if "transform" in settings else squared_units(units_of(table.data)), source.frame.distance_units
    return {
        "data": f"{counted(len(source.observations.sites), 'site')}"
        + ("" if axis.name is None else f" x {len(axis.labels):,} of {axis.name}")
        + (f" ({axis.units})" if axis.units else ""),
        **_about_transform(fit),
        **{key: settings[key] for key in ("chosen", "because") if key in settings},
        "model": _describe(fit.predictor.parameters.model, *units, axis.units),
        **_about_range(fit),
        **{key: str(fit.unfitted.options[key]) for key in ("error", "date") if key in fit.unfitted.options},
        "distance": f"{source.frame.distance} ({units[1] or 'in the units of the coordinates'})",
        **table.sampling,
        **({"parameters": BORROWED} if fit.unfitted.borrows else {}),
        **{key: value for key, value in settings.items() if key != "transform"},
    }


def _describe(model: Model, *units: str) -> str:
    if isinstance(model, Mapping):
        return "\n".join(f"{label}: {_describe(part, *units)}" for label, part in model.items())
    return model._describe(*units)


def _about_range(fit: FittedSlice) -> dict[str, str]:
    parameters, extent = fit.predictor.parameters, bounding_diagonal(fit.source.observations.sites)
    models = parameters.model.values() if isinstance(parameters.model, Mapping) else [parameters.trace_model]
    parts = (
        part
        for one in models
        if isinstance(one, SpatialModel | SpaceTimeModel)
        for part in parts_of(one._at_one_time())
    )
    if not extent or max((part._parameters().get("range") or 0 for part in parts), default=0) <= _FAR_RANGE * extent:
        return {}
    size = f"{extent:,.{0 if extent > 99 else 2}f} {fit.source.frame.distance_units}".rstrip()
    return {
        "range": f"a range far beyond the network's {size} is no fault. The variogram is still rising at its edge,\n"
        "so only its slope counts, and neither that range nor its sill means much alone"
    }


def _about_transform(fit: FittedSlice) -> dict[str, str]:
    taken = str(fit.predictor.settings.get("transform", ""))
    if fit.unfitted.options.get("transform") != "auto":
        return {"transform": taken} if taken else {}
    reasons = {
        "": "none, as no other clearly suits these values better",
        "direction": "direction, as the data's name says",
    }
    return {"transform": reasons.get(taken, f"{taken}, which gave the best bands at left-out sites")}
