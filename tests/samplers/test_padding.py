import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsv
from jaxsv.families.matrix_exponential.sampler.variables import JointWhitening
from jaxsv.models import arguments, padding
from jaxsv.samplers.whitening.series_variables import Whitening
from tests import assets, series

pytestmark = pytest.mark.tiny

KEY = jax.random.key(0)


def test_buckets_are_few_and_waste_little():
    lengths = np.unique(np.geomspace(50, 100_000, 5000).astype(int))
    sizes = np.array(list(map(padding.bucket, lengths)))
    assert np.all(sizes >= lengths)
    ordinary = (lengths >= 200) & (lengths <= 10_000)
    assert np.mean(sizes[ordinary] / lengths[ordinary]) < 1.15
    assert len(set(sizes[ordinary])) <= 16


@pytest.mark.costly
@pytest.mark.parametrize("several", [False, True])
def test_inert_days_leave_the_posterior_of_the_real_ones(several):
    """The sampler's density differs from the model's own by the whitening's Jacobian alone."""
    model, y = series.DEPENDENT, series.sp500().to_numpy()[:50].copy()
    if several:
        model, params = jaxsv.MESV(), assets.example(1)
        y = np.array(jaxsv.simulate(KEY, model, params, 50).y)
    y.flat[[7, -1] if several else 7] = np.nan
    traced, data = arguments.as_data(model, y)

    @jax.jit
    def differences(key, inert):
        sampler = jaxsv.samplers.Whitened()
        state = sampler.init(key, traced, inert, {})
        whitening = (JointWhitening if several else Whitening)(
            traced, inert, state.tuning.reference
        )
        point = whitening.whiten(state.position) if several else state.point

        def both(scale):
            if several:
                ours, position = whitening.locate(point._replace(z=scale * point.z))
                spare = (scale * point.z)[:, 50:]
            else:
                moved = whitening.locate(point.coordinates, point.frame, scale * point.z)
                ours, position = moved.log_density, point.frame.params | {"h": moved.path}
                spare = moved.z[50:]
            params = {name: position[name] for name in traced.parameters()}
            joint = jaxsv.log_joint(model, params, position["h"][:50], y)
            return ours + 0.5 * (spare**2).sum() - joint

        return jax.lax.map(both, np.array([1, 0.3, -1.2]))

    found = differences(KEY, padding.with_inert_days(data))
    assert_allclose(found, found[0], atol=1e-7)
