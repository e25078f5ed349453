"""How an analysis's figures name its regimes, and label their axes with units."""

import numpy as np
import pandas as pd
from matplotlib.axis import Axis, XAxis
from matplotlib.ticker import FuncFormatter, MaxNLocator

from estimators import wording
from estimators.analysis import Analysis
from smartsim.tree.design import Design
from smartsim.tree.names import regime_names
from studies.plots.lettering import wrapped
from studies.plots.style import FONT, IN_USE

MARGIN_NOTE = "Dotted: the margin, against which the test is one-sided."


def regime_labels(design: Design) -> list[str]:
    """Name each regime after its number in the tables."""
    return [f"{number}. {name}" for number, name in enumerate(regime_names(design), 1)]


def with_unit(label: str, unit: str | None) -> str:
    return f"{label} ({unit})" if unit else label


def value_unit(analysis: Analysis) -> str:
    """Return the unit of the means or rates, before any log is taken, or "" if they have none."""
    if exposure := analysis.data_summary.exposure:
        return f"per unit of {exposure[0] if len(exposure) == 1 else 'exposure'}"
    return analysis.terms.unit.strip()


def value_label(analysis: Analysis) -> str:
    """Say what the regimes are compared on, as in "Mean PHQ-9 at 24 weeks (points)"."""
    subject = analysis.terms.subject.removeprefix("the ")
    return with_unit(wording.capital(subject), value_unit(analysis))


def plain_values(table: pd.DataFrame, analysis: Analysis) -> pd.DataFrame:
    """Turn regimes' estimates and limits on any scale into the means, risks or rates drawn."""
    columns = ("estimate", "lower", "upper")
    return table.assign(**{name: analysis.terms.plain(table[name].to_numpy()) for name in columns})


def comparison_axis(axis: Axis, analysis: Analysis, width: float) -> None:
    """Label the axis of the primary comparison, and mark no difference and any margin on it.

    A difference of logs is drawn as it is, and its ticks are put at round ratios.
    """
    assert analysis.primary and axis.axes
    mark = axis.axes.axvline if isinstance(axis, XAxis) else axis.axes.axhline
    mark(0, color="0.3", linewidth=0.9, zorder=1)
    name, ratio = analysis.primary.name, analysis.terms.ratio
    if ratio:
        label = f"{wording.capital(ratio)}, {name}"
    else:
        difference = with_unit(f"Difference in {analysis.terms.subject}", value_unit(analysis))
        label = f"{difference},\n{name}"
    if margin := analysis.primary.margin:
        mark(margin if analysis.lower_is_better else -margin, **IN_USE)
    if ratio:
        axis.set_ticks(np.log(_round_ratios(*np.exp(axis.get_view_interval()))))
        axis.set_major_formatter(FuncFormatter(lambda x, _: f"{np.exp(x):.3g}"))
    axis.set_label_text(wrapped(label, width, FONT), fontsize=FONT)


def _round_ratios(low: float, high: float) -> np.ndarray:
    if high / low < 5:
        ratios = np.asarray(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high))
    else:
        step = np.ceil(np.log2(high / low) / 7)
        ratios = 2.0 ** (step * np.arange(-7, 8))
    return ratios[(low <= ratios) & (ratios <= high)]
