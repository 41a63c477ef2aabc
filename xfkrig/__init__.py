"""Kriging of curves on xarray. Importing this package registers `.fkrig` on Dataset, DataArray and DataFrame.

The names below, and the accessor's methods, are the public interface. Every submodule but `plot` is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from xfkrig.data.curves.bases import BSpline, Fourier, Wavelet
from xfkrig.models.anisotropy import Anisotropy
from xfkrig.models.coregionalization import Coregionalization
from xfkrig.models.spacetime import Metric, ProductSum, Separable, SumMetric
from xfkrig.models.spatial import Exponential, Gaussian, Matern, Nugget, Spherical, Stable
from xfkrig.models.transforms import BoxCox
from xfkrig.support.errors import KrigingError, KrigingWarning
from xfkrig.workflow import accessor as _accessor  # noqa: F401

if TYPE_CHECKING:
    from xfkrig import plot
    from xfkrig.labelled.fdata import from_fdata
    from xfkrig.labelled.text.stations import read_table
    from xfkrig.workflow.fitted import FittedKriging, from_dataset
    from xfkrig.workflow.paper_cases import simulate_case

__version__ = "0.1.0"

__all__ = [
    "Anisotropy",
    "BSpline",
    "BoxCox",
    "Coregionalization",
    "Exponential",
    "FittedKriging",
    "Fourier",
    "Gaussian",
    "KrigingError",
    "KrigingWarning",
    "Matern",
    "Metric",
    "Nugget",
    "ProductSum",
    "Separable",
    "Spherical",
    "Stable",
    "SumMetric",
    "Wavelet",
    "from_dataset",
    "from_fdata",
    "plot",
    "read_table",
    "simulate_case",
]


# These are imported on first use, which keeps `import xfkrig` fast.
_MODULES = {
    "FittedKriging": "workflow.fitted",
    "from_dataset": "workflow.fitted",
    "from_fdata": "labelled.fdata",
    "read_table": "labelled.text.stations",
    "simulate_case": "workflow.paper_cases",
}


def __getattr__(name: str) -> object:
    if name == "plot":
        return import_module("xfkrig.plot")
    if name not in _MODULES:
        raise AttributeError(f"module 'xfkrig' has no attribute {name!r}")
    return getattr(import_module(f"xfkrig.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
