"""Whether a trial is too small for the normal approximation behind every power."""

import math

import numpy as np

from smartsim.design.file import DesignSource, load_design
from smartsim.design.moments import require_assumptions
from smartsim.tree.design import Design

PER_PATH = 10
EVENTS_PER_REGIME = 10
PER_REGIME = 20


def small_sample_warning(
    design: DesignSource | int, n: float, check: str | None = None
) -> str | None:
    """Return why ``n`` people analysed are too few for the normal approximation, or None.

    The rules of thumb are 10 people expected on every path, and for a binary outcome 10 successes
    and 10 failures among those who follow each regime. Where ``design`` is just the number of
    regimes, the rule is 20 people for each. ``check`` is the command to suggest.

    Examples
    --------
    >>> small_sample_warning("prototypical", 400) is None
    True
    >>> small_sample_warning("prototypical", 40)[:59]
    'With 40 analysed, only 5 are expected on the path A1=medica'
    """
    if isinstance(design, int):
        few = f"there are only {_down(n / design)} for each regime"
        reason = few if n < PER_REGIME * design else None
    else:
        reason = _thin(load_design(design), n)
    advice = (
        f"Check it by simulating the planned analysis: `{check}`."
        if check
        else "Check the plan by simulating a design file with `smartsim size --simulate`."
    )
    return reason and f"With {n:,.0f} analysed, {reason}, so the formulas may be off. {advice}"


def _thin(design: Design, n: float) -> str | None:
    require_assumptions(design)
    rarest = min((p for p in design.paths if p.probability > 0), key=lambda p: p.probability)
    if (expected := n * rarest.probability) < PER_PATH - 1e-9:
        return f"only {_down(expected)} are expected on the path {rarest.label}"
    if design.kind.family.binary:
        people = design.consistent[:, : len(design.paths)] * [p.probability for p in design.paths]
        success = np.array([path.mean for path in design.paths])
        for kind, chance in (("successes", success), ("failures", 1 - success)):
            if (events := n * people @ chance).min() < EVENTS_PER_REGIME - 1e-9:
                regime = events.argmin() + 1
                return f"only {_down(events.min())} {kind} are expected under regime {regime}"
    return None


def _down(expected: float) -> str:
    return f"{math.floor(10 * expected + 1e-9) / 10:g}"
