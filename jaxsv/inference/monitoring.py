"""What is monitored to decide whether a run has converged."""

import math

import jax
import numpy as np

from jaxsv.inference import diagnostics
from jaxsv.inference.chain import Records
from jaxsv.models.abilities.derived import derived_at, has_derived
from jaxsv.models.base import Model
from jaxsv.models.family import family_of
from jaxsv.numerics import weights
from jaxsv.numerics.convergence import Groups
from jaxsv.numerics.pytrees import take

LAST_STATE = "the last h"


def monitored(model: Model, records: Records) -> dict[str, np.ndarray]:
    """The draws of each quantity that must converge, with leading axes for chains and draws."""
    return (family_of(model).monitored or _parameters_and_last_state)(model, records)


def _parameters_and_last_state(model: Model, records: Records) -> dict[str, np.ndarray]:
    """The parameters alone can look well mixed while the path is stuck."""
    free = {name: np.asarray(records.draws[name]) for name in model.space().slices}
    if has_derived(model):
        last = np.asarray(records.last_state)
        flat = jax.tree.map(lambda own: np.concatenate(np.asarray(own)), (records.draws, last))
        for name, values in derived_at(model, flat[0], flat[1][:, None]).items():
            free[f"the last {name}"] = values.reshape(last.shape[:2])
    return free | ({LAST_STATE: np.asarray(records.last_state)} if model.has_latent_path else {})


def sound_chains(records: Records) -> np.ndarray:
    """Which chains have not turned NaN."""
    arrays = [*records.draws.values(), records.last_state, records.paths]
    return np.all([[np.isfinite(chain).all() for chain in array] for array in arrays], axis=0)


def worst_diagnostics(
    model: Model, records: Records, groups: Groups | None = None
) -> tuple[float, float]:
    """The least effective size and the largest R-hat."""
    if not (sound := sound_chains(records)).any():
        return math.nan, math.nan
    records = take(records._replace(paths=records.paths[:, :0]), sound)
    arrays = {name: np.asarray(values, float) for name, values in monitored(model, records).items()}
    scalars = diagnostics.scalar_draws(arrays, {}).values()
    kept = 1.0
    if records.log_weights is not None:
        shares = weights.from_logs(np.asarray(records.log_weights, float))
        kept = weights.effective_size(shares) / shares.size
    size = np.min(list(map(diagnostics.effective_size, scalars)), initial=np.inf)
    own = None if groups is None else groups[sound]
    return kept * size, np.max([diagnostics.r_hat(chains, own) for chains in scalars], initial=1)
