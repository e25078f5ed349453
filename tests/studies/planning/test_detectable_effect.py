"""The detectable effect has the asked power when it is given back."""

import tomllib

import numpy as np
import pytest

import smartsim
from smartsim import plan
from smartsim.options.common import AIM
from studies.planning.detectable_effect import with_effects_times
from studies.reproduction.recommended import CASES


@pytest.mark.parametrize("aim", AIM.choices)
def test_an_effect_size_given_back_has_the_power(aim):
    assumed = {"aim": aim, "response_rate": 0.7}
    found = plan("prototypical", effect_size=0.3, **assumed).effect(200)
    again = plan("prototypical", effect_size=round(found.effect_recommended, 3), **assumed)
    assert again.power(200).recommended == pytest.approx(0.8, abs=0.01)
    assert "0.3 within" not in found.protocol


@pytest.mark.parametrize(
    ("case", "n", "assumed"),
    [
        ("Risk 0.3", 150, {"min_delta": 0.1}),
        ("Risk 0.3", 150, {"aim": "first-stage", "scale": "risk"}),
        ("Three options", 100, {"aim": "second-stage"}),
        ("Clusters of 20", 40, {"aim": "any-difference"}),
        ("Three visits", 60, {"aim": "best-estimate", "lower_is_better": True}),
        ("Restricted mean", 150, {"aim": "two-regimes", "regimes": (1, 2)}),
    ],
)
def test_the_design_with_the_effect_has_the_power_when_it_is_simulated(case, n, assumed):
    found = plan(CASES[case].design(), **assumed).effect(n)
    design = smartsim.load_design(tomllib.loads(smartsim.design_toml(found.design)))
    again = plan(design, **assumed | {"min_delta": found.min_delta})
    assert again.aim.effect == pytest.approx(found.effect_recommended)
    assert again.aim.inferior == found.plan.aim.inferior
    assert again.power(n).recommended == pytest.approx(0.8, abs=0.003)
    (row,) = smartsim.simulate_plan(found, reps=1500, jobs=1).simulation.rows
    assert 0.77 < row.power < 0.85


@pytest.mark.parametrize("design", ["everyone", "visits", "survival", "extend"])
@pytest.mark.parametrize("lower", [False, True])
def test_every_distance_from_the_best_is_scaled_alike(design, lower):
    planned = plan(design, aim="best-estimate", lower_is_better=lower)
    scaled = with_effects_times(planned, 1.3).model
    assert scaled.delta == pytest.approx(1.3 * planned.model.delta)
    worst = np.argmax(scaled.delta)
    assert scaled.theta[worst] == pytest.approx(planned.model.theta[worst])


def test_no_effect_is_detectable_that_would_leave_the_outcomes_range():
    found = plan(CASES["Risk 0.3"].design(), aim="second-stage", scale="risk").effect(12)
    assert found.effect_recommended is None and found.design is None
    assert found.effect_bound is None or found.effect_bound < 1
    assert "no effect is detectable" in found.headline
