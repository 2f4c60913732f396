"""From the `sampler=` argument to a sampler."""

from jaxsv.samplers.base import Sampler
from jaxsv.samplers.whitened_kernel import Whitened

BY_NAME: dict[str, Sampler] = {"auto": Whitened(), "whitened": Whitened()}


def choose_sampler(sampler: str | Sampler) -> Sampler:
    if isinstance(sampler, Sampler):
        return sampler
    if not isinstance(sampler, str) or sampler not in BY_NAME:
        raise ValueError(
            f"sampler must be one of {', '.join(BY_NAME)}, or settings such as "
            f"jaxsv.samplers.Whitened(); got {sampler!r}."
        )
    return BY_NAME[sampler]
