"""IPW and AIPW against implementations that share no code with them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from builders import Batch, designs, end, prototypical
from delicatessen import MEstimator
from hypothesis import given, settings
from scipy.special import expit
from shared_files import shared

import smartsim
from estimators import Estimator, analyze
from estimators.fitting.regression import multinomial
from estimators.outcomes import fit
from smartsim import InputError, Notice

REGIMES = [(1, 1), (-1, 1), (1, -1), (-1, -1)]
ADDITIVE = np.array([[1, a1, a2] for a1, a2 in REGIMES])
DESIGN1 = smartsim.load_scenario("design1")
PAPER = {"covariates": DESIGN1.covariates, "working_models": DESIGN1.working_models}


@pytest.fixture
def data():
    frame = smartsim.simulate("design1", 400, seed=5)
    return frame.astype({"A1": float, "R": float, "A2": float})


def ours(data, **settings):
    estimator = Estimator(**{"variance": "sandwich"} | settings)
    return analyze(data, "Y", design="design1", estimator=estimator)


def weights(data, a1, a2):
    first = 2.0 * (data.A1 == a1)
    return first.to_numpy(), (first * np.where(data.R == 1, 1, 2 * (data.A2 == a2))).to_numpy()


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("msm", [None, "A1 + A2", ADDITIVE])
def test_ipw_is_gee_on_weighted_and_replicated_data(data, msm, binary):
    if binary:
        data["Y"] = (data.Y > 1) * 1.0
    model = np.eye(4) if msm is None else ADDITIVE
    copies = [data.assign(k=k, w=weights(data, *regime)[1]) for k, regime in enumerate(REGIMES)]
    long = pd.concat(copies).query("w > 0").sort_values("id")
    family = sm.families.Binomial() if binary else sm.families.Gaussian()
    gee = sm.GEE(
        long.Y.to_numpy(),
        model[long.k],
        long.id.to_numpy(),
        family=family,
        weights=long.w.to_numpy(),
    ).fit(ctol=1e-12)
    found = ours(data, msm=msm, scale="log-odds" if binary else None)
    assert np.allclose(found.theta, model @ gee.params, atol=1e-8)
    assert np.allclose(found.cov / 400, model @ gee.cov_params() @ model.T, atol=1e-8)


def plain_aipw(data, first, second, binary=False, everyone=True):
    """Each person's augmented outcome (n, 4), with a statsmodels fit for each regime."""
    data = data.fillna({"A2": 0})
    family = sm.families.Binomial() if binary else sm.families.Gaussian()
    last = smf.glm(f"Y ~ {second}", data if everyone else data[data.R == 0], family=family).fit()
    columns = []
    for a1, a2 in REGIMES:
        given = data.assign(A2=np.where(data.A1 == a1, a2, data.A2))
        q2 = np.where(data.R == 0, last.predict(given), data.Y)
        earlier = smf.glm(f"V ~ {first}", data.assign(V=q2), family=family).fit()
        q1 = earlier.predict(data.assign(A1=a1))
        w1, w2 = weights(data, a1, a2)
        columns.append(w2 * (data.Y - q2) + w1 * (q2 - q1) + q1)
    return np.column_stack(columns)


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize(
    "models",
    [
        DESIGN1.working_models,
        None,
        ("A1 * np.exp(O11) + I(O12 > 0)", "C(A1):A2 + O21 * O22 + A2:O21"),
    ],
)
def test_aipw_matches_a_plain_twin(data, models, binary):
    if binary:
        data["Y"] = (data.Y > 1) * 1.0
    default = ("A1 + O11 + O12", "A1 * A2 + O11 + O12 + O21 + O22")
    augmented = plain_aipw(data, *(models or default), binary, everyone=models is not None)
    found = ours(data, covariates=DESIGN1.covariates, working_models=models)
    assert np.allclose(found.theta, augmented.mean(axis=0), atol=1e-7)
    assert np.allclose(found.cov, np.cov(augmented.T, ddof=0), atol=1e-6)


