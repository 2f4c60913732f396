"""The parts of the factor model's kernel that an invariance test cannot see."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxsv
from jaxsv.families.factor.sampler import ordinary, pivotal, pooling
from jaxsv.families.factor.sampler.asset_lanes import AssetWhitening, Reference
from jaxsv.families.factor.sampler.kernel import FactorTuning
from jaxsv.families.factor.sampler.sweep import Levelled
from jaxsv.samplers.moves.student_proposal import from_moments

pytestmark = pytest.mark.tiny


@pytest.fixture(autouse=True)
def _lanes_for_few_assets(monkeypatch):
    monkeypatch.setattr(pivotal, "FEWEST_OTHERS", 12)


def test_a_lane_has_its_asset_s_density_times_the_jacobian(both_orders):
    rng, days, asset = np.random.default_rng(0), 6, 2
    model = jaxsv.FactorSV(factors=1, assets=3, leverage=True)
    shocks, path = rng.normal(size=(2, days, 1))
    seen, has_next = (np.arange(days) != 2)[:, None], np.arange(days) < days - 1
    reference = Reference(jnp.asarray(path), jnp.full((days, 1), 0.3), jnp.array([0.2]))
    whitening = AssetWhitening(model, jnp.array([asset]), shocks, seen, has_next, reference)

    def unpack(point):
        frame, z = whitening.frame(point[:4, None]), point[4:, None]
        named = [frame.params[name] for name in ("mu", "phi", "sigma", "rho")]
        values = jnp.concatenate([*named, whitening.path(frame, z)[:, 0]])
        return values, (values, whitening.log_density(frame, z)[0])

    def gap(point):
        jacobian, (values, ours) = jax.device_get(compiled(point))
        (mu, phi, sigma, rho), h = values[:4], values[4:]
        standard, tied = shocks[:, 0] * np.exp(-h / 2), rho * seen[:-1, 0]
        mean = mu + phi * (h[:-1] - mu) + sigma * tied * standard[:-1]
        dense = stats.norm.logpdf(h[0], mu, sigma / np.sqrt(1 - phi**2))
        dense += stats.norm.logpdf(h[1:], mean, sigma * np.sqrt(1 - tied**2)).sum()
        dense += np.sum(seen[:, 0] * (stats.norm.logpdf(standard) - h / 2))
        dense += stats.norm.logpdf(mu, 0, 10) + stats.halfnorm.logpdf(sigma)
        dense += stats.beta.logpdf((phi + 1) / 2, 10, 3) + stats.beta.logpdf((rho + 1) / 2, 4, 4)
        return ours - dense - np.linalg.slogdet(jacobian)[1]

    compiled = jax.jit(jax.jacfwd(unpack, has_aux=True))
    gaps = list(map(gap, rng.normal(size=(4, 4 + days))))
    assert_allclose(gaps, gaps[0], atol=1e-8)


def test_a_pegged_asset_is_pivotal():
    rng, model = np.random.default_rng(0), jaxsv.FactorSV(factors=2, assets=30)
    paths = np.zeros((32, 64))
    paths[17], paths[4, :16] = -8, -8  # one for good, and one for a while
    data = model.prepare(rng.normal(size=(64, 30)))
    chosen = pivotal.choose(model, data, rng.normal(size=(30, 2)), paths).tolist()
    assert chosen[:2] == [17, 4]
    assert chosen[4:] == [30, 31]


@pytest.mark.parametrize("assets", [20, 60, 100, 500])
def test_the_tiles_hold_every_ordinary_asset_and_repeat_the_slowest(assets, both_orders):
    acceptance = np.random.default_rng(0).permutation(assets) / assets
    model, is_ordinary = jaxsv.FactorSV(factors=4, assets=assets), np.arange(assets) >= 6
    tiles = np.asarray(ordinary.tiles_of(model, is_ordinary, acceptance))
    counts = np.bincount(tiles.ravel(), minlength=assets)
    assert all(len(set(tile)) == len(tile) for tile in tiles)
    assert_array_equal(counts > 0, is_ordinary)
    assert acceptance[counts == 2].max(initial=0) <= acceptance[counts == 1].min()


def test_factors_that_trade_places_trade_their_tunings():
    usual = np.random.default_rng(0).normal(size=(9, 3))
    state = Levelled(jnp.array([5, 9, 10, 11]), usual[:, [0, 2, 1]] * [1, -2, 1], {}, None)
    assert pivotal.tuning_for(jnp.arange(12), state, usual, np.ones(9)).tolist() == [5, 9, 11, 10]


def test_pilots_share_only_the_assets_on_which_they_agree():
    paths = jnp.zeros((4, 3, 5)).at[2, 1].set(1).at[3].set(jnp.nan)  # two assets and a factor
    steps = jnp.arange(4.0)[:, None] * jnp.ones(3)
    proposal = jax.tree.map(
        lambda part: jnp.broadcast_to(part, (4, 3, *part.shape)),
        from_moments(jnp.zeros(2), jnp.eye(2)),
    )
    pilots = FactorTuning(pivotal.SeriesTuning(paths, paths, steps, proposal, steps), None, None)
    found = pooling.pooled(jaxsv.FactorSV(factors=1, assets=2), pilots).series.step_size
    assert_allclose(found[:3], [[1, 0.5, 0], [1, 0.5, 1], [1, 2, 2]])


def test_on_an_accelerator_an_iteration_has_no_open_loop_or_branch():
    model = jaxsv.FactorSV(factors=2, assets=20, errors="t", shrinkage=0.5, constant=True)
    data, sampler, key = (
        model.prepare(np.ones((32, 20))),
        jaxsv.samplers.Whitened(),
        jax.random.key(0),
    )
    with jaxsv.parallel_in_time():
        state = jax.eval_shape(lambda: sampler.init(key, model, data, {}))
        text = str(jax.make_jaxpr(lambda state: sampler.step(key, model, data, state))(state))
    assert "scan[" in text
    assert "while[" not in text
    assert "cond[" not in text
