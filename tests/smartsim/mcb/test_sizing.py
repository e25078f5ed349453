import numpy as np
import pytest
from builders import random_cov, seeds
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats
from shared_files import reference, shared

import smartsim
from estimators import best_set
from smartsim import InputError, Notice

CASES = [
    "extend_ipw",
    "extend_aipw",
    "identity6",
    "two_blocks",
    "prototypical_design_probabilities",
    "prototypical_observed_probabilities",
    "design1",
    "design2",
    "design2-as-printed",
]


def question(name):
    case = reference(name)
    if name.startswith("extend"):
        cov = np.loadtxt(shared(f"reference/{name}.csv"), delimiter=",")
    else:
        cov = np.eye(6) if name == "identity6" else case.get("cov", case.get("cov_aipw"))
    delta = case.get("delta") or smartsim.distance_from_best(
        case["theta"], lower_is_better=name.startswith("extend")
    )
    return case, (cov, delta, case["min_delta"])


def random_question(seed, regimes=5, rank=3):
    delta = np.r_[0, np.random.default_rng(seed).uniform(0.05, 1, regimes - 1)]
    return random_cov(seed, regimes, rank), delta, np.median(delta)


def plain_power(cov, delta, min_delta, n, critical, draws=200_000):
    """Apply the definition of the set to simulated estimates."""
    rng = np.random.default_rng(0)
    theta = rng.multivariate_normal(-delta, cov / n, draws, method="eigh")
    sd = np.sqrt(np.add.outer(np.diag(cov), np.diag(cov)) - 2 * cov)
    beaten = theta[:, None, :] - theta[:, :, None] > critical[:, None] * sd / np.sqrt(n) + 1e-9
    inferior = beaten[:, delta >= min_delta]
    return inferior[:, :, delta.argmin()].all(1).mean(), inferior.any(2).all(1).mean()


@pytest.mark.parametrize("name", CASES)
def test_reference_cases(name):
    case, inputs = question(name)
    power, size = smartsim.power(*inputs, case["n"]), smartsim.sample_size(*inputs)
    assert power.critical_values == pytest.approx(case["critical_values"], abs=0.002)
    assert (power.bound, power.exact) == pytest.approx((case["bound"], case["exact"]), abs=0.002)
    assert size.n_bound_unrounded == pytest.approx(case["n_bound"], rel=0.005)
    assert size.n_exact_unrounded == pytest.approx(case["n_exact"], rel=0.005)
    assert size.n_bound == np.ceil(size.n_bound_unrounded)


def test_identity_critical_values_match_the_reference():
    for count, value in reference("identity_critical_value_by_regime_count").items():
        found = smartsim.critical_values(np.eye(int(count)))
        assert found == pytest.approx(value, abs=0.002 if int(count) <= 8 else 0.005)


@pytest.mark.parametrize("alpha", [0.001, 0.05, 0.3])
@pytest.mark.parametrize("regimes", [3, 6])
def test_independent_regimes_match_a_one_dimensional_integral(regimes, alpha):
    sd = np.linspace(1, 2, regimes)

    def kept(c):
        limit = c * np.hypot(sd[0], sd[1:])
        below = lambda z: stats.norm.pdf(z) * stats.norm.cdf((sd[0] * z + limit) / sd[1:]).prod()  # noqa: E731
        return integrate.quad(below, -9, 9)[0]

    exact = optimize.brentq(lambda c: kept(c) - 1 + alpha, 0, 6)
    assert smartsim.critical_values(np.diag(sd**2), alpha)[0] == pytest.approx(exact, abs=0.002)


@pytest.mark.parametrize("method", ["ipw", "aipw"])
def test_the_bundled_extend_summaries_give_the_published_sets(method):
    case, (cov, _, _) = question(f"extend_{method}")
    trial = smartsim.extend_summary(method)
    assert np.array_equal(trial.cov, cov)
    assert trial.theta.tolist() == case["theta"]
    with pytest.warns(Notice, match="clipped"):
        found = best_set(trial.theta, trial.cov, trial.n, lower_is_better=True)
    assert (np.flatnonzero(~found.in_best_set) + 1).tolist() == case["excluded"]


def test_two_regimes_are_a_one_sided_z_test():
    cov, sd = [[4, 1], [1, 2]], 2
    power = smartsim.power(cov, [0, 0.5], 0.5, [20, 80])
    assert power.exact == pytest.approx(
        stats.norm.cdf(0.5 * np.sqrt([20, 80]) / sd - 1.644854), abs=1e-4
    )
    size = smartsim.sample_size(cov, [0, 0.5], 0.5, power=0.9, attrition=0.2)
    assert size.n_exact_unrounded == pytest.approx((2.926405 * sd / 0.5) ** 2 / 0.8, rel=2e-4)


@given(seeds, st.integers(1, 5), st.sampled_from([1, 4, 30, 200]), st.sampled_from([0.05, 0.4]))
@settings(max_examples=15)
def test_power_matches_the_definition_applied_to_draws(seed, rank, n, alpha):
    inputs = random_question(seed, rank=rank)
    power = smartsim.power(*inputs, n, alpha)
    plain = plain_power(*inputs, n, power.critical_values)
    assert (power.bound, power.exact) == pytest.approx(plain, abs=0.005)
    assert power.exact >= power.bound


@given(seeds, st.sampled_from([0.5, 0.8, 0.95]))
def test_the_size_is_the_first_that_reaches_the_power(seed, target):
    inputs = random_question(seed)
    size = smartsim.sample_size(*inputs, target)
    for kind in ("bound", "exact"):
        n = getattr(size, f"n_{kind}")
        before, at = getattr(smartsim.power(*inputs, [max(n - 1, 1), n]), kind)
        assert at >= target - 1e-5
        assert before < target or n == 1


