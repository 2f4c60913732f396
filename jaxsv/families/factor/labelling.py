"""Relabelling against label switching, in the manner of Stephens (2000).

It gives the factors one order and one sign, over all draws and chains.

The posterior is the same under any relabelling that its priors allow. Each draw takes the one that
brings its loadings nearest to their mean. The strongest factor comes first, and a factor's largest
loadings are positive.
"""

import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Bool, Float, Int

from jaxsv.families.factor.model import FactorSV
from jaxsv.inference.chain import Records
from jaxsv.inference.diagnostics import scalar_draws
from jaxsv.models.handling import for_tracing
from jaxsv.models.parameters.space import Params
from jaxsv.runtime.devices import float64
from jaxsv.runtime.programs import program

ROUNDS = 4
FEW_ASSETS = 10  # up to which every pair's covariance is monitored

Order = Int[np.ndarray, "*draws k"]


def identified(model: FactorSV, records: Records, path_thin: int = 1) -> Records:
    """The paths are relabelled in place, since they are large."""
    if "loadings" not in model.space().slices:
        return records
    draws, p = {name: np.array(values) for name, values in records.draws.items()}, model.p
    order, signs = _labels(model, draws)
    draws["loadings"] = (
        np.take_along_axis(draws["loadings"], order[:, :, None], 3) * signs[:, :, None]
    )
    last = np.array(records.last_state)
    for values in (last, *(draws[name] for name in ("phi", "sigma", "rho") if name in draws)):
        values[..., p:] = np.take_along_axis(values[..., p:], order, 2)
    if model.leverage:
        draws["rho"][..., p:] *= signs
    if (paths := np.asarray(records.paths)).size:
        paths[..., p:] = np.take_along_axis(
            paths[..., p:], order[:, path_thin - 1 :: path_thin, None], 3
        )
    return Records._make([draws, last, *records[2:]])


def monitored(model: FactorSV, records: Records) -> dict[str, np.ndarray]:
    """`by_name` for draws that are not yet relabelled, with the assets named by position."""
    bare = records._replace(paths=records.paths[:, :0])
    return by_name(model, identified(model, bare), list(map(str, range(model.p))))


def by_name(model: FactorSV, records: Records, names: list[str]) -> dict[str, np.ndarray]:
    """Of identified draws, by name: the free parameters, and the last day's covariances."""
    free = {name: np.asarray(records.draws[name]) for name in model.space().slices}
    found = scalar_draws(free, model.labels(names, []))
    for i, j in np.argwhere(~model.free):
        found.pop(f"loadings[{names[i]},{model.factor_names[j]}]", None)
    return found | last_covariances(model, records, names)


def last_covariances(
    model: FactorSV, records: Records, names: list[str] | None = None
) -> dict[str, np.ndarray]:
    """Which need no labels. With many assets, each one's variance and its covariance with all."""
    names, loadings = names or list(map(str, range(model.p))), np.asarray(records.draws["loadings"])
    own, common = np.split(np.exp(records.last_state), [model.p], axis=-1)
    weighted = loadings * common[:, :, None]
    variances = model.variances({"loadings": loadings}, records.last_state[:, :, None])[:, :, 0]
    found = {
        f"the last variance of {a}": np.asarray(variances[..., i]) for i, a in enumerate(names)
    }
    if model.p > FEW_ASSETS:
        totals = np.sum(weighted * loadings.sum(2, keepdims=True), -1) + own
        return found | {
            f"the last covariance of {a} with all": totals[..., i] for i, a in enumerate(names)
        }
    for i, j in np.argwhere(np.triu(model.free @ model.free.T, 1)):
        pair = np.sum(weighted[:, :, i] * loadings[:, :, j], -1)
        found |= {f"the last covariance of {names[i]} and {names[j]}": pair} if pair.any() else {}
    return found


def _labels(model: FactorSV, draws: dict[str, np.ndarray]) -> tuple[Order, Order]:
    """For each draw and label, the factor that takes it, and that factor's sign."""
    shape, (alike, symmetric) = draws["mu"].shape[:2], _symmetries(model, draws)
    loadings = draws["loadings"].reshape(-1, model.p, model.factors)
    sizes = np.sqrt(np.exp(np.median(draws["mu"], (0, 1))) + np.median(np.sum(loadings**2, 2), 0))
    lengths = np.linalg.norm(standard := loadings / sizes[:, None], axis=1)
    directions = standard / lengths[:, None]
    mean = directions[-1]
    for _ in range(ROUNDS):
        cosines = mean.T @ directions
        costs = np.where(alike, -np.where(symmetric, np.abs(cosines), cosines), np.inf)
        order = np.array([scipy.optimize.linear_sum_assignment(cost)[1] for cost in costs])
        against = np.take_along_axis(cosines, order[..., None], 2)[..., 0] < 0
        signs = np.where(against & symmetric, -1, 1)
        mean = np.mean(np.take_along_axis(directions, order[:, None], 2) * signs[:, None], axis=0)
    signs *= np.where(symmetric & (np.sum(mean**3, axis=0) < 0), -1, 1)
    strengths, ranking = np.median(np.take_along_axis(lengths, order, 1), 0), np.arange(len(alike))
    for group in map(np.flatnonzero, np.unique(alike, axis=0)):
        ranking[group] = group[np.argsort(-strengths[group])]
    return order[:, ranking].reshape(*shape, -1), signs[:, ranking].reshape(*shape, -1)


def _symmetries(
    model: FactorSV, draws: dict[str, np.ndarray]
) -> tuple[Bool[np.ndarray, "k k"], Bool[np.ndarray, " k"]]:
    """Which factors have the same priors and zeros, and which have symmetric priors."""
    probe = {name: np.asarray(values[0, -1], float) for name, values in draws.items()}
    with float64():
        plain, flipped = np.asarray(_marks(for_tracing(model, np.dtype(float)), probe))
    marks = np.vstack([plain, model.free])
    alike = np.isclose(marks[:, None], marks[..., None]).all(0)
    return alike, np.asarray(np.isclose(plain, flipped).all(0))


@program()
def _marks(model: FactorSV, probe: Params) -> Float[Array, "2 marks k"]:
    """Each factor's fixed values, and its log priors at values that all share, with either sign."""
    space, found = model.space(), []
    for sign in (1, -1):
        marks = []
        for name in sorted(probe.keys() - {"mu", "nu", "constant"}):
            value = probe[name].sum(1, keepdims=True) if name == "loadings" else probe[name][-1]
            value = jnp.broadcast_to(space.fixed.get(name, value), probe[name].shape)
            value = value * (sign if name in ("loadings", "rho") else 1)
            mark = space.density(name).log_prob(value) if name in space.slices else value
            marks.append(jnp.atleast_2d(mark)[:, -model.factors :])
        found.append(jnp.concatenate(marks))
    return jnp.stack(found)
