"""Opening a saved fit."""

import os
from pathlib import Path

from jaxsv.models.base import Model
from jaxsv.results.choice import fit_class
from jaxsv.results.fit import Fit
from jaxsv.storage import netcdf


def load(path: str | os.PathLike[str], *, model: Model | None = None) -> Fit:
    """Open what `Fit.save` wrote. No code in the file is run.

    Args:
        path: the netCDF file.
        model: the model that was fitted, if the file cannot hold it. A model of your own always
            needs this. A prior from outside jaxsv needs it for the evidence and for updates.

    Returns:
        The fit, as it was saved.

    Raises:
        ValueError: If the file is damaged, or `model` gives a saved draw another density than the
            fit's own model did.

    Examples:
        >>> fit = jaxsv.load("fit.nc")
    """
    return netcdf.read(Path(path).expanduser(), model, fit_class)
