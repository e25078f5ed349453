"""The figure of an analysis: its forest plot and, under that, any curves over time."""

from matplotlib.figure import Figure

from estimators.analysis import Analysis
from studies.plots.forest import draw_forest, forest_size
from studies.plots.lettering import wrapped
from studies.plots.over_time import draw_over_time, over_time_height
from studies.plots.style import new_figure


def analysis_figure(analysis: Analysis, title: str | None = None) -> Figure:
    """Return the figure. The forest plot names the regimes, which the curves only number."""
    (width, above), below = forest_size(analysis), over_time_height(analysis)
    with new_figure(max(width, 7.2), above + below + 0.3 * bool(title)) as figure:
        if below:
            top, bottom = figure.subfigures(2, squeeze=False, height_ratios=(above, below)).flat
            draw_forest(top, analysis)
            draw_over_time(bottom, analysis)
        else:
            draw_forest(figure, analysis)
        if title:
            figure.suptitle(wrapped(title, 70 * figure.get_figwidth(), 12))
    return figure
