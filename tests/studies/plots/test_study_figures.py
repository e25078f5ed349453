"""A study's figures show its own numbers, and its summary fits a screen."""

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

from smartsim import InputError, Study, make_scenarios, run_study
from studies.cli import main


@pytest.fixture(scope="module")
def run():
    scenarios = make_scenarios("design1", {"delta": [0.25, 0.5]})
    estimators = {"AIPW": {}, "$IPW$": {"method": "ipw"}}
    study = Study(scenarios, n=[200, 100], reps=60, estimators=estimators, tests="global")
    return run_study(study, jobs=1)


def test_lines_show_the_measure_with_wilsons_interval(run):
    figure = run.plot()
    assert [axes.get_title() for axes in figure.axes] == ["delta = 0.25", "delta = 0.5"]
    assert [text.get_text() for text in figure.legends[0].texts] == ["AIPW", "$IPW$"]
    line, _, (bars,) = figure.axes[1].containers[1]
    rows = run.summary.query("delta == 0.5 and estimator != 'AIPW'").sort_values("n")
    np.testing.assert_allclose(line.get_ydata().astype(float), rows.power)
    interval = stats.binomtest(round(rows.power.iloc[0] * 60), 60).proportion_ci(method="wilson")
    np.testing.assert_allclose(bars.get_segments()[0][:, 1], interval)
    assert [a.get_title() for a in run.plot(against="delta").axes] == ["n = 200", "n = 100"]


def test_a_lollipop_starts_from_what_the_measure_should_be(run):
    figure = run.plot("bias", kind="lollipop", where={"regime": 2, "n": 100, "delta": "0.50"})
    row = run.estimates.query("delta == 0.5 and n == 100").iloc[1]
    stem, bar = (line.get_xdata() for line in figure.axes[0].lines[:2])
    np.testing.assert_allclose(stem, [0, row.bias])
    np.testing.assert_allclose(bar, row.bias + np.array([-1.96, 1.96]) * row.bias_mcse)
    assert "delta = 0.5, n = 100, regime 2" in figure.get_suptitle()


def test_a_zip_plot_has_each_trials_interval_with_the_misses_on_top(run):
    axes = run.plot(kind="zip", where={"regime": 3, "n": 100}).axes[3]
    drawn = np.array(axes.collections[0].get_segments())[:, :, 0]
    rows = run.trials.query("delta == 0.5 and n == 100 and estimator != 'AIPW'")[2::4]
    np.testing.assert_allclose(np.sort(drawn[:, 0]), np.sort(rows.lower - rows.truth))
    missed = drawn.prod(axis=1) > 0
    assert missed.any() and (np.sort(missed) == missed).all()
    assert axes.texts[0].get_text() == f"{1 - missed.mean():.1%}"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measure": "pwer"}, "power"),
        ({"measure": "pairs_coverage"}, "Run it with measures"),
        ({"kind": "pie"}, "lollipop"),
        ({"measure": "bias", "kind": "zip"}, "shows coverage"),
        ({"against": "size"}, "delta"),
        ({"against": "n", "kind": "zip"}, "goes with"),
        ({"where": {"n": 150}}, "200, 100"),
        ({"where": {"regime": 1}}, "estimator"),
    ],
)
def test_a_figure_that_cannot_be_drawn_is_refused(run, options, message):
    with pytest.raises(InputError, match=message):
        run.plot(**options)


def test_six_estimators_and_twelve_scenarios_stay_apart_and_fit_a_screen():
    grid = {"simulation.skewness": [0, 1, 2, 3], "*.sd": [3, 4, 5]}
    estimators = {f"An estimator with the number {k}": {} for k in range(6)}
    study = Study(
        make_scenarios("prototypical", grid), n=[60, 90], reps=3, estimators=estimators, min_delta=1
    )
    large = run_study(study, jobs=1)
    assert len(repr(large).splitlines()) <= 24 and ".summary" in repr(large)
    figure = large.plot("bias", kind="lollipop", where={"n": 60})
    assert len(figure.axes) == 12 and "regime 1" in figure.get_suptitle()
    figure.draw_without_rendering()
    texts = [x for axes in figure.axes for x in (axes.title, *axes.get_yticklabels())]
    boxes = [text.get_window_extent() for text in texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_the_command_draws_and_finds_a_mistake_before_the_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text('scenarios = ["design1"]\nn = [60, 90]\nreps = 5')

    def invoke(flags):
        return CliRunner().invoke(main, f"study study.toml --out run {flags}")

    for flags in ("--plot a.doc", "--plot a.svg --measure bais", "--kind zip", "--where n"):
        assert invoke(flags).exit_code == 2 and not (tmp_path / "run").exists()
    done = invoke("--plot run/a.svg --measure mse --where regime=2 --full")
    assert done.exit_code == 0 and "Mean squared error" in done.stdout
    assert "design1, delta = 0.25, regime 2" in (tmp_path / "run/a.svg").read_text()
