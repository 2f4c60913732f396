"""Adding a family to the registry."""

import dataclasses
from typing import Any

from jaxsv.models import arguments
from jaxsv.models.base import Model
from jaxsv.models.family import ROWS, Family
from jaxsv.runtime import programs
from jaxsv.storage.description import known_classes


def register(family: Family) -> None:
    """Add a family to the registry, so that jaxsv uses its algorithms and can load its fits.

    A row for a class of the same name is replaced, as when a notebook's cell is run again.

    Args:
        family: The row.

    Returns:
        None. The row stays for the life of the process.

    Raises:
        TypeError: If the row's `model` is not a subclass of `jaxsv.Model`.
        ValueError: If one of its names is already jaxsv's or another family's.

    Examples:
        >>> class Mine(jaxsv.SV):
        ...     pass
        >>> example = lambda: (Mine(), {"mu": 0.0, "phi": 0.9, "sigma": 0.3})
        >>> jaxsv.families.register(jaxsv.families.Family(model=Mine, example=example))
    """
    kind = family.model
    if not (isinstance(kind, type) and issubclass(kind, Model)):
        raise TypeError(f"A family's model must be a subclass of jaxsv.Model, not {kind!r}.")
    arguments.check_choice("evidence", family.evidence, (None, "importance", "chib"))
    if unknown := set(family.flags or ()) - {field.name for field in dataclasses.fields(kind)}:
        raise ValueError(f"flags has {min(unknown)!r}, which is not a field of {kind.__name__}.")
    namesake: Any = known_classes().get(kind.__name__)
    if namesake and namesake.__module__.partition(".")[0] == "jaxsv":
        raise ValueError(f"jaxsv has a {kind.__name__} already, and saved fits go by that name.")
    if family.name in {
        row.name for other, row in ROWS.items() if row.name and other is not namesake
    }:
        raise ValueError(f"Another family is already named {family.name!r}.")
    ROWS.pop(namesake, None)
    ROWS[kind] = family
    programs.forget()  # they may have been compiled with another row's algorithms
