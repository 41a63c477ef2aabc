import gc
from importlib.util import find_spec

import pytest
from hypothesis import settings

from xfkrig.support.packages import MissingPackage

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")

# With so many modules loaded, the default threshold spends a twentieth of the suite's time on collecting garbage.
gc.set_threshold(20_000)

# scikit-fda does not install on every Python. The tests that compare with it are left out there.
HAS_SCIKIT_FDA = find_spec("skfda") is not None


def pytest_ignore_collect(collection_path):
    needs_it = collection_path.match("test_*.py") and "\nfrom skfda" in collection_path.read_text(encoding="utf-8")
    return True if needs_it and not HAS_SCIKIT_FDA else None


def pytest_report_header():
    return [] if HAS_SCIKIT_FDA else ["scikit-fda is not installed, so the test files that import it are left out"]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except MissingPackage as error:
        if HAS_SCIKIT_FDA or "scikit-fda" not in str(error):
            raise
        pytest.skip("scikit-fda is not installed")
