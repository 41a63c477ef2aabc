"""One slice of the data with its method, ready to be fitted."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

from xfkrig.estimation.binning import DEFAULT_BINS, Binning
from xfkrig.labelled.reading.source import Source
from xfkrig.methods.interface import Method, Predictor
from xfkrig.methods.transforming import Transformed
from xfkrig.support import progress
from xfkrig.support.arguments import is_auto
from xfkrig.support.errors import KrigingError, warn
from xfkrig.support.threads import single_threaded

# From this many sites on, the matrices are large enough for BLAS threads to pay.
_SITES_FOR_THREADS = 1000
# The option under which a fit remembers such covariates, since one new day cannot show them.
VARYING = "_varying"
BORROWED = "those of a fit to other data"


@dataclass(frozen=True, eq=False)
class UnfittedSlice:
    """One slice of the data, with its method.

    streams : whether a long record is taken in stretches. It is stored, as a method may learn to later.
    flags : whether quality flags were applied, as they are to new data then
    borrows : whether it is kriged with the parameters of other data
    """

    name: str
    options: Mapping[str, Any]
    method: Method
    source: Source
    streams: bool
    flags: bool
    borrows: bool = False

    def require_ordered(self, what: str) -> None:
        if isinstance(self.method, Transformed) and self.method.transform == "direction":
            raise KrigingError(
                f"{what} does not apply to directions, of which none is above another. Use interval, or simulate and "
                "count."
            )

    @property
    def flatters_itself(self) -> bool:
        return self.method.flatters_itself and not self.borrows

    def fit(self) -> Predictor:
        with self.threads(), progress.shown("Fitting"):
            predictor = self.method.fit(self.source.observations)
        if predictor.settings.get("fit") == "given" and self._steers_estimation():
            warn("The model is complete, so fit and its options have no effect. Leave out a parameter to estimate it.")
        return predictor

    def _steers_estimation(self) -> bool:
        binning = Binning.parse(self.options.get("bins", DEFAULT_BINS), self.options.get("max_distance"))
        return not is_auto(self.options.get("fit", "auto")) or binning != Binning()

    def threads(self) -> AbstractContextManager[None]:
        return single_threaded() if len(self.source.observations.sites) < _SITES_FOR_THREADS else nullcontext()

    def provenance(self, fit: Predictor | None) -> dict[str, Any]:
        attrs = {"method": self.name, "distance": self.source.frame.distance, **self.source.table.sampling}
        attrs |= {key: self.options[key] for key in ("error", "date") if key in self.options}
        if fit is None:
            return {**attrs, "model": "fitted in each fold"}
        attrs |= {"parameters": BORROWED} if self.borrows else {}
        return {**attrs, "model": repr(fit.parameters.model), **fit.settings}
