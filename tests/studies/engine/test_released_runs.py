"""Runs that releases saved: they open whole, and resume unless their rule changed."""

import json
import platform
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from smartsim import (
    Estimator,
    InputError,
    Study,
    load_run,
    load_scenario,
    load_study,
    make_scenarios,
    run_study,
)
from smartsim.errors import collect_notices
from studies.engine.saving.fingerprint import fingerprint

FIXTURES = Path(__file__).parents[2] / "fixtures" / "study"


@pytest.fixture(scope="module")
def own():
    names = {"__name__": "__main__"}
    exec((FIXTURES / "own/code.txt").read_text(encoding="utf-8"), names)
    return names


def copied(name, tmp_path):
    return Path(shutil.copytree(FIXTURES / name, tmp_path / "run"))


def resumed(study, out, **options):
    """Return the run, and how many trials it found done."""
    seen = []
    run = run_study(study, out=out, jobs=1, progress=lambda done, _: seen.append(done), **options)
    return run, seen[0]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_has(table, file, **tolerance):
    saved = pd.read_csv(file)
    pd.testing.assert_frame_equal(table[list(saved)], saved, check_dtype=False, **tolerance)


@pytest.mark.parametrize("name", ["run", "own/corrected", "format3/run"])
def test_a_run_opens_whole(name):
    with collect_notices() as notices:
        run = load_run(FIXTURES / name)
    assert not notices
    assert_has(run.summary, FIXTURES / name / "summary.csv")
    assert_has(run.estimates, FIXTURES / name / "estimates.csv")
    numbers = ["estimate", "se", "lower", "upper", "in_best_set"]
    long = pd.read_csv(FIXTURES / name / "trials.csv")
    pd.testing.assert_frame_equal(run.trials[numbers], long[numbers], rtol=1e-12)


def test_a_sandwich_run_resumes_and_its_seed_still_gives_its_trials(tmp_path):
    folder, study = copied("run", tmp_path), load_study(FIXTURES / "study.toml")
    (folder / "blocks/s2-n120-t1.npz").unlink()
    run, found = resumed(study, folder)
    assert found == 5 * 6
    old = load_run(FIXTURES / "run").trials.drop(columns="failure")
    for new in (run, load_run(folder), run_study(study)):
        pd.testing.assert_frame_equal(new.trials.drop(columns="failure"), old, rtol=1e-7)
    assert json.loads((folder / "run.json").read_text())["format"] == 3


def test_users_functions_get_the_random_numbers_that_they_got(own):
    assert_has(run_study(own["study"], jobs=1).estimates, FIXTURES / "own/expected.csv", rtol=1e-7)


def test_a_run_of_a_users_own_functions_resumes(own, tmp_path):
    folder = copied("own/stopped", tmp_path)
    saved_by = json.loads((folder / "run.json").read_text())["versions"][0]["python"]
    if saved_by.split(".")[:2] != list(platform.python_version_tuple()[:2]):
        pytest.skip("Another version of Python counts as a change of a function's code.")
    run, found = resumed(own["study"], folder)
    assert found == 100
    assert_has(run.estimates, FIXTURES / "own/expected.csv", rtol=1e-7)


def test_the_old_correction_is_never_mixed_with_the_new(own, tmp_path):
    folder, more = copied("own/corrected", tmp_path), replace(own["corrected"], reps=8)
    before = contents(folder)
    for study in (own["corrected"], more):
        with pytest.raises(InputError, match=r"corrected variance.*load_run.*another folder"):
            run_study(study, out=folder, extend=True)
    assert contents(folder) == before
    run, found = resumed(own["corrected"], folder, overwrite=True)
    assert found == 0
    old = load_run(FIXTURES / "own/corrected")
    np.testing.assert_allclose(run.trials.estimate, old.trials.estimate)


