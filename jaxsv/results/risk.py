"""Risk measures from draws of a return, along the last axis. A loss is positive."""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

Draws = Float[np.ndarray, "*batch samples"]


def tail_of(level: float) -> float:
    """0.99 and 0.01 both mean the worst 1%."""
    if not 0 < level < 1:
        raise ValueError(f"level is a probability such as 0.99, not {level}.")
    return min(level, 1 - level)


def at_levels(
    measure: Callable[[Draws, float], np.ndarray], returns: Draws, level: float | Sequence[float]
) -> float | Float[np.ndarray, " levels"]:
    values = np.array([measure(returns, one) for one in np.ravel(level).tolist()])
    return values.reshape(np.shape(level)) if np.ndim(level) else float(values[0])


def value_at_risk(returns: Draws, level: float) -> Float[np.ndarray, "*batch"]:
    if returns.shape[-1] * tail_of(level) < 1 - 1e-9:
        raise ValueError(f"{returns.shape[-1]} samples are too few for a level of {level}.")
    return -np.quantile(returns, tail_of(level), axis=-1)


def expected_shortfall(returns: Draws, level: float) -> Float[np.ndarray, "*batch"]:
    threshold = value_at_risk(returns, level)
    return threshold + np.maximum(-returns - threshold[..., None], 0).mean(-1) / tail_of(level)
