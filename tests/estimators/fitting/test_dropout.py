"""Weighting for dropout, in one large trial whose regimes all have the mean 12."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from builders import Batch, designs
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.special import expit

import smartsim
from estimators import Estimator, analyze
from estimators.outcomes import fit
from smartsim import InputError, Notice

N = 20_000
TREE = {"R": {"1": {}, "0": {"A2": {"x": {}, "y": {}}}}}
DESIGN = {"treatments": ["A1", "A2"], "A1": {"a": TREE, "b": TREE}}


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    x, z, r = rng.normal(size=N), rng.normal(size=N), 1 * (rng.random(N) < 0.4)
    a1, a2 = rng.choice(["a", "b"], N), np.where(r == 0, rng.choice(["x", "y"], N), None)
    y = 10 + 5 * r + x + z + rng.normal(size=N)
    return pd.DataFrame({"X": x, "Z": z, "A1": a1, "R": r, "A2": a2, "Y": y, "u": rng.random(N)})


def weighted(data, method):
    estimator = Estimator(method=method, dropout="weight", covariates=[["X"], ["Z"]])
    return analyze(data, "Y", design=DESIGN, estimator=estimator)


@pytest.mark.parametrize("method", ["ipw", "aipw"])
@pytest.mark.parametrize("lost", [["Y"], ["Y", "A2"]])
@pytest.mark.parametrize("cause", ["X", "Z"])
def test_dropout_may_depend_on_a_covariate_differently_in_each_arm(data, cause, lost, method):
    chance = np.where(data.A1 == "a", expit(data[cause] - 1), 0.3)
    data.loc[(data.u < chance) & (data.R == 0), lost] = np.nan
    found = weighted(data, method)
    assert np.abs((found.theta - 12) / found.se).max() < 3.5
    assert np.abs(found.stage_effects().eval("estimate / se")).max() < 3.5


@pytest.mark.parametrize(
    ("who", "lost", "estimable"),
    [("A2 == 'y'", ["Y"], [1, 0, 1, 1]), ("R == 0", ["Y", "A2"], [0, 0, 1, 1])],
)
def test_nobody_stands_for_a_group_that_all_dropped_out(data, who, lost, estimable):
    data.loc[data.eval(f"A1 == 'a' and {who}"), lost] = np.nan
    found = weighted(data, "ipw")
    assert np.isfinite(found.theta).tolist() == estimable
    assert np.nanmax(np.abs((found.theta - 12) / found.se)) < 3.5
    with pytest.warns(Notice, match="stage 1 is not estimable"):
        assert np.isnan(found.stage_effects().estimate[0])
    with pytest.raises(InputError, match="everyone dropped out"):
        weighted(data, "aipw")


def leave(data, before_response, before_outcome):
    """Drop people with the given chances, first before Z and R, and then before Y."""
    second = np.random.default_rng(1).random(len(data))
    data.loc[second < before_outcome, "Y"] = np.nan
    data.loc[data.u < before_response, ["Z", "R", "A2", "Y"]] = np.nan
    return data


@pytest.mark.parametrize("right_weights", [True, False])
@pytest.mark.parametrize("right_models", [True, False])
def test_aipw_needs_only_one_of_the_dropout_and_outcome_models(data, right_weights, right_models):
    data["Y"] += data.X**2 - 1 + (data.A2 == "x") * (data.Z**2 - 1)
    if right_weights:
        leave(data, expit(0.7 * data.X - 1.5), expit((data.A1 == "a") * 0.7 * data.Z - 1))
    else:
        leave(data, 0.1 + 0.3 * (data.X.abs() > 1), 0.1 + 0.5 * (data.Z.abs() > 1))
    models = ["A1 + X + I(X**2)", "A1 + R + X + I(X**2) + Z + A2 * I(Z**2)"] * right_models
    estimator = Estimator(dropout="weight", covariates=[["X"], ["Z"]], working_models=models)
    found = analyze(data, "Y", design=DESIGN, estimator=estimator)
    error = np.abs((found.theta - 12) / found.se)
    assert (error.max() < 3.5) == (right_weights or right_models)


def test_aipw_with_dropout_matches_a_plain_twin(data):
    """In one stage it is the textbook's doubly robust outcome, put through the usual AIPW."""
    data = data[:600].assign(stays=lambda d: 1 * (d.u < expit(1 - d.X)), Y=lambda d: d.Y + d.X**2)
    chance = smf.logit("stays ~ A1 * X", data).fit(disp=False).predict(data)
    guess = smf.ols("Y ~ A1 * X", data[data.stays == 1]).fit().predict(data)
    robust = guess + data.stays / chance * (data.Y - guess)
    first = smf.ols("V ~ A1 + X", data.assign(V=data.Y.where(data.stays == 1, guess))).fit()
    predicted = {arm: first.predict(data.assign(A1=arm)) for arm in "ab"}
    expected = [np.mean(q + 2 * (data.A1 == arm) * (robust - q)) for arm, q in predicted.items()]
    seen = data.assign(Y=data.Y.where(data.stays == 1))
    estimator = Estimator(dropout="weight", covariates=[["X"]])
    assert np.allclose(analyze(seen, "Y", treatments="A1", estimator=estimator).theta, expected)


