"""The moments of clusters, visits and survival times, against formulas worked another way."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate

import smartsim
from smartsim.design.changes import with_options
from smartsim.outcomes.groupings.cluster_sizes import size_chances
from smartsim.outcomes.schedules import visit_moments
from tests.builders import as_kind, designs, end, prototypical, seeds


@given(st.floats(2, 500), st.floats(0.3, 2))
def test_cluster_sizes_have_the_stated_mean_and_variation(mean, cv):
    chances = size_chances(mean, cv)
    sizes = np.arange(1, len(chances) + 1)
    assert chances @ sizes == pytest.approx(mean, rel=1e-4)
    assert np.sqrt(chances @ (sizes - mean) ** 2) == pytest.approx(cv * mean, rel=2e-3)


@given(designs)
def test_clusters_of_one_are_people(design):
    clustered = with_options(design, cluster_size=1, icc=0.3)
    for probabilities in ("design", "observed"):
        ours, plain = (
            smartsim.regime_moments(x, probabilities=probabilities) for x in (clustered, design)
        )
        np.testing.assert_allclose(ours.cov, plain.cov, atol=1e-9)


def test_clusters_shrink_the_variance_within_paths_but_not_between_them():
    design = prototypical(end(3, 2), end(1, 2), end(1, 2), rates=(0.5, 0.5))
    cov = smartsim.regime_moments(with_options(design, cluster_size=10, icc=0.1, size_cv=0.5)).cov
    within, between = 4 * (0.1 * 1.25 + 0.9 / 10), 1.25 * 1
    assert cov[0, 0] == pytest.approx((0.5 * 2 + 0.5 * 4) * (within + between))


def test_a_simulated_file_has_the_stated_icc_and_sd():
    people = smartsim.simulate(smartsim.change_design("clustered", {"clusters.icc": 0.3}), 6000)
    residual = people["Y"] - people.groupby(["A1", "R", "A2"], dropna=False)["Y"].transform("mean")
    pairs = residual.groupby(people["cluster"])
    assert residual.std() == pytest.approx(5, rel=0.02)
    assert pairs.first().corr(pairs.last()) == pytest.approx(0.3, abs=0.04)


@pytest.mark.parametrize(("rho", "rate"), [(0, 0.4), (0.3, 0.4), (0.8, 0.6)])
def test_visits_give_seewalds_variances(rho, rate):
    design = prototypical(end(0), end(0), end(0), rates=(rate, rate))

    def variance(times):
        changed = with_options(design, times=times, randomized_at=[0, 1], correlation=rho)
        cov = smartsim.regime_moments(changed).cov
        return cov[0, 0] + cov[2, 2] - 2 * cov[0, 2]

    assert variance([0, 2]) == pytest.approx(4 * (1 - rho**2) * (2 - rate))
    sharp = 4 * (1 - rho) * (rho**2 + 4 * rho - rate * (2 * rho + 1) + 2) / (1 + rho)
    assert variance([0, 1, 2]) == pytest.approx(sharp)


@settings(max_examples=10)
@given(designs, seeds)
def test_no_visit_depends_on_a_later_treatment(design, seed):
    design = as_kind(design, "visits", seed)
    means, _ = visit_moments.by_path(design.kind.schedule, design)
    shares = design.consistent * design.by_place("tailoring_probability")
    by_regime = shares[:, : len(means)] @ means
    for t, stages in enumerate(design.kind.schedule.stages_before):
        so_far = {}
        for rule, mean in zip(design.rules, by_regime[:, t], strict=True):
            early = design.treatments[:stages]
            key = frozenset(x for x in rule.items() if design.nodes[x[0]].variable in early)
            assert so_far.setdefault(key, mean) == pytest.approx(mean)
    np.testing.assert_allclose(
        means[:, -1], [dict(p.branches[-1].outcome)["mean"] for p in design.paths], atol=1e-12
    )


@pytest.mark.parametrize("summary", ["rmst", "survival"])
@pytest.mark.parametrize("median", [2, 10, 300])
def test_one_stage_of_survival_has_kaplan_and_meiers_variance(summary, median):
    stated = {"horizon": 20, "summary": summary, "accrual": 15, "follow_up": 10, "loss": 0.02}
    arms = {"x": {"median": median}, "y": {"median": 5}}
    found = smartsim.regime_moments({"treatments": ["A"], "survival": stated, "A": arms})
    rate = np.log(2) / median

    def effect(u):
        end = np.exp(-rate * 20)
        return end if summary == "survival" else (np.exp(-rate * u) - end) / rate

    def integrand(u):
        return effect(u) ** 2 * rate * np.exp((rate + 0.02) * u) / min(1, (25 - u) / 15)

    assert found.theta[0] == pytest.approx(effect(0))
    variance = 2 * integrate.quad(integrand, 0, 20, points=[10])[0]
    assert found.cov[0, 0] == pytest.approx(variance, rel=3e-4)
