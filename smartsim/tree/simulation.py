"""The design file's table ``[simulation]``: how simulated trials depart from the ideal one."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from smartsim.errors import InputError, listing
from smartsim.options.values import Choice, Number, Numbers, Whole
from smartsim.tree.settings import Settings, setting

STRATUM = "stratum"
SHAPE_KEYS = ("distribution", "skewness", "zeros")
MAX_BLOCK = 1000

_SHARE = Number(0, 1, "[)")
_DISTRIBUTIONS = Choice({x: x for x in ("normal", "lognormal", "gamma", "count")})
_SLOPES = Numbers(Number(-10, 10, "[]"), or_one=True)


@dataclass(frozen=True)
class Simulation(Settings):
    """The defaults give normal or binary outcomes, simple randomisation and no dropout.

    No setting changes a path's chance, mean or SD, so none changes the true regime means. What
    each means is under "Realistic simulated trials" in ``docs/design-file.md``.
    """

    table: ClassVar[str] = "simulation"

    distribution: str | None = setting(_DISTRIBUTIONS)
    skewness: float | None = setting(Number(-100, 100, "[]"))
    zeros: float | None = setting(_SHARE)
    correlation: float | None = setting(Number(-1, 1))
    covariates: int | None = setting(Whole(0, 100))
    covariate_missing: float | None = setting(_SHARE)
    dropout: float | tuple[float, ...] | None = setting(Numbers(_SHARE, or_one=True))
    dropout_slope: float | tuple[float, ...] | None = setting(_SLOPES)
    dropout_timing: str | None = setting(Choice({x: x for x in ("end", "throughout")}))
    block_size: int | tuple[int, ...] | None = setting(Numbers(Whole(0, MAX_BLOCK), or_one=True))
    strata: int | None = setting(Whole(2, 20))
    censoring: tuple[float, ...] | None = setting(Numbers(Number(0, ends="[)")))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.skewness and self.distribution in ("normal", "count"):
            raise InputError(
                f"simulation.skewness cannot be chosen for the distribution {self.distribution}. "
                "Leave one of them out, or use lognormal or gamma."
            )
        if self.dropout is None and (self.dropout_slope is not None or self.dropout_timing):
            key = "dropout_timing" if self.dropout_timing else "dropout_slope"
            raise InputError(f"simulation.{key} needs the share who leave, as in dropout = 0.2.")
        if self.covariate_missing and (self.strata or not self.covariate_names):
            raise InputError(
                "simulation.covariate_missing needs the covariate X1, and no strata, which are "
                "made from it. Give its correlation, or leave one of those out."
            )
        if self.strata and not self.block_size:
            raise InputError("simulation.strata needs a block_size, as in block_size = 4.")
        if self.covariates == 0 and (self.correlation or self.strata or np.any(self.dropout_slope)):
            raise InputError(
                "simulation.covariates is 0, but correlation, dropout_slope and strata refer to "
                "the covariate X1. Leave it out, or make it 1 or more."
            )

    @property
    def covariate_names(self) -> tuple[str, ...]:
        """The baseline covariates. A setting that refers to X1 brings it, even if it is 0."""
        implied = (self.correlation, self.dropout_slope, self.strata) != (None, None, None)
        count = int(implied) if self.covariates is None else self.covariates
        return tuple(f"X{k}" for k in range(1, count + 1))

    @property
    def adjusted_for(self) -> tuple[str, ...]:
        """The covariates of the analysis that suits these settings."""
        return (*self.covariate_names, STRATUM) if self.strata else self.covariate_names

    @property
    def has_dropout(self) -> bool:
        return bool(np.any(self.dropout) or np.any(self.censoring))

    @property
    def shaped(self) -> bool:
        """Whether it says anything of the outcome's shape."""
        return any(key in SHAPE_KEYS for key in self.stated())

    @property
    def shape_alone(self) -> "Simulation":
        """What it says of the outcome's shape, and nothing else."""
        return Simulation(**{key: getattr(self, key) for key in SHAPE_KEYS})

    @property
    def ideal_people(self) -> bool:
        """Whether people have just an outcome, of the family's usual shape, and all stay."""
        return not (self.shaped or self.covariate_names or self.has_dropout)

    def tables(self) -> dict[str, dict[str, Any]]:
        """Return its table of the design file, unless that is empty."""
        return {self.table: stated} if (stated := self.stated()) else {}

    def check(self, design: Any) -> None:
        for key in self.stated().keys() & design.kind.schedule.unsimulated:
            raise InputError(
                f"simulation.{key} has no meaning for {design.kind.name}. Leave it out.",
                option=f"simulation.{key}",
            )
        if self.censoring and len(self.censoring) != len(design.paths):
            raise InputError(
                f"simulation.censoring has {len(self.censoring)} values. Give one for each path, "
                f"in this order: {listing((f'({path.label})' for path in design.paths), 20)}.",
                option="simulation.censoring",
            )
        if clash := [name for name in self.adjusted_for if name in design.variables]:
            raise InputError(
                f"The design has a variable {clash[0]}, which is the name of a simulated "
                "covariate. Rename the variable."
            )
        for key in ("dropout", "dropout_slope"):
            self.by_path(key, design)
        self.blocks(design)

    def by_path(self, key: str, design: Any) -> list[float]:
        """Return each path's value of a setting that may differ by first treatment."""
        if not isinstance(values := getattr(self, key) or 0.0, tuple):
            return [values] * len(design.paths)
        first = design.treatments[0]
        arms = [dict(path.history).get(first) for path in design.paths]
        if None in arms:
            raise InputError(f"Some paths have no {first}, so simulation.{key} must be one number.")
        if len(values) != len(options := list(dict.fromkeys(arms))):
            raise InputError(
                f"simulation.{key} has {len(values)} values. Give one number, or one for each "
                f"option of {first}: {listing(options)}."
            )
        return [values[options.index(arm)] for arm in arms]

    def blocks(self, design: Any) -> dict[Any, list[int]]:
        """Return, for each randomisation, the options that one block holds, by their numbers."""
        if not (sizes := self.block_size):
            return {}
        if not isinstance(sizes, tuple):
            sizes = (sizes,) * len(design.treatments)
        if len(sizes) != len(design.treatments):
            raise InputError(
                f"simulation.block_size has {len(sizes)} values. Give one number, or one for each "
                f"of {listing(design.treatments)}."
            )
        return {
            history: _block(size, node.variable, node.probabilities)
            for stage, size in enumerate(sizes)
            for history, node in design.randomisations(stage).items()
        }


def _block(size: int, variable: str, probabilities: tuple[float, ...]) -> list[int]:
    def fits(size: int) -> bool:
        counts = [(round(p * size), p) for p in probabilities]
        return all(count > 0 and abs(count / size - p) < 1e-5 for count, p in counts)

    if not fits(size):
        least = next(filter(fits, range(2, MAX_BLOCK + 1)), None)
        raise InputError(
            f"simulation.block_size is {size} for {variable}, which cannot be split in the shares "
            f"{listing(f'{p:.6g}' for p in probabilities)}. "
            + (f"Use a multiple of {least}." if least else "Use simpler shares, such as 0.25.")
        )
    return [option for option, p in enumerate(probabilities) for _ in range(round(p * size))]
