"""Several fits to the same data, side by side."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import scipy

from jaxsv.inference.run import data_of
from jaxsv.results.fit import Fit
from jaxsv.runtime.devices import float64


def compare(
    fits: Mapping[str, Fit], *, evidence: bool = True, dic: bool = False, seed: int = 0
) -> pd.DataFrame:
    """Rank fits to the same data by their marginal likelihood, or by their DIC.

    Args:
        fits: The fits, by name.
        evidence: Whether to compute the marginal likelihood, which is also called the evidence.
        dic: Whether to compute the deviance information criterion (DIC).
        seed: The seed of the random numbers.

    Returns:
        A row for each model, best first. `log_evidence` is the log marginal likelihood,
        `bayes_factor` is each model's against the best, and `probability` is its posterior
        probability under equal prior odds. The errors are Monte Carlo standard errors.

    Raises:
        ValueError: If the fits are to different data.

    Examples:
        >>> jaxsv.compare({"plain": fit}, evidence=False, dic=True).columns[0]
        'dic'
    """
    if not isinstance(fits, Mapping) or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise TypeError('compare takes a dict of fits, as in {"plain": fit, "leverage": other}.')
    if not fits or not (evidence or dic):
        raise ValueError("compare needs at least one fit, and one of evidence and dic.")
    _check_same_data(fits)
    table = pd.DataFrame(index=pd.Index(list(fits), name="model"))
    if evidence:
        table[["log_evidence", "error"]] = [fit.log_evidence(seed=seed) for fit in fits.values()]
        table["log_bayes_factor"] = table["log_evidence"] - table["log_evidence"].max()
        table["bayes_factor"] = np.exp(table["log_bayes_factor"])
        table["probability"] = scipy.special.softmax(table["log_evidence"].to_numpy())
    if dic:
        table[["dic", "dic_error", "effective_parameters"]] = [
            fit.dic(seed=seed) for fit in fits.values()
        ]
    table["converged"] = [fit.converged for fit in fits.values()]
    return table.sort_values("log_evidence" if evidence else "dic", ascending=not evidence)


def _check_same_data(fits: Mapping[str, Fit]) -> None:
    (first, fit), *others = fits.items()
    for name, other in others:
        measures = [np.zeros(0) if own.realized is None else own.realized for own in (fit, other)]
        if not np.array_equal(measures[0], measures[1], equal_nan=True):
            raise ValueError(
                f"{first!r} and {name!r} were not fitted to the same realized variances, which "
                "the evidence takes in. Compare their backtests' log scores instead."
            )
        if not np.array_equal(_explained(fit), _explained(other), equal_nan=True):
            hint = "They must have the same values, in the same units and order."
            if fit.y.equals(other.y):
                hint = (
                    "A model with lags conditions on the first values, and on those after a gap. "
                    "Give the models the same ar=, or mark those values as missing for the others."
                )
            raise ValueError(f"{first!r} and {name!r} were fitted to different data. {hint}")


def _explained(fit: Fit) -> np.ndarray:
    """The values that the likelihood is a density of, with the assets in a standard order."""
    with float64():
        observed = np.asarray(data_of(fit).observed)
    values = fit.treated.to_numpy().reshape(len(observed), -1)[observed]
    return values[:, np.lexsort(values)]
