"""Nothing is lost: resuming, refusing other settings, real kills, Dask, and the saved formats."""

import errno
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from smartsim import InputError
from smartsim.errors import collect_notices
from studies import Study, load_run, make_scenarios, pilot_accuracy, run_study
from studies.cli import main
from studies.engine.execution import workers

FIXTURES = Path(__file__).parents[2] / "fixtures" / "study"
STUDY = Study("design1", n=[40, 60], estimators={"IPW": {"method": "ipw"}}, reps=700, seed=2)
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def same(one, other):
    pd.testing.assert_frame_equal(one.trials, other.trials, check_exact=True)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def resumed(study, out, **options):
    """Return the run, and how many trials it found done."""
    seen = []
    run = run_study(study, out=out, jobs=1, progress=lambda done, _: seen.append(done), **options)
    return run, seen[0]


@contextmanager
def process(*arguments, **options):
    """Start Python in a group of its own, and leave none of that group behind."""
    with subprocess.Popen([sys.executable, *arguments], start_new_session=True, **options) as child:
        try:
            yield child
        finally:
            with suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.fixture(scope="module")
def whole():
    return run_study(STUDY)


@pytest.fixture
def saved(tmp_path):
    run_study(STUDY, out=tmp_path / "run")
    return tmp_path / "run"


def test_a_saved_run_reads_back_whole_and_is_not_run_again(saved, whole):
    same(load_run(saved), whole)
    table = pd.read_csv(saved / "trials.csv")
    assert list(table) == list(whole.trials)
    pd.testing.assert_series_equal(table.estimate, whole.trials.estimate, rtol=1e-12)
    pd.testing.assert_frame_equal(pd.read_csv(saved / "summary.csv"), whole.summary)
    assert resumed(STUDY, saved)[1] == resumed(STUDY, saved, overwrite=True)[1] == 1400


@pytest.mark.parametrize("allowed", [1, 3, 8, 12])
def test_a_full_disk_leaves_a_run_that_resumes(tmp_path, monkeypatch, whole, allowed):
    writes = iter(range(allowed))

    def fsync(descriptor):
        if next(writes, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=r"No space left.*same command to resume"):
            run_study(STUDY, out=tmp_path)
    assert not list(tmp_path.rglob("*.part"))
    if allowed == 3:
        with collect_notices() as notices:
            assert load_run(tmp_path).summary.reps.tolist() == [700]
        assert "unfinished" in notices[0]
    run, found = resumed(STUDY, tmp_path)
    same(run, whole)
    assert found == {1: 0, 3: 700}.get(allowed, 1400)


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "swapped"])
def test_a_damaged_block_is_run_again_with_a_notice(saved, whole, damage):
    path = saved / "blocks" / "s1-n40-t1.npz"
    raw = path.read_bytes()
    flipped = raw[:5000] + bytes([raw[5000] ^ 1]) + raw[5001:]
    swapped = path.with_name("s1-n60-t1.npz").read_bytes()
    path.write_bytes(
        {"empty": b"", "cut": raw[:999], "flipped": flipped, "swapped": swapped}[damage]
    )
    with collect_notices() as notices:
        run, found = resumed(STUDY, saved)
    same(run, whole)
    assert found == 900
    assert sum(path.name in notice for notice in notices) == 1


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 3},
        {"alpha": 0.1},
        {"min_delta": 0.1},
        {"lower_is_better": True},
        {"reps": 600},
        {"n": [40]},
        {"target_mcse": 0.1},
        {"estimators": {"IPW": {"method": "ipw", "variance": "corrected"}}},
        {"scenarios": make_scenarios("design1", {"delta": 1})},
    ],
    ids=lambda change: next(iter(change)),
)
def test_other_settings_are_refused_and_touch_nothing(saved, change):
    before = contents(saved)
    for extend in (False, True):
        with pytest.raises(InputError, match=f"different settings: .*{next(iter(change))}"):
            run_study(replace(STUDY, **change), out=saved, extend=extend)
    assert contents(saved) == before


def test_a_run_grows_only_when_told_to(saved):
    larger = replace(STUDY, n=[50, 40, 60], reps=800)
    with pytest.raises(InputError, match="extend=True"):
        run_study(larger, out=saved)
    run, found = resumed(larger, saved, extend=True)
    assert found == 1000
    same(run, run_study(larger))
    same(run, load_run(saved))


def test_overwrite_removes_only_the_runs_own_files(saved):
    mine = [saved / "notes.txt", saved / "power.png", saved / "blocks" / "mine.npz"]
    for path in mine:
        path.write_text("mine")
    other = replace(STUDY, n=50, reps=20)
    same(run_study(other, out=saved, overwrite=True), run_study(other))
    assert [path.read_text() for path in mine] == ["mine"] * 3
    assert sorted(p.name for p in (saved / "blocks").iterdir()) == ["mine.npz", "s1-n50-t1.npz"]


@pytest.mark.parametrize("name", ["summary.csv", "run.json"])
def test_someone_elses_file_is_never_replaced(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match="another folder"):
        run_study(STUDY, out=tmp_path, overwrite=True)
    assert contents(tmp_path) == {tmp_path / name: b"{}"}


def test_a_changed_design_file_or_function_is_noticed(tmp_path):
    plan = Path(shutil.copy(FIXTURES / "plan.toml", tmp_path))

    def study(scale):
        fixed = {"f": lambda data: ([0, 1, scale], [[1, 0, 0], [0, 1, 0], [0, 0, 1]])}
        return Study(plan, n=50, reps=5, estimators=fixed)

    run_study(study(1), out=tmp_path / "run")
    assert resumed(study(1), tmp_path / "run")[1] == 5
    with pytest.raises(InputError, match="settings: estimators"):
        run_study(study(2), out=tmp_path / "run")
    plan.write_text(plan.read_text().replace("sd = 1", "sd = 1.5"))
    with pytest.raises(InputError, match="settings: designs"):
        run_study(study(1), out=tmp_path / "run")


