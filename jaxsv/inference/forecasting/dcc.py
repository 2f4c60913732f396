"""Engle's (2002) dynamic conditional correlation (DCC) model, estimated in two steps.

    Q_{t+1} = (1 − a − b) Q̄ + a z_t z_t' + b Q_t

z_t holds the returns over their GJR volatilities, Q̄ is the window's mean of z_t z_t', and the
correlations are Q_t scaled to a unit diagonal. For many assets, the likelihood is the composite one
of neighbouring pairs (Pakel, Shephard, Sheppard and Engle, 2021), which is quick and less biased.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float

from jaxsv.inference.forecasting import margins
from jaxsv.inference.forecasting.baselines import Baseline, Day, Held, Past, Square, Steps, Unit
from jaxsv.inference.forecasting.history import History
from jaxsv.inference.forecasting.margins import MOST_PERSISTENCE, TAILS, Margins, Row, t_log_density
from jaxsv.inference.forecasting.portfolio import amounts_of, profits
from jaxsv.inference.forecasting.tails import NormalMixture

MOST_WHOLE = 25  # assets, for which the likelihood is the whole one
PATHS = 10_000
SCORES = np.linspace(-7, 7, 141)  # of the t's random scale, for one day


class Estimates(NamedTuple):
    margins: Margins
    a: float
    b: float
    nu: float


@dataclass(frozen=True)
class DCC(Baseline):
    """Engle's dynamic conditional correlation (DCC) model, for `backtest`.

    Each asset has its own GJR-GARCH with t errors and no mean. The standardised returns follow a
    multivariate t, with correlations that move as a GARCH variance does. Both steps are by maximum
    likelihood, every `refit` days. Over a longer horizon the volatilities are simulated, and the
    correlations follow their expected path. A missing return is filled in for the correlations by
    a regression on that day's other returns.

    Examples:
        >>> pair = np.column_stack([y, y[::-1]])
        >>> jaxsv.backtest(jaxsv.DCC(), pair, window=190).covariance.shape
        (10, 1, 2, 2)
    """

    @property
    def _has_estimates(self) -> bool:
        return True

    def _estimate(self, past: Past) -> Estimates:
        own = margins.fitted(past)
        return Estimates(own, *_correlation_fit(own.standardised(past)[0]))

    def _on(self, day: Day, estimates: Estimates) -> "_Today":
        return _Today(estimates, *estimates.margins.standardised(day.past))


@dataclass(frozen=True)
class _Today:
    estimates: Estimates
    shocks: Past
    variances: Row

    def _history(self, past: Past) -> History:
        return History(self.shocks, np.zeros(len(past)), centred=False)

    def _covariances(self, day: Day, history: History) -> Steps:
        (own, a, b, _), usual, steps = self.estimates, history.covariance, day.weights.shape[1]
        ages = np.cumsum(~np.isnan(self.shocks[::-1]).all(axis=1))[::-1] - 1
        recent = History(self.shocks, ages * np.log(b), centred=False).covariance
        first = a * (1 - b ** (ages[0] + 1)) / (1 - b) * (recent - usual)
        q = usual + (a + b) ** np.arange(steps)[:, None, None] * first
        sd = np.sqrt(own.expected(self.variances, steps) / _diagonals(q))
        return q * sd[:, None] * sd[..., None]

    def _scores(self, day: Day, covariance: Square) -> tuple[float, Row]:
        seen, nu = ~np.isnan(day.returns), self.estimates.nu
        pit = scipy.special.stdtr(nu, day.returns / np.sqrt(self.variances * (1 - 2 / nu)))
        root, singular = scipy.linalg.lapack.dpotrf(covariance[np.ix_(seen, seen)], lower=True)
        if singular or not seen.any():
            return np.nan, pit
        white = scipy.linalg.solve_triangular(root, day.returns[seen], lower=True)
        return t_log_density(white @ white, seen.sum(), nu) - np.log(np.diag(root)).sum(), pit

    def _outcomes(
        self, history: History, steps: Steps, held: Held, unit: Unit, tail: float
    ) -> NormalMixture:
        """Given its scale and the days before it, the last day's return is normal."""
        own, nu = self.estimates.margins, self.estimates.nu
        if len(held) == 1 and unit is None:
            sd = np.sqrt(max(held[0] @ steps[0] @ held[0], 0)) * _scales(nu, SCORES)
            return NormalMixture(0 * sd, sd, scipy.special.softmax(-(SCORES**2) / 2))
        sd = np.sqrt(_diagonals(steps))
        values, vectors = np.linalg.eigh(steps / sd[:, None] / sd[..., None])
        roots, scales = vectors * np.sqrt(values.clip(0))[:, None], _stratified_scales(nu)
        rng, total = np.random.default_rng(0), np.zeros((PATHS, len(self.variances)))
        orders = [rng.permutation(PATHS) for _ in held[1:]] + [np.arange(PATHS)]
        shocks = (
            scales[order, None] * rng.standard_normal(total.shape, np.float32) @ root.T
            for order, root in zip(orders, roots, strict=True)
        )
        for weights, last in zip(held, own.onward(self.variances, shocks), strict=True):
            total += last[1] * (weights != 0)
        amounts, even = amounts_of(held), np.full(PATHS, 1 / PATHS)
        if unit is not None:
            return NormalMixture(np.sum(profits(amounts, total, unit), axis=1), 0 * even, even)
        spread = scales * np.linalg.norm(last[0] * held[-1] @ roots[-1], axis=1)
        return NormalMixture(total @ amounts - last[1] @ held[-1], spread, even)


