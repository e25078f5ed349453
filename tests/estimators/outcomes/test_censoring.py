"""Times to an event with covariates, and with weights for censoring."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

import smartsim
from estimators.outcomes import analysis_of, censoring, fit
from smartsim.design.changes import with_options
from smartsim.errors import Caution, collect_notices
from tests.hard_cases import HORIZON, censored_trials, rates

X = [["X"]]
WEIGHTED = {"covariates": X, "censoring": "weight"}


def plain_cox(people, grid):
    """Return the chance of passing each time. A person is (x, first time, last time, event)."""
    x = np.array([one[0] for one in people])
    x = (x - x.mean()) / x.std()
    at_risk = {t: np.array([a <= t <= b for _, a, b, _ in people]) for t in grid}
    failing = {t: np.array([b == t and event for *_, b, event in people]) for t in grid}

    def score(slope):
        risk = np.exp(slope * x)
        means = {t: np.average(x[on], weights=risk[on]) for t, on in at_risk.items() if on.any()}
        return sum((x[failing[t]] - mean).sum() for t, mean in means.items()) - slope

    risk = np.exp(optimize.brentq(score, -10, 10, xtol=1e-13) * x)
    return {
        t: (1 - failing[t].sum() / on.sum()) ** (risk / risk[on].mean()) if on.any() else x * 0 + 1
        for t, on in at_risk.items()
    }


def plain_values(data, summary):
    """Go back through each history's times, one person at a time."""
    time, event = data.time, (data.event == 1) & (data.time <= HORIZON)
    censored = (data.event == 0) & (time < HORIZON)
    value = (time.clip(upper=HORIZON) if summary == "rmst" else 1.0 - event).to_dict()
    decided = data.R.notna()
    for later in (True, False):
        entered, own = (decided, censored & decided) if later else (time > -1, censored & ~decided)
        grid = sorted({*time[own], *np.arange(1.0, HORIZON + 1)})

        def up(t, grid=grid):
            return next((g for g in grid if g >= t), HORIZON)

        for _, part in data[entered].groupby(["A1", "R", "A2"] if later else "A1", dropna=False):
            start = {i: up(part.decision[i] if later else 0) for i in part.index}
            last = {}
            for i in part.index:
                end = part.decision[i] if decided[i] and not later else HORIZON
                exposed = [t for t in grid if t <= min(end, up(time[i]))]
                last[i] = max(
                    (t for t in exposed if not (event[i] and t == up(time[i]))), default=-1
                )
            ids = [i for i in part.index if start[i] <= last[i]]
            stays = plain_cox([(part.X[i], start[i], last[i], own[i]) for i in ids], grid)
            lives = plain_cox(
                [(part.X[i], start[i], up(time[i]), event[i]) for i in part.index], grid
            )
            for k, i in enumerate(ids):
                expected = HORIZON if summary == "rmst" else 1
                for before, t in reversed(list(zip([0, *grid], grid, strict=False))):
                    if own[i] and t == last[i]:
                        value[i] = expected
                    elif start[i] <= t <= last[i]:
                        value[i] = expected + (value[i] - expected) / stays[t][k]
                    lived = lives[t][part.index.get_loc(i)]
                    at_event = (before + t) / 2 if summary == "rmst" else 0
                    expected = lived * expected + (1 - lived) * at_event
    return data.assign(Y=[value[i] for i in data.index])


def as_file(trials):
    return trials.to_frame().assign(decision=trials.randomized_at[1][0])


@pytest.mark.parametrize("summary", ["rmst", "survival"])
@pytest.mark.parametrize("case", ["c", "f"])
def test_weights_for_censoring_match_a_plain_twin(case, summary):
    trials, _ = censored_trials(case, (1, 160), np.random.default_rng(1), summary)
    data, how = as_file(trials), {"treatments": ["A1", "A2"], "tailoring": "R", "covariates": X}
    expected = smartsim.analyze(
        plain_values(data, summary), "Y", ended_early=True, probabilities="observed", **how
    )
    how |= {"event": "event", "horizon": HORIZON, "summary": summary, "censoring": "weight"}
    found = smartsim.analyze(data, "time", randomized_at=[0, "decision"], **how)
    np.testing.assert_allclose(found.theta, expected.theta, atol=1e-8)
    np.testing.assert_allclose(found.cov, expected.cov, atol=1e-6)


@pytest.mark.parametrize(
    ("censoring_model", "outcome_model"), [(X, X), ([[]], X), (X, [[]]), ([[]], [[]])]
)
def test_either_model_is_enough(censoring_model, outcome_model):
    trials, truth = censored_trials("c", (1, 150_000), np.random.default_rng(0))
    lists = {"covariates": outcome_model, "dropout_covariates": censoring_model}
    found = fit(trials, smartsim.Estimator(censoring="weight", **lists))
    errors = np.abs(found.theta[0] - truth) / np.sqrt(found.vcov[0].diagonal())
    assert errors.max() < 3 if X in lists.values() else errors.max() > 8


