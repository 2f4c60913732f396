"""Other packages, run on the same data and priors as jaxsv."""

import functools
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
from harness import Run
from numpyro.infer import MCMC, NUTS, init_to_value


@functools.cache
def r_has(package: str) -> bool:
    command = ["Rscript", "-e", f"library({package})"]
    found = shutil.which("Rscript") and subprocess.run(command, capture_output=True).returncode == 0
    if not found:
        print(f"R's {package} is not installed, so it is left out.\n")
    return bool(found)


def run_r(script: str, y: np.ndarray, draws: int, seed: int, *options: str) -> Run:
    """The script writes its draws, and prints the seconds that they took after burn-in."""
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "y.txt"), Path(folder, "draws.csv")
        np.savetxt(source, y)
        arguments = [Path(__file__).with_name(script), source, target, draws, seed, *options]
        command = ["Rscript", *map(str, arguments)]
        printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        table = pd.read_csv(target)
    return Run({name: table[name].to_numpy() for name in table}, float(printed.split()[-1]))


def run_numpyro(y: np.ndarray, leverage: str | None, draws: int, seed: int) -> Run:
    """NUTS on the non-centred model, timed after its warm-up and its compilation.

    With leverage there are two such forms. In "shocks", the latent variables are the volatility
    shocks η_t, and y_t depends on its own. In "innovations", they are the part of η_t that is
    independent of y_t, which makes the recurrence nonlinear and the posterior easier.
    """
    start = {"mu": 0.0, "unit_phi": 0.95, "sigma": 0.3, "rho": 0.0, "noise": jnp.zeros(len(y))}
    kernel = NUTS(_noncentred, init_strategy=init_to_value(values=start))
    mcmc = MCMC(kernel, num_warmup=500, num_samples=1, progress_bar=False)
    mcmc.warmup(jax.random.key(seed), y, leverage)

    def step(state: object, _: None) -> tuple:
        state = kernel.sample(state, (y, leverage), {})
        return state, {name: value for name, value in state.z.items() if name != "noise"}

    state = mcmc.post_warmup_state
    run = jax.jit(lambda state: jax.lax.scan(step, state, length=draws)[1]).lower(state).compile()
    began = time.perf_counter()
    free = jax.block_until_ready(run(state))
    # The bulk ESS uses ranks, so the unconstrained draws have the same.
    return Run({"phi": free.pop("unit_phi"), **free}, time.perf_counter() - began)


def _noncentred(y: np.ndarray, leverage: str | None) -> None:
    mu = numpyro.sample("mu", dist.Normal(0, 10))
    phi = 2 * numpyro.sample("unit_phi", dist.Beta(20, 1.5)) - 1
    sigma = numpyro.sample("sigma", dist.HalfNormal(1))
    rho = numpyro.sample("rho", dist.Uniform(-1, 1)) if leverage else 0.0
    noise = numpyro.sample("noise", dist.Normal().expand([len(y)]))
    shocks, tied = jnp.roll(noise, -1), leverage == "innovations"

    def step(h: jax.Array, inputs: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        push = inputs[1] * jnp.exp(-h / 2) if tied else 0.0
        return phi * h + inputs[0] + push, h

    drift = mu * (1 - phi) + sigma * (jnp.sqrt(1 - rho**2) if tied else 1) * shocks
    first = mu + sigma / jnp.sqrt(1 - phi**2) * noise[0]
    mean, sd = 0.0, jnp.exp(jax.lax.scan(step, first, (drift, sigma * rho * y))[1] / 2)
    if leverage == "shocks":
        share = jnp.where(jnp.arange(len(y)) < len(y) - 1, rho, 0)
        mean, sd = sd * share * shocks, sd * jnp.sqrt(1 - share**2)
    numpyro.sample("y", dist.Normal(mean, sd), obs=y)
