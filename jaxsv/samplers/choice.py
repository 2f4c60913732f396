"""From the `sampler=` argument to a sampler that can serve the model."""

from jaxsv.models.base import Model
from jaxsv.models.family import family_of
from jaxsv.samplers.base import Sampler
from jaxsv.samplers.mixtures.interweaving_kernel import ASIS, Centered, Noncentered
from jaxsv.samplers.mixtures.mixture_kernel import Mixture
from jaxsv.samplers.no_u_turn import NUTS
from jaxsv.samplers.sweeps.block_kernel import Block
from jaxsv.samplers.sweeps.single_move_kernel import SingleMove
from jaxsv.samplers.whitening.sampler import Whitened

_ALL = (Whitened(), Mixture(), ASIS(), Centered(), Noncentered(), Block(), SingleMove(), NUTS())
BY_NAME: dict[str, Sampler] = {"auto": Whitened()} | {sampler.name: sampler for sampler in _ALL}


def choose_sampler(sampler: str | Sampler, model: Model) -> Sampler:
    generic = Whitened() if model.has_latent_path else NUTS()
    named = BY_NAME | {"auto": family_of(model).sampler or generic}
    chosen = named.get(sampler) if isinstance(sampler, str) else sampler
    if not isinstance(chosen, Sampler):
        shown = repr(sampler) if isinstance(sampler, str | type) else type(sampler).__name__
        raise ValueError(
            f"sampler must be one of {', '.join(BY_NAME)}, or settings such as "
            f"jaxsv.samplers.Mixture(exact=False); got {shown}."
        )
    if obstacle := chosen.obstacle(model):
        able = ", ".join(name for name, other in named.items() if not other.obstacle(model))
        raise ValueError(f"The {chosen.name} sampler cannot serve {obstacle}. These can: {able}.")
    return chosen
