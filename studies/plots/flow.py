"""The CONSORT flow diagram of a SMART, drawn on its tree."""

from matplotlib.figure import Figure

from studies.flow import Flow, Tally
from studies.plots.diagram import TreeText, box_names, tree_figure


def flow_figure(flow: Flow) -> Figure:
    """Return the tree with the number who reached each step, and those who went no further."""
    design = flow.design
    boxes = box_names(design)
    boxes[()] = ["Randomised" if design.root.randomised else "Enrolled"]
    ends, exits = {}, {}
    for at in design.places:
        boxes[at] += [f"n = {flow.reached(at).people:,}", *_in_brackets(flow.reached(at).clusters)]
        observed, missing = flow.observed[at], flow.missing[at]
        if at not in design.nodes:
            ends[at] = _fates({"With outcome": observed, "Lost": missing})
        elif observed.people or missing.people:
            fates = {"Lost": missing, "Ended here,\nwith outcome": observed}
            exits[at] = _fates({fate: tally for fate, tally in fates.items() if tally.people})
    return tree_figure(design, TreeText(boxes, "Randomisation", ends=ends, exits=exits))


def _in_brackets(clusters: int, events: int = 0) -> list[str]:
    """Return a line that counts the clusters and the events, if there are any."""
    counts = {"cluster": clusters, "event": events}
    parts = [f"{n:,} {noun}{'' if n == 1 else 's'}" for noun, n in counts.items() if n]
    return [f"({', '.join(parts)})"] if parts else []


def _fates(fates: dict[str, Tally]) -> str:
    lines = []
    for fate, tally in fates.items():
        lines += [f"{fate}: {tally.people:,}", *_in_brackets(tally.clusters, tally.events)]
    return "\n".join(lines)
