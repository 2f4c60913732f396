"""Effective sample sizes and R-hat, by Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).

They are ArviZ's figures, without the second that ArviZ takes to import. Nested R-hat is by
Margossian, Hoffman, Sountsov, Riou-Durand, Vehtari and Gelman (2024).
"""

import functools
import math
from statistics import NormalDist
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxsv.numerics.pytrees import Numbers

Chains = Float[np.ndarray, "chains draws"]
Groups = Int[np.ndarray, " chains"]  # each chain's superchain

MIN_DRAWS = 8  # below this, neither figure can be estimated
SUPERCHAINS = 8


def bulk_size(chains: Chains) -> float:
    return _size(_normal_scores(_halves(chains)))


def error_of_mean(chains: Chains) -> float:
    return float(chains.std(ddof=1)) / math.sqrt(_size(_halves(chains)))


def rank_r_hat(chains: Chains) -> float:
    """The larger of those for the location and for the spread."""
    halves = _halves(chains)
    folded = np.abs(halves - np.median(halves))
    return max(_r_hat(_normal_scores(halves)), _r_hat(_normal_scores(folded)))


def superchains_of(chains: int, count: int = SUPERCHAINS) -> Groups:
    """Groups of consecutive chains, as nearly equal in size as can be."""
    return np.arange(chains) * min(count, chains) // chains


def rank_nested_r_hat(chains: Chains, groups: Groups) -> float:
    """The larger of those for the location and for the spread."""
    both = chains, np.abs(chains - np.median(chains))
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.fmax(*(nested_ratio(_normal_scores(values), groups) for values in both)))


def nested_ratio(chains: Float[Numbers, "chains draws"], groups: Groups) -> Any:
    """√(1 + B/W), for the variances between and within superchains, in NumPy or in JAX."""
    members = (groups == np.unique(groups)[:, None]).astype(chains.dtype)
    sizes, means = members.sum(1), chains.mean(1)
    centres = (means * members).sum(1) / sizes
    among = ((means - centres[:, None]) ** 2 * members).sum(1) / np.maximum(sizes - 1, 1)
    along = (chains.var(1, ddof=min(chains.shape[1] - 1, 1)) * members).sum(1) / sizes
    return (1 + centres.var(ddof=1) / (among + along).mean()) ** 0.5


def _halves(chains: Chains) -> Chains:
    half = chains.shape[1] // 2
    return np.vstack([chains[:, :half], chains[:, -half:]])


def _normal_scores(chains: Chains) -> Chains:
    """Ties share their mean rank."""
    _, spots, counts = np.unique(chains.ravel(), return_inverse=True, return_counts=True)
    return _scores(chains.size)[2 * np.cumsum(counts) - counts - 1][spots].reshape(chains.shape)


@functools.lru_cache(4)
def _scores(size: int) -> Float[np.ndarray, " 2*size-1"]:
    """Blom's, for the ranks 1, 1½, … size."""
    shares = (np.arange(2, size + 2) / 2 - 3 / 8) / (size + 1 / 4)
    lower = np.array(list(map(NormalDist().inv_cdf, shares.tolist())))
    return np.concatenate([lower, -lower[-2::-1]])


def _r_hat(chains: Chains) -> float:
    length, within = chains.shape[1], chains.var(axis=1, ddof=1).mean()
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.sqrt(chains.mean(axis=1).var(ddof=1) / within + (length - 1) / length))


def _size(chains: Chains) -> float:
    """Geyer's sum of pairs of autocorrelations, while they are positive, and made to fall."""
    length, means = chains.shape[1], chains.mean(axis=1)
    if not np.ptp(chains) > 0:
        return float(chains.size)
    spectra = np.fft.rfft(chains - means[:, None], size := 1 << (2 * length - 1).bit_length())
    covariances = np.fft.irfft((spectra * spectra.conj()).real.mean(0), size)[:length] / length
    within = covariances[0] * length / (length - 1)
    correlations = 1 - (within - covariances) / (covariances[0] + means.var(ddof=1))
    correlations[0] = 1
    pairs = correlations[: 2 * max((length - 1) // 2, 1)].reshape(-1, 2).sum(1)
    count = int(np.argmax(np.append(pairs[:-1] <= 0, True)))
    last = correlations[2 * count] if pairs[count] >= 0 else max(correlations[2 * count], 0)
    time = 2 * np.minimum.accumulate(pairs[:count]).sum() - 1 + last
    return float(chains.size / max(time, 1 / math.log10(chains.size)))
