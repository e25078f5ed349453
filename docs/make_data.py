"""Write the invented data files that the manual analyses, into the working folder."""

import numpy as np
import pandas as pd

import smartsim

ADAM_NAMES = {"id": "USUBJID", "A1": "TRT01P", "R": "RESPFL", "A2": "TRT02P"}


def depression_export() -> pd.DataFrame:
    """Return a trial in depression that is as untidy as a real export.

    It has people who were screened but never randomised, treatments in several spellings, and
    sites as numbers. People drop out, and some lack the baseline anxiety score, ``gad7``.
    """
    rng, n = np.random.default_rng(2), 500
    site, gad7 = rng.integers(1, 7, n), rng.binomial(21, 0.5, n)
    cbt, combination = rng.random((2, n)) < 0.5
    severity = 16 + 0.5 * (gad7 - 10) + 0.4 * (site - 3.5) + rng.normal(0, 2.5, n)
    phq = severity[:, None] - [0, 5, 6, 7] + rng.normal(0, 2, (n, 4))
    phq[cbt, 1:] -= 1.2
    responds = phq[:, 1] < 9.5
    phq[combination & ~responds, 2:] -= 1.5
    stays = rng.random((n, 3)) > 0.005 * phq[:, :3]  # Those who are worse leave more often.
    seen = np.c_[np.ones(n, bool), stays.cumprod(axis=1) == 1]
    followed = np.minimum(8 * seen.sum(axis=1) - 4, 24)
    leave = rng.exponential(np.where(cbt, 60, 40))

    scores = np.where(seen, phq.clip(0, 27).round(), np.nan)
    trial = pd.DataFrame(scores, columns=["phq_0", "phq_8", "phq_16", "phq_24"]).assign(
        id=np.arange(1001, 1001 + n),
        status="randomised",
        site=site,
        age=rng.integers(18, 70, n),
        sex=rng.choice(["female", "male"], n),
        gad7=np.where(rng.random(n) < 0.06, np.nan, gad7),
        first=np.where(cbt, rng.choice(["CBT", "CBT", "cbt "], n), "SSRI"),
        response=pd.Series(np.where(responds, "yes", "no")).where(seen[:, 1]),
        second=pd.Series(np.where(combination, "combination", "switch")).where(
            seen[:, 1] & ~responds
        ),
        contacts=rng.poisson(followed * rng.gamma(2, np.where(cbt, 0.04, 0.055))),
        weeks_followed=followed,
        weeks_to_leave=np.minimum(np.ceil(leave), followed),
        sick_leave=np.where(leave <= followed, "Yes", "No"),
    )
    screened = pd.DataFrame({"id": range(2001, 2031), "status": "not eligible"})
    return pd.concat([trial, screened])


def adam_questionnaires() -> pd.DataFrame:
    """Return two questionnaires, with a row for each visit and some values carried forward."""
    trial = smartsim.simulate("visits", 240, seed=1).rename(columns=ADAM_NAMES)
    visits = {"Y0": "Baseline", "Y1": "Week 8", "Y2": "Week 16", "Y3": "Week 24"}
    trial["Y3"] = trial.Y3.mask(trial.USUBJID % 8 == 0, trial.Y2)
    trial = trial.rename(columns=visits)
    rows = trial.melt(list(ADAM_NAMES.values()), var_name="AVISIT", value_name="AVAL")
    rows["DTYPE"] = np.where((rows.AVISIT == "Week 24") & (rows.USUBJID % 8 == 0), "LOCF", "")
    other = rows.assign(PARAMCD="SLEEP", AVAL=rows.AVAL / 2)
    return pd.concat([rows.assign(PARAMCD="WELLB"), other]).round(1)


def adam_events() -> pd.DataFrame:
    """Return two times to an event, with a code for each reason for censoring."""
    trial = smartsim.simulate("survival", 400, seed=1).rename(columns=ADAM_NAMES | {"time": "AVAL"})
    trial["CNSR"] = np.where(trial.pop("event") == 1, 0, np.where(trial.AVAL > 24, 1, 2))
    trial["EVNTDESC"] = np.array(["Progression", "Completed", "Lost to follow-up"])[trial.CNSR]
    other = trial.assign(PARAMCD="OS", AVAL=trial.AVAL * 1.2)
    return pd.concat([trial.assign(PARAMCD="PFS"), other]).round(2)


def redcap_export() -> pd.DataFrame:
    """Return a row for each event, with each value only in the event of its own form."""
    trial = smartsim.simulate("visits", 240, seed=2).rename(columns={"id": "record_id"})
    trial = trial.set_index("record_id").round(1)
    forms = {
        "enrolment_arm_1": {"A1": "first_treatment"},
        "baseline_arm_1": {"Y0": "wellbeing"},
        "week_8_arm_1": {"Y1": "wellbeing", "R": "responded", "A2": "second_treatment"},
        "week_16_arm_1": {"Y2": "wellbeing"},
        "final_visit_arm_1": {"Y3": "wellbeing"},
    }
    events = {name: trial[list(form)].rename(columns=form) for name, form in forms.items()}
    return pd.concat(events, names=["redcap_event_name"]).swaplevel().reset_index()


if __name__ == "__main__":
    depression_export().to_csv("export.csv", sep=";", decimal=",", na_rep=".", index=False)
    adam_questionnaires().to_csv("adqs.csv", index=False)
    adam_events().to_csv("adtte.csv", index=False)
    redcap_export().to_csv("redcap.csv", index=False)
