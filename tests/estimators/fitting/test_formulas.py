"""Formulas, against columns made by hand or by patsy."""

import numpy as np
import pandas as pd
import patsy
import pytest
from builders import Batch
from hypothesis import given, settings
from hypothesis import strategies as st

import smartsim
from estimators import Estimator, analyze
from estimators.outcomes import fit
from smartsim import InputError

DOSES = [1.0, 2.0, 4.0, 8.0]
DOSING = {"treatments": ["dose"], "dose": {f"{dose:g}": {} for dose in DOSES}}


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(1), 200
    dose, x, z = rng.choice(DOSES, n), rng.uniform(1, 5, n), rng.normal(size=n)
    site = rng.choice(list("abc"), n)
    y = np.sin(2 * x) + x * np.log(dose) + z + (site == "b") + rng.normal(size=n)
    return pd.DataFrame({"dose": dose, "x": x, "z": z, "site": site, "Y": y})


def ours(data, formula, covariates=("x", "z", "site"), **more):
    estimator = Estimator(covariates=[covariates], working_models=[formula], **more)
    return analyze(data, "Y", design=DOSING, estimator=estimator).theta


def by_patsy(data, formula):
    """AIPW in one stage. patsy keeps each transform's state when it predicts."""
    x = patsy.dmatrix(formula, data)
    beta = np.linalg.lstsq(x, data.Y)[0]
    means = []
    for dose in DOSES:
        q = patsy.dmatrix(x.design_info, data.assign(dose=dose)) @ beta
        means.append(np.mean(q + 4 * (data.dose == dose) * (data.Y - q)))
    return means


@pytest.mark.parametrize(
    ("formula", "twin"),
    [
        ("dose + bs(x, df=4)", None),
        ("dose * cr(x, df=4)", None),
        ("dose + cc(x, df=4)", None),
        ("dose * poly(x, 3)", "dose * (x + I(x**2) + I(x**3))"),
        ("dose + dose:center(x)", None),
        ("dose + dose:scale(x)", "dose + dose:standardize(x)"),
        ("center(dose):x", None),
        ("scale(dose):x + z", "standardize(dose):x + z"),
        ("poly(dose, 2) * x", "(dose + I(dose**2)) * x"),
        ("bs(dose, df=2, degree=1):z + x", None),
        ("I(center(dose)**2):center(x)", None),
        ("np.log(dose) * np.sqrt(x) + I(x * z)", None),
        ("C(dose) * x + site", None),
        ("dose + site:x", None),
        ("dose + C(site, contr.sum) * z", "dose + site * z"),
        ("dose + C(x > 3):site", None),
        ("(dose + x + z)**2", None),
        ("dose * x - x", None),
        ("0 + dose + x", None),
        ("dose + site / x", None),
        ("dose + {x**2} + Q('z')", "dose + I(x**2) + z"),
        ("dose + I(x > x.median())", None),
    ],
)
def test_every_term_is_used_and_keeps_its_fitted_state(data, formula, twin):
    assert np.allclose(ours(data, formula), by_patsy(data, twin or formula), atol=1e-7)


NAMES = ["C", "I", "lag", "np", "bs", "lambda", "Trt.1", "Age, years", "a b", "2nd", "x²", "it's"]


@pytest.mark.parametrize("name", NAMES)
def test_a_covariate_may_have_any_name(data, name):
    formula = "dose * {0} + bs({0}, df=4):C(site) + I(np.log({0})**2)"
    usual, renamed = ours(data, formula.format("x")), data.rename(columns={"x": name})
    for written in (name, f"`{name}`"):
        assert np.allclose(ours(renamed, formula.format(written), [name, "site"]), usual)


@given(
    st.text("aC1 .,-+*:()[]~|'\"%=#\\é", min_size=1, max_size=6).filter(lambda x: x == x.strip())
)
@settings(max_examples=20)
def test_backticks_take_any_name(data, name):
    found = ours(data.rename(columns={"x": name}), f"dose * I(`{name}`**2)", [name])
    assert np.allclose(found, by_patsy(data, "dose * I(x**2)"))


@pytest.mark.parametrize("name", ["Trt.1", "first dose", "C", "np"])
@pytest.mark.parametrize("msm", ["{}", "`{}`", "center({})", "poly({}, 1)"])
def test_a_structural_model_takes_any_name_and_transform(data, name, msm):
    def theta(column, formula):
        renamed = data.rename(columns={"dose": column})
        return analyze(renamed, "Y", treatments=[column], estimator=Estimator(msm=formula)).theta

    line = np.polyval(np.polyfit(data.dose, data.Y, 1), DOSES)
    assert np.allclose(theta(name, msm.format(name)), line)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("dose + x**2", r"I\(x\*\*2\)"),
        ("dose + x:x", r"I\(x\*\*2\)"),
        ("dose + I(x^2)", r"I\(x\*\*2\)"),
        ("dose + C(site, levels=range(10**9))", "limit is 500"),
        ("dose + 2", "not a term"),
        ("dose + I(3)", "uses no column"),
        ("dose + age", "uses age"),
        ("dose + bs(age, df=4)", "uses age"),
        ("dose + ns(x)", "no function ns"),
        ("dose + (1 | site)", "incorrectly used"),
        ("dose | site", "no meaning"),
        ("dose + lag(x)", "undefined"),
        ("dose + x.mean()", "cannot be used"),
        ("dose + np.log(z)", "undefined"),
        ("I(dose - dose.mean()):x", "other people's treatments"),
        ("dose + C(site, levels=['a', 'b'])", "leave out c"),
        ("poly(dose, 4)", "below the number of values"),
        ("dose + bs(x, df=10**9)", "limit is 50"),
        ("dose + C(x):C(z)", "limit is 500"),
        ("*".join(f"I(x**{k})" for k in range(1, 40)), "over 256 terms"),
    ],
)
def test_what_cannot_be_used_is_refused(data, formula, cause):
    with pytest.raises(InputError, match=cause):
        ours(data, formula)


@pytest.mark.parametrize(
    "formula", ["A1 + I(O11**2)", "center(A1):O11", "A1 * bs(O11, df=4)", "A1 + C(O11.round())"]
)
def test_a_trial_gives_the_same_fit_alone_as_in_a_batch(formula):
    trials = smartsim.load_scenario("design1").generate(120, Batch(4, seed=2))
    estimator = Estimator(covariates=[["O11"]], working_models=[formula, f"{formula} + A2"])
    together = fit(trials, estimator)
    for b in range(4):
        alone = fit(trials.take(slice(b, b + 1)), estimator)
        assert np.allclose(together.theta[b], alone.theta[0])
        assert np.allclose(together.vcov[b], alone.vcov[0])


@pytest.mark.parametrize(
    ("formula", "idle"), [("dose + bs(x, df=4)", "z, site"), ("dose:z + site + poly(x, 2)", None)]
)
def test_a_covariate_that_no_formula_uses_is_named(data, formula, idle):
    options = {"covariates": [["x", "z", "site"]], "working_models": [formula]}
    notices = analyze(data, "Y", design=DOSING, **options).notices
    assert [f"not adjusted for {idle}, which" in x for x in notices] == [True] * bool(idle)
