"""The registry of families, through which generic code finds a family's own algorithms.

`jaxsv.families` defines a row and fills the registry. Code below that folder names no family: it
asks `supplied` for a field of the row, and gives its own generic default.
"""

from collections.abc import Iterable
from typing import Any, TypeVar

from jaxsv.models.base import Model

Value = TypeVar("Value")

ROWS: dict[type[Model], Any] = {}


def supplied(model: Model | type[Model], field: str, default: Value) -> Value:
    """That field of the model's row; or else of its nearest parent's that has it, or `default`."""
    for kind in (model if isinstance(model, type) else type(model)).__mro__:
        if (value := getattr(ROWS.get(kind), field, None)) is not None:
            return value
    return default


def overrides(model: Model, kind: type, names: Iterable[str]) -> bool:
    """Whether the model's class has replaced any of these methods of its parent `kind`."""
    return any(getattr(type(model), name) is not getattr(kind, name) for name in names)


def check_same_equations(model: Model, kind: type) -> None:
    """For a family whose algorithms evaluate its equations in a faster form of their own."""
    if overrides(model, kind, ("observation", "transition")):
        raise TypeError(
            f"{type(model).__name__} replaces an equation of its parent, whose samplers and "
            "filters would go on using the parent's. For other equations, subclass jaxsv.Model."
        )
