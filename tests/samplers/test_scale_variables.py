import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsv
from jaxsv.models import arguments, padding
from jaxsv.models.abilities.path_density import path_log_density
from jaxsv.models.errors.latent_scales import ScalesAsStates
from jaxsv.samplers.whitening.scale_variables import ScaleWhitening
from jaxsv.samplers.whitening.series_variables import Reference

DAYS = 9


@pytest.mark.parametrize("errors", ["lognormal", pytest.param("t", marks=pytest.mark.costly)])
def test_the_density_is_the_joint_one_times_the_dense_jacobian(errors):
    """From any reference, with a missing day, and whatever padding follows."""
    rng = np.random.default_rng(0)
    y = np.where(np.arange(DAYS) == 3, np.nan, rng.normal(size=DAYS))
    inner, data = arguments.as_data(jaxsv.SV(errors=errors, leverage=True), y)
    model, inert = ScalesAsStates(inner=inner), padding.with_inert_days(data)
    inside = jnp.arange(len(inert.y))[:, None] < DAYS
    path, z, *offsets = inside * rng.normal(size=(4, len(inert.y), 2)) / 2
    reference = Reference(path, jnp.stack(offsets), *jnp.array([0.2, 0.1, 0.5]))

    @jax.jit
    def compare(coordinates):
        whitening = ScaleWhitening(model, inert, reference)
        frame = whitening.frame(coordinates)
        h = whitening.path(frame, z)
        jacobian = jax.jacfwd(whitening.path, 1)(frame, z)[:DAYS, :, :DAYS].reshape(2 * DAYS, -1)
        joint, slope = jax.value_and_grad(lambda z: whitening.joint(frame, z)[0])(z)
        return [
            (joint, path_log_density(model, frame.params, data, h[:DAYS])),
            (whitening.log_det(frame), jnp.linalg.slogdet(jacobian)[1]),
            (whitening.gradient(frame, z), slope),
            (whitening.white(frame, h), z),
            (h[DAYS:, 1], 0),
        ]

    for found, expected in compare(rng.normal(size=5) / 2):
        assert_allclose(found, expected, atol=1e-9)
