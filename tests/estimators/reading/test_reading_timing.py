"""Covariates that came after a treatment are found, and records may end before their paths do."""

import numpy as np
import pytest
from made_up import DESIGN, people, read
from scipy import stats
from shared_files import shared

from estimators.reading import timing
from smartsim import Estimator, analyze
from smartsim.errors import Caution, InputError, collect_notices

FRAME = people(300)
NOISE = np.random.default_rng(1).normal(size=300)


def cautions(data, stages, **options):
    trials, _ = read(data, covariates=[name for names in stages for name in names], **options)
    with collect_notices() as notices:
        timing.check_timing(trials, stages)
    assert all(isinstance(notice, Caution) for notice in notices)
    return notices


@pytest.mark.parametrize(
    ("aspect", "values"),
    [
        ("its level", NOISE + FRAME.A1),
        ("its spread", NOISE * (1 + 3 * FRAME.A1)),
        ("its categories", np.where(NOISE + FRAME.A1 > 0.5, "adherent", "not")),
        ("how often it is missing", np.where(NOISE + FRAME.A1 > 1, np.nan, NOISE[::-1])),
    ],
)
def test_a_covariate_that_follows_the_first_treatment(aspect, values):
    frame = FRAME.assign(base=NOISE[::-1], late=values)
    (caution,) = cautions(frame, [["base", "late"], []])
    assert caution.startswith("late is listed as known before A1") and aspect in caution
    assert not cautions(frame, [["base"], ["late"]])


def test_a_covariate_that_follows_the_last_treatment():
    (caution,) = cautions(FRAME.assign(late=NOISE + 1.5 * FRAME.A2.fillna(0)), [[], ["late"]])
    assert "before A2" in caution and caution.endswith(": leave it out.")


def test_a_cluster_counts_once():
    frame = people(12).assign(school=range(12), roll=range(12)).sort_values("school")
    frame = frame.assign(roll=frame.roll + 4 * frame.A1).loc[frame.index.repeat(30)]
    assert cautions(frame, [["roll"], []])
    assert not cautions(frame, [["roll"], []], cluster="school")


def test_the_statistics_are_scipys():
    values, arms = (3 * NOISE).round(), np.arange(300) % 3
    level, _ = timing._compare(values, arms)
    assert level[1] == pytest.approx(stats.kruskal(*(values[arms == a] for a in range(3)))[0])
    ((_, statistic, degrees),) = timing._compare(np.sign(values).astype(str).astype(object), arms)
    pearson = stats.chi2_contingency(stats.contingency.crosstab(np.sign(values), arms).count)
    assert (statistic, degrees) == pytest.approx((pearson.statistic, pearson.dof))


@pytest.mark.parametrize(
    ("file", "outcome", "tailoring", "stages"),
    [
        ("adhd", "Y", "R", [["O11", "O12", "O13", "O14"], ["O21", "O22"]]),
        ("autism", "Y", "R", [["O11", "O12"], ["O21", "O22"]]),
        (
            "bmi",
            "month12BMI",
            None,
            [["gender", "race", "parentBMI", "baselineBMI"], ["month4BMI"]],
        ),
    ],
)
def test_public_trials_draw_no_alarm(file, outcome, tailoring, stages):
    options = {"design": None, "treatments": ["A1", "A2"], "tailoring": tailoring}
    assert not cautions(shared(f"trials/{file}.csv"), stages, outcome=outcome, **options)


def test_an_outcome_is_kept_where_the_path_ended_early():
    frame = people(40)
    frame.loc[:4, ["R", "A2"]] = np.nan
    frame.loc[5, ["R", "A2"]] = np.nan, 1  # A gap in a record that goes on is no early end.
    trials, notices = read(frame)
    assert np.isnan(trials.outcome[0, :6]).all()
    assert "rows 0, 1, 2, 3, 4," in notices[1] and "ended_early=True" in notices[1]
    trials, notices = read(frame, ended_early=True)
    np.testing.assert_array_equal(trials.outcome[0, :6], [*frame.Y[:5], np.nan])
    assert len(notices) == 1 and "row 5" in notices[0]


def test_the_refusal_offers_an_early_end():
    frame = people(60)
    frame.loc[:4, ["R", "A2"]] = np.nan
    with pytest.raises(InputError, match="ended_early=True"):
        analyze(frame, "Y", design=DESIGN)


@pytest.mark.parametrize("probabilities", ["design", "modelled"])
def test_an_analysis_says_what_was_known_when(probabilities):
    estimator = Estimator(covariates=[["late"]], probabilities=probabilities)
    found = analyze(FRAME.assign(late=NOISE + FRAME.A1), "Y", design=DESIGN, estimator=estimator)
    assert found.notices[0].startswith("late is listed as known before A1")
    stages = "known before A1 was randomised: late. Newly known before A2 was randomised: none."
    assert stages in " ".join(str(found).split())


def test_censored_times_are_not_averaged_in_silence():
    frame = FRAME.assign(os_days=np.exp(FRAME.Y), status=NOISE > 0)
    assert "give event and horizon" in read(frame, "os_days")[1][0]
    assert not read(frame, "os_days", event="status")[1]
    assert not read(frame)[1]
    assert not read(frame.rename(columns={"status": "marital_status"}), "os_days")[1]
    frame = frame.rename(columns={"status": "CNSR"})
    found = analyze(frame, "os_days", design=DESIGN, event="CNSR", horizon=2)
    assert any("CNSR = True is taken as an event" in notice for notice in found.notices)
