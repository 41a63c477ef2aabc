"""What a kriging method provides. Labels, dask, cross-validation and storage are built on this alone.

A `Method` estimates `Parameters` from observations. Conditioned on any observations, those give a `Predictor`.
Both steps issue their own warnings.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from xfkrig.data.curves.bases import Basis
from xfkrig.data.observations import Observations
from xfkrig.data.places import Places
from xfkrig.data.trends.spatial import Trend
from xfkrig.estimation.binning import DEFAULT_BINS, Binning, Bins
from xfkrig.estimation.sample import Sampler, fitting_sample
from xfkrig.models.coregionalization import Coregionalization
from xfkrig.models.spacetime import SpaceTimeModel
from xfkrig.models.spatial import SpatialModel
from xfkrig.solvers.interface import Evaluator, Moments
from xfkrig.solvers.simulation.draws import Draws
from xfkrig.support.arrays import Bools, Floats, Ints
from xfkrig.support.errors import collected, warn_of

if TYPE_CHECKING:
    from xfkrig.methods.okfd import Okfd

TraceModel = SpatialModel | SpaceTimeModel
Model = TraceModel | Coregionalization | Mapping[str, "Model"]
Settings = Mapping[str, str | float]

NOTHING_LEARNT = (
    "In the fitted data the sites did not differ, so the fit has learnt nothing to apply to others. Fit data in "
    "which they do, or give a complete model."
)


class Parameters(Protocol):
    """Everything that was learnt or chosen. It is a `storable` dataclass."""

    @property
    def model(self) -> Model: ...

    @property
    def trace_model(self) -> TraceModel:
        """The model of the trace-variogram; one of space and time gives that at time lag 0."""

    @property
    def basis(self) -> Basis | None: ...

    @property
    def learnt(self) -> Settings:
        """How they were estimated, for the attributes of results."""

    def condition(self, observations: Observations) -> "Predictor":
        """Solve the kriging system. Nothing is chosen here but a jitter, if that system is singular."""


class Predictor(Protocol):
    """Parameters conditioned on observations."""

    @property
    def parameters(self) -> Parameters:
        """Its parameters, with any jitter that the observations needed."""

    @property
    def lasting_parameters(self) -> Parameters:
        """The parameters for each stretch of a long record, if the method `streams` and these data are its sample."""

    @property
    def settings(self) -> Settings:
        """A description of it, for the attributes of results."""

    def out_of_reach(self, positions: Floats) -> tuple[Bools, str]:
        """The positions outside the domain that the method can predict, and what to do about them."""

    def defined(self, positions: Floats) -> Bools:
        """False where too few sites have data, and results are NaN."""

    def mean(self, positions: Floats) -> Evaluator: ...

    def variance(self, positions: Floats) -> Evaluator: ...

    def weights(self, positions: Floats) -> Evaluator: ...

    def errors(self, targets: Places, positions: Floats) -> Draws:
        """Random errors of the mean at all these targets together, with the variance that `variance` gives."""

    def leave_out(self, folds: list[Ints]) -> Moments:
        """The folds' sites in their order, each predicted from the sites outside its fold."""

    def coefficients(self) -> dict[str, Moments]:
        """The curve of each trend term's coefficient along the data's axis, per unit of the term."""

    def carried_to(self, observations: Observations, same_axis: bool) -> Parameters:
        """The parameters for other data, with a variance that will take its level from them. None is estimated."""


class Wrapper:
    """A predictor that prepares the data for another. Its `carried_to` takes any data, casts or not."""


@dataclass(frozen=True)
class Options:
    """The options that every method takes, as the user gave them. `_sample` is not public."""

    fit: str = "auto"
    trend: object = None
    trend_fit: str = "gls"
    neighbors: object = "auto"
    bins: Bins = DEFAULT_BINS
    max_distance: float | None = None
    _sample: Sampler = fitting_sample

    @property
    def binning(self) -> Binning:
        return Binning.parse(self.bins, self.max_distance)


class Method(ABC):
    """A method with its options checked. Its constructor takes `Options`, and its own options by keyword."""

    trend: Trend
    # Whether cross-validation without refitting would be too optimistic.
    flatters_itself: bool
    # Whether a prediction needs only the data near its position, and so never a long record whole.
    streams = False
    # How near: the observations per site on each side. With any, the sample for the fit has consecutive steps.
    margin = 0
    # Whether sites that do not share their positions may stay as they are, and need no smoothing.
    takes_own_positions = False
    # Whether a covariate may change along the axis.
    takes_varying_covariates = False
    # Whether its variance is the same all along the axis, so that bands must learn otherwise from the errors.
    stationary_along = False
    # Whether its own system takes one measurement error for each site.
    filters_error = False
    # Whether it kriges several variables together. Then `of_variable` gives the method of each.
    joins_variables = False

    def of_variable(self, variable: Hashable | None) -> "Method":
        return self

    def among(self, methods: Sequence["Method"]) -> "Method":
        """The same, told of the whole method of each variable that it is kriged with."""
        return self

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The covariates that its model was told to count in the distance."""
        return ()

    @property
    @abstractmethod
    def pilot(self) -> "Okfd":
        """OKFD of raw curves with the same options, for work that comes before the method's own."""

    @property
    def for_choices(self) -> "Method":
        """The method that ranks transforms: itself, or a quicker one."""
        return self

    @abstractmethod
    def estimate(self, observations: Observations) -> Parameters: ...

    @property
    def untransformed(self) -> "Method":
        return self

    def fit(self, observations: Observations) -> Predictor:
        with collected() as notes:
            predictor = self.estimate(observations).condition(observations)
        warn_of(notes)
        return predictor


def with_fallback(learnt: Settings, change: str) -> Settings:
    """The settings with a note of what serves other data in place of what was fitted, if anything does."""
    return (
        {**learnt, "fallback": "; ".join(filter(None, [str(learnt.get("fallback", "")), change]))} if change else learnt
    )