def test_aipw_projects_onto_the_marginal_structural_model(data):
    augmented = plain_aipw(data, *DESIGN1.working_models) @ ADDITIVE @ np.linalg.pinv(ADDITIVE)
    found = ours(data, **PAPER, msm="A1 + A2")
    assert np.allclose(found.theta, augmented.mean(axis=0))
    assert np.allclose(found.cov, np.cov(augmented.T, ddof=0))


@pytest.mark.parametrize("method", ["ipw", "aipw"])
@pytest.mark.parametrize("probabilities", ["observed", "modelled"])
def test_estimated_probabilities_match_stacked_equations(data, probabilities, method):
    """delicatessen differentiates the stack exactly. The working models are held at their fits."""
    y, a1, a2 = data.Y.to_numpy(), data.A1.to_numpy(), data.A2.to_numpy()
    again = (data.R == 0).to_numpy()
    x = sm.add_constant(data[["O11", "O12", "O21", "O22"]]).to_numpy()
    x1, x2 = (x[:, :3], x) if probabilities == "modelled" else (x[:, :1], x[:, :1])
    p, q = x1.shape[1], x2.shape[1]
    filled = data.fillna({"A2": 0})
    last = smf.ols(f"Y ~ {DESIGN1.working_models[1]}", filled).fit()
    q2s = [
        np.where(again, last.predict(filled.assign(A2=np.where(a1 == d1, d2, filled.A2))), y)
        for d1, d2 in REGIMES
    ]
    q1s = [
        smf.ols(f"V ~ {DESIGN1.working_models[0]}", data.assign(V=q2))
        .fit()
        .predict(data.assign(A1=d1))
        .to_numpy()
        for q2, (d1, _) in zip(q2s, REGIMES, strict=True)
    ]

    def equations(theta):
        theta = np.asarray(theta)
        first = 1 / (1 + np.exp(-np.dot(x1, theta[4 : 4 + p])))
        rows, second = [], {}
        for arm, at in ((1, 4 + p), (-1, 4 + p + q)):
            second[arm] = 1 / (1 + np.exp(-np.dot(x2, theta[at : at + q])))
        for k, (d1, d2) in enumerate(REGIMES):
            w1 = (a1 == d1) / (first if d1 == 1 else 1 - first)
            w2 = w1 * (~again + (a2 == d2) / (second[d1] if d2 == 1 else 1 - second[d1]))
            if method == "ipw":
                rows.append(w2 * (y - theta[k]))
            else:
                rows.append(w2 * (y - q2s[k]) + w1 * (q2s[k] - q1s[k]) + q1s[k] - theta[k])
        rows += list(x1.T * ((a1 == 1) - first))
        for arm in (1, -1):
            rows += list(x2.T * (again & (a1 == arm)) * ((a2 == 1) - second[arm]))
        return np.vstack(rows)

    stack = MEstimator(equations, init=[1.0] * 4 + [0.0] * (p + 2 * q))
    stack.estimate(deriv_method="exact")
    models = DESIGN1.working_models if method == "aipw" else None
    found = ours(
        data, method=method, probabilities=probabilities, **PAPER | {"working_models": models}
    )
    assert np.allclose(found.theta, stack.theta[:4], atol=1e-6)
    assert np.allclose(found.cov, stack.asymptotic_variance[:4, :4], atol=1e-5)


def test_dropout_weights_match_stacked_equations(data):
    stays = np.random.default_rng(6).random(400) < expit(1.2 + data.O11.to_numpy())
    y = np.where(stays, data.Y, 0)
    paths = pd.get_dummies(data[["A1", "A2"]].fillna(0).astype(str).sum(axis=1))
    rich = [name for name in paths if (~stays[paths[name]]).sum() >= 10]
    assert 0 < len(rich) < 6, "Some paths should have their own slope, and some share one."
    slopes = [~paths[rich].any(axis=1), *(paths[name] for name in rich)]
    x = np.column_stack([paths, *(data.O11 * some for some in slopes)]).astype(float)

    def equations(theta):
        chance = 1 / (1 + np.exp(-np.dot(x, np.asarray(theta)[4:])))
        means = [
            weights(data, *d)[1] * stays / chance * (y - theta[k]) for k, d in enumerate(REGIMES)
        ]
        return np.vstack([*means, *(x.T * (stays - chance))])

    stack = MEstimator(equations, init=[1.0] * (4 + x.shape[1]))
    stack.estimate(deriv_method="exact")
    found = ours(
        data.assign(Y=data.Y.where(stays)), method="ipw", dropout="weight", covariates=[["O11"]]
    )
    assert np.allclose(found.theta, stack.theta[:4], atol=1e-6)
    assert np.allclose(found.cov, stack.asymptotic_variance[:4, :4], atol=1e-5)


