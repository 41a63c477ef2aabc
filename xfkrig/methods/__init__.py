"""The kriging methods, by name."""

import inspect
from collections.abc import Callable, Mapping

from xfkrig.arguments import one_of
from xfkrig.errors import KrigingError
from xfkrig.methods.fktm import Fktm
from xfkrig.methods.fpca import FpcaKriging
from xfkrig.methods.interface import Method
from xfkrig.methods.okfd import Okfd
from xfkrig.methods.pwfk import Pwfk
from xfkrig.methods.spacetime import SpaceTime

METHODS: dict[str, Callable[..., Method]] = {
    "okfd": Okfd,
    "pwfk": Pwfk,
    "fktm": Fktm,
    "fpca_krige": FpcaKriging,
    "st_krige": SpaceTime,
}


def configure(name: str, options: Mapping[str, object]) -> Method:
    method = METHODS[one_of("method", name, METHODS)]
    known = inspect.signature(method).parameters
    for option in options:
        if option not in known:
            raise KrigingError(
                f"The option {option!r} does not apply to fitting {name!r}. "
                f"Its options are variable, {', '.join(known)}."
            )
    return method(**options)
