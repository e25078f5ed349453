"""Whether a trial is too small for the normal approximation behind every power."""

import math

import numpy as np

from smartsim.checks import Array
from smartsim.design.file import DesignSource, load_design
from smartsim.design.moments import require_assumptions
from smartsim.tree.design import Design
from smartsim.tree.names import regime_names

PER_PATH = 10
EVENTS_PER_REGIME = 10
PER_REGIME = 20


def small_sample_warning(
    design: DesignSource | int, n: float, check: str | None = None
) -> str | None:
    """Return why ``n`` people analysed are too few for the normal approximation, or None.

    The rules of thumb are 10 people, or clusters, expected on every path, and 10 events (for a
    binary outcome, 10 of each value) among those who follow each regime. Where ``design`` is just
    the number of regimes, the rule is 20 people for each. ``check`` is the command to suggest, or
    "" for none.

    Examples
    --------
    >>> small_sample_warning("prototypical", 400) is None
    True
    >>> small_sample_warning("prototypical", 40)[:74]
    'With 40 analysed, only 5 are expected on one path (medication, non-respond'
    """
    if isinstance(design, int):
        few = f"there are only {_down(n / design)} for each regime"
        reason = few if n < PER_REGIME * design else None
    else:
        reason = _thin(load_design(design), n)
    advice = f" Check it by simulating the planned analysis: `{check}`." if check else ""
    if check is None:
        advice = " Check the plan by simulating a design file with `smartsim size --simulate`."
    return reason and f"With {n:,.0f} analysed, {reason}, so the formulas may be off.{advice}"


def _thin(design: Design, n: float) -> str | None:
    require_assumptions(design)
    kind, paths = design.kind, design.paths
    chances = kind.schedule.chances(design)
    possible = [k for k, path in enumerate(paths) if path.probability > 0]
    rarest = min(possible, key=chances.__getitem__)
    if (expected := n * chances[rarest]) < PER_PATH - 1e-9:
        path = design.in_words(paths[rarest].history)
        return f"only {_down(expected)} are expected on one path ({path})"
    for name, by_place in _events(design, chances).items():
        events = n * kind.grouping.mean_size * design.consistent @ by_place
        if events.min() < EVENTS_PER_REGIME - 1e-9:
            regime = regime_names(design)[events.argmin()]
            return f"only {_down(events.min())} {name} are expected under “{regime}”"
    return None


def _events(design: Design, chances: Array) -> dict[str, Array]:
    """Return, by name, what must not be few: its expected number at each place, for one person."""
    kind = design.kind
    if (timed := kind.schedule.event_chances(design)) is not None:
        return {"events": timed}
    last = [np.ravel(dict(path.branches[-1].outcome)[kind.keys[0]])[-1] for path in design.paths]
    return kind.family.events(chances * np.pad(last, (0, len(design.nodes))), chances)


def _down(expected: float) -> str:
    return f"{math.floor(10 * expected + 1e-9) / 10:g}"
