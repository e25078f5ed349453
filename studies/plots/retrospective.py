"""A finished trial's power curves."""

import numpy as np
from matplotlib.figure import Figure

from smartsim.errors import InputError
from studies.plots.power import draw_power
from studies.plots.style import IN_USE, new_figure
from studies.retrospective import Retrospective


def retrospective_figure(result: Retrospective) -> Figure:
    """Return power over n, Δ_min and a uniform effect. A dotted line marks the value in use.

    Examples
    --------
    >>> import smartsim
    >>> result = smartsim.retrospective_power(smartsim.extend_summary(), min_delta=2)
    >>> len(retrospective_figure(result).axes)
    3
    """
    if not result.curves:
        raise InputError(f"There are no curves to draw. {result.reason}")
    at_n = f"(n = {result.n:,})"
    panels = {
        "n": (f"{result.records.capitalize()} (Δmin = {result.min_delta:g})", result.n),
        "min_delta": (f"Δmin {at_n}", result.min_delta),
        "uniform_effect": (f"Uniform effect {at_n}", result.min_delta),
    }
    with new_figure(3.2 * len(result.curves), 3.2) as figure:
        row = figure.subplots(1, len(result.curves), squeeze=False, sharey=True)[0]
        for axes, (name, table) in zip(row, result.curves.items(), strict=True):
            x, bound, exact = table.to_numpy().T
            if steps := name == "min_delta":  # Power changes only as Δ_min passes a distance.
                x, bound, exact = np.r_[0, x], np.r_[bound[0], bound], np.r_[exact[0], exact]
            label, used = panels[name]
            curves = {"Bound": bound, "Exact": exact}
            draw_power(axes, x, curves, xlabel=label, target=result.power, steps=steps)
            axes.axvline(used, **IN_USE)
            axes.label_outer()
            if axes is not row[0]:
                axes.legend().remove()
    return figure