@pytest.mark.parametrize(
    ("name", "study", "block"),
    [("run", "study.toml", "s1-n120-t1"), ("format2/stopped", "format2/study.toml", "s2-n40-t1")],
)
def test_a_run_whose_numbers_this_version_would_not_give_is_not_added_to(
    tmp_path, name, study, block
):
    folder = copied(name, tmp_path)
    with np.load(path := folder / f"blocks/{block}.npz") as saved:
        arrays = dict(saved)
    np.savez(path, **arrays | {"se": arrays["se"] * 1.01})
    with pytest.raises(InputError, match="gives other numbers for the same trials"):
        run_study(load_study(FIXTURES / study), out=folder)


def assert_is_the_format_2_run(run, rows=None):
    for name in ("summary", "estimates", "tests", "trials"):
        saved = pd.read_csv(FIXTURES / f"format2/expected/{name}.csv").dropna(axis=1, how="all")
        saved = saved[saved.scenario.isin(rows)] if rows else saved
        numbers = saved.select_dtypes(["number", "bool"])
        found = getattr(run, name)
        if name == "trials":
            np.testing.assert_allclose(found.estimate, saved.estimate, rtol=1e-7)
        # Survival at 40 has a trial that failed, which that release tested too. Another has someone
        # alone on a path, whose corrected variance then depended on the outcome's direction.
        mended = (saved.scenario == "survival") & (saved.n == 40)
        mended &= (saved.estimator == "corrected") | (name == "tests")
        found, numbers = found[~mended.values], numbers[~mended].reset_index(drop=True)
        found = found[list(numbers)].reset_index(drop=True)
        pd.testing.assert_frame_equal(found, numbers, check_dtype=False, rtol=1e-7)


def test_a_stopped_run_of_format_2_opens_whole_and_resumes(tmp_path):
    folder = copied("format2/stopped", tmp_path)
    with collect_notices() as notices:
        assert_is_the_format_2_run(load_run(folder), ["clustered", "visits"])
    assert ["unfinished" in notice for notice in notices] == [True]
    run, found = resumed(FIXTURES / "format2/study.toml", folder)
    assert found == 20
    assert_is_the_format_2_run(run)
    assert_is_the_format_2_run(load_run(folder))


def test_scenarios_of_every_released_kind_draw_the_trials_that_they_drew():
    assert_is_the_format_2_run(run_study(FIXTURES / "format2/study.toml", jobs=1))


def test_an_estimator_field_that_a_run_lacks_counts_as_its_default(tmp_path):
    study = Study("design1", n=40, reps=3, estimators={"IPW": {"method": "ipw"}})
    run_study(study, out=tmp_path)
    manifest = json.loads((tmp_path / "run.json").read_text())
    del manifest["settings"]["estimators"][0]["IPW"]["dropout"]
    (tmp_path / "run.json").write_text(json.dumps(manifest))
    weighted = {"IPW": {"method": "ipw", "dropout": "weight"}}
    with pytest.raises(InputError, match="different settings: estimators"):
        run_study(replace(study, estimators=weighted), out=tmp_path)
    assert resumed(study, tmp_path)[1] == 3


def test_an_estimator_that_a_function_uses_has_the_fingerprint_that_it_had():
    assert fingerprint(Estimator(variance="sandwich", covariates=[["age"]])) == "ef87bb9f3c659fe3"


def test_a_scenario_that_a_function_uses_has_the_fingerprint_that_it_had():
    assert fingerprint(load_scenario("design1")) == "92d726f6bdd27908"
    with_estimand = make_scenarios("design1", estimands={"psi": 0})[0]
    assert fingerprint(with_estimand) != fingerprint(load_scenario("design1"))


def test_a_run_of_format_3_resumes_and_its_seed_still_gives_its_trials(tmp_path):
    folder = copied("format3/run", tmp_path)
    (folder / "blocks/s2-n60-t1.npz").unlink()
    run, found = resumed(FIXTURES / "format3/study.toml", folder)
    assert found == 5
    for name in ("summary", "estimates", "contrasts", "tests"):
        assert_has(getattr(run, name), FIXTURES / f"format3/run/{name}.csv", rtol=1e-7)
