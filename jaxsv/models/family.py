"""A family's row in the registry: its model, and whichever algorithms it has of its own.

Generic code names no family. It reads a field of `family_of(model)`, and has a default for None.
`jaxsv.families` fills the registry.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from jaxsv.models.base import Model
from jaxsv.priors import Prior

if TYPE_CHECKING:  # the algorithms are built on the models
    from jaxsv.inference.chain import Records
    from jaxsv.likelihood.filters.base import Filter
    from jaxsv.likelihood.particle_step import ParticleStep
    from jaxsv.results.covariances import Covariances
    from jaxsv.results.fit import Fit
    from jaxsv.samplers.base import Sampler
    from jaxsv.samplers.sweeps.gibbs import GibbsMoves


@dataclass(frozen=True, kw_only=True)
class Family:
    """A row of the registry of model families, which `register` adds.

    A field that is left as None comes from the row of the model's nearest parent class that has
    it, or else has a generic default. So a subclass inherits its parent's row.

    Args:
        model: The model's class. Its options are the fields of a frozen dataclass.
        example: A function that returns a small model of the family, and parameters for it.
        name: What the command's `--model` calls it. Without one, the command does not offer it.
        flags: Those of the model's options that the command takes, each with its help text.
        sampler: What `sampler="auto"` means, such as `jaxsv.samplers.Block()`. The default is the
            whitened sampler, or the No-U-Turn sampler for a `Recursive` model.
        filter: The subclass of `Filter` that backtests and residuals run. The default is
            quadrature for a scalar latent state, and else a particle filter.
        evidence: The default method for the marginal likelihood: "importance" or "chib".
        monitored: A function of the model and the chains, which are as `jaxsv.sample` returns them
            under `vmap`. It returns the draws that must converge, by name. The default is the free
            parameters and the last state.
        check_data: A function of the model and the returns, as a pandas object, that raises a
            `ValueError` if the model cannot be fitted to them.
        result: The subclass of `jaxsv.Fit` that `fit` and `load` return.

    Examples:
        >>> class Tails(jaxsv.SV):
        ...     pass
        >>> params = {"mu": 0.0, "phi": 0.9, "sigma": 0.3, "nu": 8.0}
        >>> row = jaxsv.families.Family(model=Tails, example=lambda: (Tails(errors="t"), params))
    """

    model: type[Any]
    example: Callable[[], tuple[Model, Mapping[str, Any]]]
    name: str | None = None
    flags: Mapping[str, str] | None = None
    sampler: Sampler | None = None
    filter: type[Filter] | None = None
    evidence: Literal["importance", "chib"] | None = None
    monitored: Callable[[Any, Records], dict[str, np.ndarray]] | None = None
    check_data: Callable[[Any, Any], None] | None = None
    result: type[Fit] | None = None


@dataclass(frozen=True, kw_only=True)
class BuiltInFamily(Family):
    """With further fields, whose interfaces are not public and may change."""

    kernel: ModuleType | None = None  # the whitened sampler's
    working_size: Callable[[Any, int], int] | None = None  # the values that a chain works with
    gibbs: type[GibbsMoves] | None = None  # the steps of the block and single-move samplers
    particles: type[ParticleStep] | None = None
    split: type | None = None  # the posterior as the marginal likelihood's estimators see it
    relabel: Callable[[Any, Records, int], Records] | None = None  # against label switching
    # What a backtest's window is judged by, if that mixes far sooner than the parameters do.
    behind_forecasts: Callable[[Any, Records], dict[str, np.ndarray]] | None = None
    pool: Callable[[Any, Any], Any] | None = None  # what pilots in different modes may share
    covariances: type[Covariances] | None = None
    for_assets: Callable[[Any, Sequence[int | None]], Model] | None = None  # as `panel.resized`
    least_returns: Callable[[Any], int] | None = None  # that a fit needs of each asset
    path_values: int | None = None  # that a fit keeps by default, over all of its chains
    former_priors: Mapping[str, Prior] | None = None  # defaults, which old checkpoints still have
    migration: Callable[[Any, Any, int, np.ndarray], Model] | None = None  # of old saved fits


ROWS: dict[type[Model], Family] = {}


def family_of(model: Model | type[Model]) -> BuiltInFamily:
    """The model's row, where a field that it leaves open is that of its nearest parent with one."""
    kind = model if isinstance(model, type) else type(model)
    given: dict[str, Any] = {"example": None}
    for row in filter(None, map(ROWS.get, reversed(kind.__mro__))):
        given |= {name: value for name, value in vars(row).items() if value is not None}
    given["model"] = kind
    return BuiltInFamily(**given)
