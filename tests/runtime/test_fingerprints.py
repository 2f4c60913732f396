import subprocess
import sys
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsv
from jaxsv import priors
from jaxsv.models import Interval, Model, Parameter, gaussian
from jaxsv.runtime.fingerprints import fingerprint

SETTINGS = {"shift": 0.0}
NOTEBOOK = """
import numpyro.distributions as dist, jaxsv
from jaxsv.runtime.fingerprints import fingerprint
class Own(jaxsv.SV):
    def volatility(self, h):
        return {%s: super().volatility(h)}.get(name in {"a", "b", "c"})
print(fingerprint(Own(priors={"sigma": dist.LogNormal(-1, 1)})))
"""


class Noise(Model):
    slope = 0.0

    def __init__(self, mean):
        super().__init__()
        self.mean = mean

    def parameters(self):
        return {"mu": Parameter(Interval(), priors.Normal(0, 1))}

    def initial(self, params):
        return gaussian(params["mu"], 0 * params["mu"])

    def observation(self, params, h, data):
        return gaussian(jnp.sum(self.mean) + SETTINGS["shift"] + self.slope + 0 * h, 0 * h)

    def transition(self, params, h, data):
        return self.initial(params)


def assert_mean(model, mean):
    for density in (jaxsv.log_joint, jax.jit(jaxsv.log_joint)):
        found = density(model, {"mu": 0.0}, np.zeros(1), np.zeros(1))
        assert_allclose(found, stats.norm.logpdf([0, mean]).sum())


def test_no_change_to_a_users_model_gets_a_stale_program(monkeypatch):
    model = Noise(1.0)
    assert model == Noise(1.0) != Noise(2.0)
    assert_mean(model, 1)
    assert_mean(Noise(2.0), 2)
    assert_mean(Noise(np.array([1.0, 2.0])), 3)
    model.mean = 4.0
    assert_mean(model, 4)
    monkeypatch.setitem(SETTINGS, "shift", 1.0)
    assert_mean(model, 5)
    monkeypatch.setattr(Noise, "slope", 1.0)
    assert_mean(model, 6)


def test_priors_from_elsewhere_go_by_their_contents():
    @dataclass
    class Own:
        density: object

        def log_prob(self, value):
            return self.density(value)

    def tilted(rate):
        return Own(lambda value: -rate * value)

    for make in (dist.Exponential, tilted, lambda rate: dist.TruncatedNormal(rate, low=0)):
        first, same, other = (jaxsv.SV(priors={"sigma": make(rate)}) for rate in (1.0, 1.0, 2.0))
        assert first == same != other
    assert fingerprint(np.arange(2000.0)) != fingerprint(np.arange(2000.0).clip(max=1998.5))


@pytest.mark.slow
def test_another_process_agrees_until_the_code_is_edited():
    def run(number):
        command = [sys.executable, "-c", NOTEBOOK % number]
        return subprocess.run(command, capture_output=True, check=True).stdout

    assert run(1) == run(1) != run(2)
