"""What jaxsv's programs ask of an H100, from XLA's GPU compiler on a machine that has no GPU.

It needs `jax[cuda13]`, of version 0.12. Nothing is run, so the figures are counts and not timings.
A loop of known length counts in full. Any other loop, and any branch, is one wait for the host; it
counts as one round, or as its longest branch.
"""

import os
import re
import time
from collections.abc import Callable, Iterator
from functools import cache, partial

os.environ.update(JAX_PLATFORMS="cpu", JAX_SKIP_CUDA_CONSTRAINTS_CHECK="1")

import jax
import numpy as np
from jax.experimental import topologies

import jaxsv
from benchmarks.tools.records import Row
from jaxsv.inference import evidence
from jaxsv.inference.estimates import Estimator
from jaxsv.models import Model, arguments
from jaxsv.models.family import ROWS
from jaxsv.numerics.precision import full_precision
from jaxsv.samplers.choice import choose_sampler
from jaxsv.samplers.lockstep import scalar_kernel
from jaxsv.samplers.lockstep.sampler import in_lockstep
from jaxsv.samplers.split_posterior import split_posterior

Program = tuple[Callable, tuple]  # a function, and arrays or shapes for its arguments

DAYS, CHAINS = 1000, 64
LAUNCHES = ("fusion", "custom-call", "copy", "sort")
CARD = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "device_memory_size": 84_942_979_072,
    "memory_bandwidth": 3_352_320_000_000,
    "l2_cache_size": 50 * 2**20,
    "shared_memory_per_core": 228 * 1024,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 227 * 1024,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "max_blocks_per_multiprocessor": 32,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    **dict(zip([f"thread_dim_limit_{a}" for a in "xyz"], (1024, 1024, 64), strict=True)),
    **dict(zip([f"block_dim_limit_{a}" for a in "xyz"], (2**31 - 1, 65535, 65535), strict=True)),
    **{f"{part}_version": '"13.0.0"' for part in ("driver", "runtime", "compile_time_toolkit")},
    "dnn_version": '"9.23.0"',
    "cuda_compute_capability": "{ major: 9 }",
}


def compile_for_h100(function: Callable, given: tuple) -> jax.stages.Compiled:
    fields = " ".join(f"{name}: {value}" for name, value in CARD.items())
    card = 'platform_name: "CUDA" device_description_str: "NVIDIA H100 80GB HBM3"'
    config = f"{card} gpu_device_info {{ {fields} }}"
    topology = topologies.get_topology_desc("h100", "cuda", target_config=config, topology="1x1x1")
    sharding = jax.NamedSharding(jax.sharding.Mesh(topology.devices[:1], ["card"]), jax.P())
    shapes = jax.tree.map(
        lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=sharding), given
    )
    return jax.jit(full_precision(function)).lower(*shapes).compile()


def kernels_and_waits(hlo: str) -> np.ndarray:
    computations: dict[str, list[str]] = {}
    for line in hlo.splitlines():
        if header := re.match(r"(ENTRY )?%(\S+) \(", line):
            current = computations["ENTRY" if header[1] else header[2]] = []
        elif computations:
            current.append(line)

    @cache
    def of_computation(name: str) -> np.ndarray:
        return sum(map(of_instruction, computations[name]), np.zeros(2, int))

    def of_instruction(line: str) -> np.ndarray:
        def called(attribute: str) -> list[np.ndarray]:
            names = re.findall(attribute + r"=(\{[^}]*\}|%[\w.-]+)", line)
            return list(map(of_computation, re.findall(r"%([\w.-]+)", " ".join(names))))

        if " while(" in line:
            trips = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
            return called("body")[0] * int(trips[1]) if trips else called("body")[0] + [0, 1]
        if " conditional(" in line:
            return np.add(max(called("_computations?"), key=tuple), [0, 1])
        if " call(" in line:
            return called("to_apply")[0]
        return np.array([any(f" {name}(" in line for name in LAUNCHES), 0])

    return of_computation("ENTRY")


def posterior(model: Model, assets: int = 0) -> tuple:
    y = np.random.default_rng(0).normal(size=(DAYS, assets) if assets else DAYS)
    return arguments.as_data(model, y.astype(np.float32))


def one_chain_each(model: Model, assets: int = 0) -> Program:
    """An iteration of `fit`: a batch of chains, each with its own tuning."""
    sampler, (model, data) = choose_sampler("auto", model), posterior(model, assets)
    data, keys = sampler.padded(data), jax.random.split(jax.random.key(0), CHAINS)
    states = jax.eval_shape(jax.vmap(lambda key: sampler.init(key, model, data, {})), keys)
    return jax.vmap(sampler.step, (0, None, None, 0)), (keys, model, data, states)


def pooled(model: Model) -> Program:
    """An iteration of `sample_chains`, for 1,024 chains."""
    lockstep = in_lockstep(choose_sampler("auto", model), model, 1024)
    (model, data), key = posterior(model), jax.random.key(0)
    data = lockstep.padded(data)
    states = jax.eval_shape(lambda: lockstep.warm_up(key, model, data, 1))
    keys = jax.random.split(key, lockstep.tiling()[0])
    return jax.vmap(lockstep.step, (0, None, None, 0)), (keys, model, data, states)


