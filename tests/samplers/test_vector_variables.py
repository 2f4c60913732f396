"""The forward whitening of components with leverage, against dense derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

import jaxsv
from jaxsv.samplers.whitening.series_variables import Reference
from jaxsv.samplers.whitening.vector_variables import ForwardWhitening


def test_the_map_is_bent_and_yet_has_its_inverse_and_the_linear_jacobian():
    model, rng = jaxsv.SV(components=2, leverage=True), np.random.default_rng(0)
    y, path, offsets, z = (rng.normal(size=shape) for shape in (9, (9, 2), (2, 9, 2), (9, 2)))
    data, one = model.prepare(np.where(np.arange(9) == 4, np.nan, 2 * y)), jnp.ones(())
    whitening = ForwardWhitening(
        model, data, Reference(jnp.array(path / 3), offsets / 3, one, one, one)
    )

    @jax.jit
    def parts(coordinates, z):
        frame = whitening.frame(coordinates)
        at = [whitening.path(frame, share * z) for share in (-1, 0, 1)]
        slopes = jax.jacfwd(whitening.path, 1)(frame, z).reshape(18, 18)
        return at, whitening.white(frame, at[2]), slopes, whitening.log_det(frame)

    at, back, slopes, log_det = parts(rng.normal(size=7), z)
    assert np.abs(at[0] + at[2] - 2 * at[1]).max() > 1e-6  # far above rounding
    assert_allclose(back, z, atol=1e-9)
    assert_allclose(np.linalg.slogdet(slopes)[1], log_det)