@given(seeds, st.sampled_from([1e-6, 1e6]))
@settings(max_examples=10)
def test_neither_the_unit_nor_the_order_matters(seed, unit):
    cov, delta, min_delta = random_question(seed)
    usual = smartsim.sample_size(cov, delta, min_delta).n_exact_unrounded
    scaled = smartsim.sample_size(cov * unit**2, delta * unit, min_delta * unit)
    assert scaled.n_exact_unrounded == pytest.approx(usual, rel=1e-5)
    flipped = smartsim.sample_size(cov[::-1, ::-1], delta[::-1], min_delta)
    assert flipped.n_exact_unrounded == pytest.approx(usual, rel=0.005)


def test_the_bound_does_not_depend_on_which_tied_best_regime_comes_first():
    one = smartsim.power(np.diag([1, 9, 1]), [0, 0, 1], 1, 15)
    other = smartsim.power(np.diag([9, 1, 1]), [0, 0, 1], 1, 15)
    assert one.bound == pytest.approx(other.bound, abs=0.002)


def test_a_regime_on_the_threshold_counts_despite_floating_point():
    delta = smartsim.distance_from_best([0.3, 0.1])
    assert delta[1] < 0.2
    assert smartsim.sample_size(np.eye(2), delta, 0.2).n_exact == 310


def test_regimes_that_cannot_differ_act_as_one():
    twins = [[1, 1, 0], [1, 1, 0], [0, 0, 1]]
    single = smartsim.power(np.eye(2), [0, 0.5], 0.5, 40).exact
    assert smartsim.power(twins, [0, 0, 0.5], 0.5, 40).exact == pytest.approx(single, abs=1e-3)
    assert smartsim.power(twins, [0.5, 0.5, 0], 0.5, 40).exact == pytest.approx(single, abs=1e-3)


@given(st.floats(-0.3, 0.9), st.floats(0.01, 0.09), st.floats(0.5, 3))
@settings(max_examples=15)
def test_exchangeable_power_rises_with_correlation_and_falls_with_variance(rho, step, variance):
    n = 200 * (1 - rho) * variance  # Keeps the power away from 0 and 1.

    def power(rho, variance):
        cov = variance * ((1 - rho) * np.eye(4) + rho)
        return smartsim.power(cov, [0, 0.1, 0.25, 0.3], 0.25, n).bound

    assert power(rho + step, variance) > power(rho, variance) > power(rho, variance * 1.1)


def test_standardised_effects_are_in_units_of_each_difference():
    cov, effects = np.diag([1.0, 3, 8]), np.array([0, 0.2, 0.3])
    standard = smartsim.power(cov, effects, 0.2, 100, standardized=True)
    assert standard.bound == smartsim.power(cov, effects * [0, 2, 3], 0.4, 100).bound


def test_monte_carlo_agrees_within_its_own_error_which_is_honest():
    inputs = random_question(1)
    exact = smartsim.sample_size(*inputs).n_bound_unrounded
    runs = [
        smartsim.sample_size(*inputs, method="monte-carlo", draws=50_000, seed=k) for k in range(30)
    ]
    sizes = [run.n_bound_unrounded for run in runs]
    error = np.mean([run.n_bound_mcse for run in runs])
    assert 0.65 < np.std(sizes, ddof=1) / error < 1.4
    assert np.mean(sizes) == pytest.approx(exact, abs=error)


def test_the_nearest_exchangeable_matrix_averages_within_blocks():
    cov = random_cov(2, 5, 5)
    near = smartsim.nearest_exchangeable(cov, blocks=[1, 2, 2, 3, 2])
    members = [1, 2, 4]
    assert near[4, 4] == pytest.approx(np.diag(cov)[members].mean())
    assert near[1, 2] == pytest.approx((cov[1, 2] + cov[1, 4] + cov[2, 4]) / 3)
    assert near[4, 0] == pytest.approx(cov[0, members].mean())
    assert near[0, 3] == cov[0, 3]
    assert len(np.unique(smartsim.nearest_exchangeable(cov))) == 2


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"cov": [[1, 2], [2, 1]]}, "eigenvalue -1"),
        ({"cov": [[1, 0.2], [0.3, 1]]}, "not symmetric"),
        ({"cov": [[1, np.nan], [np.nan, 1]]}, "NaN"),
        ({"cov": [[1, 0, 0], [0, 1, 0]]}, "square"),
        ({"cov": [[1, 0], [0]]}, "equal length"),
        ({"cov": [[0, 0], [0, 0]]}, "all zero"),
        ({"cov": [[1000, 0], [0, -1]]}, "negative variance"),
        ({"delta": [0, 1, 1]}, "length 3"),
        ({"delta": [1, 2]}, "0 for the best"),
        ({"delta": [0, -1]}, "never negative"),
        ({"delta": [0, 0]}, "same mean"),
        ({"min_delta": 2}, "No regime is inferior"),
        ({"min_delta": 0}, "above 0"),
        ({"power": 1}, "at most 0.999"),
        ({"power": 0.01}, "above 0.05"),
        ({"alpha": 5}, "below 0.5"),
        ({"attrition": 1}, "below 1"),
        ({"method": "montecarlo"}, "Did you mean 'monte-carlo'"),
    ],
)
def test_a_question_with_no_answer_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        smartsim.sample_size(**{"cov": np.eye(2), "delta": [0, 1], "min_delta": 1} | change)
