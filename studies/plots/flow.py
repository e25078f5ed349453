"""The CONSORT flow diagram of a SMART, drawn on its tree."""

from matplotlib.figure import Figure

from studies.flow import Flow, Tally
from studies.plots.diagram import TreeText, box_names, tree_figure


def flow_figure(flow: Flow) -> Figure:
    """Return the tree with the number who reached each step, and those who went no further."""
    design = flow.design
    anyone_lost = any(tally.people for tally in flow.missing.values())
    boxes = box_names(design)
    boxes[()] = ["Randomised" if design.root.randomised else "Enrolled"]
    ends, exits = {}, {}
    for at in design.places:
        boxes[at] += _counted("n =", flow.reached(at))
        observed, missing = flow.observed[at], flow.missing[at]
        lost, events = _counted("Lost:", missing), []
        if flow.with_outcome.events:
            censored = observed.people - observed.events
            events = [f"(events: {observed.events:,},", f"censored: {censored:,})"]
        if at not in design.nodes:
            kept = _counted("With outcome:", observed) + events
            ends[at] = "\n".join(kept + lost if anyone_lost else kept)
            continue
        lines = lost if missing.people else []
        if observed.people:
            lines += ["Ended here,", *_counted("with outcome:", observed), *events]
        if lines:
            exits[at] = "\n".join(lines)
    return tree_figure(design, TreeText(boxes, "Randomisation", ends=ends, exits=exits))


def _counted(label: str, tally: Tally) -> list[str]:
    """Return a line for the people, and one for their clusters if they have any."""
    clusters = "(1 cluster)" if tally.clusters == 1 else f"({tally.clusters:,} clusters)"
    return [f"{label} {tally.people:,}", *([clusters] if tally.clusters else [])]
