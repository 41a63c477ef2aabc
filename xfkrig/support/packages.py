"""Packages that only some work needs, and that may not be installed."""

from importlib import import_module

from xfkrig.support.errors import KrigingError

SCIKIT_FDA = "Install scikit-fda. It does not come with xfkrig on Python 3.15 or later, where its fdasrsf has no wheel."


class MissingPackage(KrigingError):
    """The work needs a package that is not installed."""


def require_package(module: str, what: str, remedy: str) -> None:
    try:
        import_module(module)
    except ImportError as error:
        raise MissingPackage(f"{what} needs a package that cannot be imported ({error}). {remedy}") from error
