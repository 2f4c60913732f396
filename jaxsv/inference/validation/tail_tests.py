"""Further tests of a value at risk, and a test of the expected shortfall.

Their asymptotic p-values are far off with a year or two of days at the 99% level, so each of these
comes from the statistic's distribution in a sample of the size at hand.
"""

import numpy as np
import scipy
from jaxtyping import Bool, Float

Daily = Float[np.ndarray, " n"]

LAGS = 4  # of the breaches, in the dynamic quantile test
SIMULATIONS, AT_ONCE = 2000, 100
GRID = 256  # points to a unit, for the distribution of the cumulative violations
YELLOW, RED = 0.95, 0.9999


def dynamic_quantile(breaches: Bool[np.ndarray, "*sets n"], risk: Daily, rate: float) -> np.ndarray:
    """Engle and Manganelli's (2004) statistic: how well a regression predicts the breaches.

    The regressors are a constant, four lags of the breaches, and the value at risk itself.
    """
    hits, n = breaches - rate, breaches.shape[-1]
    level = (risk[LAGS:] - risk[LAGS:].mean()) / (np.abs(risk).mean() or 1)
    lags = (hits[..., LAGS - lag : n - lag] for lag in range(1, LAGS + 1))
    x = np.stack(np.broadcast_arrays(1.0, level, *lags), axis=-2)
    scores = x @ hits[..., LAGS:, None]
    slopes = np.linalg.pinv(x @ x.swapaxes(-1, -2), 1e-10, hermitian=True) @ scores
    return np.sum(scores * slopes, axis=(-1, -2)) / (rate * (1 - rate))


def dynamic_quantile_p(breaches: Bool[np.ndarray, " n"], risk: Daily, rate: float) -> float:
    """By simulating independent breaches beside the same values at risk (Dufour, 2006)."""
    if len(breaches) < 3 * LAGS or not np.isfinite(risk).all():
        return np.nan
    rng, seen = np.random.default_rng(0), dynamic_quantile(breaches, risk, rate)
    sets = (rng.random((AT_ONCE, len(risk))) < rate for _ in range(SIMULATIONS // AT_ONCE))
    count = sum(np.sum(dynamic_quantile(own, risk, rate) >= seen - 1e-9) for own in sets)
    return (count + 1) / (SIMULATIONS + 1)


def shortfall_p(pit: Daily, rate: float) -> float:
    """Du and Escanciano's (2017) test of the expected shortfall, on both sides.

    A day's cumulative violation, max(1 − PIT/rate, 0), says how deep in the forecast's tail its
    outcome fell. Under a right forecast it is uniform with probability `rate`, and else zero. The
    distribution of their sum is that one's convolution, by a Fourier transform.
    """
    if (n := len(pit)) < 2:
        return np.nan
    total = np.maximum(1 - pit / rate, 0).sum()
    if not total:
        return min(2 * (1 - rate) ** n, 1.0)
    one = np.zeros(size := scipy.fft.next_fast_len(GRID * int(2 * n * rate + 40)))
    one[: GRID + 1] = rate / GRID
    one[[0, GRID]] -= rate / GRID / 2
    one[0] += 1 - rate
    sums = np.cumsum(np.fft.irfft(np.fft.rfft(one) ** n, size))
    below = np.interp(total * GRID, np.arange(size) + 0.5, sums, right=1)
    return float(np.clip(2 * min(below, 1 - below), 0, 1))


def traffic_light(counts: np.ndarray, periods: int, rate: float) -> tuple[Daily, np.ndarray]:
    """The chance of so few breaches under a right forecast, and the Basel Committee's (1996) zone.

    For 250 days at 99%, up to four breaches are green, and ten or more are red.
    """
    chances = scipy.special.bdtr(counts, periods, rate)
    zones = np.where(counts > 0, np.searchsorted([YELLOW, RED], chances, side="right"), 0)
    return chances, np.array(["green", "yellow", "red"])[zones]
