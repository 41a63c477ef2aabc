"""The kriging methods, by name."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import fields
from importlib import import_module
from typing import Any

from xfkrig.methods.interface import Method, Options
from xfkrig.support.arguments import one_of
from xfkrig.support.errors import KrigingError

# Module and class. Each is imported on first use, which keeps `import xfkrig` fast.
METHODS = {
    "okfd": ("okfd", "Okfd"),
    "pwfk": ("pwfk", "Pwfk"),
    "fktm": ("fktm", "Fktm"),
    "fpca_krige": ("fpca", "FpcaKriging"),
    "st_krige": ("spacetime.method", "SpaceTime"),
    "multiscale": ("multiscale", "Multiscale"),
    "auto": ("auto", "Auto"),
    "cokrige": ("cokriging.method", "Cokriged"),
}


def method_class(name: str) -> Any:
    module, kind = METHODS[one_of("method", name, METHODS)]
    return getattr(import_module(f"{__name__}.{module}"), kind)


def configure(name: str, options: Mapping[str, Any], public: bool = False) -> Method:
    """The method of this name. Options that start with an underscore are not `public`."""
    method: Callable[..., Method] = method_class(name)
    own, common = list(inspect.signature(method).parameters)[1:], [one.name for one in fields(Options)]
    known = [key for key in (*own, *common) if not (public and key.startswith("_"))]
    for option in options:
        if option not in known:
            raise KrigingError(
                f"The option {option!r} does not apply to fitting {name!r}. "
                f"Its options are variable, transform, error, date, {', '.join(known)}."
            )
    shared = Options(**{key: value for key, value in options.items() if key in common})
    return method(shared, **{key: value for key, value in options.items() if key in own})
