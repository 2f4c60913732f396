"""A subclass keeps its parent's fast paths for as long as it keeps the equations behind them."""

import pytest

import jaxsv
from jaxsv.models.errors.latent_scales import are_states
from jaxsv.samplers.mixtures.premium_move import is_conjugate


class OtherStart(jaxsv.SV):
    def guess(self, data):
        return {"phi": 0.5}


class OtherTransition(jaxsv.SV):
    def transition(self, params, h, data):
        return super().transition(params, h + (data.y < 0), data)


@pytest.mark.parametrize(
    ("kind", "kept"), [(jaxsv.SV, True), (OtherStart, True), (OtherTransition, False)]
)
def test_closed_forms_go_with_the_equations(kind, kept):
    assert are_states(kind(errors="t", leverage=True)) != kept
    assert is_conjugate(kind(in_mean="sd")) == kept
    # The mixture's correction leaves the transition out only if it is known not to depend on y.
    assert kind().has_leverage != kept


@pytest.mark.parametrize(("parent", "options"), [(jaxsv.MSV, {}), (jaxsv.FactorSV, {"factors": 1})])
def test_an_equation_that_the_parents_sampler_would_ignore_is_refused(parent, options):
    class Halved(parent):
        def transition(self, params, h, data):
            return super().transition(params, h / 2, data)

    with pytest.raises(TypeError, match="Halved replaces an equation"):
        Halved(assets=2, **options)
