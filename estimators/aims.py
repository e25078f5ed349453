"""What an analysis's primary aim compares, and its test in a batch of fits."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimators import inference
from estimators.fitting.equations import Fit
from estimators.selection import in_best_set
from smartsim.checks import Array
from smartsim.errors import InputError, keyword
from smartsim.options.common import AIM
from smartsim.tree.compared import STAGES, regime_pair, stage_forks
from smartsim.tree.design import Design
from smartsim.tree.forks import History
from smartsim.tree.names import group_name, joined, option_name, regime_names
from smartsim.tree.targets import Targets, design_stages, option_targets, regime_targets


@dataclass(frozen=True, eq=False)
class PrimaryAim:
    """An aim, as it applies to a design. Get one from :func:`primary_aim`.

    Attributes
    ----------
    targets
        What is estimated: the regimes, or a stage's options.
    compared, names
        The indices and the names of the targets that are singled out. An aim that is about all the
        regimes has none.
    among, forks
        For a stage: whose options they are, in words, unless that is everyone's; and the
        randomisations that are pooled.
    """

    name: str
    design: Design
    targets: Targets
    compared: tuple[int, ...] = ()
    names: tuple[str, ...] = ()
    among: str = ""
    margin: float | None = None
    forks: tuple[History, ...] = ()

    @property
    def has_test(self) -> bool:
        """Whether it is met by one test, and not by ranking the regimes."""
        return bool(self.compared) or self.name == "any-difference"

    @property
    def difference(self) -> Array | None:
        """The weights (1, K) of the first less the second, if the aim is one comparison."""
        if len(self.compared) != 2:
            return None
        first, second = np.eye(len(self.targets.needs))[list(self.compared)]
        return (first - second)[None]

    @property
    def words(self) -> str:
        """Name what is compared, as in "CBT versus SSRI"."""
        names = " versus ".join(self.names) if len(self.names) == 2 else self.listed
        return f"{names}, among {self.among}" if self.among else names

    @property
    def listed(self) -> str:
        return joined(self.names) if self.names else f"the {len(self.design.regimes)} regimes"

    def free_contrasts(self, known: Array) -> Array:
        """Return orthonormal rows that span how the compared targets differ, of those known."""
        if not self.compared:
            return self.design.free_contrasts(known)
        from scipy.linalg import helmert  # Slow to import, and most plans never get here.

        rows = helmert(len(self.compared)) @ np.eye(len(known))[list(self.compared)]
        return rows if known[list(self.compared)].all() else rows[:0]

    def p_values(self, fit: Fit, lower_is_better: bool) -> Array:
        """Return the p-value (B,) of the aim's test, which is one-sided if there is a margin."""
        if self.difference is None:
            return inference.estimable_tests(fit, self.free_contrasts).p_value
        found = inference.contrasts(fit, self.difference)
        if self.margin is None:
            return found.p_value[:, 0]
        advantage = found.mirrored() if lower_is_better else found
        return advantage.p_value_above(-self.margin)[:, 0]

    def conclusion(self, one: Fit, alpha: float, lower_is_better: bool) -> tuple[float, ...]:
        """Return what one trial concludes, in a form that is equal only if the conclusion is."""
        if self.has_test:
            rejected = self.p_values(one, lower_is_better)[0] < alpha
            if not rejected or self.difference is None or self.margin is not None:
                return (float(rejected),)
            first, second = one.theta[0, list(self.compared)]
            return (float(np.sign(first - second)),)
        if self.name == "best-set":
            return tuple(in_best_set(one, alpha, lower_is_better)[0].tolist())
        merit = -one.theta[0] if lower_is_better else one.theta[0]
        return (int(np.nan_to_num(merit, nan=-np.inf).argmax()),)


def primary_aim(
    design: Design,
    aim: str = AIM.default,
    regimes: ArrayLike | None = None,
    among: str | None = None,
    margin: float | None = None,
) -> PrimaryAim:
    """Work out what an aim compares. Refuse an option that it would ignore."""
    if regimes is not None and aim != "two-regimes":
        raise _not_for("regimes", aim, f"goes with {keyword('aim', 'two-regimes')}")
    if among is not None and aim not in STAGES:
        raise _not_for("among", aim, f"goes with a stage, as in {keyword('aim', 'second-stage')}")
    if aim in STAGES:
        found = _of_stage(design, aim, among, margin)
    elif aim == "two-regimes":
        pair = tuple(regime_pair(regimes, len(design.regimes)))
        names = tuple(f"“{regime_names(design)[k]}”" for k in pair)
        found = PrimaryAim(aim, design, regime_targets(design), pair, names, margin=margin)
    else:
        found = PrimaryAim(aim, design, regime_targets(design))
    if margin is not None and found.difference is None:
        needs = "needs an aim that compares just two options of a stage, or two regimes"
        raise _not_for("margin", aim, needs)
    return found


def _of_stage(design: Design, aim: str, among: str | None, margin: float | None) -> PrimaryAim:
    forks = stage_forks(design, STAGES[aim], among)
    stage = next(x for x in design_stages(design) if x.index == STAGES[aim])
    names = tuple(option_name(design, forks, level) for level in design.nodes[forks[0]].levels)
    group = group_name(design, *forks) if forks[0] else ""
    targets = option_targets(design, stage, forks)
    compared = tuple(range(len(names)))
    return PrimaryAim(aim, design, targets, compared, names, group, margin, tuple(forks))


def _not_for(option: str, aim: str, rule: str) -> InputError:
    return InputError(
        f"{keyword(option)} {rule}, so it does not go with {keyword('aim', aim)}. "
        "Change the aim, or leave it out.",
        option=option,
    )
