"""Opening a saved fit."""

import os
from pathlib import Path

from jaxsv.inference.run import Settings
from jaxsv.models.base import Model
from jaxsv.results.families import fit_class
from jaxsv.results.fit import Fit
from jaxsv.storage import netcdf


def load(path: str | os.PathLike[str], *, model: Model | None = None) -> Fit:
    """Open what `Fit.save` wrote. No code in the file is run.

    Args:
        model: the model that was fitted. A prior from outside jaxsv is not in the file, so the
            evidence of such a fit needs it. Everything else works without it.
    """
    parts = netcdf.read(Path(path).expanduser(), model)
    parts["settings"] = Settings(**parts["settings"])
    return fit_class(parts["model"])(**parts)
