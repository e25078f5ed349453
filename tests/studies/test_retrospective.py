"""Retrospective power, its bootstrap, and the report that shows them."""

import base64
import itertools
import re
from collections import Counter
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import estimators
import smartsim
import studies
from studies import bootstrap

DATA = smartsim.simulate("design1", 150, seed=3)
AIPW = estimators.Estimator(covariates=[["O11", "O12"], ["O21", "O22"]])


def analysis_of(data=DATA, **options):
    return estimators.analyze(data, "Y", design="design1", estimator=AIPW, **options)


def test_extend_has_the_published_power_and_matching_curves():
    trial = smartsim.extend_summary("aipw")
    result = studies.retrospective_power(trial, 2)
    assert (result.bound, result.exact) == pytest.approx((0.460, 0.627), abs=0.002)
    assert (result.n_bound, result.n_exact) == pytest.approx((484, 372), abs=2)
    delta = smartsim.distance_from_best(trial.theta, lower_is_better=True)
    for x, *powers in result.curves["min_delta"].to_numpy():
        direct = smartsim.power(trial.cov, delta, x, 250)
        assert powers == pytest.approx([direct.bound, direct.exact], abs=0.002)
    x, *powers = result.curves["uniform_effect"].iloc[55]
    direct = smartsim.power(trial.cov, x * (delta > 0), x, 250)
    assert powers == pytest.approx([direct.bound, direct.exact], abs=0.002)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(2, 8), st.integers(0, 10**6))
def test_quick_sizes_are_close_to_the_full_ones(regimes, seed):
    rng = np.random.default_rng(seed)
    factor, delta = rng.normal(size=(regimes, regimes + 2)), np.r_[0, 1, rng.random(regimes - 2)]
    full = smartsim.sample_size(factor @ factor.T, delta, 0.6)
    quick = bootstrap.quick_sizer(factor @ factor.T, 0.8, 0.05)(delta, delta >= 0.6)
    assert quick == pytest.approx([full.n_bound_unrounded, full.n_exact_unrounded], rel=0.025)


def test_intervals_match_normal_theory_for_two_arms():
    # n is proportional to s² / Δ², and log s² has the standard error √(2 / n).
    n, rng = 2000, np.random.default_rng(0)
    data = {"A": np.arange(n) % 2, "Y": np.arange(n) % 2 * 0.5 + rng.normal(size=n)}
    analysis = estimators.analyze(data, "Y", treatments="A")
    result = studies.retrospective_power(analysis, 0.1, resamples=600)
    gap, z = np.ptp(analysis.theta), stats.norm.ppf([0.95, 0.8]).sum()
    assert result.n_bound == pytest.approx(z**2 * np.trace(analysis.cov) / gap**2, abs=1.1)
    held, moved = result.bootstrap.effects_held, result.bootstrap.effects_resampled
    assert result.n_at_min_delta == pytest.approx(z**2 * np.trace(analysis.cov) / 0.01, rel=0.005)
    frame = result.to_frame()["bound"]
    assert tuple(frame[["n_lower_effects_held", "n_upper_effects_held"]]) == held.n_bound
    assert "lucky" in str(result) and f"{result.n_at_min_delta:,}" in str(result)
    for interval, variance in ((held, 2 / n), (moved, 2 / n + 16 / n / gap**2)):
        width = np.ptp(np.log(interval.n_bound))
        assert width == pytest.approx(2 * 1.96 * np.sqrt(variance), rel=0.2)


def test_only_the_seed_changes_the_bootstrap():
    def boot(data, min_delta=0.1, seed=0, **options):
        analysis = analysis_of(data, **options)
        return studies.retrospective_power(analysis, min_delta, resamples=100, seed=seed).bootstrap

    first = boot(DATA)
    assert boot(DATA.sample(frac=1, random_state=1)) == first
    assert boot(DATA.assign(Y=-1024 * DATA.Y), 0.1 * 1024, lower_is_better=True) == first
    assert boot(DATA, seed=1) != first


def test_text_covariates_and_ties_do_not_bring_row_order_in():
    data = DATA.assign(Y=DATA.Y.round(), site=np.where(DATA.O11 > 0, "north", "south"))
    estimator, found = estimators.Estimator(covariates=[["site"]]), []
    for rows in (data, data[::-1]):
        trial = estimators.analyze(rows, "Y", design="design1", estimator=estimator).trials
        rng = np.random.default_rng(0)
        refits = bootstrap.refits(trial, estimator, np.ones(4, bool), 5, rng, Counter())
        found.append([cov for _, cov, _ in refits])
    np.testing.assert_allclose(*found, atol=1e-9)


