"""The dataclasses that a stored fit may hold. The names of each and of its fields are part of the format."""

from typing import Any, TypeVar

Kind = TypeVar("Kind", bound=type)
STORABLE: dict[str, Any] = {}


def storable(kind: Kind) -> Kind:
    STORABLE[kind.__name__] = kind
    return kind
