"""A fit's evidence, DIC and residuals, which go back to the likelihood."""

import math
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd
from scipy import special

from jaxsv.inference import evidence
from jaxsv.inference.deviance import DIC, deviance_criterion
from jaxsv.inference.estimates import Estimate, estimate_likelihood
from jaxsv.likelihood.particle import particle_filter
from jaxsv.likelihood.pointwise import over_draws
from jaxsv.models import arguments
from jaxsv.models.multivariate import Multivariate
from jaxsv.models.prior_mass import log_prior_mass
from jaxsv.results import tables, weights
from jaxsv.results.diagnostics import ConvergenceWarning
from jaxsv.runtime.notices import warn
from jaxsv.samplers.split import split_posterior

if TYPE_CHECKING:
    from jaxsv.results.fit import Fit

MIN_EFFECTIVE_SAMPLES = 30
MAX_ERROR = 0.5


def log_evidence(fit: "Fit", method: str, samples: int, seed: int) -> Estimate:
    arguments.check_choice("method", method, ("auto", "importance", "chib"))
    samples = arguments.as_count("samples", samples, 20)
    space = fit.model.space()
    key = jax.random.key(seed)
    if not space.size:
        return estimate_likelihood(key, fit.model.with_sizes(None), mean_params(fit), fit._data())
    log_mass, mass_error = log_prior_mass(space, seed)
    shares = fit._weights(with_paths=True)
    shares = np.ones(fit.paths.shape[:2]) if shares is None else shares * shares.size
    positions: Any = {name: values[:, fit._with_paths] for name, values in fit.draws.items()}
    split = split_posterior(key, fit.model.for_tracing(np.dtype(float)), fit._data())
    posterior, size = evidence.Posterior(split, positions | {"h": fit.paths}, shares), math.inf  # type: ignore[arg-type]
    if method == "chib" or (method == "auto" and isinstance(fit.model, Multivariate)):
        found = evidence.by_chib(seed, posterior, samples)
    else:
        found, size = evidence.by_importance(seed, posterior, samples)
    if not (size >= MIN_EFFECTIVE_SAMPLES and found.error <= MAX_ERROR):
        message = "The evidence rests on a few samples, so its error may be understated. "
        warn(message + "Try more samples, and more draws.", ConvergenceWarning)
    return Estimate(found.value - log_mass, math.hypot(found.error, mass_error))


def dic(fit: "Fit", samples: int, seed: int) -> DIC:
    chosen = spaced_draws(fit, arguments.as_count("samples", samples, 4))
    draws = {name: pooled(values)[chosen] for name, values in fit.draws.items()}
    return deviance_criterion(
        seed, fit.model.with_sizes(None), fit._data(), mean_params(fit), draws
    )


def residuals(fit: "Fit", particles: int, seed: int) -> pd.DataFrame:
    y, key = fit.treated.to_numpy(), jax.random.key(seed)
    found = particle_filter(key, fit.model, mean_params(fit), y, x=fit.x, particles=particles)
    uniform = np.clip(found.uniform, 0, 1)
    parts = {
        "uniform": uniform,
        "reflected": np.minimum(found.reflected, 1),
        "normal": special.ndtri(np.clip(uniform, 1e-16, 1 - 1e-16)),
        "volatility": np.asarray(found.volatility),
    }
    names = [(name,) for name in fit.y.columns] if y.ndim == 2 else None
    values = np.stack(list(parts.values()), axis=-1).reshape(len(y), -1)
    return pd.DataFrame(values, fit.y.index, tables.nested_columns(names, list(parts)))


def pointwise(fit: "Fit") -> tuple[np.ndarray, np.ndarray]:
    """Each day's log-likelihood at each draw that has a path, and which days were observed."""
    draws, data = {k: pooled(v[:, fit._with_paths]) for k, v in fit.draws.items()}, fit._data()
    values = over_draws(fit.model.with_sizes(None), draws, data, pooled(fit.paths))
    return np.asarray(values).reshape(fit.paths.shape[:3]), np.asarray(data.observed)


def mean_params(fit: "Fit") -> dict[str, Any]:
    shares = None if fit.weights is None else fit.weights.ravel()
    return {name: np.asarray(np.average(pooled(v), 0, shares)) for name, v in fit.draws.items()}


def spaced_draws(fit: "Fit", count: int) -> np.ndarray:
    """Indices into the pooled draws: evenly spaced, or in proportion to any weights."""
    size = math.prod(fit._records.last_state.shape[:2])
    return weights.spaced(
        np.full(size, 1 / size) if fit.weights is None else fit.weights.ravel(), count
    )


def pooled(values: np.ndarray) -> np.ndarray:
    return values.reshape(-1, *values.shape[2:])