def test_a_dropouts_earlier_data_count(data):
    data["Y"] += 9 * data.Z
    full = weighted(data, "aipw").se
    data.loc[data.u < 0.5, "Y"] = np.nan
    assert (weighted(data, "aipw").se / full).max() < 1.02  # Not the √2 of complete cases.


@pytest.mark.parametrize("method", ["ipw", "aipw"])
@pytest.mark.parametrize("lost", [["Z", "R", "A2", "Y"], ["Z", "Y"], ["X", "Z", "Y"]])
def test_dropouts_who_lack_a_covariate_do_not_hide_it_from_the_rest(data, lost, method):
    data.loc[data.u < expit(data.Z - 1), ["R", "A2", "Y"] if "R" in lost else "Y"] = np.nan
    data.loc[data.index % 10 == 0, lost] = np.nan
    found = weighted(data, method)
    assert np.abs((found.theta - 12) / found.se).max() < 3.5


def test_the_output_names_the_model_the_largest_weight_and_the_effective_n(data):
    data = data[:200].assign(stays=lambda d: 1 * (d.u < expit(1.5 - d.X * (d.A1 == "a"))))
    model = smf.logit("stays ~ 0 + C(A1 + R.astype(str) + A2.fillna('')) + A1:X + A1:Z", data)
    weight = 1 / model.fit(disp=False).predict()[data.stays == 1]
    found = weighted(data.assign(Y=data.Y.where(data.stays == 1)), "ipw")
    said, lost = " ".join(found.notices), (data.stays == 0).sum()
    row = ["the outcome", "the a arm, the b arm", lost, "X, Z"]
    assert found.dropout_models.to_numpy().tolist() == [row]
    assert f"largest weight for dropout is {weight.max():.2f}" in said
    assert f"effective n is {weight.sum() ** 2 / (weight**2).sum():.0f} of the" in said


def test_too_many_covariates_for_the_dropouts_draw_a_caution(data):
    noise = pd.DataFrame(np.random.default_rng(2).normal(size=(200, 12))).add_prefix("n")
    data = data[:200].assign(Y=lambda d: d.Y.where(d.u > 0.15)).join(noise)
    estimator = Estimator(method="ipw", dropout="weight", covariates=[list(noise)])
    with pytest.warns(Notice, match="too many covariates for the dropouts"):
        analyze(data, "Y", design=DESIGN, estimator=estimator)


@given(designs, st.sampled_from(["ipw", "aipw"]))
@settings(max_examples=10)
def test_without_covariates_both_methods_are_the_product_of_observed_shares(design, method):
    """People leave at every fork of any tree, and each trial is fitted as it is alone."""
    rng = np.random.default_rng(3)
    trials = smartsim.load_scenario(design).generate(6000, Batch(2, seed=4))
    paths, lost = trials.design.paths, rng.random(trials.place.shape) < 0.3
    ends = [[design.places.index(p.history[:k]) for k in range(len(p.history) + 1)] for p in paths]
    place = trials.place.copy()
    place[lost] = [rng.choice(ends[path]) for path in place[lost]]
    trials = replace(trials, place=place, outcome=np.where(lost, np.nan, trials.outcome))

    def value(history, rule):
        if history not in design.nodes:
            return np.nanmean(trials.outcome[0, place[0] == design.places.index(history)])
        node = design.nodes[history]
        if history in rule:
            return value((*history, (node.variable, rule[history])), rule)
        counts = np.bincount(design.choices[history][place[0]] + 1)[1:]
        below = [value((*history, (node.variable, b.level)), rule) for b in node.branches]
        return np.average(below, weights=counts)

    found = fit(trials, Estimator(method=method, dropout="weight", probabilities="observed"))
    assume(np.isfinite(found.theta).all())
    assert np.allclose(found.theta[0], [value((), rule) for rule in design.rules], atol=1e-6)