def _correlation_fit(shocks: Past) -> tuple[float, float, float]:
    """a, b and ν. A day's missing assets are integrated out."""
    history, size = History(shocks, np.zeros(len(shocks)), centred=False), shocks.shape[1]
    assets = np.arange(size)
    blocks = assets[None] if size <= MOST_WHOLE else np.column_stack([assets[:-1], assets[1:]])
    z = shocks[~np.isnan(shocks).all(axis=1)][:, blocks]
    seen, products = ~np.isnan(z), history.products(blocks)
    both, usual, z = seen[..., None] & seen[..., None, :], products.mean(0), np.nan_to_num(z)
    identity = np.eye(blocks.shape[1])

    @functools.lru_cache(4)
    def terms(a: float, b: float) -> tuple[np.ndarray, float]:
        q = usual + scipy.signal.lfilter([0, a], [1, -b], products - usual, axis=0)
        sd = np.sqrt(_diagonals(q))
        correlations = np.where(both, q / sd[..., None] / sd[..., None, :], identity)
        correlations += 1e-9 * identity  # two assets may be copies
        solved = np.linalg.solve(correlations, z[..., None])[..., 0]
        return np.sum(z * solved, axis=-1), np.linalg.slogdet(correlations)[1].mean()

    def loss(own: Float[np.ndarray, " 3"]) -> float:
        squares, log_det = terms(*_split(own))
        return log_det / 2 - t_log_density(squares, seen.sum(-1), 1 / own[2]).mean()

    bounds = (1e-5, 0.5), (0.01, MOST_PERSISTENCE), TAILS
    best = scipy.optimize.minimize(
        loss, [0.02, 0.96, 0.15], method="SLSQP", bounds=bounds, tol=1e-8
    )
    return *_split(best.x), 1 / best.x[2]


def _split(own: Float[np.ndarray, " 3"]) -> tuple[float, float]:
    """a and b, from a's share of their sum, and that sum."""
    return own[0] * own[1], (1 - own[0]) * own[1]


def _diagonals(squares: np.ndarray) -> np.ndarray:
    return np.diagonal(squares, axis1=-2, axis2=-1).clip(1e-100)


def _scales(nu: float, scores: np.ndarray) -> np.ndarray:
    """What turns a normal into a t of variance one, at these normal scores of its distribution."""
    return np.sqrt((nu - 2) / scipy.special.chdtri(nu, scipy.special.ndtr(scores)))


@functools.lru_cache(2)
def _stratified_scales(nu: float) -> Float[np.ndarray, " paths"]:
    return _scales(nu, scipy.special.ndtri((np.arange(PATHS) + 0.5) / PATHS))
