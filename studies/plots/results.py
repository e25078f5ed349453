"""The figure that goes with each kind of result."""

from typing import Any

from matplotlib.figure import Figure

from estimators.analysis import Analysis
from smartsim.errors import InputError
from smartsim.mcb.results import Power, SampleSize
from smartsim.tree.design import Design
from studies.analysis_plan.results import PlanResults
from studies.engine.results.run import Run
from studies.pilots.simulation import PilotStudy
from studies.planning.allocation.result import Allocation
from studies.planning.results.effect import PlannedEffect
from studies.planning.sweeps import Sweep
from studies.plots.allocation import allocation_figure
from studies.plots.analysis import analysis_figure, plan_figure
from studies.plots.diagram import design_figure
from studies.plots.pilots import pilot_figure
from studies.plots.planning import answer_figure, sweep_figure, validation_figure
from studies.plots.retrospective import retrospective_figure
from studies.plots.study import study_figure
from studies.retrospective import Retrospective
from studies.validation import Validation


def plot(result: object, *args: Any, **options: Any) -> Figure:
    """Draw a design, a plan's answer, a sweep, an analysis, retrospective power or a validation.

    Examples
    --------
    >>> import smartsim
    >>> answer = smartsim.plan(cov="extend-aipw", min_delta=2).power(range(100, 801, 50))
    >>> plot(answer).axes[0].get_ylabel()
    'Power'
    """
    match result:
        case Design():
            return design_figure(result)
        case Power() | SampleSize() | PlannedEffect():
            return answer_figure(result)
        case Allocation():
            return allocation_figure(result)
        case Sweep():
            return sweep_figure(result)
        case Analysis():
            return analysis_figure(result, **options)
        case PlanResults():
            return plan_figure(result, **options)
        case Retrospective():
            return retrospective_figure(result)
        case Validation():
            return validation_figure(result, *args, **options)
        case Run():
            return study_figure(result, *args, **options)
        case PilotStudy():
            return pilot_figure(result)
    raise InputError(
        f"A {type(result).__name__} has no figure. Give a design, or the result of a plan's power, "
        "size or effect, or of sweep, analyze, analyze_plan, retrospective_power, validate, "
        "run_study or pilot_accuracy."
    )
