"""Convergence diagnostics: R-hat and the effective sample size (ESS), and what to say of them."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from jaxsv.numerics import convergence
from jaxsv.numerics.convergence import MIN_DRAWS, Chains, Groups

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_NAMED = 6


class ConvergenceWarning(UserWarning):
    """The warning that a fit's draws may not represent the posterior."""


def effective_size(chains: Chains) -> float:
    """The rank-normalised bulk effective sample size; NaN where it is undefined."""
    return convergence.bulk_size(chains) if _estimable(chains) else math.nan


def r_hat(chains: Chains, groups: Groups | None = None) -> float:
    """The rank-normalised R-hat: nested if some chains share a superchain, and else split."""
    if not _estimable(chains):
        return math.nan
    if groups is not None and 1 < len(set(groups)) < len(groups):
        return convergence.rank_nested_r_hat(chains, groups)
    if len(chains) == 1:
        chains = chains[0, chains.shape[1] % 2 :].reshape(2, -1)
    return convergence.rank_r_hat(chains)


def scalar_draws(
    draws: Mapping[str, np.ndarray], labels: Mapping[str, Sequence[Sequence[str]]]
) -> dict[str, Chains]:
    """One entry for each element of each parameter, named as `mu`, `phi[0]` or `coef[const]`."""
    scalars = {}
    for name, values in draws.items():
        axes = labels.get(name) or [list(map(str, range(size))) for size in values.shape[2:]]
        for index in np.ndindex(values.shape[2:]):
            label = ",".join(axis[i] for axis, i in zip(axes, index, strict=True))
            scalars[f"{name}[{label}]" if index else name] = values[(..., *index)]
    return scalars


def find_problems(
    quantities: Mapping[str, Chains],
    weights_ess: float | None = None,
    least: int = MIN_ESS,
    thinned: int = 1,
    groups: Groups | None = None,
) -> list[str]:
    """Sentences on what is wrong with the draws of these quantities, and on what to try.

    `thinned` is any thinning that the user did not ask for.
    """
    draws = next(iter(quantities.values())).shape[1]
    if draws < MIN_DRAWS:
        return [f"{draws} draws a chain are too few to judge convergence. Try draws=1000."]
    if stuck := [name for name, chains in quantities.items() if not _estimable(chains)]:
        return [
            f"The fit has not converged: the draws of {first_few(stuck)} never move or are not "
            "finite. Check the series for errors, and that the priors suit its units."
        ]
    r_hats = {name: r_hat(chains, groups) for name, chains in quantities.items()}
    kept = 1 if weights_ess is None else weights_ess / next(iter(quantities.values())).size
    if math.isnan(kept):
        return ["The importance weights are not finite. Try an exact sampler."]
    sizes = {name: kept * effective_size(chains) for name, chains in quantities.items()}
    high = first_few(
        [
            f"{name} ({r:.3f})"
            for name, r in sorted(r_hats.items(), key=lambda p: -p[1])
            if not r <= MAX_R_HAT
        ]
    )
    low = first_few(
        [f"{name} ({n:.0f})" for name, n in sorted(sizes.items(), key=lambda p: p[1]) if n < least]
    )
    if not high and not low:
        return []
    problems = ["The fit has not converged."]
    if high:
        problems.append(f"R-hat is above {MAX_R_HAT} for {high}.")
    if low:
        problems.append(f"The effective sample size is below {least} for {low}.")
    factor = min(max(2, math.ceil(2 * least / min(sizes.values()))), 20)
    problems.append(f"Try draws={factor * draws * thinned} and a longer warmup.")
    if kept < 0.2:
        problems.append(
            f"The weights keep {kept:.1%} of the draws' worth, so try an exact sampler."
        )
    if not max(r_hats.values()) <= 1.1:
        problems.append("If that fails, try tighter priors, and check the series for errors.")
    return problems


def first_few(names: list[str]) -> str:
    more = len(names) - MAX_NAMED
    return ", ".join(names[:MAX_NAMED]) + (f" and {more} more" if more > 0 else "")


def _estimable(chains: Chains) -> bool:
    enough = chains.shape[1] >= MIN_DRAWS
    return bool(enough and np.all(np.isfinite(chains)) and np.ptp(chains) > 0)
