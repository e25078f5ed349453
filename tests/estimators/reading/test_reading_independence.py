"""Rows that belong together are found from the data, and independent people draw no alarm."""

import numpy as np
import pandas as pd
import pytest
from made_up import DESIGN, people, read
from shared_files import shared

from estimators.reading import independence
from smartsim import analyze
from smartsim.errors import Caution, InputError

RNG = np.random.default_rng


def repeated(units, times, name, seed=0):
    """Give each unit several rows, each with an outcome of its own."""
    frame = units.assign(**{name: np.arange(len(units))}).loc[units.index.repeat(times)]
    return frame.reset_index(drop=True).assign(Y=RNG(seed).normal(size=len(frame)))


def replicated(frame):
    """Give responders a row for each second-stage option, as for weighted GEE."""
    done = frame[frame.R == 1]
    return pd.concat([done.assign(A2=0), done.assign(A2=1), frame[frame.R == 0]], ignore_index=True)


def first_stage_only():
    frame = people(400, 3).assign(ward=RNG(1).integers(20, size=400))
    return frame.assign(A1=RNG(2).permutation(20)[frame.ward] % 2)


def second_stage_only():
    frame = people(400, 3).assign(circle=RNG(1).integers(24, size=400))
    return frame.assign(A2=(RNG(2).permutation(24)[frame.circle] % 2 + frame.A2 * 0))


def numbered_within_sites():
    frame = repeated(people(120), 3, "no")
    return frame.assign(centre=frame.no // 30, no=frame.no % 30)


def blank_before_randomisation():
    frame = repeated(people(60), 3, "kid")
    frame.loc[::3, ["R", "A2"]] = np.nan
    return frame


DEPENDENT = {
    "school": lambda: repeated(people(30), RNG(0).integers(3, 30, 30), "school").sample(
        frac=1, random_state=1
    ),
    "clinic": lambda: repeated(people(9, 4), 25, "x").assign(
        clinic=lambda f: "St " + f.pop("x").astype(str)
    ),
    "mrn": lambda: repeated(people(25).assign(height=RNG(1).normal(size=25)), 2, "mrn"),
    "kid": blank_before_randomisation,
    "family": lambda: repeated(people(150), RNG(0).choice([1, 1, 1, 2], 150), "family"),
    "ward": first_stage_only,
    "circle": second_stage_only,
    "centre,no": numbered_within_sites,
    "code": lambda: replicated(people(80).sort_values("A1").assign(code=range(80))),
    "Y,age": lambda: replicated(people(300).assign(age=RNG(1).normal(40, 10, 300)).round(1)),
    "zone": lambda: people(120, 2).assign(zone=np.arange(120) // 20, A1=np.arange(120) // 20 % 2),
    "team": lambda: repeated(
        people(30).sort_values(["A1", "R", "A2"]), RNG(0).integers(3, 30, 30), "team"
    ).sample(frac=1, random_state=1),
    "Y": lambda: replicated(people(80)),
}


@pytest.mark.parametrize("name", DEPENDENT)
def test_the_column_is_named(name):
    frame = DEPENDENT[name]()
    _, notices = read(frame.assign(id=range(len(frame))))
    caution = next(notice for notice in notices if isinstance(notice, Caution))
    assert f"the same {name} share" in caution
    assert "replicates" in caution
    assert ("cluster=" not in caution) == (name in ("code", "Y", "Y,age"))


def test_replicates_with_nothing_but_a_rounded_outcome():
    assert "seem to be replicates" in read(replicated(people(400).round(1)))[1][-1]


def test_a_file_is_searched_as_a_frame_is(tmp_path):
    DEPENDENT["school"]().to_csv(file := tmp_path / "trial.csv")
    assert "same school" in read(file)[1][0]
    assert not read(file, cluster="school")[1]


def test_groups_within_larger_groups():
    frame = repeated(repeated(people(20), 5, "school"), 3, "pupil")
    assert "same school" in read(frame)[1][0]
    visits = frame.assign(week=frame.groupby("pupil").cumcount(), Y=RNG(0).normal(size=len(frame)))
    how = {"id_column": "pupil", "time_column": "week", "randomized_at": [0, 1]}
    assert "same school" in analyze(visits, "Y", design=DESIGN, **how).notices[0]


def with_consequences(n, seed):
    """Add columns that repeat, and that the treatments decide in part or in whole."""
    frame, rng = people(n, seed), RNG([seed, 1])
    return frame.assign(
        site=rng.integers(12, size=n),
        age=rng.integers(20, 70, n),
        arm=frame.A1.map({0: "drug", 1: "talk"}),
        path=frame.astype(str).A1 + frame.astype(str).R + frame.A2.fillna(9).astype(str),
        planned=2 * frame.A1 + frame.A2.fillna(pd.Series(rng.integers(2, size=n))),
        weight=4 - 2 * frame.R,
        dose=(1 + rng.integers(3, size=n)) * 10**frame.A1,
        later_dose=20 * frame.A1 + 10 * frame.A2 + rng.integers(3, size=n),
        sessions=frame.A1 * rng.integers(1, 20, n),
        level=rng.normal(50 * frame.A1, 10).round(),
        week=np.where(frame.R, np.nan, rng.integers(2, 12, n)),
        Y=frame.Y.round(1),
    )


@pytest.mark.parametrize("n", [20, 100, 2000])
def test_independent_people_draw_no_alarm(n):
    for seed in range(4):
        frame = with_consequences(n, seed)
        assert not read(frame.sort_values(["A1", "R", "A2"]) if seed % 2 else frame)[1]


@pytest.mark.parametrize(
    ("file", "outcome", "tailoring"),
    [("adhd", "Y", "R"), ("autism", "Y", "R"), ("bmi", "month12BMI", None)],
)
def test_public_trials_draw_no_alarm(file, outcome, tailoring):
    options = {"design": None, "treatments": ["A1", "A2"], "tailoring": tailoring}
    _, notices = read(shared(f"trials/{file}.csv"), outcome, **options)
    assert not any(isinstance(notice, Caution) for notice in notices)


def test_ids_that_start_afresh_at_each_site():
    frame = people(40).assign(site=np.arange(40) // 20, id=np.arange(40) % 20)
    with pytest.raises(InputError, match='"site", "id"'):
        read(frame)
    assert read(frame, id_column="site,id")[0].outcome.shape == (1, 40)
    with pytest.raises(InputError, match="site,id 0, 3 is in rows 3, 40"):
        read(pd.concat([frame, frame[3:4]], ignore_index=True), id_column=["site", "id"])


def test_a_long_table_is_sampled(monkeypatch):
    monkeypatch.setattr(independence, "MOST_ROWS", 500)
    frame = repeated(people(1000).sort_values("A1"), 3, "mrn")
    assert "same mrn share their treatments far beyond chance, " in read(frame)[1][0]
