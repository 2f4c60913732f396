"""General linear states, with priors under which every series is an ordinary one."""

import jax.numpy as jnp

import jaxsv
from jaxsv import priors
from jaxsv.models import Interval, Parameter, System


class FirstOrder(jaxsv.GeneralSV):
    """`SV(leverage=True)` again."""

    level = "mu"

    def parameters(self):
        return {
            "mu": Parameter(Interval(), priors.Normal(-0.5, 0.7)),
            "phi": Parameter(Interval(-1, 1), priors.SignedBeta(12, 2.5)),
            "sigma": Parameter(Interval(0), priors.RootInverseGamma(5, 1.0)),
            "rho": Parameter(Interval(-1, 1), priors.SignedBeta(2.5, 5)),
        }

    def system(self, params, w):
        mu, phi, sigma, rho = (params[name] for name in ("mu", "phi", "sigma", "rho"))
        return System(1, mu * (1 - phi), phi, sigma**2, rho * sigma)


class LogNormal(FirstOrder):
    """Omori, Chib, Shephard and Nakajima's section 5.3: the state is (h_t, log λ_t)."""

    states = 2

    def parameters(self):
        return super().parameters() | {"tau": Parameter(Interval(0), priors.RootGamma(2, 3))}

    def system(self, params, w):
        _, b, phi, variance, leverage, _ = super().system(params, w)
        spread = params["tau"] ** 2
        return System(
            1, [b, -spread / 2], [[phi, 0], [0, 0]], [[variance, 0], [0, spread]], [leverage, 0]
        )


class SecondOrder(FirstOrder):
    """An AR(2) by its partial autocorrelations. Any w moves z, b, T and the offset."""

    states, level = 2, None

    def parameters(self):
        return super().parameters() | {
            "second": Parameter(Interval(-1, 1), priors.SignedBeta(8, 8))
        }

    def system(self, params, w):
        second, sigma, day = params["second"], params["sigma"], jnp.tanh(w.sum()) / 4
        return System(
            z=[1 + day, 0],
            b=[day, 0],
            T=[[params["phi"] * (1 - second) * (1 - day**2), 1], [second, 0]],
            covariance=sigma**2 / 2 * jnp.eye(2),
            leverage=[params["rho"] * sigma / 2**0.5, 0],
            offset=params["mu"] - day,
        )
