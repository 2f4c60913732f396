"""The whitened sampler's change of variables for a multivariate model.

It is the transport map of `samplers.whitening`, but an observation's information is constant over
a spell, so that the Cholesky factor is a pair of q×q blocks. Paths have time as their last axis.

The level μ is whitened given the other parameters. So is each λ_t given the path: but for
leverage, its conditional distribution is inverse gamma again. On inert padding, z and the
scales' noise are exactly N(0, 1), and no earlier day depends on them.
"""

import copy
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv.families.matrix_exponential import whole_path
from jaxsv.families.matrix_exponential.dynamics import Dynamics, Returns, States, dynamics_of
from jaxsv.families.matrix_exponential.model import Multivariate
from jaxsv.families.matrix_exponential.sampler.absences import absences
from jaxsv.families.matrix_exponential.whole_path import PathStatistics, Series
from jaxsv.models import padding
from jaxsv.models.data import Data
from jaxsv.models.errors.mixing import InverseGammaMixing
from jaxsv.models.parameters.intervals import Interval
from jaxsv.models.parameters.space import Coordinates, Params
from jaxsv.numerics.matrices import dense, small
from jaxsv.numerics.over_time import steady
from jaxsv.numerics.pytrees import Scalar, in_dtype
from jaxsv.numerics.symmetric import matmul
from jaxsv.samplers.base import Position

Vector = Float[Array, " q"]
Square = Float[Array, "q q"]


class Reference(NamedTuple):
    """Where the model is expanded, with averages over the posterior about that path."""

    path: States
    shocks: Returns  # ε_t
    score: States  # the density's slope, less that of the dynamics with ε_t held fixed
    information: Square  # minus the score's slope, on an average day
    level: Vector
    level_score: Vector  # the slope and the curvature of the level's log prior
    level_information: Vector


class WhitePoint(NamedTuple):
    coordinates: Coordinates  # with the level in whitened form
    z: States
    noise: Series | None


class Frame(NamedTuple):
    """The map from z to the path, at one value of the parameters."""

    params: Params
    factor: steady.Steady
    shift: States
    log_weight: Scalar  # the log prior and the log Jacobians


