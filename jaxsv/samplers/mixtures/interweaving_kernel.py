"""The centred, non-centred and interwoven samplers.

They are Kastner and Frühwirth-Schnatter's (2014), as Albrecht (2017) sets them out.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
from jaxtyping import PRNGKeyArray

from jaxsv.models.abilities.linear_form import ConditionallyLinear
from jaxsv.models.base import Model
from jaxsv.models.data import Data
from jaxsv.numerics.pytrees import Scalar
from jaxsv.samplers.mixtures import regression_moves
from jaxsv.samplers.mixtures.indicators import DYNAMICS, IndicatorSampler, draw_path
from jaxsv.samplers.sweeps import gibbs
from jaxsv.samplers.sweeps.gibbs import GibbsState


class InterweavingInfo(NamedTuple):
    path_correction_acceptance: Scalar | None = None
    centered_acceptance: Scalar | None = None
    persistence_acceptance: Scalar | None = None
    noncentered_acceptance: Scalar | None = None
    noncentered_correction_acceptance: Scalar | None = None
    parameter_acceptance: Scalar | None = None  # of those in the mean and the tails
    scale_acceptance: Scalar | None = None


@dataclass(frozen=True, kw_only=True)
class _Interweaving(IndicatorSampler):
    centred: ClassVar[bool]
    noncentred: ClassVar[bool]

    def obstacle(self, model: Model) -> str | None:
        if not isinstance(model, ConditionallyLinear):
            return super().obstacle(model)
        if not model.has_plain_dynamics:
            return "a general linear state"
        if model.has_realized:
            return "realized=True"
        if model.has_leverage:
            return "leverage"
        return "several components" if model.state_shape else super().obstacle(model)

    def step(
        self, key: PRNGKeyArray, model: Model, data: Data, state: GibbsState
    ) -> tuple[GibbsState, InterweavingInfo]:
        keys = jax.random.split(key, 4)
        sweep = gibbs.begin(model, data, state.position)
        noise = jax.random.normal(keys[0], (len(sweep.h) + 16,), sweep.h.dtype)
        free, rates = set(DYNAMICS) & set(model.space().slices), {}

        given, excess = self.linearise(keys[1], model, sweep)
        new = sweep._replace(h=draw_path(model, sweep.params, given, sweep.h, noise[16:]))
        sweep, excess, rates["path_correction"] = self.correct(noise[:2], model, sweep, excess, new)
        # With no leverage, the excess does not depend on μ, φ or σ while the path stays.
        if self.centred and len(free) == 3 and len(sweep.h) > 3:
            sweep, rates["centered"] = regression_moves.move_centred(model, sweep, noise[2:7])
        elif self.centred:
            sweep, rates["centered"] = gibbs.move_parameters(
                keys[2], model, sweep, state.tuning, sorted(free)
            )
        if self.noncentred and "phi" in free:
            sweep, rates["persistence"] = regression_moves.move_persistence(
                model, sweep, noise[7:10]
            )
        if self.noncentred and free - {"phi"}:
            new, rates["noncentered"] = regression_moves.move_noncentred(
                model, sweep, given, noise[10:14]
            )
            sweep, _, rates["noncentered_correction"] = self.correct(
                noise[14:16], model, sweep, excess, new
            )

        names = [name for name in model.parameters() if name not in DYNAMICS]
        sweep, rates["parameter"], rates["scale"] = self.move_the_rest(
            keys[3], model, sweep, state.tuning, names
        )
        info = InterweavingInfo(**{f"{move}_acceptance": rate for move, rate in rates.items()})
        return self.conclude(model, sweep, state.tuning), info


@dataclass(frozen=True, kw_only=True)
class Centered(_Interweaving):
    """The centred auxiliary mixture sampler of Kastner and Frühwirth-Schnatter (2014).

    It draws the mixture indicators, the path h, and then μ, φ and σ given h.

    Args:
        exact: Whether to correct the mixture approximation by Metropolis–Hastings. If not, the
            draws carry importance weights.
        components: 7 or 10 normals for log χ².
        offset: The c in log(y² + c). By default it is a millionth of y's typical square.
    """

    name, centred, noncentred = "centered", True, False

    def padded(self, data: Data) -> Data:
        """Return the data as they are: states with no observation would slow the parameters."""
        return data


@dataclass(frozen=True, kw_only=True)
class Noncentered(_Interweaving):
    """The non-centred auxiliary mixture sampler of Kastner and Frühwirth-Schnatter (2014).

    It draws the mixture indicators, the path h, and then μ, φ and σ given (h − μ)/σ.

    Args:
        exact: Whether to correct the mixture approximation by Metropolis–Hastings. If not, the
            draws carry importance weights.
        components: 7 or 10 normals for log χ².
        offset: The c in log(y² + c). By default it is a millionth of y's typical square.
    """

    name, centred, noncentred = "noncentered", False, True


@dataclass(frozen=True, kw_only=True)
class ASIS(_Interweaving):
    """The ancillarity-sufficiency interweaving strategy (ASIS): a centred and a non-centred move.

    It is Kastner and Frühwirth-Schnatter's (2014), as Albrecht (2017) sets it out.

    Args:
        exact: Whether to correct the mixture approximation by Metropolis–Hastings. If not, the
            draws carry importance weights.
        components: 7 or 10 normals for log χ².
        offset: The c in log(y² + c). By default it is a millionth of y's typical square.
    """

    name, centred, noncentred = "asis", True, True
