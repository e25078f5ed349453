"""Designs and batches of trials that several test files use."""

import numpy as np
from hypothesis import strategies as st

import smartsim


class Batch:
    """Random numbers for several trials at once."""

    def __init__(self, trials, seed):
        self.trials, self.rng = trials, np.random.default_rng(seed)

    def standard_normal(self, size):
        return self.rng.standard_normal((self.trials, size))

    def random(self, size):
        return self.rng.random((self.trials, size))


def end(mean, sd=1.0, **more):
    return {"mean": mean, "sd": sd, **more}


def prototypical(responder, first, second, rates=(0.4, 0.5)):
    """Both arms have the same three path ends."""
    arms = {
        arm: {
            "R": {
                "yes": {"probability": rate, **responder},
                "no": {"A2": {"p": first, "q": second}},
            }
        }
        for arm, rate in zip("ab", rates, strict=True)
    }
    return smartsim.load_design({"treatments": ["A1", "A2"], "A1": arms})


def three_stage():
    """Unequal allocation, and responders who skip the second randomisation but meet the third."""

    def third(base):
        again = {"A3": {"u": end(base - 1, 2), "v": end(base + 0.5, 1.5)}}
        return {"R2": {"yes": end(base + 2, probability=0.4), "no": again}}

    second = {"A2": {"p": {"probability": 0.6, **third(0)}, "q": end(1, 2)}}
    first = {
        "a": {"probability": 0.7, "R1": {"yes": {"probability": 0.35, **third(2)}, "no": second}},
        "b": {"R1": {"yes": end(3, probability=0.5), "no": end(0.5, 2)}},
    }
    return smartsim.load_design({"treatments": ["A1", "A2", "A3"], "A1": first})


def random_cov(seed, regimes, rank):
    rng = np.random.default_rng(seed)
    factor = rng.normal(size=(regimes, rank)) * rng.uniform(0.5, 2, (regimes, 1))
    return factor @ factor.T


def random_design(seed):
    """A tree of two or three stages, with any mix of arms, tailoring and early ends."""
    rng = np.random.default_rng(seed)
    used = set()

    def fork(stage, randomised):
        name = f"A{stage}" if randomised else f"R{stage}"
        used.add(name)
        shares = rng.dirichlet(np.full(rng.integers(2, 4 if stage == 1 and randomised else 3), 8))
        levels = {}
        for k, share in enumerate(shares):
            if stage < 3 and rng.random() < (0.9 if randomised else 0.7 / stage):
                below = fork(stage, False) if randomised else fork(stage + 1, True)
            else:
                below = end(round(rng.normal(), 2), round(rng.uniform(0.5, 2), 2))
            levels[f"level {k}"] = {"probability": float(share), **below}
        return {name: levels}

    tree = fork(1, True)
    return smartsim.load_design({"treatments": sorted(n for n in used if n[0] == "A"), **tree})


seeds = st.integers(0, 10**6)
designs = seeds.map(random_design)