class JointWhitening:
    """The posterior of one model and data set, in whitened coordinates."""

    def __init__(self, model: Multivariate, data: Data, reference: Reference) -> None:
        self.model = model
        self.data = data
        self.reference = reference
        self.space = model.space()
        self.absences = absences(model, data, reference.level, reference.information)
        self.length = jnp.asarray(padding.length_of(data), reference.level.dtype)
        unbounded = self.space.parameters["mu"].support == Interval()
        self.level = self.space.slices.get("mu") if unbounded else None

    def frame(self, coordinates: Coordinates) -> Frame:
        params, log_weight = self.space.constrain(coordinates)
        dynamics = self._dynamics(params)
        if self.level is not None:
            mean, root = self._level(dynamics)
            params = params | {"mu": mean + matmul(root, params["mu"])}
            log_weight += small.log_det_triangular(root)
        return self._frame(params, dynamics, log_weight)

    def path(self, frame: Frame, z: States) -> States:
        return self.reference.path + steady.colour(frame.factor, frame.shift + z)

    def locate(self, white: WhitePoint) -> tuple[Scalar, Position]:
        """The log density at a point, and what the point stands for."""
        frame = self.frame(white.coordinates)
        h = self.path(frame, white.z)
        joint, log_scale = self.joint(frame.params, h, white.noise)
        scale = {} if log_scale is None else {"scale": jnp.exp(log_scale)}
        if self.data.ahead is not None:
            joint -= self._total(jnp.where(self.data.ahead < 0, white.z**2, 0)) / 2
        return joint + frame.log_weight, frame.params | {"h": h.T} | scale

    def rough_density(self, white: WhitePoint) -> Scalar:
        """The log density with all that has a value each day in float32: a cheap gradient."""
        narrow = copy.copy(self)
        narrow.data, daily, noise = in_dtype(
            (self.data, self.reference[:3], white[1:]), jnp.float32
        )
        narrow.reference = Reference(*daily, *self.reference[3:])
        return narrow.locate(WhitePoint(white.coordinates, *noise))[0]

    def joint(
        self, params: Params, h: States, noise: Series | None
    ) -> tuple[Scalar, Series | None]:
        """log p(y, h, noise | params), and log λ."""
        summary = whole_path.summarise(self.model, params, self.data, h)
        first = self.model.initial(params).log_prob(h[:, 0].astype(self.length.dtype))
        if noise is None:
            return first + self._total(summary.terms(None)), None
        conditional, offset = self._scales(summary)
        prior = cast(InverseGammaMixing, summary.mixing)
        log_scale = conditional.log_scale(noise) + offset
        own = prior.log_prob_of_log(log_scale) + conditional.log_slope(noise)
        own = padding.only_inside(self.data, own, -(noise**2) / 2)
        return first + self._total(summary.given(log_scale) + own), log_scale

    def whiten(self, position: Position) -> WhitePoint:
        params = {name: position[name] for name in self.space.parameters}
        h = position["h"].T
        coordinates = self.space.unconstrain(params, h.dtype)
        dynamics = self._dynamics(params)
        if self.level is not None:
            mean, root = self._level(dynamics)
            standard = matmul(small.invert_lower(root), params["mu"] - mean)
            coordinates = coordinates.at[self.level].set(standard)
        frame, noise = self._frame(params, dynamics, jnp.zeros((), h.dtype)), None
        if self.model.has_scales:
            summary = whole_path.summarise(self.model, params, self.data, h)
            conditional, offset = self._scales(summary)
            noise = conditional.noise(jnp.log(position["scale"]) - offset)
        z = steady.whiten(frame.factor, h - self.reference.path) - frame.shift
        return WhitePoint(coordinates, z, noise)

    def expand(self, params: Params, h: States, noise: Series | None) -> tuple[States, Returns]:
        """The reference's score and shocks at one path."""
        model, data = self.model, self.data
        slope, log_scale = jax.grad(self.joint, 1, has_aux=True)(params, h, noise)
        shocks = whole_path.return_shocks(model, params, data, h)
        shocks = shocks if log_scale is None else shocks * jnp.exp(-log_scale / 2)
        known = True if data.seen is None else data.seen.T
        if self.absences is not None:
            shocks = self.absences.expected(shocks, params)
            known |= self.absences.absent[self.absences.spell].T
        shocks = jnp.where(known, shocks, 0)
        dynamics = self._by_spell(self._dynamics(params), params)
        return slope - dynamics.gradient(params["mu"], h, shocks), shocks

    def averaged(self, position: Position, noise: Series | None, gain: Scalar) -> Reference:
        """The reference, with so much of a posterior draw mixed into its averages."""
        old, h = self.reference, position["h"].T
        score, shocks = self.expand(
            {name: position[name] for name in self.space.parameters}, h, noise
        )
        drawn = old._replace(path=h, shocks=shocks, score=score)
        return jax.tree.map(lambda a, b: a + gain * (b - a), old, drawn)

    def _total(self, terms: Array) -> Scalar:
        return jnp.sum(terms).astype(self.length.dtype)

    def _dynamics(self, params: Params) -> Dynamics:
        return dynamics_of(params)._replace(has_next=padding.has_next(self.data)[:-1])

    def _by_spell(self, dynamics: Dynamics, params: Params) -> Dynamics:
        return dynamics if self.absences is None else self.absences.adjusted(dynamics, params)

    def _frame(self, params: Params, dynamics: Dynamics, log_weight: Scalar) -> Frame:
        path, shocks, score, information = self.reference[:4]
        spell, dynamics = None, self._by_spell(dynamics, params)
        if self.absences is not None:
            spell, information = self.absences.spell, self.absences.information
        factor = steady.factor(
            dynamics.phi, dynamics.weight, dynamics.first_weight, information, spell
        )
        log_weight += self.space.log_prior(params) + factor.log_det(self.length)
        factor, dynamics, mu = in_dtype((factor, dynamics, params["mu"]), path.dtype)
        shift = steady.pull_back(factor, score + dynamics.gradient(mu, path, shocks))
        return Frame(params, factor, shift, log_weight)

    def _level(self, dynamics: Dynamics) -> tuple[Vector, Square]:
        """The mean of μ given the other parameters, and a root of its covariance."""
        path, shocks, _, information, level, prior_score, prior_information = self.reference
        precision, pull = dynamics.level_terms(level, *in_dtype((path, shocks), level.dtype))
        # The data pin down the path's own level only so far.
        known = self.length * information
        share = matmul(known, dense.inverse(precision + known))
        # In reverse order, the inverse of the precision's factor is the covariance's own.
        total = matmul(share, precision) + jnp.diag(prior_information)
        root = dense.inverse_root(total[::-1, ::-1]).T[::-1, ::-1]
        return level + matmul(root, matmul(root.T, matmul(share, pull) + prior_score)), root

    def _scales(self, summary: PathStatistics) -> tuple[InverseGammaMixing, Series]:
        """λ_t is near exp(offset) times a draw from this mixing."""
        nu, p = cast(InverseGammaMixing, summary.mixing).nu, self.model.p
        size = (nu - 2 + summary.returned.squares) / (nu - 2 + summary.seen)
        return InverseGammaMixing(nu + p), jnp.log(size)
