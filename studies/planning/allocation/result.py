"""An optimised allocation beside the stated one."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from smartsim.design.file import design_table
from smartsim.display import Block, Plottable, Table
from smartsim.tree.design import Design
from smartsim.tree.forks import History, Node, describe
from smartsim.tree.names import group_name, regime_names

if TYPE_CHECKING:
    import pandas as pd

Sizes = tuple[int | None, ...]


@dataclass(frozen=True, repr=False, eq=False)
class Allocation(Plottable):
    """The randomisation probabilities that need the fewest people in the worst case.

    Attributes
    ----------
    design, stated
        The design with those probabilities, and as it was stated.
    floor
        No probability is under this multiple of its equal share.
    best
        The number of the best regime in each case. An aim that is one fixed comparison has just
        the stated case, and None here.
    n, n_stated, n_equal
        The recommended size in each case: with these probabilities, the stated ones and equal
        ones. It is None in a case where no regime is inferior.
    """

    design: Design
    stated: Design
    floor: float
    best: tuple[int | None, ...]
    n: Sizes
    n_stated: Sizes
    n_equal: Sizes

    @property
    def saving(self) -> float:
        """The share of the stated allocation's largest size that is saved."""
        return 1 - largest(self.n) / largest(self.n_stated)

    @property
    def probabilities(self) -> list[dict[str, Any]]:
        """Each option of each randomisation, with its ``stated`` and ``optimized`` probability."""
        return [
            {
                "after": describe(at),
                "treatment": node.variable,
                "option": node.branches[k].level,
                "stated": self.stated.nodes[at].probabilities[k],
                "optimized": node.probabilities[k],
            }
            for at, node, k in self._options()
        ]

    def _options(self) -> list[tuple[History, Node, int]]:
        return [
            (at, node, k)
            for stage in range(len(self.design.treatments))
            for at, node in self.design.randomisations(stage).items()
            for k in range(len(node.branches))
        ]

    @property
    def columns(self) -> dict[str, Sizes]:
        """The sizes by heading. Equal allocation has its own only if that was not stated."""
        equal = {"Equal": self.n_equal} if self.n_equal != self.n_stated else {}
        return {"Stated": self.n_stated, **equal, "Optimised": self.n}

    @property
    def cases(self) -> list[str]:
        """The name of each case."""
        names = regime_names(self.design)
        return [f"{k}. {names[k - 1]}" if k else "As assumed" for k in self.best]

    def as_dict(self) -> dict[str, Any]:
        """Return the numbers by name, and the design as :func:`smartsim.load_design` reads it."""
        sizes = {"n_optimized": self.n, "n_stated": self.n_stated, "n_equal": self.n_equal}
        rows = zip(self.best, *sizes.values(), strict=True)
        return {
            **{f"worst_{name}": largest(n) for name, n in sizes.items()},
            "saving": self.saving,
            "floor": self.floor,
            "probabilities": self.probabilities,
            "sizes": [dict(zip(("best", *sizes), row, strict=True)) for row in rows],
            "design": design_table(self.design),
        }

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each possible best regime, with the size under each allocation."""
        import pandas as pd

        return pd.DataFrame(self.as_dict()["sizes"], dtype="Int64")

    def tables(self) -> dict[str, "pd.DataFrame"]:
        import pandas as pd

        return {"Allocation sizes": self.to_frame(), "Allocation": pd.DataFrame(self.probabilities)}

    def blocks(self) -> list[Block]:
        shares = [
            [group_name(self.design, at), self.design.level_name(at, node.branches[k].level)]
            + [f"{x.nodes[at].probabilities[k]:.3f}" for x in (self.stated, self.design)]
            for at, node, k in self._options()
        ]
        sizes = [
            [name, *("-" if n is None else f"{n:,}" for n in row)]
            for name, *row in zip(self.cases, *self.columns.values(), strict=True)
        ]
        if self._rivals:
            sizes.append(["Whichever", *(f"{largest(n):,}" for n in self.columns.values())])
        title = f"Recommended number of {self.design.kind.unit}"
        return [
            self.finding,
            Table(
                "Randomisation probabilities", ["Among", "Option", "Stated", "Optimised"], shares
            ),
            Table(title, ["If the best is" * self._rivals, *self.columns], sizes),
            *[_RIVALS + _NONE * (None in self.n)] * self._rivals,
        ]

    @property
    def _rivals(self) -> bool:
        return self.best != (None,)

    @property
    def finding(self) -> str:
        """What the optimised allocation saves, in words."""
        new, old = largest(self.n), largest(self.n_stated)
        within = f"gives each option at least {self.floor:g} of an equal share"
        size = f"{new:,} {self.design.kind.unit}" + " whichever regime is best" * self._rivals
        if new < old:
            return (
                f"The optimised allocation needs {size}, where the stated one needs {old:,}: "
                f"{100 * self.saving:.{int(self.saving < 0.01)}f}% fewer. It {within}."
            )
        if new == old:
            return (
                f"The stated allocation needs {size}. None that {within} was found to need fewer."
            )
        return (
            f"The best allocation that {within} needs {size}. The stated one needs only {old:,}, "
            "by going below that floor."
        )


def largest(sizes: Sizes) -> int:
    """Return the size in the worst case."""
    return max(n for n in sizes if n is not None)


_RIVALS = (
    "A regime is made the best by trading its options' means with the best options' at each "
    "randomisation, so the gaps stay as wide as the design states."
)
_NONE = " A dash marks a case in which no regime is inferior."