def different_series(model: Model) -> Program:
    """An iteration of `fit_many`, a backtest or a study, for 1,024 chains."""
    sampler, (model, data), key = jaxsv.samplers.Whitened(), posterior(model), jax.random.key(0)
    data = sampler.padded(data)
    _, point, tuning = jax.eval_shape(lambda: sampler.init(key, model, data, {}))
    own = model, data, tuning, point.coordinates, point.z
    own = jax.tree.map(lambda a: jax.ShapeDtypeStruct((*a.shape, 1024), a.dtype), own)
    state = jax.eval_shape(scalar_kernel.located, *own)
    return partial(scalar_kernel.step, sampler), (jax.random.split(key, 1024), *own[:2], state)


def likelihood(method: str) -> Program:
    model, params = jaxsv.SV(leverage=True), {"mu": -0.5, "phi": 0.9, "sigma": 0.3, "rho": -0.5}

    def run(key: jax.Array, params: dict, y: jax.Array) -> jax.Array:
        return jaxsv.log_likelihood(model, params, y, method=method, key=key)

    return run, (jax.random.key(0), jax.tree.map(np.float32, params), np.zeros(DAYS, np.float32))


def forecast() -> Program:
    """4,000 paths of ten days."""
    model, params = ROWS[jaxsv.SV].example()
    params = {name: np.full(4000, value, np.float32) for name, value in params.items()}
    paths = jax.vmap(lambda key, own: jaxsv.simulate(key, model, own, 10).y)
    return paths, (jax.random.split(jax.random.key(0), 4000), params)


def marginal_likelihood() -> Program:
    """The 2,000 guided filters of `log_evidence`."""
    split = jax.eval_shape(split_posterior, jax.random.key(0), *posterior(jaxsv.SV(leverage=True)))
    keys, points = jax.random.split(jax.random.key(0), 2000), np.zeros((2000, 4), np.float32)
    guided = Estimator("guided", evidence.PILOT_PARTICLES)
    return partial(evidence._unnormalised, estimator=guided), (split, keys, points)


LEVERAGE, FOUR_FACTORS = jaxsv.SV(leverage=True), jaxsv.FactorSV(factors=4)
ITERATIONS: dict[str, tuple[str, Callable[[], Program]]] = {
    "pooled": ("1,024 pooled chains, with leverage", partial(pooled, LEVERAGE)),
    "series": ("1,024 different series, with leverage", partial(different_series, LEVERAGE)),
    "SV": ("64 chains that tune themselves, with leverage", partial(one_chain_each, LEVERAGE)),
    "GeneralSV": ("`GeneralSV`", lambda: one_chain_each(ROWS[jaxsv.GeneralSV].example()[0])),
    "MESV": ("`MESV`, 3 assets", partial(one_chain_each, jaxsv.MESV(), 3)),
    "MSV": ("`MSV`, 3 assets", partial(one_chain_each, jaxsv.MSV(), 3)),
    "10 assets": (
        "`FactorSV`, 10 assets and 2 factors",
        partial(one_chain_each, jaxsv.FactorSV(factors=2), 10),
    ),
    **{
        f"{p} assets": (
            f"`FactorSV`, {p} assets and 4 factors",
            partial(one_chain_each, FOUR_FACTORS, p),
        )
        for p in (100, 500)
    },
    "GARCH": ("`GARCH`", partial(one_chain_each, jaxsv.GARCH())),
    "EGARCH": ("`EGARCH`", partial(one_chain_each, jaxsv.EGARCH())),
    "BEKK": ("`BEKK`, 3 assets", partial(one_chain_each, jaxsv.BEKK(), 3)),
}
CALLS: dict[str, tuple[str, Callable[[], Program]]] = {
    **{
        k: (f"the {k} filter", partial(likelihood, k)) for k in ("bootstrap", "auxiliary", "guided")
    },
    "grid": ("the grid filter, at worst", partial(likelihood, "grid")),
    "forecast": ("a forecast's 4,000 paths of ten days", forecast),
    "evidence": ("the marginal likelihood's 2,000 filters", marginal_likelihood),
}


def count(name: str) -> Iterator[Row]:
    jax.config.update("jax_enable_x64", False)
    label, make = (ITERATIONS | CALLS)[name]
    with jaxsv.parallel_in_time():
        program, began = make(), time.perf_counter()
        compiled = compile_for_h100(*program)
    seconds = time.perf_counter() - began
    kernels, waits = kernels_and_waits(compiled.as_text())
    cells = {"One call of" if name in CALLS else "An iteration of": label}
    cells |= {"Kernels": f"{kernels:,}", "Host waits": f"{waits:,}"}
    cells["Scratch MB"] = f"{compiled.memory_analysis().temp_size_in_bytes / 1e6:,.0f}"
    yield Row(cells | {"Seconds to compile": f"{seconds:.0f}"}, "calls" * (name in CALLS))


CASES = {name: partial(count, name) for name in ITERATIONS | CALLS}
