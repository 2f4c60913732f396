"""Opening a saved fit."""

import os
from pathlib import Path

from jaxsv.models.base import Model
from jaxsv.results.choice import fit_class
from jaxsv.results.fit import Fit
from jaxsv.storage import netcdf


def load(path: str | os.PathLike[str], *, model: Model | None = None) -> Fit:
    """Open a fit that `Fit.save` wrote. No code in the file is run.

    Args:
        path: The netCDF file.
        model: The model that was fitted, if the file cannot hold it. A model of your own needs
            this, unless its family is registered. A prior from outside jaxsv needs it for the
            marginal likelihood and for updates.

    Returns:
        The fit, as it was saved.

    Raises:
        ValueError: If the file is damaged, or `model` gives a saved draw another density than the
            fit's own model did.

    Examples:
        >>> fit.save("fit.nc")
        >>> jaxsv.load("fit.nc").model
        SV()
    """
    return netcdf.read(Path(path).expanduser(), model, fit_class)
