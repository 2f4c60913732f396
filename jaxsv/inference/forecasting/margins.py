"""Each asset's own GJR-GARCH with t errors and no mean, by maximum likelihood, in NumPy.

It is the first step of the dynamic conditional correlation model, and of filtered historical
simulation. An asset's missing days are passed over, and its recursion starts from its mean square.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy
from jaxtyping import Float

Table = Float[np.ndarray, "n p"]
Row = Float[np.ndarray, " p"]

MOST_PERSISTENCE = 0.9999
TAILS = 1 / 500, 1 / 2.2  # the range of 1/ν


class Margins(NamedTuple):
    """Tomorrow's variance is omega + (rise or fall) × y² + memory × today's."""

    omega: Row
    rise: Row
    fall: Row
    memory: Row

    def standardised(self, past: Table) -> tuple[Table, Row]:
        """The returns over their volatilities, and the next day's variances."""
        shocks, ahead = np.full_like(past, np.nan), np.zeros(past.shape[1])
        for asset, own in enumerate(np.transpose(self)):
            variances = _variances(own, y := past[seen := ~np.isnan(past[:, asset]), asset])
            shocks[seen, asset], ahead[asset] = y / np.sqrt(variances[:-1]), variances[-1]
        return shocks, ahead

    def expected(self, first: Row, steps: int) -> Float[np.ndarray, "steps p"]:
        """Each step's variance, if falls have half of a shock's."""
        persistence, found = (self.rise + self.fall) / 2 + self.memory, [first]
        for _ in range(steps - 1):
            found.append(self.omega + persistence * found[-1])
        return np.array(found)

    def onward(self, first: Row, shocks: Iterable[Table]) -> Iterator[tuple[Table, Table]]:
        """Each step's volatilities and returns, on every path of shocks."""
        variances = first
        for own in shocks:
            yield (sd := np.broadcast_to(np.sqrt(variances), own.shape)), (y := sd * own)
            news = np.where(y < 0, self.fall, self.rise) * y**2
            variances = self.omega + news + self.memory * variances


def fitted(past: Table) -> Margins:
    return Margins(*np.transpose([_fitted(own[~np.isnan(own)]) for own in past.T]))


def t_log_density(squares: Any, size: Any, nu: float) -> Any:
    """Of a t vector with the identity as its covariance, given its size and its squared length."""
    gamma, half = scipy.special.gammaln, (nu + size) / 2
    constant = gamma(half) - gamma(nu / 2) - size / 2 * np.log(np.pi * (nu - 2))
    return constant - half * np.log1p(squares / (nu - 2))


def _variances(
    own: Float[np.ndarray, " 4"], y: Float[np.ndarray, " n"]
) -> Float[np.ndarray, " n+1"]:
    (omega, rise, fall, memory), squares = own, y**2
    first = squares.mean() if squares.any() else omega
    news = np.append(first, omega + np.where(y < 0, fall, rise) * squares)
    return scipy.signal.lfilter([1], [1, -memory], news)


def _fitted(y: Float[np.ndarray, " n"]) -> Float[np.ndarray, " 4"]:
    z = y / np.sqrt(scale := max(np.mean(y**2), 1e-100))

    def loss(own: Float[np.ndarray, " 5"]) -> float:
        variances = _variances(own[:4], z)[:-1]
        return np.mean(np.log(variances) / 2 - t_log_density(z**2 / variances, 1, 1 / own[4]))

    best = scipy.optimize.minimize(
        loss,
        [0.05, 0.03, 0.11, 0.88, 0.15],
        method="SLSQP",
        bounds=[(1e-6, 10), (0, 1), (0, 2), (0, 1), TAILS],
        constraints=scipy.optimize.LinearConstraint([0, 0.5, 0.5, 1, 0], ub=MOST_PERSISTENCE),
        tol=1e-10,
    )
    return best.x[:4] * [scale, 1, 1, 1]
