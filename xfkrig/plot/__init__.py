"""Figures of variograms, curves and errors. Each takes `ax=`, and returns the matplotlib axes that it drew on.

Examples
--------
>>> import xfkrig
>>> ds = xfkrig.simulate_case(4, "small", seed=0)
>>> ax = xfkrig.plot.trace_variogram(ds.fkrig.trace_variogram())
>>> ax.figure.savefig("variogram.png")
"""

from xfkrig.plot.errors import comparison, error_map
from xfkrig.plot.faults import outliers
from xfkrig.plot.reliability import calibration
from xfkrig.plot.sections import section
from xfkrig.plot.series import curves, weights
from xfkrig.plot.variograms import st_variogram, trace_variogram

__all__ = [
    "calibration",
    "comparison",
    "curves",
    "error_map",
    "outliers",
    "section",
    "st_variogram",
    "trace_variogram",
    "weights",
]
