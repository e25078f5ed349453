"""The fields for clusters, visits and survival times, by their tables and keys in a design file."""

from dataclasses import replace

from smartsim import choices
from smartsim.tree.kind import Kind
from studies.app.field import Field, by_name, menu, within

_SETTINGS = {
    "clusters": by_name(
        Field("size", "People in a cluster", rule=within(1, ends="[)"), hint="On average."),
        Field("icc", "ICC", rule=within(0, 1, "[]"), hint="Among the clusters on one path."),
        Field(
            "size_cv", "Variation in size", rule=within(0, ends="[)"), blank="none",
            hint="The sizes' SD over their mean.",
        ),
        Field("weight_by", "Count equally", choices=menu(choices.WEIGHT_BY, "People", "Clusters")),
    ),
    "visits": by_name(
        Field("times", "Times of the visits", rule=within(), many=True),
        Field("randomized_at", "Times of randomisation", rule=within(), many=True),
        Field("summary", "Compare regimes on", choices=menu(
            choices.VISIT_SUMMARY, "The last visit", "The change", "The area under the curve"
        )),
        Field("baseline", "Value at the start", rule=within(), blank="the last visit's average"),
        Field("correlation", "Correlation of visits", rule=within(0, 1, "[)")),
        Field("structure", "Its pattern", choices=menu(
            choices.VISIT_STRUCTURE, "Same for all pairs", "Fading, AR(1)"
        )),
    ),
    "survival": by_name(
        Field("horizon", "Horizon", rule=within(0), hint="Regimes are compared up to then."),
        Field("summary", "Compare regimes on", choices=menu(
            choices.SURVIVAL_SUMMARY, "The restricted mean", "Survival at the horizon"
        )),
        Field(
            "accrual", "Accrual", rule=within(0, ends="[)"), blank="none",
            hint="How long recruitment takes.",
        ),
        Field(
            "follow_up", "Follow-up", rule=within(0, ends="[)"), blank="to the horizon",
            hint="After the last person enters.",
        ),
        Field(
            "loss", "Loss to follow-up", rule=within(0, ends="[)"), blank="none",
            hint="A rate per unit of time. Use one unit, such as months, throughout.",
        ),
    ),
}  # fmt: skip


def kind_fields(kind: Kind) -> dict[str, Field]:
    """Return the fields of a kind's table. A value at the start is a mean or a risk, never both."""
    return {
        key: replace(
            one, name=f"{kind.table}.{key}" + "_risk" * (key == "baseline" and kind.binary)
        )
        for key, one in _SETTINGS.get(kind.table, {}).items()
    }
