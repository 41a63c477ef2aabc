"""Every public name has an example that runs as it stands."""

import doctest
import inspect
import re
from importlib.util import find_spec

import matplotlib
import pytest
from matplotlib import pyplot

import xfkrig
from xfkrig.workflow.accessor import KrigingAccessor


def members_of(owner):
    """The public methods and properties, each under the name of the class that defines it."""
    return {
        f"{base.__name__}.{name}": member
        for base in owner.__mro__
        if base.__module__.startswith("xfkrig.")
        for name, member in vars(base).items()
        if (name == "__call__" or not name.startswith("_"))
        and (inspect.isroutine(member) or isinstance(member, property))
    }


def public_names():
    found = {"KrigingAccessor": KrigingAccessor, **{name: getattr(xfkrig, name) for name in xfkrig.__all__}}
    for owner in list(filter(inspect.isclass, found.values())):
        found |= members_of(owner)
    return found | {f"plot.{name}": getattr(xfkrig.plot, name) for name in xfkrig.plot.__all__}


PUBLIC = public_names()


@pytest.fixture
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    yield
    pyplot.close("all")


@pytest.mark.usefixtures("_scratch")
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name):
    text = inspect.cleandoc(PUBLIC[name].__doc__ or "")  # its own, and not one that it inherits
    assert re.search(r"^Examples\n-{8}\n>>> ", text, re.MULTILINE), f"{name} has no example."
    if "fdata" in name and find_spec("skfda") is None:
        pytest.skip("scikit-fda is not installed")
    example, report = doctest.DocTestParser().get_doctest(text, {}, name, None, 0), []
    result = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert not result.failed, "".join(report)
