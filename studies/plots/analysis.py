"""The figure of an analysis: its forest plot and, under that, any curves over time."""

from matplotlib.figure import Figure

from estimators.analysis import Analysis
from studies.plots.forest import draw_forest, forest_size
from studies.plots.style import new_figure


def analysis_figure(analysis: Analysis, title: str | None = None) -> Figure:
    """Return the forest plot."""
    width, height = forest_size(analysis)
    with new_figure(width, height + 0.3 * bool(title)) as figure:
        draw_forest(figure, analysis)
        if title:
            figure.suptitle(title, wrap=True)
    return figure
