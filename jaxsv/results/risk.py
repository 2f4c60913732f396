"""Value at risk and expected shortfall from a fit, with their Monte Carlo errors.

The predictive distribution is a mixture of normals, in as many rounds of paths as it takes. The
errors come from each measure's influence function, by batch means along the chains.
"""

import math
import numbers
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxsv.inference.forecasting.tails import NormalMixture, risk_of

ONE_STEP_ERROR, HORIZON_ERROR = 0.003, 0.006  # relative, from the simulation alone
MOST_ERROR = 0.05  # the same, beyond which a figure is refused
BATCHES = 40


class Risk(NamedTuple):
    value_at_risk: float
    expected_shortfall: float
    value_at_risk_error: float
    expected_shortfall_error: float


def tail_of(level: float) -> float:
    """0.99 and 0.01 both mean the worst 1%."""
    if np.ndim(level) or not isinstance(np.asarray(level).item(), numbers.Real):
        raise TypeError(f"level must be one probability, such as 0.99, not {level!r}.")
    if not 0 < level < 1:
        raise ValueError(f"level is a probability such as 0.99, not {level}.")
    return float(min(level, 1 - level))


def measure(
    draw: Callable[[int], NormalMixture],
    rounds: tuple[int, int],
    tail: float,
    target: float,
    shortfall: bool,
) -> Risk:
    """From as many numbered rounds of paths as the target takes, between a least and a most.

    Without `shortfall`, that figure may be as rough as it likes.
    """
    count, most = rounds
    while True:
        found, errors = _measure(pooled(draw, count), tail)
        if errors.max() <= target or count >= most:
            break
        count = min(math.ceil(1.1 * count * min(errors.max() / target, 3) ** 2), most)
    check_error("value at risk", errors[0], MOST_ERROR)
    if shortfall:
        check_error("expected shortfall", errors[1], MOST_ERROR)
    return found


def check_error(figure: str, error: float, most: float) -> None:
    if error > most:
        raise ValueError(
            f"The {figure} has a Monte Carlo error of {error:.0%}, since it rests on a few paths. "
            "Forecast with more samples, or look less far ahead or into the tail."
        )


def pooled(draw: Callable[[int], NormalMixture], count: int) -> NormalMixture:
    """The mixture of so many rounds, each of which has paths of shape (draws, repeats)."""
    whole = jax.tree.map(lambda *parts: np.hstack(parts), *map(draw, range(count)))
    return whole._replace(weight=whole.weight / count)


def _measure(mixture: NormalMixture, tail: float) -> tuple[Risk, Float[np.ndarray, " 2"]]:
    """With the relative errors that the paths alone would have, were they independent."""
    used = mixture.weight > 0
    if not (used.any() and np.isfinite((mixture.mean + mixture.sd)[used]).all()):
        raise ValueError("The forecast's paths are not finite. Check that the fit has converged.")
    value_at_risk, expected = map(float, risk_of(mixture, tail))
    quantile, beyond = -value_at_risk, expected - value_at_risk
    below, shortfall = mixture.below(quantile), mixture.shortfall(quantile)
    if not beyond > 0:  # the whole tail is one point
        return Risk(value_at_risk, value_at_risk, 0.0, 0.0), np.zeros(2)
    rise = mixture.cdf(quantile + beyond / 10) - mixture.cdf(quantile - beyond / 10)
    influences = [(below - mixture.average(below)) * beyond / (5 * rise), shortfall / tail - beyond]
    terms = np.where(used, mixture.weight * np.array(influences), 0)
    sizes = np.maximum(np.abs([quantile, quantile - beyond]), beyond)
    relative = np.sqrt(np.sum(terms**2, axis=(1, 2))) / sizes
    return Risk(value_at_risk, expected, *batch_errors(terms.sum(2)).tolist()), relative


def batch_errors(terms: Float[np.ndarray, "k draws"]) -> Float[np.ndarray, " k"]:
    """The standard errors of sums whose terms follow the chains, and so are not independent."""
    count = min(BATCHES, terms.shape[1])
    sums = np.array([batch.sum(1) for batch in np.array_split(terms, count, axis=1)])
    return np.sqrt(np.sum(sums**2, axis=0) * count / max(count - 1, 1))
