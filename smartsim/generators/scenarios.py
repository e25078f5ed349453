"""Scenarios: a generator with its truth and its own analysis, for the paper or for any design."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from smartsim import checks
from smartsim.checks import Array
from smartsim.design.file import BUILT_IN, DesignSource, load_design
from smartsim.design.moments import regime_moments
from smartsim.errors import InputError, keyword, suggest
from smartsim.generators.any_design import check_drawable, draw_trials
from smartsim.generators.paper import draw_design1, draw_design2
from smartsim.tree.design import Design
from smartsim.tree.trials import Draws, Trials

if TYPE_CHECKING:
    import pandas as pd

SCENARIOS = ("design1", "design2", "design2-as-printed")
MAX_PEOPLE = 5_000_000


@dataclass(frozen=True)
class Scenario:
    """A design, a way to draw its trials, and the truth. Get one from :func:`load_scenario`.

    Attributes
    ----------
    generate
        ``generate(n, draws)`` returns a batch of trials.
    theta, theta_vcov
        The true regime means and, if they were simulated, their Monte Carlo covariance.
    estimands
        The true value of anything else that a study's estimators estimate, by name.
    by_path
        Whether everyone has an outcome, which follows the design's own path means and spreads.
    covariates, working_models, msm, sizes, min_delta, blocks
        The scenario's own analysis: covariates and AIPW formulas by stage, the marginal structural
        model, the sizes to study, Δ_min, and the blocks of its exchangeable approximation.
    """

    name: str
    design: Design = field(repr=False)
    generate: Callable[[int, Draws], Trials] = field(repr=False)
    theta: Array
    parameters: Mapping[str, float] = field(default_factory=dict)
    covariates: tuple[tuple[str, ...], ...] = ()
    working_models: tuple[str, ...] | None = None
    msm: str | None = None
    sizes: tuple[int, ...] = ()
    min_delta: float | None = None
    blocks: tuple[int, ...] | None = None
    by_path: bool = False
    estimands: Mapping[str, float] = field(default_factory=dict)
    theta_vcov: Array | None = field(default=None, repr=False)

    @property
    def from_design(self) -> bool:
        """Whether its trials follow what the design states, and not a generator of its own."""
        return getattr(self.generate, "func", None) is draw_trials


def load_scenario(source: "Scenario | DesignSource", *, delta: float | None = None) -> Scenario:
    """Load ``design1``, ``design2``, ``design2-as-printed``, or any design with outcomes.

    Parameters
    ----------
    source
        One of those names, or what :func:`load_design` takes.
    delta
        The effect size δ of the paper's scenarios: 0.25 in design 1 and 2 in design 2 by default.
        At 0 all regimes are tied.

    Examples
    --------
    >>> load_scenario("design1").theta
    array([1.3125, 0.8125, 1.1875, 0.6875])
    """
    if isinstance(source, str) and source in SCENARIOS:
        default = 0.25 if source == "design1" else 2.0
        effect = default if delta is None else checks.number(delta, "delta")
        return _design1(effect) if source == "design1" else _design2(source, effect)
    if delta is not None:
        raise InputError(
            f"{keyword('delta')} belongs to the paper's scenarios. Edit this design's means "
            "instead.",
            option="delta",
        )
    if isinstance(source, Scenario):
        return source
    if isinstance(source, str) and source not in BUILT_IN and not Path(source).exists():
        known = dict.fromkeys(SCENARIOS + BUILT_IN)
        raise InputError(f"{source} is neither a file nor a scenario. {suggest(source, known)}")
    design = load_design(source)
    name = Path(source).stem if isinstance(source, str | Path) else "design"
    theta = regime_moments(design).theta
    check_drawable(design)
    baseline = design.simulation.adjusted_for
    return Scenario(
        name,
        design,
        partial(draw_trials, design),
        theta,
        covariates=(baseline,) if baseline else (),
        by_path=not design.simulation.has_dropout,
    )


def simulate(
    scenario: "Scenario | DesignSource", n: int, *, seed: int | np.random.Generator | None = None
) -> "pd.DataFrame":
    """Draw one trial of ``n`` people, or clusters, with a row for each person.

    Examples
    --------
    >>> list(simulate("design1", 100, seed=1))
    ['id', 'O11', 'O12', 'O21', 'O22', 'A1', 'R', 'A2', 'Y']
    """
    people = checks.count(n, "n", 1, MAX_PEOPLE)
    if isinstance(seed, int | float):
        seed = checks.count(seed, "seed", 0)
    return load_scenario(scenario).generate(people, np.random.default_rng(seed)).to_frame()


_PAPER: dict[str, Any] = {"covariates": (("O11", "O12"), ("O21", "O22")), "min_delta": 0.5}


def _design1(delta: float) -> Scenario:
    design = load_design("design1")
    return Scenario(
        "design1",
        design,
        partial(draw_design1, design, delta),
        theta=1 + delta * np.array([1.25, -0.75, 0.75, -1.25]),
        parameters={"delta": delta},
        working_models=("O11 + O12 + A1 + A1:O11", "O11 + O12 + O21 + O22 + A1 + A1:O11 + A2"),
        msm="A1 + A2",
        sizes=tuple(range(50, 501, 50)),
        **_PAPER,
    )


def _design2(name: str, delta: float) -> Scenario:
    design, as_printed = load_design("design2"), name.endswith("as-printed")
    # E[O21 · I(re-randomised)]: nil unless O21 itself decides who is re-randomised.
    selected = math.sqrt(1.25 / (2 * math.pi)) if as_printed else 0.0
    first = "O11 + O12 + I(A1 == -1) + I(A1 == -1):O11"
    options = "I(A2 == 1) + I(A2 == 2) + I(A2 == 3) + I(A2 == 2):O21"
    return Scenario(
        name,
        design,
        partial(draw_design2, design, delta, as_printed),
        theta=1 + delta * np.array([0, 1, 7 / 8, 5 / 4 + selected / 2, 1]),
        parameters={"delta": delta},
        working_models=(first, f"{first} + O21 + O22 + {options}"),
        sizes=tuple(range(100, 501, 50)),
        blocks=(1, 2, 2, 2, 2),
        **_PAPER,
    )
