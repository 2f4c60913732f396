"""A dense forward–backward smoother for a scalar log variance, written without jaxsv."""

import numpy as np
from scipy import stats

NODES = np.linspace(-8, 8, 641)


def smooth(y, mu, sigma, phi=None, rho=0.0, density=None):
    """The log-likelihood, each step's marginal on `NODES`, and E (h_{t+1} − h_t)².

    Without `phi` the state is a random walk.
    """
    spacing, start = NODES[1] - NODES[0], sigma / np.sqrt(1 - (phi or 0) ** 2)
    density = density or (lambda y, h: stats.norm.pdf(y, 0, np.exp(h / 2)))

    def kernel(value):
        share = 0 if np.isnan(value) else rho
        push = sigma * share * np.nan_to_num(value) * np.exp(-NODES / 2)
        means = mu + (1 if phi is None else phi) * (NODES - mu) + push
        sd = sigma * np.sqrt(1 - share**2)
        return (
            spacing
            * np.exp(-0.5 * ((NODES - means[:, None]) / sd) ** 2)
            / (sd * (2 * np.pi) ** 0.5)
        )

    mass, filtered, total = spacing * stats.norm.pdf(NODES, mu, start), [], 0.0
    for value in y:
        mass = mass * (1 if np.isnan(value) else density(value, NODES))
        total += np.log(mass.sum())
        filtered.append(mass / mass.sum())
        mass = filtered[-1] @ kernel(value)
    smoothed, squares = [filtered[-1]], []
    for value, now in zip(y[-2::-1], filtered[-2::-1], strict=True):
        joint = now[:, None] * kernel(value)
        joint *= smoothed[-1] / np.maximum(joint.sum(0), 1e-300)
        smoothed.append(joint.sum(1))
        squares.append(np.sum(joint * (NODES - NODES[:, None]) ** 2))
    return total, np.array(smoothed[::-1]), np.array(squares[::-1])
