"""Each day's predictive distribution of one series, by brute force on a fixed grid in NumPy."""

import numpy as np
import pandas as pd
from scipy import optimize, stats


def scales(nu=None, tau=None):
    """Nodes of √λ and their weights."""
    if nu is None and tau is None:
        return np.ones(1), np.ones(1)
    logs = np.linspace(-4, 12, 65)
    law = (
        stats.invgamma(nu / 2, scale=nu / 2 - 1)
        if nu
        else stats.lognorm(tau, 0, np.exp(-(tau**2) / 2))
    )
    weights = law.pdf(np.exp(logs)) * np.exp(logs)
    return np.exp(logs / 2), weights / weights.sum()


def describe(sds, weights, value, tail=0.01):
    """The row of a day whose return is a mixture of normals with mean zero."""
    var = optimize.brentq(lambda q: np.sum(weights * stats.norm.cdf(-q / sds)) - tail, 1e-6, 1e6)
    likelihood = weights * stats.norm.pdf(value, 0, sds)
    return {
        "value_at_risk": var,
        "expected_shortfall": np.sum(weights * sds * stats.norm.pdf(var / sds)) / tail,
        "log_score": np.log(likelihood.sum()),
        "pit": np.sum(weights * stats.norm.cdf(value / sds)),
    }


def one_state(y, mu, phi, sigma, rho=0.0, nu=None, tau=None, nodes=260):
    h, (roots, shares) = np.linspace(mu - 6, mu + 12, nodes), scales(nu, tau)
    sds, rows = roots[:, None] * np.exp(h / 2), []
    mass = stats.norm.pdf(h, mu, sigma / np.sqrt(1 - phi**2))
    for value in y:
        weights = shares[:, None] * mass / mass.sum()
        row = describe(sds, weights, value)
        weights = weights * stats.norm.pdf(value, 0, sds)
        rows.append(row | {"volatility": weights.sum(0) @ np.exp(h / 2) / weights.sum()})
        means = mu + phi * (h - mu) + sigma * rho * value / sds
        if not rho:
            means, weights = means[0], weights.sum(0)
        gaps = (h[:, None] - means.ravel()) / (sigma * np.sqrt(1 - rho**2))
        mass = np.exp(-(gaps**2) / 2) @ weights.ravel() / weights.sum()
    return pd.DataFrame(rows, getattr(y, "index", None))


def two_components(y, mu, phi, sigma):
    grids = [np.linspace(-5, 8, 130) + level for level in (mu, 0)]
    sds, rows = np.exp(np.add.outer(*grids) / 2), []
    each = list(zip(grids, (mu, 0), phi, sigma, strict=True))
    moves = [stats.norm.pdf(h, m + p * (h[:, None] - m), s) for h, m, p, s in each]
    mass = np.outer(*(stats.norm.pdf(h, m, s / np.sqrt(1 - p**2)) for h, m, p, s in each))
    for value in y:
        row = describe(sds, mass := mass / mass.sum(), value)
        mass = mass * stats.norm.pdf(value, 0, sds)
        rows.append(row | {"volatility": np.sum(mass * sds) / mass.sum()})
        mass = moves[0].T @ mass @ moves[1]
    return pd.DataFrame(rows, getattr(y, "index", None))
