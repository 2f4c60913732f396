"""Parameters for several assets, and their covariances by plain NumPy and SciPy."""

import numpy as np
from scipy.linalg import expm

import jaxsv


def example(number, assets=3):
    """Ishihara, Omori and Asai's Example 1 or 2, weakened beyond three assets to stay valid."""
    cells = jaxsv.MESV().cells(assets)
    own, crowd = np.array([i == j for i, j in cells]), max(assets, 3)
    near, far = ((0.3, 0.1), (0.6, 0.2))[number - 1]
    corr = far + (near - far) * np.outer(own, own)
    cross = -0.1 * (3 / crowd) ** 1.5
    return {
        "mu": np.where(own, 0.5, 0.2),
        "phi": np.where(own, *((0.97, 0.85), (0.99, 0.9))[number - 1]),
        "sigma": np.where(own, 0.2, (0.15, 0.2)[number - 1] * (2 / (crowd - 1)) ** 0.5),
        "rho": np.array([[-0.3 if c == (i, i) else cross for c in cells] for i in range(assets)]),
        "corr": corr[np.triu_indices(len(own), 1)],
    }


def random_params(model, seed):
    space = model.space()
    free = 0.4 * np.random.default_rng(seed).normal(size=space.size)
    params = {name: np.asarray(value) for name, value in space.constrain(free)[0].items()}
    params |= {"sigma": 0.4 * params["sigma"], "phi": 0.7 + 0.5 * params["phi"]}
    return params | ({"nu": np.array(6.0)} if "nu" in params else {})


def log_matrix(model, state):
    matrix = np.zeros((model.p, model.p))
    if len(state) == model.p:
        return np.diag(state)
    matrix[np.triu_indices(model.p)] = state
    return matrix + np.triu(matrix, 1).T


def root(model, state):
    return expm(log_matrix(model, state) / 2)


def shock_covariance(params):
    p, q = params["rho"].shape
    upper = np.zeros((p + q, p + q))
    upper[:p, p:] = params["rho"]
    upper[:p, :p][np.triu_indices(p, 1)] = params.get("return_corr", 0)
    upper[p:, p:][np.triu_indices(q, 1)] = params.get("corr", 0)
    sd = np.append(np.ones(p), params["sigma"])
    return (upper + upper.T + np.eye(p + q)) * np.outer(sd, sd)
