"""The figures of an analysis: its forest plot, and whichever others its results call for."""

from dataclasses import replace

from matplotlib.figure import Figure

from estimators.analysis import Analysis
from studies.analysis_plan.results import PlanResults
from studies.plots.forest import regime_panel, subgroup_panel
from studies.plots.over_time import over_time_panel
from studies.plots.style import stacked
from studies.plots.tipping_point import tipping_point_panel


def analysis_figure(analysis: Analysis, title: str | None = None) -> Figure:
    """Return all of an analysis's plots, one above the other.

    Examples
    --------
    >>> import smartsim
    >>> data = smartsim.simulate("design1", 200, seed=1)
    >>> figure = analysis_figure(smartsim.analyze(data, "Y", design="design1"))
    >>> len(figure.axes[0].get_yticks())
    4
    """
    panels = [regime_panel(analysis), over_time_panel(analysis)]
    if analysis.subgroups:
        panels.append(subgroup_panel(analysis))
    if analysis.shifts:
        panels.append(tipping_point_panel(analysis))
    return stacked([panel for panel in panels if panel], title)


def plan_figure(results: PlanResults, title: str | None = None) -> Figure:
    """Return the forest plot of each of a plan's analyses that could be done."""
    panels = [
        replace(regime_panel(result.findings.analysis), title=result.heading)
        for result in results.results
        if result.findings
    ]
    title = title or results.plan.title
    return stacked(panels, f"{title or 'Plan'} (simulated data)" if results.simulated else title)
