"""Tests of a value at risk's breaches: Kupiec's (1995) and Christoffersen's (1998).

Each exact p-value is the chance of a likelihood ratio statistic at least as large as the one seen.
"""

import numpy as np
import scipy
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

Breaches = Bool[np.ndarray, " n"]

TIE = 1e-9


def statistics(breaches: Breaches, rate: float) -> tuple[float, float]:
    """Likelihood ratio statistics for the breaches' rate, and for their independence."""
    if (n := len(breaches)) < 2:
        return np.nan, np.nan
    runs = np.sum(breaches[1:] & ~breaches[:-1]) + breaches[0]
    clustering = _clustering(n, breaches.sum(), runs, int(breaches[0]), int(breaches[-1]))
    return float(_rate(n, breaches.sum(), rate)), float(clustering)


def exact_coverage_p(breaches: Breaches, rate: float) -> float:
    """By the binomial distribution of the number of breaches."""
    if (n := len(breaches)) < 2:
        return np.nan
    counts = np.arange(n + 1)
    logs = _log_choose(n, counts) + counts * np.log(rate) + (n - counts) * np.log1p(-rate)
    as_large = _rate(n, counts, rate) >= statistics(breaches, rate)[0] - TIE
    return min(float(np.exp(logs[as_large]).sum()), 1.0)


def exact_independence_p(breaches: Breaches) -> float:
    """Over all orders of these breaches, which are equally likely whatever their rate is."""
    n, count = len(breaches), int(breaches.sum())
    if n < 2 or count in (0, n):
        return np.nan if n < 2 else 1.0
    # The statistic depends on the number of runs of breaches, and on the first and last days.
    runs, first, last = np.meshgrid(np.arange(1, count + 1), [0, 1], [0, 1])
    quiet_runs = runs + 1 - first - last
    possible = (quiet_runs >= 1) & (quiet_runs <= n - count)
    runs, first, last, quiet_runs = (part[possible] for part in (runs, first, last, quiet_runs))
    logs = _log_choose(count - 1, runs - 1) + _log_choose(n - count - 1, quiet_runs - 1)
    as_large = _clustering(n, count, runs, first, last) >= statistics(breaches, 0.5)[1] - TIE
    return min(float(np.exp(logs[as_large] - _log_choose(n, count)).sum()), 1.0)


def _rate(n: int, count: np.ndarray, rate: float) -> Float[np.ndarray, "*shape"]:
    null = count * np.log(rate) + (n - count) * np.log1p(-rate)
    return np.maximum(2 * (_best_fit(count, n - count) - null), 0)


def _clustering(
    n: int, count: int, runs: np.ndarray, first: np.ndarray | int, last: np.ndarray | int
) -> Float[np.ndarray, "*shape"]:
    repeated, begun, ended = count - runs, runs - first, runs - last
    quiet = n - 1 - repeated - begun - ended
    apart = _best_fit(repeated, ended) + _best_fit(begun, quiet)
    return np.maximum(2 * (apart - _best_fit(repeated + begun, ended + quiet)), 0)


def _best_fit(hits: np.ndarray, misses: np.ndarray) -> Float[np.ndarray, "*shape"]:
    """The greatest log-likelihood of so many Bernoulli trials."""
    total = np.maximum(hits + misses, 1)
    return scipy.special.xlogy(hits, hits / total) + scipy.special.xlogy(misses, misses / total)


def _log_choose(n: int, k: ArrayLike) -> Float[np.ndarray, "*shape"]:
    return -np.log1p(n) - scipy.special.betaln(np.subtract(n + 1, k), np.add(k, 1))
