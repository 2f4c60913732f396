"""Several fits to the same data, or backtests of the same days, side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy

from jaxsv.inference.run import data_of
from jaxsv.results import rivals
from jaxsv.results.backtest import Backtest
from jaxsv.results.fit import Fit
from jaxsv.runtime.devices import float64


def compare(
    fits: Mapping[str, Fit] | Mapping[str, Backtest],
    *,
    evidence: bool = True,
    dic: bool = False,
    seed: int = 0,
    loss: str = "auto",
    against: str | None = None,
    confidence: float = 0.9,
    realized: object = None,
) -> pd.DataFrame:
    """Rank fits by their marginal likelihood or their DIC, or backtests by their losses.

    Args:
        fits: Fits to the same data, or backtests of the same days, by name.
        evidence: For fits, whether to compute the marginal likelihood, also called the evidence.
        dic: For fits, whether to compute the deviance information criterion (DIC).
        seed: The seed of the random numbers.
        loss: For backtests, what they are ranked and tested by: minus the "log_score", the
            "quantile" or "fissler_ziegel" loss, or "qlike", which judges the variance summed over
            the horizon. "auto" is the log score for a horizon of one day if every model has one,
            and else "fissler_ziegel". The table's corner names it.
        against: For backtests, the name of the benchmark. The default is the best.
        confidence: For backtests, that of the model confidence set.
        realized: For "qlike", each day's realized variance, in the place of its squared return.

    Returns:
        A row for each model, best first. For fits, `log_evidence` is the log marginal likelihood,
        `bayes_factor` is each model's against the best, and `probability` is its posterior
        probability under equal prior odds. The errors are Monte Carlo standard errors.

        For backtests there are the mean losses and the `breach_rate`. `difference` is the mean loss
        less the benchmark's, so a negative one is better. `error` is its Newey–West standard error,
        and `dm_statistic` and `dm_p` are the Diebold–Mariano test. `in_confidence_set` marks the
        models that the model confidence set keeps, by their `confidence_set_p`.

    Raises:
        ValueError: If the fits are to different data, or the backtests judge different outcomes.

    Examples:
        >>> jaxsv.compare({"plain": fit}, evidence=False, dic=True).columns[0]
        'dic'
        >>> pasts = {str(d): jaxsv.backtest(jaxsv.EWMA(d), y, window=100) for d in (0.1, 0.94)}
        >>> jaxsv.compare(pasts).index[0]
        '0.94'
    """
    given: Any = fits
    if _are_all(Backtest, fits) and fits:
        if dic or not evidence:
            raise ValueError("evidence and dic are for fits. Backtests are compared by loss=.")
        return rivals.comparison(given, loss, against, confidence, seed, realized)
    if not _are_all(Fit, fits):
        raise TypeError(
            'compare takes a dict of fits or of backtests, as in {"plain": fit, "leverage": other}.'
        )
    if loss != "auto" or against is not None or realized is not None:
        raise ValueError("loss and against are for backtests. Fits are compared by their evidence.")
    return _compare_fits(given, evidence, dic, seed)


def _are_all(kind: type, given: object) -> bool:
    return isinstance(given, Mapping) and all(isinstance(own, kind) for own in given.values())


def _compare_fits(fits: Mapping[str, Fit], evidence: bool, dic: bool, seed: int) -> pd.DataFrame:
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
