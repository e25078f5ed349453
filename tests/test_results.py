"""Every public result behaves alike: it prints as a table, and has a frame and perhaps a figure."""

import inspect
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure

import smartsim
from smartsim.display import Table

pytestmark = pytest.mark.filterwarnings("ignore::smartsim.Notice")

COLOUR_OF = {"recommended": "#000000", "bound": "#0072B2", "exact": "#0072B2"}
PLAN_FILE = Path(__file__).parent / "fixtures/plan-format-1.toml"
QUESTION = [[10, 3, 0], [3, 10, 0], [0, 0, 8]], [0, 0.2, 0.6], 0.5


@cache
def analysis():
    return smartsim.analyze(smartsim.simulate("design1", 200, seed=1), "Y", design="design1")


@cache
def plan():
    return smartsim.plan("prototypical", min_delta=1.5)


def study():
    return smartsim.Study("design1", n=[100, 150], reps=5)


WITH_A_FIGURE = {
    "load_design": lambda: smartsim.load_design("prototypical"),
    "power": lambda: smartsim.power(*QUESTION, [100, 200]),
    "plan.power": lambda: plan().power([100, 200]),
    "plan.size": lambda: plan().size(),
    "plan.effect": lambda: plan().effect(100),
    "sweep": lambda: smartsim.sweep(
        "attrition", [0, 0.1], "prototypical", power=0.8, min_delta=1.5
    ),
    "analyze": analysis,
    "retrospective_power": lambda: smartsim.retrospective_power(analysis(), 0.1, resamples=0),
    "validate": lambda: smartsim.validate("design1", 100, reps=5, jobs=1),
    "run_study": lambda: smartsim.run_study(study(), jobs=1),
}
RESULTS = WITH_A_FIGURE | {
    "sample_size": lambda: smartsim.sample_size(*QUESTION),
    "plan": plan,
    "regime_moments": lambda: smartsim.regime_moments("prototypical"),
    "extend_summary": smartsim.extend_summary,
    "best_set": lambda: smartsim.best_set([1, 0.9, 0.2], QUESTION[0], 100),
    "analyze.global_test": lambda: analysis().global_test(),
    "size_from_pilot": lambda: smartsim.size_from_pilot(analysis(), [0, 1, 0, 1], 1, resamples=100),
    "analyze_plan": lambda: smartsim.analyze_plan(plan=PLAN_FILE, simulate=200),
    "pilot_accuracy": lambda: smartsim.pilot_accuracy("design1", n=[100], reps=2, jobs=1),
}
SAME_CLASS = {
    "simulate_plan",
    "change_design",
    "load_run",
    "merge_runs",
    "pilot_assurance",
    "with_options",
}
"""These return what one of the above does."""

NO_RESULT = {
    *("critical_values", "distance_from_best", "nearest_exchangeable", "true_cov", "pilot_size"),
    *("simulate", "design_toml", "load_study", "make_scenarios", "plot", "save_report"),
    *("save_table", "reproduce", "load_scenario", "batched"),
}
"""These return a number, an array, a frame, text or settings, or write files."""


def test_no_public_function_is_overlooked():
    functions = {name for name in smartsim.__all__ if not inspect.isclass(getattr(smartsim, name))}
    assert functions - {*RESULTS, *SAME_CLASS, *NO_RESULT} == set()


@pytest.mark.parametrize("name", RESULTS)
def test_results_behave_alike(name, tmp_path):
    result = RESULTS[name]()
    assert any(isinstance(block, Table) for block in result.blocks())
    assert "───" in repr(result) and str(result) == repr(result)
    assert "<table>" in result._repr_html_()
    frame = result.to_frame()
    assert isinstance(frame, pd.DataFrame) and len(frame)
    smartsim.save_table(result, tmp_path / "table.csv")
    assert len(pd.read_csv(tmp_path / "table.csv"))
    if name in WITH_A_FIGURE or hasattr(result, "plot"):
        figure = result.plot()
        assert isinstance(figure, Figure)
        for line in (line for axes in figure.axes for line in axes.lines):
            label = str(line.get_label()).lower()
            if not label.startswith("_"):  # A line style means the same in every plot.
                assert (line.get_linestyle() == "--") == ("bound" in label)
                assert line.get_color() == COLOUR_OF.get(label, line.get_color())
