"""Real and awkward series, and the exact answers that are known for them."""

import functools

import numpy as np
from arch.data import sp500 as sp500_prices

import jaxsv
from jaxsv import priors

PRIORS = {"mu": priors.Normal(0, 10), "phi": priors.SignedBeta(20, 1.5)}
PLAIN = jaxsv.SV(priors=PRIORS)
LEVERAGE = jaxsv.SV(leverage=True, priors=PRIORS | {"rho": priors.SignedBeta(1, 1)})
HEAVY = jaxsv.SV(leverage=True, errors="t", priors=LEVERAGE.priors)
DEPENDENT = jaxsv.SV(leverage=True, state_dependent=True, priors=LEVERAGE.priors)


@functools.cache
def sp500():
    y = (100 * np.log(sp500_prices.load()["Adj Close"]).diff()).iloc[-1000:]
    return y - y.mean()


def sp500_gaps():
    y = sp500().copy()
    y.iloc[[0, 1, 2, *range(500, 520), 999]] = np.nan
    return y


def numpy_simulation(n, mu, phi, sigma, rho=0.0, seed=0):
    """The model's equations, written without jaxsv."""
    rng, y = np.random.default_rng(seed), np.zeros(n)
    h = mu + sigma / np.sqrt(1 - phi**2) * rng.normal()
    for t in range(n):
        shock, other = rng.normal(size=2)
        y[t] = np.exp(h / 2) * shock
        h = mu + phi * (h - mu) + sigma * (rho * shock + np.sqrt(1 - rho**2) * other)
    return y


def with_outlier(y, size=25):
    y = np.array(y)
    y[len(y) // 2] = -size * np.nanstd(y)
    return y


# By quadrature, and importance sampling on it: (model, series, parameters, log-likelihood), and
# each parameter's posterior (mean, sd, error of the mean).
EXACT = {
    "plain": (
        (PLAIN, sp500, {"mu": -0.87, "phi": 0.94, "sigma": 0.39}, -1065.119289),
        {
            "mu": (-0.87492, 0.23032, 0.00277),
            "phi": (0.94029, 0.01867, 0.00023),
            "sigma": (0.38582, 0.05527, 0.00068),
        },
    ),
    "leverage": (
        (LEVERAGE, sp500, {"mu": -0.86, "phi": 0.93, "sigma": 0.4, "rho": -0.69}, -1031.06055),
        {
            "mu": (-0.86089, 0.15359, 0.00187),
            "phi": (0.93357, 0.01352, 0.00017),
            "sigma": (0.39651, 0.04149, 0.0005),
            "rho": (-0.69434, 0.05931, 0.00072),
        },
    ),
    "t": (
        (
            HEAVY,
            sp500,
            {"mu": -0.76, "phi": 0.95, "sigma": 0.36, "rho": -0.79, "nu": 11.44},
            -1026.675289,
        ),
        {
            "mu": (-0.76079, 0.16404, 0.00431),
            "phi": (0.94827, 0.01176, 0.0003),
            "sigma": (0.35503, 0.04034, 0.00108),
            "rho": (-0.78936, 0.05987, 0.00165),
            "nu": (11.44244, None, 0.12827),
        },
    ),
    "state-dependent": (
        (DEPENDENT, sp500, {"mu": -0.86, "phi": 0.94, "sigma": 0.26, "rho": -0.7}, -1032.524373),
        {
            "mu": (-0.85937, 0.15101, 0.00187),
            "phi": (0.93565, 0.01328, 0.00016),
            "sigma": (0.25597, 0.02704, 0.00032),
            "rho": (-0.70021, 0.05989, 0.00074),
        },
    ),
    "gaps": (
        (
            LEVERAGE,
            sp500_gaps,
            {"mu": -0.83, "phi": 0.93, "sigma": 0.4, "rho": -0.69},
            -1017.738249,
        ),
        {
            "mu": (-0.82879, 0.15355, 0.00187),
            "phi": (0.93218, 0.01391, 0.00017),
            "sigma": (0.40074, 0.04239, 0.00051),
            "rho": (-0.69453, 0.05984, 0.00072),
        },
    ),
}