def test_the_multinomial_logit_matches_statsmodels():
    rng = np.random.default_rng(7)
    x, choice = sm.add_constant(rng.normal(size=(300, 2))), rng.integers(3, size=300)
    found = multinomial(x.T[None], (choice == np.c_[1:3])[None], np.ones((1, 300)))
    other = sm.MNLogit(choice, x).fit(disp=False)
    assert np.allclose(found.coefficients[0], other.params.T)
    assert np.allclose(found.inverse[0, 0], other.cov_params())


@pytest.mark.parametrize(
    ("right_weights", "right_models", "biased"),
    [(True, True, False), (True, False, False), (False, True, False), (False, False, True)],
)
def test_aipw_is_doubly_robust(right_weights, right_models, biased):
    """Both treatments depend on covariates, so the design's halves are the wrong weights."""
    rng, n = np.random.default_rng(8), 100_000
    x1, x2, r = rng.normal(size=n), rng.normal(size=n), rng.integers(2, size=n)
    a1, a2 = (np.where(rng.random(n) < expit(x), 1, -1) for x in (x1, x2))
    a2 = np.where(r == 0, a2, 0)
    y = x1 + x2 + 0.5 * a1 + 0.4 * a2 + rng.normal(size=n)
    frame = pd.DataFrame({"x1": x1, "x2": x2, "A1": a1, "R": r, "A2": a2, "Y": y})
    found = ours(
        frame,
        covariates=[["x1"], ["x2"]],
        probabilities="modelled" if right_weights else "design",
        working_models=["A1 + x1", "A1 + A2 + x1 + x2"] if right_models else ["A1", "A1 + A2"],
    )
    error = np.abs(found.theta - ADDITIVE @ [0, 0.5, 0.2]) / found.se
    assert error.min() > 10 if biased else error.max() < 4


def test_the_corrected_ipw_variance_is_the_delete_one_jackknife(data):
    small = data[:60]
    found = ours(small, variance="corrected")
    moves = np.array([ours(small.drop(index=i)).theta for i in small.index]) - found.theta
    assert np.allclose(found.cov / 60, moves.T @ moves)


def test_the_corrected_aipw_difference_in_one_stage_is_hc2(data):
    design = {"treatments": ["A1"], "A1": {"1": {}, "-1": {}}}
    found = analyze(data[:40], "Y", design=design, estimator=Estimator(covariates=[["O11", "O12"]]))
    ols = smf.ols("Y ~ I(A1 / 2) + O11 + O12", data[:40]).fit(cov_type="HC2")
    difference = found.contrast([1, -1]).iloc[0]
    assert (difference.estimate, difference.se) == pytest.approx(
        (ols.params.iloc[1], ols.bse.iloc[1])
    )


def test_codiacs_gives_its_sources_errors_and_degrees_of_freedom():
    found = analyze(
        shared("trials/codiacs.csv"),
        "Y",
        treatments=["A1", "A2"],
        tailoring="O2",
        estimator=Estimator(probabilities="observed"),
    )
    assert found.se == pytest.approx([1.11, 1.24, 0.64, 1.09, 6.03, 1.01, 6.08, 1.13], abs=0.0051)
    assert found.global_test().df == 5


@given(designs)
@settings(max_examples=10)
def test_aipw_without_covariates_is_ipw_with_observed_probabilities(design):
    trials = smartsim.load_scenario(design).generate(3000, Batch(2, seed=9))
    aipw = fit(trials, Estimator(method="aipw", probabilities="observed", variance="sandwich"))
    ipw = fit(trials, Estimator(probabilities="observed", variance="sandwich"))
    assert np.allclose(aipw.theta, ipw.theta, equal_nan=True)
    assert np.allclose(aipw.vcov, ipw.vcov)


