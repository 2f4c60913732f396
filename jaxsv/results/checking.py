"""A fit's marginal likelihood, DIC and residuals, which all evaluate the likelihood again."""

import math
from collections.abc import Sequence

import jax
import numpy as np
import pandas as pd
import scipy
from jaxtyping import PyTree

from jaxsv.inference import evidence
from jaxsv.inference.deviance import DIC, deviance_criterion
from jaxsv.inference.estimates import Estimate, estimate_likelihood
from jaxsv.inference.forecasting.residuals import filter_at_mean
from jaxsv.inference.run import (
    Run,
    data_of,
    mean_params,
    pooled,
    pooled_draws,
    shares,
    spaced,
    with_paths,
)
from jaxsv.inputs.dates.labels import show
from jaxsv.inputs.series import heads_of
from jaxsv.likelihood.particle import PARTICLES, values_per_particle
from jaxsv.likelihood.pointwise import over_draws
from jaxsv.models import arguments, padding
from jaxsv.models.data import Data
from jaxsv.models.family import family_of
from jaxsv.models.handling import for_tracing, without_priors
from jaxsv.models.parameters.prior_mass import log_prior_mass
from jaxsv.results import tables
from jaxsv.runtime.fingerprints import is_ours
from jaxsv.samplers.choice import choose_sampler
from jaxsv.samplers.split_posterior import split_posterior

MIN_EFFECTIVE_SAMPLES = 30
MAX_ERROR = 0.5
MOST_PARAMETERS = 30  # up to which importance sampling may stand in for a rough ordinate
MORE_SAMPLES = 4  # times as many, before an estimate is refused as too rough


def log_evidence(fit: Run, method: str, samples: int, seed: int) -> Estimate:
    arguments.check_likelihood(fit.model, "evidence")
    arguments.check_choice("method", method, ("auto", "importance", "chib"))
    samples = arguments.as_samples("samples", samples, 20, 10 * (fit.model.space().size + 1))
    space = fit.model.space()
    key, data = jax.random.key(seed), _padded(fit)
    if not space.size:
        return estimate_likelihood(key, without_priors(fit.model), mean_params(fit), data)
    log_mass, mass_error = log_prior_mass(space, seed)
    kept, shape = with_paths(fit), fit.paths.shape[:2]
    own = np.ones(shape) if (own := shares(fit, kept)) is None else own.reshape(shape) * own.size
    positions: PyTree[np.ndarray] = {
        name: values[:, kept] for name, values in fit.draws.items()
    } | {"h": padding.extended(fit.paths, len(data.y), axis=2)}
    split = split_posterior(key, for_tracing(fit.model, np.dtype(float)), data)
    posterior, size = evidence.Posterior(split, positions, own), math.inf
    first = family_of(fit.model).evidence or "importance" if method == "auto" else method
    # Chib's ordinate is rough for want of the fit's own draws, which more samples cannot mend.
    second = "importance" if method == "auto" and space.size <= MOST_PARAMETERS else first
    tries = [(first, samples), *[(second, MORE_SAMPLES * samples)] * (second == "importance")]
    for way, count in tries:
        if way == "chib":
            found = evidence.by_chib(seed, posterior, count)
        else:
            found, size = evidence.by_importance(seed, posterior, count)
        if size >= MIN_EFFECTIVE_SAMPLES and found.error <= MAX_ERROR:
            break
    else:
        raise ValueError(
            f"The evidence rests on a few samples, so it may be far from {found.value:.1f} ± "
            f"{found.error:.1f}. Try more samples, and more draws."
        )
    return Estimate(found.value - log_mass, math.hypot(found.error, mass_error))


def dic(fit: Run, samples: int, seed: int) -> DIC:
    arguments.check_likelihood(fit.model, "DIC")
    samples = arguments.as_samples("samples", samples, 4, 10 * (fit.model.space().size + 1))
    draws = pooled_draws(fit, chosen=spaced(fit, samples))
    return deviance_criterion(
        seed, without_priors(fit.model), _padded(fit), mean_params(fit), draws
    )


def residuals(fit: Run, particles: int, seed: int) -> pd.DataFrame:
    particles = arguments.as_samples("particles", particles, 1, values_per_particle(fit.model))
    uniform, volatility, _ = filter_at_mean(fit, particles, arguments.as_seed(seed))
    uniform = np.clip(uniform, 0, 1)
    _check_finite(fit, volatility)
    parts = {
        "uniform": uniform,
        "reflected": np.abs(2 * uniform - 1),
        "normal": scipy.special.ndtri(np.clip(uniform, 1e-16, 1 - 1e-16)),
        "volatility": np.asarray(volatility),
    }
    names = heads_of(fit.y)
    values = np.stack(list(parts.values()), axis=-1).reshape(len(fit.y), -1)
    return pd.DataFrame(values, fit.y.index, tables.nested_columns(names, list(parts)))


def filtered_volatility(fit: Run, quantiles: Sequence[float]) -> pd.DataFrame:
    columns = tables.statistic_columns(heads_of(fit.y), quantiles)
    _, mean, bands = filter_at_mean(fit, PARTICLES, 0, quantiles)
    _check_finite(fit, mean)
    values = np.concatenate([mean[..., None], bands], axis=-1)
    return pd.DataFrame(values.reshape(len(fit.y), -1), fit.y.index, columns)


def _check_finite(fit: Run, volatility: np.ndarray) -> None:
    if not (finite := np.isfinite(volatility).reshape(len(fit.y), -1).all(axis=1)).all():
        raise ValueError(
            "At the posterior mean of the parameters, the volatility is not finite from "
            f"{show(fit.y.index[finite.argmin()])} on. Check that the fit has converged."
        )


def pointwise(fit: Run) -> tuple[np.ndarray, np.ndarray]:
    """Each day's log-likelihood at each draw that has a path, and which days were observed."""
    draws, data = pooled_draws(fit, with_paths(fit)), data_of(fit)
    values = over_draws(without_priors(fit.model), draws, data, pooled(fit.paths))
    return np.asarray(values).reshape(fit.paths.shape[:3]), np.asarray(data.informative())


def _padded(fit: Run) -> Data:
    """Filters run on through padding, where a user's own state might leave its equations' range."""
    data = data_of(fit)
    return choose_sampler("auto", fit.model).padded(data) if is_ours(fit.model) else data