def test_other_versions_are_told_and_a_later_format_is_refused(saved):
    manifest = json.loads((saved / "run.json").read_text())
    manifest["versions"][0]["numpy"] = "1.0"
    (saved / "run.json").write_text(json.dumps(manifest))
    with collect_notices() as notices:
        run_study(STUDY, out=saved)
    assert any("numpy 1.0" in notice for notice in notices)
    (saved / "run.json").write_text(json.dumps(manifest | {"format": 4}))
    with pytest.raises(InputError, match="Upgrade"):
        load_run(saved)


def test_a_record_with_cells_of_another_shape_is_refused_and_kept(saved):
    manifest = json.loads((saved / "run.json").read_text())
    manifest["cells"][0]["unknown"] = 1
    (saved / "run.json").write_text(json.dumps(manifest))
    before = contents(saved)
    for use in (load_run, lambda out: run_study(STUDY, out=out)):
        with pytest.raises(InputError, match="is damaged"):
            use(saved)
    assert contents(saved) == before


def test_users_text_stays_text_in_the_tables(tmp_path):
    run_study(Study("design1", n=20, reps=30, estimators={"=1+1": {}}), out=tmp_path)
    for name in ("summary", "estimates", "failures", "trials"):
        assert set(pd.read_csv(tmp_path / f"{name}.csv").estimator) == {"'=1+1"}


@posix
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
def test_the_command_resumes_after_a_real_signal(tmp_path, name):
    file = tmp_path / "study.toml"
    file.write_text('scenarios = ["design1"]\nn = 4000\nreps = 2000\nestimators.a.method = "ipw"')
    arguments = ["study", str(file), "--out", str(tmp_path / "run"), "--json"]
    # A test run in the background would pass on an ignored SIGINT.
    start = "import signal as s, studies.cli as c; s.signal(2, s.default_int_handler); c.main()"
    with process(
        "-c", start, *arguments, "--jobs", "2", stderr=subprocess.PIPE, text=True
    ) as child:
        wait_until(lambda: list(tmp_path.glob("run/blocks/*.npz")))
        # Ctrl-C reaches the workers too. After a kill they must end by themselves, to free stderr.
        (os.killpg if name == "SIGINT" else os.kill)(child.pid, getattr(signal, name))
        errors = child.communicate(timeout=120)[1]
    if name == "SIGINT":
        assert child.returncode == 130
        assert "same command to resume" in errors
    done = {path: path.stat().st_mtime_ns for path in tmp_path.glob("run/blocks/*.npz")}
    assert 0 < len(done) < 16
    assert CliRunner().invoke(main, arguments).exit_code == 0
    assert {path: path.stat().st_mtime_ns for path in done} == done
    same(load_run(tmp_path / "run"), run_study(file))


def test_a_second_run_in_a_folder_is_refused_at_its_start(tmp_path, whole):
    refusals = []

    def intrude(done, total):
        with pytest.raises(InputError, match="Another run is using") as refusal:
            run_study(replace(STUDY, seed=9), out=tmp_path, overwrite=True)
        refusals.append(refusal)

    same(run_study(STUDY, out=tmp_path, progress=intrude), whole)
    assert refusals
    same(load_run(tmp_path), whole)


@posix
def test_dask_gives_the_local_result_though_a_worker_and_then_the_scheduler_is_killed(tmp_path):
    distributed = pytest.importorskip("distributed")
    study = replace(STUDY, n=[200, 300], reps=4000)
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    quiet, file = {"stderr": subprocess.DEVNULL, "cwd": tmp_path}, tmp_path / "scheduler.json"

    def killing(victim):
        def progress(done, total):
            if done >= total // 4 and victim.poll() is None:
                victim.kill()
                victim.wait()

        return progress

    with ExitStack() as stack:
        dask = ["-m", "distributed.cli.dask_scheduler", "--port", "0", "--scheduler-file", file]
        scheduler = stack.enter_context(process(*dask, *local, **quiet))
        dask = ["-m", "distributed.cli.dask_worker", "--scheduler-file", file, "--no-nanny"]
        pair = [
            stack.enter_context(process(*dask, "--nthreads", "1", *local, **quiet)) for _ in "ab"
        ]
        client = distributed.Client(scheduler_file=str(file), timeout=120, set_as_default=False)
        with client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
            run = run_study(study, scheduler=address, progress=killing(pair[0]))
            assert pair[0].returncode == -signal.SIGKILL

            def where(data):
                return [os.getpid(), 0, 0, 0], np.eye(4)

            one_thread = Study("design1", n=40, reps=250, estimators={"where": where})
            found = run_study(one_thread, scheduler=address).trials
            assert set(found.estimate) == {pair[1].pid, 0}

            pilots = {"n": [40, 80], "reps": 30}
            on_cluster = pilot_accuracy("design1", scheduler=address, **pilots).rows
        with pytest.raises(OSError, match=r"scheduler .* was lost.*same command to resume"):
            run_study(study, scheduler=address, out=tmp_path / "run", progress=killing(scheduler))
    again, found = resumed(study, tmp_path / "run")
    assert 2000 <= found < 8000
    same(run, again)
    pd.testing.assert_frame_equal(on_cluster, pilot_accuracy("design1", jobs=1, **pilots).rows)


def test_a_scheduler_that_does_not_answer_is_refused(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # Held, but not listening.
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            run_study(STUDY, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
