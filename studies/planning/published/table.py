"""Σ from a published table, which has standard errors but no correlations."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from smartsim import checks
from smartsim.checks import Array
from smartsim.design.file import BUILT_IN
from smartsim.design.moments import regime_moments
from smartsim.errors import InputError, collect_notices, keyword, listing, notify
from smartsim.tree.design import MAX_REGIMES, Design
from smartsim.tree.forks import Branch, History, describe
from studies.planning.assumptions import Assumptions
from studies.planning.stated_design import stated_design

_RAISED = 0.3
"""The share of each variance that a plausible further source of correlation may account for."""


@dataclass(frozen=True, eq=False)
class PublishedTable:
    """A trial's standard errors and size, and its design if that is known."""

    se: Array
    n: int
    design: Design | None
    design_name: str

    def cov(self, correlation: Array | None = None) -> Array:
        """Return Σ_jk = n·se_j·se_k·r_jk, by default with the first plausible correlations."""
        matrix = next(iter(self.correlations.values())) if correlation is None else correlation
        return self.n * matrix * np.outer(self.se, self.se)

    @cached_property
    def correlations(self) -> dict[str, Array]:
        """The plausible correlation matrices, by name."""
        none, every = np.eye(len(self.se)), np.ones((len(self.se),) * 2)
        if (design := self.design) is None:
            common = {f"{x:g} between all regimes": none + x * (every - none) for x in (0.25, 0.5)}
            return {"None": none} | common
        own = _design_correlation(design)
        starts = [[rule.get(at) for at in design.randomisations(0)] for rule in design.rules]
        same_start = np.array([[one == other for one in starts] for other in starts])
        return {
            "The design's": own,
            "None": none,
            "Higher between regimes that start alike": own + _RAISED * (same_start - own),
            "Higher between all regimes": own + _RAISED * (every - own),
        }

    def describe(self) -> str:
        """Complete "This assumes …"."""
        words = f"the published means and standard errors of a trial of {self.n:,}"
        if not self.design:
            return f"{words}, with no correlation between them (a design would give it)"
        spread = "" if self.design.has_outcomes else " if all its paths are equally spread"
        return f"{words}, with the correlations of {self.design_name}{spread}"


def read_table(assumed: Assumptions) -> PublishedTable:
    """Check a table. The outcomes of a built-in design are only examples, and are left out."""
    assert assumed.theta is not None and assumed.se is not None and assumed.trial_size is not None
    only_rates = all(key.endswith("probability") for key in assumed.change or ())
    design, name, example = None, "", assumed.design in BUILT_IN and only_rates
    if assumed.design is not None:
        with collect_notices():  # They are about outcomes that are not used.
            design, name = stated_design(assumed.design, assumed)
        if assumed.correlation and not design.kind.baseline_shrinks_sds:
            raise InputError(
                "The gain of 1 − ρ² from a baseline measurement holds for one continuous outcome "
                f"on each person, and this design has {design.kind.name}. Leave out "
                f"{keyword('correlation')}.",
                option="correlation",
            )
        if example and not assumed.change:
            notify(
                f"The response rates of {name} are only examples, and the correlations depend on "
                f"them. If the paper reports its own, put them in with {keyword('change')} or a "
                "design file."
            )
    total = np.size(assumed.theta)
    if design and total != len(design.regimes):
        raise InputError(
            f"{keyword('theta')} has {total} means, but the design has {len(design.regimes)} "
            "regimes. Give one for each, in this order: "
            f"{listing((f'({x})' for x in design.regimes), 16)}.",
            option="theta",
        )
    if not 2 <= total <= MAX_REGIMES:
        raise InputError(
            f"{keyword('theta')} must have 2 to {MAX_REGIMES} regimes' means, and has {total}.",
            option="theta",
        )
    if (errors := checks.per_regime(assumed.se, "se", total)).min() <= 0:
        raise InputError(
            f"{keyword('se')} is {errors.min():g} for regime {errors.argmin() + 1}, but a standard "
            "error must be above 0. If the table rounds it to 0, give the largest value that it "
            "could be.",
            option="se",
        )
    return PublishedTable(errors, assumed.trial_size, design and _completed(design, example), name)


def _design_correlation(design: Design) -> Array:
    """Use the outcomes that the design states. With none, take every path to be equally spread.

    Two IPW means then covary by the sum, over the paths that they share, of the chance of the
    path's responses over the chance of its treatments.
    """
    if design.has_outcomes:
        cov = regime_moments(design).cov
    else:
        follows = design.consistent[:, : len(design.paths)]
        parts = [path.tailoring_probability / path.treatment_probability for path in design.paths]
        cov = follows * parts @ follows.T
    sd = np.sqrt(cov.diagonal())
    if not sd.all():
        raise InputError(
            f"By the design, regime {sd.argmin() + 1} has an outcome that never varies, and so no "
            "correlations. Give its paths a realistic spread, or leave out all the outcomes."
        )
    return cov / np.outer(sd, sd)


def _completed(design: Design, example: bool) -> Design:
    """Return the design to take correlations from: with every rate, and no made-up outcomes."""
    bare = [at for at, node in design.nodes.items() if math.isnan(node.probabilities[0])]

    def complete(place: History, branch: Branch) -> Branch:
        if (fork := place[:-1]) in bare:
            branch = replace(branch, probability=1 / len(design.children(fork)))
        return replace(branch, outcome=()) if example else branch

    if bare:
        forks = listing(f"({describe(at)})" for at in bare)
        key = ".".join(word for step in design.children(bare[0])[0] for word in step)
        notify(
            f"The design has no response rates after {forks}, "
            "so the correlations assume that the levels there are equally common. "
            f"If the paper reports them, state them, or set {keyword('change')} to "
            f"{key}.probability=0.4 or so."
        )
    return design.with_branches(complete)
