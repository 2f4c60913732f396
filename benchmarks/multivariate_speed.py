"""The MESV samplers and NumPyro's NUTS on the paper's Example 1, on one core.

The timings come first, in turns. Long chains then give the inefficiencies. The peers' chains run
for hours, and a comparison is printed only if its chain has enough effective draws.
"""

import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import examples
import harness
import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import NUTS

import jaxsv
from jaxsv.inference.diagnostics import MIN_ESS
from jaxsv.numerics.matrices import correlations

ROUNDS, TIMED = 5, 30
DRAWS = {"auto": 3000, "multi-move": 500_000, "NUTS": 80_000}
NUTS_WARMUP = 300


def compiled(function: Callable, *arguments: Any) -> Callable[[], Any]:
    program = jax.jit(function).lower(*arguments).compile()
    return lambda: jax.block_until_ready(program(*arguments))


def iterate(step: Callable, count: int, state: Any) -> Any:
    keys = jax.random.split(jax.random.key(0), count)
    return jax.lax.scan(lambda state, key: (step(key, state)[0], None), state, keys)[0]


def potential(model: jaxsv.MESV, y: np.ndarray, point: dict[str, jax.Array]) -> jax.Array:
    """The same posterior, non-centred: the latent variables are the standardised shocks η_t."""
    params, log_jacobian = model.space().constrain(point["free"])
    root = jnp.linalg.cholesky(correlations.assemble(params)[model.p :, model.p :])
    first = jnp.linalg.inv(model.initial(params).inverse_sd)
    shocks = (point["noise"] @ root.T).at[0].set(first @ point["noise"][0])
    h = jax.lax.scan(lambda h, eta: (params["phi"] * h + eta,) * 2, 0 * shocks[0], shocks)[1]
    log_jacobian += jnp.sum(jnp.log(jnp.diag(first)) + (len(y) - 1) * jnp.log(jnp.diag(root)))
    joint = jaxsv.log_joint(model, params, params["mu"] + h, y)
    return -(joint + model.space().log_prior(params) + log_jacobian)


def nuts_chain(kernel: NUTS, start: dict, warmup: int, draws: int) -> Callable[[], tuple]:
    def step(state: Any, _: None) -> tuple:
        state = kernel.sample(state, (), {})
        return state, (state.z["free"], state.num_steps)

    state = kernel.init(jax.random.key(0), warmup, start)
    return compiled(lambda state: jax.lax.scan(step, state, length=warmup + draws)[1], state)


def main() -> None:
    harness.use_one_core()
    model = examples.paper_model(1)
    y = examples.simulated(1)
    key = jax.random.key(0)
    warm = jaxsv.samplers.whitened(model, y)
    block, state = jaxsv.samplers.block(model, y), warm.init()
    params = {name: state.position[name] for name in model.parameters()}
    target = partial(potential, model, y)
    start = {
        "free": model.space().unconstrain(params, float),
        "noise": jax.random.normal(key, (len(y), 6)),
    }
    gradient = jax.grad(lambda *point: jaxsv.log_joint(model, *point, y), (0, 1))

    def nudge(_: Any, point: tuple) -> tuple:
        return jax.tree.map(lambda a, b: a + 1e-12 * b, point, gradient(*point)), None

    # With steps this short NUTS never turns, so each draw is 2⁷ − 1 of them.
    straight = NUTS(potential_fn=target, step_size=1e-5, adapt_step_size=False, max_tree_depth=7)
    timed = {
        "auto": (compiled(partial(iterate, warm.step, TIMED), state), TIMED),
        "multi-move": (compiled(partial(iterate, block.step, TIMED), block.init()), TIMED),
        "NUTS": (nuts_chain(straight, start, 0, 4), 4 * 127),
        "gradient": (compiled(partial(iterate, nudge, 300), (params, state.position["h"])), 300),
    }
    seconds: dict[str, list[float]] = {name: [] for name in timed}
    for _ in range(ROUNDS):
        for name, (run, count) in timed.items():
            began = time.perf_counter()
            run()
            seconds[name].append((time.perf_counter() - began) / count)
    cost = {name: 1e6 * statistics.median(values) for name, values in seconds.items()}
    print(
        f"A log_joint gradient takes {cost['gradient']:.0f} µs, a NUTS step {cost['NUTS']:.0f} µs,"
    )
    print(
        f"and a multi-move iteration {cost['multi-move'] / cost['gradient']:.0f} gradients.\n",
        flush=True,
    )

    runs = {
        name: jaxsv.sample(key, model, y, draws=DRAWS[name], sampler=sampler, paths=1).draws
        for name, sampler in (("auto", "auto"), ("multi-move", "block"))
    }
    free, steps = nuts_chain(NUTS(potential_fn=target), start, NUTS_WARMUP, DRAWS["NUTS"])()
    runs["NUTS"] = jax.vmap(model.space().constrain)(free[NUTS_WARMUP:])[0]
    cost["NUTS"] *= float(steps[NUTS_WARMUP:].mean())
    factors = {
        name: harness.inefficiencies([harness.Run(draws, 0)]) for name, draws in runs.items()
    }
    speeds = {name: harness.Speed(cost[name], max(own.values())) for name, own in factors.items()}
    sizes = {name: DRAWS[name] / speed.inefficiency for name, speed in speeds.items()}
    if min(sizes.values()) < MIN_ESS:
        raise SystemExit(f"These effective sizes are too small for a comparison: {sizes}")
    harness.print_speeds("MESV, Example 1", speeds)
    report_agreement(runs, factors)


def report_agreement(runs: dict[str, dict], factors: dict[str, dict[str, float]]) -> None:
    def moments(name: str) -> tuple[np.ndarray, np.ndarray]:
        flat = np.hstack([np.reshape(runs[name][k], (DRAWS[name], -1)) for k in runs[name]])
        return flat.mean(0), flat.var(0) * np.array(list(factors[name].values())) / DRAWS[name]

    for name in ("multi-move", "NUTS"):
        (ours, error), (theirs, other) = moments("auto"), moments(name)
        z = (ours - theirs) / np.sqrt(error + other)
        gaps = f"largest {np.abs(z).max():.1f}, rms {np.mean(z**2) ** 0.5:.2f}"
        print(f"auto less {name}, in standard errors: {gaps}")
    for name in runs["multi-move"]:
        own = [value for label, value in factors["multi-move"].items() if label.startswith(name)]
        print(f"multi-move inefficiency of {name}: {min(own):.0f} to {max(own):.0f}")


if __name__ == "__main__":
    main()
