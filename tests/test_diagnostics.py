import jax
import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy import signal, stats

from jaxsv import diagnostics
from jaxsv.inference import diagnostics as of_fits
from jaxsv.numerics.convergence import superchains_of


def autoregressive(shape, phi=0.6, seed=0):
    """Stationary chains along the second axis, rounded so that they have ties."""
    shocks = np.random.default_rng(seed).normal(size=shape)
    shocks[:, 0] /= np.sqrt(1 - phi**2)
    return signal.lfilter([1], [1, -phi], shocks, axis=1).round(2)


def by_definition(values, groups):
    """Margossian et al.'s Definition 2.2, on the normal scores."""
    scores = stats.norm.ppf((stats.rankdata(values) - 3 / 8) / (values.size + 1 / 4))
    parts = [scores.reshape(values.shape)[groups == group] for group in set(groups)]
    among = [part.mean(1).var(ddof=1) if len(part) > 1 else 0 for part in parts]
    along = [part.var(1, ddof=1).mean() if part.shape[1] > 1 else 0 for part in parts]
    between = np.var([part.mean() for part in parts], ddof=1)
    return np.sqrt(1 + between / np.mean(np.add(among, along)))


def test_the_size_and_r_hat_are_those_of_arviz_for_each_element_of_a_tree():
    draws = {"a": autoregressive((4, 300)), "b": np.exp(autoregressive((4, 300, 2, 1), seed=1))}
    sizes, r_hats = diagnostics.ess(draws), diagnostics.r_hat(draws)
    for name, values in draws.items():
        axes = {"chain_axis": 0, "draw_axis": 1}
        # BlackJAX and ArviZ treat the last term of Geyer's sum differently.
        assert_allclose(sizes[name], array_stats.ess(values, **axes), rtol=0.01, strict=True)
        assert_allclose(r_hats[name], array_stats.rhat(values, **axes), rtol=1e-6, strict=True)


@pytest.mark.parametrize(("chains", "draws", "count"), [(32, 10, 8), (67, 1, 4), (11, 9, 8)])
def test_nested_r_hat_is_its_definition(chains, draws, count):
    values, groups = autoregressive((chains, draws)), superchains_of(chains, count)
    folded = np.abs(values - np.median(values))
    wanted = max(by_definition(values, groups), by_definition(folded, groups))
    assert_allclose(diagnostics.nested_r_hat(values, count), wanted)
    assert draws < 8 or of_fits.r_hat(values, groups) == pytest.approx(wanted)


def test_nested_r_hat_passes_short_chains_unless_they_remember_their_start():
    good, starts = autoregressive((1024, 8)), np.repeat(np.linspace(-1, 1, 8), 128)[:, None]
    cases = np.stack([good, good + 2 * starts * 0.6 ** np.arange(8), good * (1 + starts / 2)])
    found = jax.jit(jax.vmap(diagnostics.nested_r_hat))(cases.astype("float32"))
    assert found.dtype == "float32"
    assert found[0] < 1.01 < min(*found[1:], diagnostics.r_hat(good))


@pytest.mark.parametrize("name", diagnostics.__all__)
def test_draws_that_stand_still_or_are_not_finite_give_nan_and_bad_shapes_an_error(name):
    figure, values = getattr(diagnostics, name), autoregressive((16, 10, 4))
    values[..., 1], values[3, 4, 2], values[0, 0, 3] = 2.0, np.nan, np.inf
    assert np.isnan(figure(values)).tolist() == [False, True, True, True]
    with pytest.raises(ValueError, match="add a first axis"):
        figure(values[0, :, 0])


def test_nested_r_hat_needs_enough_chains():
    with pytest.raises(ValueError, match="8 superchains need"):
        diagnostics.nested_r_hat(autoregressive((4, 100)))
