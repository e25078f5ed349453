"""The size of a pilot that puts enough people on every path."""

import math

import numpy as np

from smartsim import checks
from smartsim.checks import Array
from smartsim.design.file import DesignSource, load_design
from smartsim.errors import InputError
from smartsim.tree.design import Design
from smartsim.tree.forks import History, Node, describe

MAX_PILOT = 10_000


def pilot_size(design: DesignSource, per_path: int = 3, probability: float = 0.8) -> int:
    """Return the smallest pilot that is likely to put ``per_path`` people on every path.

    Tailoring variables are multinomial. Allocation is balanced, as with permuted blocks: of the m
    people at a randomisation, an option of probability p is sure of ⌊m·p⌋. With times to an
    event, only those who reach a path's last decision count for it. The chance that every
    path is filled is exact, by a recursion of our own over the tree.

    Parameters
    ----------
    design
        A design that states its response rates. It needs no outcomes.
    per_path
        The fewest people wanted on any path.
    probability
        The chance of that must be above this.

    Examples
    --------
    >>> pilot_size("prototypical", per_path=3, probability=0.8)
    32
    """
    design = load_design(design)
    per_path = checks.count(per_path, "per_path")
    probability = checks.number(probability, "probability", 0, 1)
    for history, node in design.nodes.items():
        if math.isnan(node.probabilities[0]):
            raise InputError(
                f"{node.variable} after {describe(history)} has no probabilities, and a pilot's "
                "size depends on them. Give one, as in probability = 0.4."
            )
    ends = (
        design.kind.schedule.chances(design)
        if design.has_outcomes
        else design.by_place("probability")
    )
    for most in (100, 1000, MAX_PILOT):
        if (enough := _chance_filled(design, (), ends, per_path, most) > probability).any():
            return int(enough.argmax())
    rarest = ends[: len(design.paths)].argmin()
    raise InputError(
        f"No pilot of up to {MAX_PILOT:,} {design.kind.unit} puts {per_path} on every path with "
        f"probability {probability:g}: the path {design.in_words(design.paths[rarest].history)} "
        "has probability "
        f"{ends[rarest]:.3g}. Ask for less, or merge that path with another."
    )


def _chance_filled(design: Design, at: History, ends: Array, per_path: int, most: int) -> Array:
    """For 0 to ``most`` people at a place, the chance that every path beyond it gets enough.

    ``ends`` has the chance that a record ends at each place.
    """
    if (node := design.nodes.get(at)) is None:
        return (np.arange(most + 1) >= per_path).astype(float)
    below = [_chance_filled(design, place, ends, per_path, most) for place in design.children(at)]
    filled = _shared_out(node, below)
    if stop := ends[design.place_number[at]]:
        go_on = ends @ (design.choices[at] >= 0)
        return _split(filled, np.ones(most + 1), go_on / (go_on + stop))
    return filled


def _shared_out(node: Node, below: list[Array]) -> Array:
    people, shares = np.arange(len(below[0])), node.probabilities
    if node.randomised:
        allotted = ((people * p + 1e-9).astype(int) for p in shares)
        return np.prod([chance[m] for chance, m in zip(below, allotted, strict=True)], axis=0)
    # A multinomial is a chain of binomials: each level against all those before it.
    filled, before = below[0], shares[0]
    for chance, share in zip(below[1:], shares[1:], strict=True):
        before += share
        filled = _split(chance, filled, share / before if share else 0.0)
    return filled


def _split(first: Array, second: Array, p: float) -> Array:
    """For each n, the mean of first[k] · second[n − k] over k from Binomial(n, p)."""
    both, binomial = np.empty(len(first)), np.ones(1)
    for n in range(len(first)):
        both[n] = (binomial * first[: n + 1]) @ second[n::-1]
        binomial = np.convolve(binomial, [1 - p, p])
        binomial[binomial < 1e-100] = 0  # Subnormal numbers are slow.
    return both