@pytest.mark.parametrize("extra", [{}, {"probabilities": "modelled"}, {"working_models": None}])
def test_a_trial_gives_the_same_fit_alone_as_in_a_batch(extra):
    trials, estimator = DESIGN1.generate(120, Batch(5, seed=10)), Estimator(**PAPER | extra)
    together, alone = fit(trials, estimator), fit(trials.take(slice(3, 4)), estimator)
    assert np.allclose(together.theta[3], alone.theta[0], rtol=1e-12)
    assert np.allclose(together.vcov[3], alone.vcov[0], rtol=1e-12)


@pytest.mark.parametrize(("unit", "origin"), [(1e-6, 0), (1e6, 0), (1, 1e6)])
def test_units_origins_and_row_order_do_not_matter(data, unit, origin):
    usual = ours(data, covariates=DESIGN1.covariates, variance="corrected")
    moved = data.assign(Y=data.Y * unit + origin, O11=data.O11 / unit + origin)[::-1]
    found = ours(moved, covariates=DESIGN1.covariates, variance="corrected")
    assert np.allclose((found.theta - origin) / unit, usual.theta, atol=1e-6)
    assert np.allclose(found.best_set.margin / unit, usual.best_set.margin, atol=1e-6)


def test_a_covariate_that_only_the_rerandomised_have_is_enough(data):
    full = ours(data, covariates=DESIGN1.covariates)
    partial = ours(data.assign(O21=data.O21.where(data.R == 0)), covariates=DESIGN1.covariates)
    assert np.allclose(full.theta, partial.theta)


def test_a_redundant_covariate_is_left_out_with_a_notice(data):
    with pytest.warns(Notice, match="terms in twin, flat"):
        found = ours(data.assign(twin=2 * data.O11, flat=0.1), covariates=[["O11", "twin", "flat"]])
    assert np.allclose(found.theta, ours(data, covariates=[["O11"]]).theta)


def test_a_text_covariate_is_its_indicators(data):
    site = np.array(list("abc"))[data.id % 3]
    coded = data.assign(site=site, b=(site == "b") * 1, c=(site == "c") * 1)
    assert np.allclose(
        ours(coded, covariates=[["site"]]).cov, ours(coded, covariates=[["b", "c"]]).cov
    )


@pytest.mark.parametrize("method", ["ipw", "aipw"])
@pytest.mark.parametrize("probabilities", ["design", "observed"])
def test_a_regime_that_needs_an_empty_path_is_not_estimable(data, method, probabilities):
    rest = data[~((data.A1 == 1) & (data.A2 == -1))]
    with pytest.warns(Notice, match=r"Regime 3 is not estimable.*A1 = 1, R is 0, then A2 = -1"):
        found = ours(rest, method=method, probabilities=probabilities, variance="corrected")
    assert np.isnan(found.theta).tolist() == [False, False, True, False]
    assert found.best_set.in_best_set[2]
    assert found.pairs().estimate.isna().sum() == 3


def test_a_path_that_cannot_occur_is_not_missed():
    design = prototypical(end(1), end(0), end(5), rates=(1, 0.5))
    with pytest.warns(Notice, match="cannot tell them apart"):
        found = analyze(smartsim.simulate(design, 200, seed=1), "Y", design=design)
    assert found.theta[0] == pytest.approx(found.theta[1])
    assert found.best_set.in_best_set[0] == found.best_set.in_best_set[1]


