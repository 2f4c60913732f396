"""The steps of Ishihara, Omori and Asai's (2014) multi-move and single-move samplers."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, PRNGKeyArray

from jaxsv.families.matrix_exponential.dynamics import dynamics_of
from jaxsv.families.matrix_exponential.sampler import conjugate_moves
from jaxsv.families.matrix_exponential.whole_path import impute, return_shocks
from jaxsv.models.base import Model
from jaxsv.models.data import Path
from jaxsv.models.parameters.space import Coordinates
from jaxsv.numerics.matrices import small
from jaxsv.numerics.over_time.steady import autoregression_blocks
from jaxsv.numerics.pytrees import Scalar
from jaxsv.samplers.sweeps.gibbs import (
    GibbsMoves,
    GibbsTuning,
    StateProposal,
    Sweep,
    move_parameters,
)


class ConjugateMoves(GibbsMoves):
    def obstacle(self, model: Any) -> str | None:
        names = model.paper_prior().names
        free = [name for name in names if name in model.space().slices]
        return (
            f"a model that fixes only some of {', '.join(names)}"
            if 0 < len(free) < len(names)
            else None
        )

    def path_and_spread(self, model: Model, start: Any) -> tuple[Path, Coordinates]:
        reference, preconditioner, _ = start.tuning
        return reference.path.T, jnp.linalg.norm(preconditioner.root, axis=1)

    def complete(self, key: PRNGKeyArray, model: Any, sweep: Sweep) -> Sweep:
        return sweep._replace(data=impute(key, model, *sweep))

    def move_all_parameters(
        self,
        key: PRNGKeyArray,
        model: Any,
        sweep: Sweep,
        tuning: GibbsTuning,
        stages: int,
        carry_path: bool,
    ) -> tuple[Sweep, Scalar | None]:
        params, data, h = sweep
        keys = jax.random.split(key, 4)
        free = model.space().slices
        shocks, rates = return_shocks(model, params, data, h.T), []
        for name, move, own_key in (
            ("mu", conjugate_moves.move_level, keys[0]),
            ("phi", conjugate_moves.move_persistence, keys[1]),
        ):
            if name in free:
                params, rate = move(own_key, model, params, h, shocks, stages)
                rates.append(rate)
        if "sigma" in free:
            moved, rate = conjugate_moves.move_shocks(
                keys[2], model, params, data, h, shocks, stages
            )
            params, h, rates = moved, h + (moved["mu"] - params["mu"]), [*rates, rate]
        sweep, tails_rate = move_parameters(keys[3], model, Sweep(params, data, h), tuning, ["nu"])
        rates += [] if tails_rate is None else [tails_rate]
        return sweep, jnp.mean(jnp.stack(rates)) if rates else None

    def propose_states(self, model: Any, sweep: Sweep, active: Bool[Array, " n"]) -> StateProposal:
        """Their N(γ_t, Γ_t): the state equation's conditional, with the day's own ε_t at zero."""
        (params, data, h), dynamics = sweep, dynamics_of(sweep.params)
        shocks = jnp.where(active, 0, return_shocks(model, params, data, h.T))
        kinds = autoregression_blocks(
            dynamics.phi, dynamics.weight, dynamics.first_weight, min(len(h), 3)
        )[0]
        roots = jnp.linalg.cholesky(jnp.linalg.inv(kinds))
        kind = np.minimum(np.arange(len(h)), 1)
        kind[-1] = len(kinds) - 1
        root, gradient = roots[kind], dynamics.gradient(params["mu"], h.T, shocks).T
        step = jax.vmap(small.dot)(root, jax.vmap(small.dot)(gradient, root))
        return h + step, root, jnp.linalg.inv(roots)[kind]
