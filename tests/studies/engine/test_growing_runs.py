"""Extending a saved run, and running one in shards."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from smartsim import (
    Estimates,
    InputError,
    Study,
    load_run,
    load_study,
    make_scenarios,
    merge_runs,
    run_study,
)
from smartsim.errors import collect_notices
from studies.cli import main
from studies.engine import task

FORMAT_2 = Path(__file__).parents[2] / "fixtures" / "study" / "format2"
IPW = {"IPW": {"method": "ipw"}}
BASE = Study(make_scenarios("design1", {"delta": [0.2, 1]}), n=30, reps=110, estimators=IPW)


def files(folder, pattern="**/*"):
    return {x.relative_to(folder): x.read_bytes() for x in folder.glob(pattern) if x.is_file()}


def first_outcome(data):
    return Estimates(None, p_values={"p": float(data.Y[0] > 1)}, extras={"first": data.Y[0]})


def regret(trial):
    return trial.truth.max() - trial.truth[trial.estimate.argmax()]


def trace(trial):
    return trial.cov.trace()


def top(theta, cov, n, alpha):
    return theta == theta.max()


@pytest.fixture
def fitted(monkeypatch):
    """Count the trials that the built-in estimators fit, apart from those tried one at a time."""
    counts, fit = [], task.fit

    def counting(trials, estimator):
        counts.append(len(trials.place) if len(trials.place) > 1 else 0)
        return fit(trials, estimator)

    monkeypatch.setattr(task, "fit", counting)
    return counts


@pytest.mark.parametrize(
    ("change", "fits"),
    [
        ({"estimators": {"AIPW": {}, **IPW}}, 220),
        ({"estimators": {"own": first_outcome, **IPW}}, 0),
        ({"scenarios": make_scenarios("design1", {"delta": [0, 1, 0.2]}), "n": [40, 30]}, 440),
        ({"measures": [regret]}, 0),
        ({"measures": [trace]}, 220),
        ({"rules": {"top": top}, "contrasts": {"c": [1, -1, 0, 0]}}, 220),
    ],
    ids=["estimator", "function", "scenario", "measure", "covariance", "questions"],
)
def test_an_extended_run_does_only_what_is_new_and_equals_a_fresh_one(
    change, fits, fitted, tmp_path
):
    run_study(BASE, out=tmp_path / "grown", jobs=1)
    larger, before = replace(BASE, **change), files(tmp_path)
    with pytest.raises(InputError, match="extend=True"):
        run_study(larger, out=tmp_path / "grown", jobs=1)
    assert files(tmp_path) == before
    fitted.clear()
    run_study(larger, out=tmp_path / "grown", extend=True, jobs=1)
    assert sum(fitted) == fits
    fresh = run_study(larger, out=tmp_path / "fresh", jobs=1)
    assert files(tmp_path / "grown", "*.csv") == files(tmp_path / "fresh", "*.csv")
    assert load_run(tmp_path / "grown").trials.equals(fresh.trials)


@pytest.mark.parametrize(
    "change",
    [
        {"estimators": {"AIPW": {}}},
        {"estimators": {"IPW": {}, "more": {}}},
        {"scenarios": make_scenarios("design1", {"delta": [0.2, 0, 3]})},
        {"common_random_numbers": True},
    ],
)
def test_a_run_that_would_lose_or_change_something_is_not_extended(change, tmp_path):
    run_study(replace(BASE, reps=3), out=tmp_path, jobs=1)
    before = files(tmp_path)
    with pytest.raises(InputError, match="different settings") as refusal:
        run_study(replace(BASE, **change), out=tmp_path, extend=True)
    assert files(tmp_path) == before and "extend" not in str(refusal.value).split("settings")[1]


def test_a_stopped_extension_resumes_and_stops_at_the_same_target(tmp_path):
    def stop(done, total):
        if done:
            raise KeyboardInterrupt

    first = replace(BASE, reps=None, target_mcse=0.04)
    larger = replace(first, estimators={**IPW, "own": first_outcome})
    run_study(first, out=tmp_path, jobs=1)
    with pytest.raises(KeyboardInterrupt):
        run_study(larger, out=tmp_path, extend=True, jobs=1, progress=stop)
    assert len(load_run(tmp_path).summary) == 2
    assert run_study(larger, out=tmp_path, jobs=1).trials.equals(run_study(larger, jobs=1).trials)


def test_a_run_of_format_2_is_extended(tmp_path):
    folder, study = shutil.copytree(FORMAT_2 / "stopped", tmp_path / "run"), FORMAT_2 / "study.toml"
    with collect_notices() as notices:
        run_study(study, out=folder, jobs=1)
    assert any("not their estimates" in notice for notice in notices)
    larger = load_study(study)
    larger = replace(
        larger, scenarios=["prototypical", *larger.scenarios[::-1]], tests=["stages", "global"]
    )
    grown = run_study(larger, out=folder, extend=True, jobs=1)
    assert grown.estimates.equals(run_study(larger, jobs=1).estimates)


SHARDED = replace(BASE, n=[20, 30], estimators={**IPW, "own": first_outcome}, tests=["global"])


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    top = tmp_path_factory.mktemp("shards")
    for k in (1, 2, 3):
        run_study(SHARDED, out=top / f"part{k}", shard=(k, 3), jobs=1)
    run_study(SHARDED, out=top / "whole", jobs=1)
    return top


@pytest.fixture
def parts(made, tmp_path):
    return [Path(shutil.copytree(made / f"part{k}", tmp_path / f"part{k}")) for k in (1, 2, 3)]


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1]])
def test_merged_shards_are_the_unsharded_run_byte_for_byte(made, parts, order, tmp_path):
    merged = merge_runs([parts[k] for k in order], out=tmp_path / "merged")
    assert files(tmp_path / "merged") == files(made / "whole")
    assert merged.summary.failed.any() and merged.trials.equals(load_run(made / "whole").trials)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("missing", "missing: 2/3"),
        ("repeated", "2 of 3 is given twice, in .*part2 and .*copy"),
        ("damaged", "2 of 3, in .*part2, is damaged"),
        ("swapped", "2 of 3, in .*part2, is damaged"),
        ("unfinished", "2 of 3, in .*part2, is unfinished"),
        ("manifest", "part2.run.json is damaged"),
        ("foreign", "other is not a shard of the same study.*seed"),
        ("count", "other is not a shard of the same study.*number of shards"),
        ("whole", "whole holds a whole run"),
    ],
)
def test_a_wrong_shard_is_refused_by_name_and_nothing_is_lost(
    made, parts, fault, message, tmp_path
):
    block, other = sorted(parts[1].glob("blocks/*"))[0], tmp_path / "other"
    if fault == "missing":
        del parts[1]
    elif fault == "repeated":
        parts.append(shutil.copytree(parts[1], tmp_path / "copy"))
    elif fault == "damaged":
        block.write_bytes(block.read_bytes()[:-99])
    elif fault == "swapped":
        shutil.copy(next(parts[0].glob("blocks/*")), block)
    elif fault == "unfinished":
        block.unlink()
    elif fault == "manifest":
        (parts[1] / "run.json").write_text("{")
    elif fault == "whole":
        parts.append(made / "whole")
    else:
        study = replace(SHARDED, seed=1) if fault == "foreign" else SHARDED
        run_study(study, out=other, shard=(1, 3 if fault == "foreign" else 8), jobs=1)
        parts[0] = other
    before = files(tmp_path)
    with pytest.raises(InputError, match=message):
        merge_runs(parts, out=tmp_path / "merged")
    assert files(tmp_path) == before and not (tmp_path / "merged").exists()


def test_a_stopped_shard_resumes_and_keeps_its_folder_to_itself(made, tmp_path):
    seen = []

    def stop(done, total):
        seen.append(done)
        if done and len(seen) == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_study(SHARDED, out=tmp_path, shard=(2, 3), jobs=1, progress=stop)
    for shard in ((1, 3), None):
        with pytest.raises(InputError, match="holds shard 2 of 3"):
            run_study(SHARDED, out=tmp_path, shard=shard)
    with pytest.raises(InputError, match="Merge the shards"):
        load_run(tmp_path)
    run_study(SHARDED, out=tmp_path, shard=(2, 3), jobs=1, progress=stop)
    assert seen[2] == seen[1] > 0 and files(tmp_path) == files(made / "part2")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--shard 0/3 --out a", "count from 1"),
        ("--shard 4/3 --out a", "count from 1"),
        ("--shard 3 --out a", "K/N"),
        ("--shard 1/3", "needs --out"),
        ("--shard 1/3 --out a --target-mcse 0.1", "--target-mcse"),
        ("--shard 1/3 --out a --extend", "--extend"),
        ("--shard 1/3 --out a --plot a.png", "after merging"),
    ],
)
def test_the_command_refuses_a_shard_that_makes_no_sense(flags, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(main, ["study", str(FORMAT_2 / "study.toml"), *flags.split()])
    assert result.exit_code == 2 and message in result.stderr and not list(tmp_path.iterdir())


def test_the_commands_shard_and_merge_even_with_shards_to_spare(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text('scenarios = ["design1"]\nn = [40, 50]\nreps = 9')

    def smartsim(line):
        result = CliRunner().invoke(main, line.split())
        assert result.exit_code == 0, result.stderr
        return result.stdout

    parts = [json.loads(smartsim(f"study s.toml --shard {k}/3 --out p{k} --json")) for k in "123"]
    assert np.array_equal([part["trials"] for part in parts], [9, 9, 0])
    assert smartsim("merge p3 p1 p2 --out all") == smartsim("study s.toml --out whole")
    assert files(Path("all")) == files(Path("whole"))
