"""The kind of `Fit` that a model has, and a saved one."""

import os
from pathlib import Path

from jaxsv.models.base import Model
from jaxsv.models.panel import Panel
from jaxsv.results import storage
from jaxsv.results.fit import Fit, Settings
from jaxsv.results.multivariate import MultivariateFit


def fit_class(model: Model) -> type[Fit]:
    return MultivariateFit if isinstance(model, Panel) else Fit


def load(path: str | os.PathLike[str], *, model: Model | None = None) -> Fit:
    """Open what `Fit.save` wrote. No code in the file is run.

    Args:
        model: the model that was fitted. A prior from outside jaxsv is not in the file, so the
            evidence of such a fit needs it. Everything else works without it.
    """
    parts = storage.read(Path(path).expanduser(), model)
    parts["settings"] = Settings(**parts["settings"])
    return fit_class(parts["model"])(**parts)
