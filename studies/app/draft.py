"""What is on the page: a tree's shape and all that is typed, sound or not. The browser keeps it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Self

from smartsim.planning.text.commands import typed
from smartsim.tree.design import History, Node

ROOT = "0"


@dataclass
class Fork:
    """The levels that follow one level, by their ids.

    ``variable`` is ``a1``, ``a2``, … for the randomisations in time order, and ``r1``, ``r2``, …
    for tailoring variables. What the user calls it is among the draft's values.
    """

    variable: str
    levels: list[str]

    @property
    def randomised(self) -> bool:
        return self.variable.startswith("a")


@dataclass(frozen=True)
class Place:
    """One level, with the fork that it is on and the variables up to that fork."""

    id: str
    parent: str
    fork: Fork
    variables: tuple[str, ...]
    history: History

    @property
    def stage(self) -> int:
        """How many randomisations lead here."""
        return sum(variable.startswith("a") for variable in self.variables)

    @property
    def role(self) -> str:
        if self.fork.randomised:
            return "arm" if self.stage == 1 else "option"
        return "response level" if self.stage else "group"


@dataclass
class Draft:
    """A plan in the making.

    Attributes
    ----------
    values
        The text of each field. A level's fields are named as in ``mean-7``. Those of other kinds
        of outcome stay, so that a look at another kind loses nothing.
    forks
        The fork after each level that goes on, and after ``ROOT``.
    kept
        What a design file said that has no field, by its key there.
    """

    values: dict[str, str] = field(default_factory=dict)
    forks: dict[str, Fork] = field(default_factory=dict)
    kept: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_json(cls, saved: Any) -> Self:
        """Return the draft that ``dataclasses.asdict`` wrote, or raise ValueError."""
        try:
            forks = {at: Fork(**fork) for at, fork in saved["forks"].items()}
            values = {name: str(text) for name, text in saved["values"].items()}
            draft = cls(values, forks, dict(saved["kept"]))
            if list(draft.places()) and all(fork.levels for fork in forks.values()):
                return draft
        except (AttributeError, KeyError, RecursionError, TypeError):
            pass
        raise ValueError("Not a draft.")

    def text(self, key: str, owner: str) -> str:
        """Return what is typed for a level or a variable."""
        return self.values.get(f"{key}-{owner}", "").strip()

    def suggest(self, name: str, value: Any) -> None:
        """Put an example in a field. It counts as one until the user types there."""
        self.values[name] = self.values[f"example.{name}"] = as_typed(value)

    def is_example(self, name: str) -> bool:
        text = self.values.get(name)
        return bool(text) and text == self.values.get(f"example.{name}")

    def places(self, above: Place | None = None) -> Iterator[Place]:
        """Yield every level, each before those that follow it."""
        for place in self.below(above):
            yield place
            yield from self.places(place)

    def below(self, above: Place | None) -> list[Place]:
        """Return the levels that directly follow a level or, for None, the start."""
        at = above.id if above else ROOT
        if not (fork := self.forks.get(at)):
            return []
        variables, history = (above.variables, above.history) if above else ((), ())
        name = self.text("variable", fork.variable)
        return [
            Place(
                k, at, fork, (*variables, fork.variable), (*history, (name, self.text("name", k)))
            )
            for k in fork.levels
        ]

    def variables(self) -> list[str]:
        """Return the variables in use: the randomisations in time order, and then the rest."""
        used = {place.fork.variable for place in self.places()}
        return sorted(used, key=lambda variable: (variable[0], int(variable[1:])))

    def stated(self, level: str) -> dict[str, str]:
        """Return all that is typed for a level, by key."""
        pairs = ((name.rpartition("-"), text) for name, text in self.values.items())
        return {key: text for (key, _, owner), text in pairs if key and owner == level}

    def state(self, level: str, stated: dict[str, str]) -> None:
        self.values |= {f"{key}-{level}": text for key, text in stated.items()}

    def new_level(self, stated: dict[str, str]) -> str:
        """Return an id that was never used, so that a late edit cannot reach the wrong level."""
        level = self.values["levels"] = str(int(self.values.get("levels", ROOT)) + 1)
        self.state(level, stated)
        return level

    def plant(self, node: Node, variables: dict[str, str], at: str = ROOT) -> None:
        """Put a design's fork, and all that follows it, after a level."""
        fork = self.forks[at] = Fork(variables[node.variable], [])
        self.values[f"variable-{fork.variable}"] = node.variable
        for branch, share in zip(node.branches, node.probabilities, strict=True):
            stated = {key: as_typed(x) for key, x in branch.stated.items()}
            if not (node.randomised or math.isnan(share)):
                stated["probability"] = as_typed(round(share, 14))
            fork.levels.append(self.new_level({"name": branch.level, **stated}))
            if branch.then:
                self.plant(branch.then, variables, fork.levels[-1])

    def tidy(self) -> None:
        """Forget the levels that are no longer in the tree."""
        live = {ROOT, *(place.id for place in self.places())}
        self.forks = {at: fork for at, fork in self.forks.items() if at in live}
        for name in list(self.values):
            if (owner := name.rpartition("-")[2]).isdigit() and owner not in live:
                del self.values[name]


def as_typed(value: Any) -> str:
    """Write a number, a list or a word of a design file as it stands in a field."""
    if value is None or isinstance(value, str):
        return value or ""
    return typed(value).replace(",", ", ")
