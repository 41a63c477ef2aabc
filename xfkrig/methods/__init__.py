"""The kriging methods, by name."""

import inspect
from collections.abc import Callable, Mapping
from importlib import import_module

from xfkrig.methods.interface import Method
from xfkrig.support.arguments import one_of
from xfkrig.support.errors import KrigingError

# Module and class. Each is imported on first use, which keeps `import xfkrig` fast.
METHODS = {
    "okfd": ("okfd", "Okfd"),
    "pwfk": ("pwfk", "Pwfk"),
    "fktm": ("fktm", "Fktm"),
    "fpca_krige": ("fpca", "FpcaKriging"),
    "st_krige": ("spacetime", "SpaceTime"),
    "auto": ("auto", "Auto"),
}


def configure(name: str, options: Mapping[str, object], public: bool = False) -> Method:
    """Options that start with an underscore come from stored fits, and are not `public`."""
    module, kind = METHODS[one_of("method", name, METHODS)]
    method: Callable[..., Method] = getattr(import_module(f"{__name__}.{module}"), kind)
    known = [key for key in inspect.signature(method).parameters if not (public and key.startswith("_"))]
    for option in options:
        if option not in known:
            raise KrigingError(
                f"The option {option!r} does not apply to fitting {name!r}. "
                f"Its options are variable, {', '.join(known)}."
            )
    return method(**options)
