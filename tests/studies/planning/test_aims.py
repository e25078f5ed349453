"""Each aim against published sizes, closed forms and simulation."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import smartsim
from estimators import Estimator, analyze
from estimators.inference import global_tests
from estimators.outcomes import fit
from smartsim import InputError, change_design, extend_summary, load_design, plan
from smartsim.design.changes import design_numbers

K = (stats.norm.ppf(0.975) + stats.norm.ppf(0.8)) ** 2


def standard(design, aim, d, r, **more):
    return plan(design, aim=aim, effect_size=d, response_rate=r, **more)


@pytest.mark.parametrize(
    ("design", "aim", "d", "more", "n"),
    [
        ("prototypical", "first-stage", 0.5, {}, 126),
        ("prototypical", "second-stage", 0.5, {}, 210),
        ("everyone", "second-stage", 0.5, {}, 210),
        ("one-arm", "second-stage", 0.5, {}, 419),
        ("everyone", "two-regimes", 0.3, {}, 698),
        ("prototypical", "two-regimes", 0.3, {}, 559),
        ("one-arm", "two-regimes", 0.3, {}, 454),
        ("prototypical", "two-regimes", 0.3, {"correlation": 0.3}, 508),
        ("prototypical", "two-regimes", 0.3, {"correlation": 0.6}, 358),
        ("prototypical", "two-regimes", 0.3, {"correlation": 0.8}, 201),
        # 558.14 / 0.8 = 697.7, where rounding twice would give 699.
        ("prototypical", "two-regimes", 0.3, {"attrition": 0.2}, 698),
    ],
)
def test_standard_sizes(design, aim, d, more, n):
    size = standard(design, aim, d, 0.4, **more).size()
    assert size.n_bound == size.n_exact == n


@given(st.floats(0.05, 2), st.floats(0, 0.95), st.floats(0, 0.95), st.floats(-0.9, 0.9))
def test_standard_designs_follow_the_textbook_formulas(d, r1, r2, rho):
    weights = {
        ("everyone", "first-stage"): 4,
        ("one-arm", "first-stage"): 4,
        ("prototypical", "second-stage"): 4 / (1 - (r1 + r2) / 2),
        ("one-arm", "second-stage"): 8 / (1 - r1),
        ("everyone", "two-regimes"): 8,
        ("prototypical", "two-regimes"): 2 * (2 - r1) + 2 * (2 - r2),
        ("one-arm", "two-regimes"): 2 * (2 - r1) + 2,
    }
    for (design, aim), weight in weights.items():
        n = (
            standard(design, aim, d, [r1, r2], correlation=rho)
            .aim.curves.size(0.8)
            .n_exact_unrounded
        )
        assert n == pytest.approx(K * weight * (1 - rho**2) / d**2)


@pytest.mark.parametrize(
    ("design", "delta"),
    [
        ("prototypical", [0, 1, 1, 1]),
        ("one-arm", [0, 1, 1]),
        ("everyone", [0, 1, 1, 2, 1, 1, 1, 1]),
    ],
)
def test_an_effect_size_is_the_best_regimes_lead(design, delta):
    planned = standard(design, "best-set", 0.3, [0.35, 0.6])
    assert planned.model.delta == pytest.approx(0.3 * np.array(delta))
    assert planned.aim.inferior == tuple(range(2, len(delta) + 1))


def binary(p1, p2, r1, r2):
    def arm(p, r):
        options = {"x": {"success": p}, "y": {"success": p}}
        return {"R": {"yes": {"probability": r, "success": p}, "no": {"A2": options}}}

    return {"treatments": ["A1", "A2"], "A1": {"a": arm(p1, r1), "b": arm(p2, r2)}}


def test_binary_sizes_are_on_the_log_odds_scale():
    design = binary(0.587882, 0.415539, 0.564750, 0.335621)
    assert plan(design, aim="two-regimes", regimes=(1, 3)).size().n_exact == 414
    n = plan(binary(0.6, 0.4, 0.5, 0.3), aim="first-stage").size().n_exact_unrounded
    assert n == pytest.approx(K * 4 / 0.24 / math.log(2.25) ** 2)


def test_binary_limits_are_stated():
    with pytest.raises(InputError, match="no log odds"):
        plan(binary(1, 0.4, 0.5, 0.3), aim="first-stage")
    assert plan(binary(0.6, 0.4, 0.5, 0.3), min_delta=0.2).effect(5).effect_recommended is None


def test_any_difference():
    keys = [key for key in design_numbers("everyone") if key.endswith("mean")]
    change = dict(zip(keys, range(1, 9), strict=True)) | {"*.sd": 10}
    change |= {"A1.therapy.R.no.probability": 0.3, "A1.medication.R.no.probability": 0.4}
    planned = plan("everyone", change=change, aim="any-difference", probabilities="observed")
    assert planned.size().n_exact == 278
    assert "5 degrees" in planned.aim.test


@pytest.mark.parametrize("method", ["ipw", "aipw"])
def test_rounding_adds_no_degrees_of_freedom(method):
    """EXTEND's model has three main effects, so three contrasts hold the whole test."""
    trial = extend_summary(method)
    contrasts = np.array([[1, -1] * 4, [1, 1, -1, -1] * 2, [1] * 4 + [-1] * 4])
    gaps = contrasts @ trial.theta
    signal = gaps @ np.linalg.solve(contrasts @ trial.cov @ contrasts.T, gaps)
    expected = stats.ncx2.sf(stats.chi2.ppf(0.95, 3), 3, 250 * signal)
    power = plan(cov=f"extend-{method}", aim="any-difference").power().exact
    assert power == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("tied", [1, 2])