@pytest.mark.parametrize(
    ("change", "settings", "cause"),
    [
        (lambda d: d.assign(Y=3), {}, "constant"),
        (lambda d: d.assign(Y=d.Y.where(d.id > 3)), {}, "3 of 400.*3 first lack the outcome"),
        (lambda d: d.assign(Y=(d.O11 > 0) * 1), {"covariates": [["O11"]]}, "separation"),
        (
            lambda d: d.assign(x=d.A1),
            {"covariates": [["x"]], "probabilities": "modelled"},
            "Separation",
        ),
        (lambda d: d, {"scale": "log-odds"}, "outcome of 0 or 1"),
        (lambda d: d, {"covariates": ["O11"]}, "one list of names for each stage"),
        (lambda d: d, {"covariates": [["O11"], ["O12"], ["O21"]]}, "3 lists"),
        (lambda d: d, {"covariates": [["A1"]]}, "in the design"),
        (lambda d: d, PAPER | {"working_models": ["O21", "A2"]}, "O21.*known by stage 1"),
        (lambda d: d, PAPER | {"working_models": ["A1 + R", "A2"]}, "R.*known by stage 1"),
        (lambda d: d, PAPER | {"working_models": ["Y ~ A1", "A2"]}, "right-hand side"),
        (lambda d: d, PAPER | {"working_models": ["A1 +* (", "A2"]}, "cannot be used"),
        (lambda d: d, PAPER | {"working_models": ["I(A1 * O11)", "A2"]}, "as a product"),
        (lambda d: d, PAPER | {"working_models": ["np.log(O11)", "A2"]}, "cannot be used"),
        (lambda d: d, {"msm": "A1 + A3"}, "A3"),
        (lambda d: d, {"msm": np.ones((3, 2))}, "3 rows"),
        (lambda d: d, {"msm": "1"}, "same mean"),
        (lambda d: d, {"msm": ADDITIVE[:, 1:]}, "no intercept"),
        (lambda d: d, {"variance": "jackknife"}, "Unknown variance"),
    ],
)
def test_what_cannot_be_analysed_is_refused_with_the_cause(data, change, settings, cause):
    with pytest.raises(InputError, match=cause):
        ours(change(data), **settings)


def test_an_additive_model_of_extend_has_rank_four():
    trial = smartsim.load_scenario("extend").generate(500, np.random.default_rng(11))
    additive = fit(trial, Estimator(msm="A1 + A2_yes + A2_no"))
    assert np.linalg.matrix_rank(additive.vcov[0], hermitian=True, tol=1e-9) == 4


def test_too_large_a_problem_is_refused_before_any_work():
    trial = smartsim.load_scenario("extend").generate(1, np.random.default_rng(0))
    huge = replace(trial, place=np.broadcast_to(0, (1, 10**8)))
    with pytest.raises(InputError, match="over the limit"):
        fit(huge, Estimator())


def test_an_impossible_risk_is_flagged_and_keeps_its_interval(data):
    success = (data.A1 == 1) | (data.A2 == 1)
    with pytest.warns(Notice, match="Regime 1 is estimated at a risk outside 0 to 1"):
        first = ours(data.assign(Y=success * 1), msm="A1 + A2").to_frame().loc[1]
    assert first.lower < first.estimate < first.upper


def test_rare_events_alone_are_not_blamed_on_covariates():
    rare = {"success": 0.05}
    level = {"R": {"yes": {"probability": 0.4, **rare}, "no": {"A2": {"p": rare, "q": rare}}}}
    design = smartsim.load_design({"treatments": ["A1", "A2"], "A1": {"a": level, "b": level}})
    trials = smartsim.load_scenario(design).generate(150, Batch(100, seed=12))
    assert not any("separation" in why for why in fit(trials, Estimator(method="aipw")).failures)


@pytest.mark.parametrize(("first", "bias"), [("X + A1", 0.125), ("X * A1", 0)])
def test_with_wrong_probabilities_the_first_model_must_suit_every_arm(first, bias):
    """In the arm that a regime does not start on, people keep their own second treatment."""
    rng, n = np.random.default_rng(13), 100_000
    x, r = rng.normal(size=n), rng.random(n) < 0.4
    a2 = rng.choice([-1, 1], n) * ~r
    a1 = np.where(rng.random(n) < expit(x), 1, -1)
    frame = pd.DataFrame(
        {"X": x, "A1": a1, "R": 1 * r, "A2": a2, "Y": x + a2 * x + rng.normal(size=n)}
    )
    found = ours(frame, covariates=[["X"]], working_models=[first, "X + A1 + A2 + A2:X"])
    assert np.abs(found.theta) == pytest.approx([bias] * 4, abs=0.025)