def test_gathering_the_times_of_censoring_changes_next_to_nothing(monkeypatch):
    trials = smartsim.load_scenario("survival").generate(3000, np.random.default_rng(0))
    estimator = smartsim.Estimator(censoring="weight")
    gathered = fit(trials, estimator)
    monkeypatch.setattr(censoring, "MOST_TIMES", 3000)
    gap = np.abs(fit(trials, estimator).theta - gathered.theta)
    assert 0 < gap.max() < 0.01 * np.sqrt(gathered.vcov[0].diagonal().min())


@pytest.mark.parametrize("options", [{"covariates": X}, WEIGHTED])
def test_a_batch_gives_each_trials_own_fit_and_its_curve_ends_there(options):
    trials, _ = censored_trials("f", (3, 300), np.random.default_rng(0), "survival")
    estimator, last = smartsim.Estimator(**options), trials.take(slice(2, 3))
    together, alone = fit(trials, estimator), fit(last, estimator)
    np.testing.assert_allclose(together.theta[2], alone.theta[0], atol=1e-9)
    course = analysis_of(last).course(last, estimator)
    np.testing.assert_allclose(course.estimates[[0, -1]], [np.ones(4), alone.theta[0]], atol=1e-9)


def test_aipw_with_no_covariate_is_kaplan_meier_with_the_observed_shares():
    trials, _ = censored_trials("a", (2, 200), np.random.default_rng(0))
    plain, augmented = (
        fit(trials, smartsim.Estimator(method=method, probabilities="observed"))
        for method in ("ipw", "aipw")
    )
    np.testing.assert_allclose(augmented.theta, plain.theta)


def test_a_covariate_saves_variance():
    trials, truth = censored_trials("a", (400, 400), np.random.default_rng(0))
    plain, adjusted = rates(trials, truth), rates(trials, truth, covariates=X)
    assert adjusted["sd"] ** 2 < 0.9 * plain["sd"] ** 2 and adjusted["covered"] > 0.92


@pytest.mark.parametrize("case", "bcef")
def test_weights_remove_the_bias_of_dependent_censoring(case):
    trials, truth = censored_trials(case, (200, 400), np.random.default_rng(0))
    weighted = rates(trials, truth, **WEIGHTED)
    assert weighted["bias"] < 0.2 < 0.35 < rates(trials, truth)["bias"]
    assert weighted["covered"] > 0.9


def cautions(trials, **options):
    found = []
    for b in range(len(trials.place)):
        one = trials.take(slice(b, b + 1))
        with collect_notices() as notices:
            analysis_of(one).note_fragile(one, smartsim.Estimator(**options))
        found.append(" ".join(x for x in notices if isinstance(x, Caution)))
    return found


@pytest.mark.parametrize(("case", "least", "most"), [("a", 0, 0.02), ("b", 0.9, 1), ("c", 0.5, 1)])
def test_uneven_censoring_draws_a_caution(case, least, most):
    trials, _ = censored_trials(case, (200, 400), np.random.default_rng(0))
    assert least <= np.mean(["Censoring differs" in x for x in cautions(trials)]) <= most


@pytest.mark.parametrize(("time", "doubted"), [(1, True), (3, False), (6, True)])
def test_a_wrong_time_of_randomisation_draws_a_caution(time, doubted):
    trials, _ = censored_trials("b", (1, 400), np.random.default_rng(0))
    trials = replace(trials, randomized_at=(np.zeros((1, 400)), np.full((1, 400), time)))
    assert ("contradicts the paths" in cautions(trials, censoring="weight")[0]) == doubted


def test_the_paths_show_their_events_and_censored_times():
    data = smartsim.simulate("survival", 300, seed=1)
    paths = smartsim.analyze(data, "time", event="event", design="survival").paths()
    assert paths.events.sum() == len(data.query("event == 1 and time <= 24"))
    assert paths.censored.sum() == len(data.query("event == 0 and time < 24")) > 0


def test_weights_need_the_times_of_randomisation_and_an_event():
    data = as_file(censored_trials("f", (1, 200), np.random.default_rng(0))[0])
    how = {"treatments": ["A1", "A2"], "tailoring": "R", "censoring": "weight"}
    with pytest.raises(smartsim.InputError, match="is for a time to an event"):
        smartsim.analyze(data.dropna(subset="R"), "time", **how)
    how |= {"event": "event", "horizon": HORIZON}
    with pytest.raises(smartsim.InputError, match="when each of A1, A2 was randomised"):
        smartsim.analyze(data, "time", **how)
    data["decision"] = data.decision.where(data.R == "no")
    with pytest.raises(smartsim.InputError, match="time of A2 is blank"):
        smartsim.analyze(data, "time", randomized_at=[0, "decision"], **how)


@pytest.mark.parametrize("clusters", [{}, {"cluster_size": 3, "icc": 0.1}])
def test_a_later_stages_effect_is_among_those_who_reached_it(clusters):
    change = {"survival.loss": 0.06, "*.time_to_decision": 6}
    design = with_options(smartsim.change_design("survival", change), **clusters)
    data = smartsim.simulate(design, 12_000, seed=0)
    plain, weighted = (
        smartsim.analyze(data, design=design, censoring=how, **design.kind.reading(design))
        for how in ("independent", "weight")
    )
    one, other = plain.stage_effects(), weighted.stage_effects()
    assert (np.abs(one.estimate - other.estimate) < 0.5 * one.se).all()
