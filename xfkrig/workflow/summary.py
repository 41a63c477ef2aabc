"""A fit as text, and as HTML for notebooks."""

from collections.abc import Mapping
from html import escape

from xfkrig.labelled.reading.units import squared_units, units_of
from xfkrig.methods.interface import Model
from xfkrig.support.errors import counted
from xfkrig.workflow.fitted_slice import FittedSlice
from xfkrig.workflow.unfitted_slice import BORROWED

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
        **{key: settings[key] for key in ("transform", "chosen", "because") if key in settings},
        "model": _describe(fit.predictor.parameters.model, *units, axis.units),
        "distance": f"{source.frame.distance} ({units[1] or 'in the units of the coordinates'})",
        **table.sampling,
        **({"parameters": BORROWED} if fit.unfitted.borrows else {}),
        **settings,
    }


def _describe(model: Model, *units: str) -> str:
    if isinstance(model, Mapping):
        return "\n".join(f"{label}: {_describe(part, *units)}" for label, part in model.items())
    return model._describe(*units)