def test_best_estimate_against_an_integral(tied):
    def chance(n):
        def density(z):
            leader = tied * stats.norm.pdf(z) * stats.norm.cdf(z) ** (tied - 1)
            return leader * stats.norm.cdf(z + 0.1 * math.sqrt(n)) ** (4 - tied)

        return integrate.quad(density, -9, 9)[0]

    planned = plan(cov=4 * np.eye(4), delta=[0] * tied + [0.2] * (4 - tied), aim="best-estimate")
    sizes = [10, 100, 1000]
    assert planned.power(sizes).exact == pytest.approx([chance(n) for n in sizes], abs=5e-4)
    assert chance(planned.size().n_exact_unrounded) == pytest.approx(0.8, abs=5e-4)
    with pytest.raises(InputError, match="luck"):
        planned.size(0.2)


def test_best_estimate_size():
    planned = plan(cov=4 * np.eye(4), theta=[0.2, 0, 0, 0], aim="best-estimate")
    assert planned.size().n_exact == 359


@pytest.mark.parametrize(
    ("design", "aim", "stage"),
    [
        (change_design("prototypical", {"A1.therapy.probability": 0.7}), "first-stage", 0),
        (change_design("prototypical", {"*.augment.probability": 0.3}), "second-stage", 2),
        (load_design("design2"), "second-stage", 2),
    ],
)
def test_stage_effects_have_their_power_in_simulated_trials(design, aim, stage):
    """Each trial compares plain group means, with its own estimated variances."""
    planned = plan(design, aim=aim)
    n, rng = planned.size().n_exact, np.random.default_rng(0)
    chance, mean, sd = np.array([(p.probability, p.mean, p.sd) for p in design.paths]).T
    path = rng.choice(len(chance), (2000, n), p=chance)
    y = rng.normal(mean[path], sd[path])
    option = np.array([p.history[stage][1] if len(p.history) > stage else "" for p in design.paths])
    groups = [(option == level)[path] for level in sorted(set(option) - {""})]
    means = np.array([y.mean(axis=1, where=g) for g in groups])
    precision = np.array([g.sum(axis=1) / y.var(axis=1, where=g, ddof=1) for g in groups])
    wald = (precision * (means - np.average(means, 0, precision)) ** 2).sum(axis=0)
    assert np.mean(wald > stats.chi2.ppf(0.95, len(groups) - 1)) == pytest.approx(0.8, abs=0.03)


def test_different_second_stage_options_are_never_pooled():
    with pytest.raises(InputError, match="several effects"):
        plan("everyone", aim="second-stage")
    # One fork, reached by 30%, with means 10 and 12 and SD 5.
    one = plan("everyone", aim="second-stage", among="a1=Therapy, R=no")
    assert one.size().n_exact_unrounded == pytest.approx(K * 4 * 25 / 2**2 / 0.3)


def test_means_that_cancel_to_rounding_error_are_no_effect():
    change = {"*.mean": 0, "A1.therapy.R.yes.mean": 1.5, "A1.therapy.R.no.*.mean": -1}
    for aim in ("first-stage", "any-difference", "best-estimate"):
        with pytest.raises(InputError, match="nothing to power for"):
            plan("prototypical", change=change, aim=aim)


@pytest.mark.parametrize("probabilities", ["design", "observed"])
def test_any_difference_plans_for_the_test_that_the_analysis_runs(probabilities):
    n = plan("everyone", aim="any-difference", probabilities=probabilities).size().n_exact
    scenario, rng = smartsim.load_scenario("everyone"), np.random.default_rng(1)
    estimator = Estimator(probabilities=probabilities, variance="sandwich")
    fits = (fit(scenario.generate(n, rng), estimator) for _ in range(1000))
    tests = [global_tests(one, scenario.design) for one in fits]
    assert np.median([test.df for test in tests]) == 5
    assert np.mean([test.p_value < 0.05 for test in tests]) == pytest.approx(0.8, abs=0.05)


@pytest.mark.parametrize("unit", np.linspace(4, 6, 11))
def test_a_rounded_singular_cov_sizes_the_global_test_as_its_design_does(unit):
    exact = plan("everyone", aim="any-difference", probabilities="observed").size().n_exact
    moments = smartsim.regime_moments("everyone", probabilities="observed")
    typed = {"cov": (moments.cov / unit**2).round(2), "theta": (moments.theta / unit).round(2)}
    assert plan(**typed, aim="any-difference").size().n_exact == pytest.approx(exact, rel=0.05)


def test_unequal_variances_are_not_taken_for_rounding():
    variances, theta = np.array([1, 1, 1e5]), np.array([0, 1, 100])
    signal = ((theta - np.average(theta, weights=1 / variances)) ** 2 / variances).sum()
    power = plan(cov=np.diag(variances), theta=theta, aim="any-difference").power(15).exact
    assert power == pytest.approx(stats.ncx2.sf(stats.chi2.ppf(0.95, 2), 2, 15 * signal))


def test_the_planned_stage_effect_is_the_one_that_the_analysis_reports():
    """The arms list their options in another order, and allocate them differently."""
    first = {"x": {"probability": 0.7, "mean": 1, "sd": 2}, "y": {"mean": 2, "sd": 2}}
    second = {"y": {"mean": 5, "sd": 1}, "x": {"mean": 4.5, "sd": 3}}
    design = {"treatments": ["A1", "A2"], "A1": {"a": {"A2": first}, "b": {"A2": second}}}
    effects = analyze(
        smartsim.simulate(design, 100_000, seed=1), "Y", design=design
    ).stage_effects()
    found = effects.iloc[1]
    assert (len(effects), found.estimate) == (2, pytest.approx(-0.75, abs=4 * found.se))
    size = plan(design, aim="second-stage").size().n_exact_unrounded
    assert size == pytest.approx(K * 100_000 * (found.se / 0.75) ** 2, rel=0.02)
