"""One tree for any SMART, with its paths and its embedded regimes."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from smartsim.checks import Array
from smartsim.display import Block, Plottable, Table
from smartsim.errors import InputError
from smartsim.text import level_number
from smartsim.tree.forks import Branch, History, Node, count_regimes, describe, rules_from, walk
from smartsim.tree.simulation import Simulation

if TYPE_CHECKING:
    import pandas as pd

    from smartsim.tree.kind import Kind  # A design has its kind, whose parts work on the design.

MAX_REGIMES = 256


@dataclass(frozen=True)
class Path:
    """A path from the root to an end. What the design leaves unstated is NaN.

    ``mean`` and ``sd`` are those of the value on which regimes are compared.
    """

    history: History
    tailoring_probability: float
    treatment_probability: float
    mean: float
    sd: float
    branches: tuple[Branch, ...] = field(repr=False)

    @property
    def label(self) -> str:
        return describe(self.history)

    @property
    def probability(self) -> float:
        return self.tailoring_probability * self.treatment_probability


@dataclass(frozen=True, repr=False)
class Design(Plottable):
    """A SMART: who is randomised to what, and when. Get one from :func:`load_design`.

    Attributes
    ----------
    treatments
        The randomised variables, one for each stage.
    regimes
        The labels of the embedded regimes, in the order that every result uses.
    kind, simulation
        The :class:`~smartsim.tree.kind.Kind` of outcome, and how simulated trials depart from the
        ideal one.
    lower_is_better, outcome_name, outcome_unit, time_unit
        The direction that commands follow unless told otherwise, and words for sentences.

    Examples
    --------
    >>> import smartsim
    >>> smartsim.load_design("prototypical").regimes[0]
    'A1=therapy; A2=intensify if R=no'
    """

    treatments: tuple[str, ...]
    root: Node
    kind: "Kind"
    regime_order: tuple[int, ...] | None = None
    simulation: Simulation = field(default_factory=Simulation)
    lower_is_better: bool = False
    outcome_name: str | None = None
    outcome_unit: str | None = None
    time_unit: str | None = None

    def __post_init__(self) -> None:
        total = count_regimes(self.root)
        if not 2 <= total <= MAX_REGIMES:
            raise InputError(
                f"The design embeds {total:,} regime{'s' * (total != 1)}, but must have from 2 to "
                f"{MAX_REGIMES}. Check the levels of its treatments and tailoring variables."
            )
        if self.regime_order and sorted(self.regime_order) != list(range(1, total + 1)):
            raise InputError(f"regime_order must list each number from 1 to {total} once.")

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Caches ask for it many times in each analysis."""
        return hash(tuple(getattr(self, part.name) for part in fields(self)))

    def __getstate__(self) -> dict[str, Any]:
        """Another process hashes text differently."""
        return {name: value for name, value in vars(self).items() if name != "_hash"}

    def blocks(self) -> list[Block]:
        rows = [[str(k), label] for k, label in enumerate(self.sentences, 1)]
        return [Table(f"Design with {len(self.paths)} paths", ["#", "Regime"], rows)]

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each regime, with its label and its sentence."""
        import pandas as pd

        index = pd.RangeIndex(1, len(self.regimes) + 1, name="regime")
        return pd.DataFrame({"label": self.regimes, "sentence": self.sentences}, index)

    @cached_property
    def nodes(self) -> dict[History, Node]:
        """Every fork, each before those that follow it."""
        return dict(walk(self.root))

    @cached_property
    def branches(self) -> dict[History, Branch]:
        """Every level of every fork, by the history that ends in it."""
        return {
            child: branch
            for fork, node in self.nodes.items()
            for child, branch in zip(self.children(fork), node.branches, strict=True)
        }

    @cached_property
    def paths(self) -> tuple[Path, ...]:
        """Every path from the root to an end, in the order of the design file."""
        return tuple(_paths(self, self.root, (), (), 1.0, 1.0))

    @cached_property
    def places(self) -> tuple[History, ...]:
        """Where someone's record can end: the paths, and then, for dropouts, the forks."""
        return (*(path.history for path in self.paths), *self.nodes)

    @cached_property
    def place_number(self) -> dict[History, int]:
        """Each place's index in ``places``."""
        return {history: index for index, history in enumerate(self.places)}

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """Treatments and tailoring variables, in time order."""
        depth = {n.variable: len(h) for h, n in sorted(self.nodes.items(), key=lambda x: len(x[0]))}
        return tuple(sorted(depth, key=depth.__getitem__))

    @cached_property
    def rules(self) -> tuple[Mapping[History, str], ...]:
        """For each regime, the treatment that it gives at each randomisation that it reaches."""
        rules = rules_from(self.root, ())
        return tuple(rules[k - 1] for k in self.regime_order or range(1, len(rules) + 1))

    @cached_property
    def regimes(self) -> tuple[str, ...]:
        return tuple(self._label(rule) for rule in self.rules)

    @cached_property
    def sentences(self) -> tuple[str, ...]:
        """The regimes in words, with the levels' labels where they have them."""
        return tuple(self._sentence(rule) for rule in self.rules)

    @cached_property
    def consistent(self) -> Array:
        """Whether each regime (row) can lead to each place (column)."""
        needs = [
            [(place[:i], step[1]) for i, step in enumerate(place) if step[0] in self.treatments]
            for place in self.places
        ]
        return np.array(
            [[all(rule.get(at) == to for at, to in need) for need in needs] for rule in self.rules]
        )

    @cached_property
    def choices(self) -> dict[History, Array]:
        """For each fork, the number of the branch that each place lies on, or −1."""
        table = {history: np.full(len(self.places), -1) for history in self.nodes}
        for index, place in enumerate(self.places):
            for i, (_, level) in enumerate(place):
                levels = self.nodes[place[:i]].levels
                table[place[:i]][index] = levels.index(level)
        return table

    @cached_property
    def first_paths(self) -> Array:
        """For each place, the number of the first path that goes through it."""
        histories = [path.history for path in self.paths]
        return np.array(
            [next(p for p, x in enumerate(histories) if x[: len(at)] == at) for at in self.places]
        )

    @property
    def has_outcomes(self) -> bool:
        """Whether any path states its outcome."""
        return any(not math.isnan(path.mean) for path in self.paths)

    def children(self, fork: History) -> list[History]:
        """Return the place that each level of a fork leads to."""
        node = self.nodes[fork]
        return [(*fork, (node.variable, level)) for level in node.levels]

    def randomisations(self, stage: int) -> dict[History, Node]:
        """Return the forks of a stage (counted from 0) that offer more than one treatment."""
        return {
            history: node
            for history, node in self.nodes.items()
            if node.variable == self.treatments[stage] and len(node.branches) > 1
        }

    def free_contrasts(self, among: Array | slice = slice(None)) -> Array:
        """Return orthonormal contrasts (rows) that span every way in which regimes can differ.

        Regime means are sums over shared paths, so some contrasts are zero whatever the treatments
        do. Testing those too would only add degrees of freedom.
        """
        paths = self.consistent[among, : len(self.paths)]
        axes, lengths, _ = np.linalg.svd(paths - paths.mean(axis=0), full_matrices=False)
        return axes.T[lengths > 1e-8] @ np.eye(len(self.regimes))[among]

    def tailoring(self, history: History) -> History:
        """Return the steps of a history that were not randomised."""
        return tuple(step for step in history if step[0] not in self.treatments)

    def by_place(self, name: str) -> Array:
        """Return an attribute of the paths as an array over all places, with 0 at the forks."""
        return np.array([getattr(path, name) for path in self.paths] + [0.0] * len(self.nodes))

    def estimand(self, outcome: str = "the outcome", noun: str | None = None) -> str:
        """Say what the regimes are compared on, as in "the mean of PHQ-9 at 24 weeks".

        ``outcome`` is the name to use if the design has none, and ``noun`` replaces "mean".
        """
        return self.kind.estimand(self.outcome_name or outcome, noun, self.time_unit)

    def level_name(self, fork: History, level: str) -> str:
        """Name a fork's level for a reader: its label, or itself, with its variable if a code."""
        node = self.nodes[fork]
        plain = level if level_number(level) is None else f"{node.variable} = {level}"
        return node.branch(level).label or plain

    def step_name(self, fork: History, level: str) -> str:
        """Name one step of a path, as "therapy", "non-responders" or "adherence is low"."""
        node = self.nodes[fork]
        if node.randomised:
            return self.level_name(fork, level)
        return node.responders(level) or self.condition(fork, level)

    def in_words(self, history: History) -> str:
        """Name a place in the tree, as in "therapy, non-responders, then augment"."""
        steps = []
        for i, (variable, level) in enumerate(history):
            step = self.step_name(history[:i], level)
            steps.append(f"then {step}" if i and variable in self.treatments else step)
        return ", ".join(steps) or "the start"

    def with_branches(self, change: Callable[[History, Branch], Branch]) -> "Design":
        """Return the design with ``change(place, branch)`` for the branch to each place."""

        def fork(node: Node, at: History) -> Node:
            branches = []
            for place, branch in zip(self.children(at), node.branches, strict=True):
                then = branch.then and fork(branch.then, place)
                branches.append(change(place, replace(branch, then=then)))
            return replace(node, branches=tuple(branches))

        return replace(self, root=fork(self.root, ()))

    def labelled(self, labels: Mapping[str, Mapping[str, str]]) -> "Design":
        """Return the design with these labels, by variable and level, wherever it has none."""

        def label(place: History, branch: Branch) -> Branch:
            variable, level = place[-1]
            return replace(branch, label=branch.label or labels.get(variable, {}).get(level))

        return self.with_branches(label) if any(labels.values()) else self

    def condition(self, fork: History, level: str) -> str:
        """State a tailoring variable's level, as in "adherence is low"."""
        node = self.nodes[fork]
        return f"{node.variable} is {node.branch(level).label or level}"

    def _in_time_order(self, rule: Mapping[History, str]) -> list[History]:
        return sorted(rule, key=lambda h: self.treatments.index(self.nodes[h].variable))

    def _sentence(self, rule: Mapping[History, str]) -> str:
        parts = []
        for history in self._in_time_order(rule):
            option = self.level_name(history, rule[history])
            when = " and ".join(
                self.condition(history[:i], level)
                for i, (variable, level) in enumerate(history)
                if variable not in self.treatments
            )
            first = self.tailoring(history) == history
            if when:
                parts.append(f"If {when}, {'start with' if first else 'give'} {option}.")
            else:
                parts.append(f"{'Start with' if first else 'Then give'} {option}.")
        return " ".join(parts)

    def _label(self, rule: Mapping[History, str]) -> str:
        parts = []
        for history in self._in_time_order(rule):
            when = self.tailoring(history)
            condition = f" if {describe(when)}" if when else ""
            parts.append(f"{self.nodes[history].variable}={rule[history]}{condition}")
        return "; ".join(parts)


def _paths(
    design: Design,
    node: Node,
    history: History,
    above: tuple[Branch, ...],
    tailoring: float,
    treatment: float,
) -> Iterator[Path]:
    for branch, p in zip(node.branches, node.probabilities, strict=True):
        here, branches = (*history, (node.variable, branch.level)), (*above, branch)
        chances = (tailoring, treatment * p) if node.randomised else (tailoring * p, treatment)
        if branch.then:
            yield from _paths(design, branch.then, here, branches, *chances)
        else:
            mean = sd = math.nan
            if branch.outcome:
                mean, sd = design.kind.path_moments(design, branches)
            yield Path(here, *chances, mean, sd, branches)
