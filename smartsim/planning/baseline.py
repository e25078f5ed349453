"""What the default analysis really gains from a baseline measurement.

Large-sample sizes take each path's variance to shrink by 1 − ρ². That needs a slope of ρ·SD on
each path, but the default working model has one for each stage. If the SDs differ, it gains less.
"""

import numpy as np

from smartsim.checks import Array
from smartsim.mcb.shape import ratio
from smartsim.tree.design import Design
from smartsim.tree.targets import Targets


def unexplained(design: Design, correlation: float, targets: Targets) -> Array:
    """Return what sharing a slope adds to the targets' Σ, as far as their differences show."""
    chance, slope = design.kind.schedule.chances(design), correlation * design.by_place("sd")
    share = np.cumprod([stage.probability for stage in targets.stages], axis=0)
    share *= chance @ targets.population
    missed = np.zeros(targets.follows[0].shape)
    for stage, follows, p in reversed([*zip(targets.stages, targets.follows, share, strict=True)]):
        fitted = ratio((chance * slope) @ stage.randomised, chance @ stage.randomised)
        before = np.where(stage.randomised, fitted, slope)
        missed += follows * targets.population * (slope - before) / p
        slope = before
    return (missed * chance) @ missed.T
