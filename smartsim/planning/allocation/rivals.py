"""The design as it would be if another regime turned out to be the best."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from smartsim.errors import InputError
from smartsim.tree.design import Branch, Design, History, Node, describe


def with_best(design: Design, regime: int, lower_is_better: bool) -> Design:
    """Return the design in which a regime, counted from 0, is the best.

    At each randomisation, the regime's option and the best option trade the means that they can
    reach. All the paths below an option move together, and keep their chances and spreads. So the
    gaps are as wide as the design states, and a regime that is the best already changes nothing.
    """
    trade = _Trade(design, design.rules[regime], -1 if lower_is_better else 1)
    return replace(design, root=trade.fork(design.root, (), ()))


@dataclass(frozen=True)
class _Trade:
    design: Design
    rule: Mapping[History, str]
    sign: int

    def fork(self, node: Node, at: History, above: tuple[Branch, ...]) -> Node:
        branches = list(node.branches)
        followed = list(range(len(branches)))
        if node.randomised:
            own = [branch.level for branch in branches].index(self.rule[at])
            reach = [self.reach(branch, above) for branch in branches]
            best, followed = reach.index(max(reach)), [own]
            if reach[best] - reach[own] > 1e-14 * abs(reach[best]):
                branches[own] = self.moved(branches[own], above, reach[best], at)
                branches[best] = self.moved(branches[best], above, reach[own], at)
        for k in followed:
            if then := (branch := branches[k]).then:
                below = self.fork(then, (*at, (node.variable, branch.level)), (*above, branch))
                branches[k] = replace(branch, then=below)
        return replace(node, branches=tuple(branches))

    def reach(self, branch: Branch, above: tuple[Branch, ...]) -> float:
        """Return the best mean to be had from a level onward, signed so that higher is better."""
        if not (node := branch.then):
            return self.sign * self.design.kind.path_moments((*above, branch))[0]
        means = [self.reach(b, (*above, branch)) for b in node.branches]
        if node.randomised:
            return max(means)
        return sum(p * mean for p, mean in zip(node.probabilities, means, strict=True))

    def moved(self, branch: Branch, above: tuple[Branch, ...], goal: float, at: History) -> Branch:
        """Return a level with all its outcomes moved until it reaches ``goal``."""
        from scipy.optimize import brentq

        def miss(step: float) -> float:
            return self.reach(self.stepped(branch, step), above) - goal

        now = miss(0)
        for doubling in range(60):
            far = -self.sign * now * 2**doubling
            if abs(miss(far)) <= 1e-13 * max(abs(goal), abs(now)):
                return self.stepped(branch, far)
            if miss(far) * now < 0:
                return self.stepped(branch, brentq(miss, 0, far, xtol=1e-14 * abs(far)))
        raise InputError(
            f"No outcomes for {branch.level} after {describe(at)} give it the mean "
            f"{self.sign * goal:.4g}, so it cannot trade places with another option. "
            "Compare allocations by changing their probabilities in the design."
        )

    def stepped(self, branch: Branch, step: float) -> Branch:
        then = branch.then and replace(
            branch.then, branches=tuple(self.stepped(b, step) for b in branch.then.branches)
        )
        return replace(branch, then=then, outcome=self.design.kind.moved(branch, step))