@pytest.mark.parametrize(
    ("design", "n", "outcome", "columns"),
    [
        ("clustered", 120, "Y", {"cluster": "cluster"}),
        ("visits", 400, ["Y0", "Y1", "Y2", "Y3"], {}),
        ("survival", 400, "time", {"event": "event"}),
    ],
)
def test_what_was_randomised_is_resampled(design, n, outcome, columns):
    data, found = smartsim.simulate(design, n, seed=1), []
    for rows in (data, data.sample(frac=1, random_state=0)):
        fit = estimators.analyze(rows, outcome, design=design, **columns)
        rng = np.random.default_rng(0)
        refits = bootstrap.refits(fit.trials, fit.estimator, np.ones(4, bool), 150, rng, Counter())
        found.append([theta for theta, *_ in refits])
    np.testing.assert_allclose(*found)
    np.testing.assert_allclose(np.std(found[0], axis=0), fit.se, rtol=0.25)
    result = studies.retrospective_power(fit, 1, resamples=100)
    low, high = result.bootstrap.effects_held.n_bound
    assert result.n == n and low < result.n_bound < high


def test_every_resample_is_accounted_for():
    thin = DATA.drop(DATA.index[(DATA.A1 == "1") & (DATA.A2 == "1")][1:])
    analysis = estimators.analyze(thin, "Y", design="design1")
    result = studies.retrospective_power(analysis, 0.9 * np.ptp(analysis.theta), resamples=300)
    boot, failed = result.bootstrap, sum(result.bootstrap.failures.values())
    assert failed / 300 == pytest.approx(np.exp(-1), abs=0.09)  # One person is left out so often.
    assert boot.effects_held.answered == 300 - failed
    assert boot.none_inferior > 0
    assert boot.effects_resampled.answered == 300 - failed - boot.none_inferior
    assert any(f"{failed} of 300 resamples" in notice for notice in result.notices)


def test_the_report_is_self_contained_and_shows_labels_as_typed(tmp_path):
    label, file = "<b>$x$</b>", tmp_path / "report.html"
    data = DATA.assign(A1=DATA.A1.replace({"1": label})).rename(columns={"Y": "<i>Y"})
    data.loc[0, "<i>Y"] = np.nan
    estimator = estimators.Estimator(dropout="complete-cases")
    analysis = estimators.analyze(
        data, "<i>Y", treatments=["A1", "A2"], tailoring="R", estimator=estimator
    )
    power = studies.retrospective_power(analysis, 0.01, resamples=0)
    studies.save_report(analysis, file)
    studies.save_report(analysis, file, retrospective=power, command="run <script>")
    page = file.read_text(encoding="utf-8")
    assert not re.search(r"<b>|<i>|<script|<link|https?:|src=\"(?!data:)", page)
    for words in ("&lt;b&gt;$x$&lt;/b&gt;", "records are incomplete", "no evidence", "run &lt;"):
        assert words in page
    images = [base64.b64decode(x) for x in re.findall(r'base64,([^"]+)', page)]
    diagram, forest, curves = ("".join(ElementTree.fromstring(x).itertext()) for x in images)
    assert label in diagram and label in forest and "Uniform effect" in curves


def test_the_forest_plot_marks_the_set_and_keeps_labels_apart():
    arms = [f"{'a long name ' * 5}{k}" for k in range(4)]
    rows = list(itertools.product(arms, "wxyz", range(5)))
    data = pd.DataFrame(rows, columns=["A1", "A2", "Y"])
    analysis = estimators.analyze(
        data.assign(Y=data.Y + data.index / 8), "Y", treatments=["A1", "A2"]
    )
    figure, kept = analysis.plot(), analysis.best_set.in_best_set
    squares, circles = figure.axes[0].lines
    np.testing.assert_allclose(squares.get_xdata(), analysis.theta[kept])
    np.testing.assert_allclose(circles.get_xdata(), analysis.theta[~kept])
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in figure.axes[0].get_yticklabels()]
    assert all(a.y0 >= b.y1 and a.x0 >= 0 for a, b in itertools.pairwise(boxes))


def test_a_finished_trial_and_a_pilot_get_the_allowance_of_a_plan():
    design = smartsim.change_design("prototypical", {"*.sd": 1.2})
    planned = smartsim.plan(design, min_delta=1.5)
    size = planned.size()
    analysis = smartsim.analyze(smartsim.simulate(design, 3000, seed=1), "Y", design=design)
    after = smartsim.retrospective_power(analysis, 1.5, resamples=0)
    pilot = smartsim.size_from_pilot(analysis, planned.model.delta, 1.5, resamples=100)
    assert size.n_recommended - size.n_bound > 5
    for found in (after, pilot):
        allowance = found.n_recommended - found.n_bound
        assert allowance == pytest.approx(size.n_recommended - size.n_bound, abs=3)
    published = smartsim.retrospective_power(smartsim.extend_summary(), 2)
    assert published.n_recommended == published.n_bound
