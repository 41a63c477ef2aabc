"""What a kriging method provides. Labels, dask and cross-validation are built on this alone."""

from collections.abc import Mapping
from typing import Literal, Protocol

from xfkrig.data.curves.bases import Basis
from xfkrig.data.observations import Observations
from xfkrig.data.places import Places
from xfkrig.data.trends.spatial import Trend
from xfkrig.models.coregionalization import Coregionalization
from xfkrig.models.spacetime import SpaceTimeModel
from xfkrig.models.spatial import SpatialModel
from xfkrig.solvers.simulation.draws import Draws
from xfkrig.support.arrays import Bools, Floats, Ints

TraceModel = SpatialModel | SpaceTimeModel
Model = TraceModel | Coregionalization | Mapping[str, "Model"]
Quantity = Literal["prediction", "variance", "weights"]


class Evaluator(Protocol):
    """One quantity at fixed positions, for any targets. It is pickled to dask's workers."""

    @property
    def defined(self) -> Bools:
        """(n_positions,), False where the data allow no answer and the result is NaN."""

    def __call__(self, targets: Places) -> Floats:
        """(n_targets, n_positions), and a last axis over the sites for weights."""


class Predictor(Protocol):
    """A method fitted to observations."""

    @property
    def model(self) -> Model: ...

    @property
    def trace_model(self) -> TraceModel:
        """The model that describes the trace-variogram; one of space and time does so at time lag 0."""

    @property
    def basis(self) -> Basis | None: ...

    @property
    def settings(self) -> Mapping[str, str | float]:
        """How it was fitted, for the attributes of results."""

    @property
    def choices(self) -> Mapping[str, object]:
        """The options that, with `model`, give this predictor again without estimating anything."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should be warned of."""

    @property
    def beyond_reach(self) -> str:
        """What to tell a user who asks for a position that it does not reach."""

    def reaches(self, positions: Floats) -> Bools:
        """Whether each position is within the domain that the method can predict."""

    def evaluator(self, quantity: Quantity, positions: Floats) -> Evaluator: ...

    def errors(self, targets: Places, positions: Floats) -> Draws:
        """Random errors of the prediction at all these targets together, with the variance that `evaluator` gives."""

    def leave_out(self, folds: list[Ints]) -> tuple[Floats, Floats]:
        """Predictions and variances of the folds' sites, in their order, each from the sites outside its fold."""


class Method(Protocol):
    """A method with its options checked. The constructor's keywords are the public options."""

    @property
    def trend(self) -> Trend: ...

    @property
    def flatters_itself(self) -> bool:
        """Whether cross-validation without refitting would be too optimistic."""

    @property
    def streams(self) -> bool:
        """Whether it takes each position on its own, and so never needs a long record whole."""

    @property
    def takes_own_positions(self) -> bool:
        """Whether sites that do not share their positions may stay as they are, and need no smoothing."""

    @property
    def stationary_along(self) -> bool:
        """Whether its variance is the same all along the axis, so that bands must learn otherwise from the errors."""

    def fit(self, observations: Observations) -> Predictor: ...


def fitted_options(predictor: Predictor) -> dict[str, object]:
    """What to give its method to get this predictor again, with nothing to estimate."""
    return {"model": predictor.model, **predictor.choices}
