"""The result of a trial's primary aim, and the sentence that opens its analysis."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from estimators import inference, summary, wording
from estimators.aims import PrimaryAim
from estimators.comparisons import GlobalTest, contrast_table, value_table
from estimators.fitting.equations import Fit
from estimators.fitting.estimator import Estimator
from estimators.outcomes import analysis_of
from estimators.pooling import Copies, fit_copies
from estimators.terms import Terms
from smartsim.display import Block, Printable
from smartsim.errors import Caution, notify
from smartsim.tree.names import joined


@dataclass(frozen=True, repr=False, eq=False)
class Primary(Printable):
    """The result of a primary aim that is met by one test.

    Attributes
    ----------
    estimate, se, df, lower, upper
        The first named less the second, on the scale of the analysis, with its two-sided limits.
        They are NaN if more than two are compared.
    p_value
        Two-sided or, with a margin, that of the one-sided test of non-inferiority.
    one_sided_limit
        With a margin: the 1 − α limit of the difference on the side where the first is worse.
    joint_test
        If more than two are compared: the test that they are all alike.
    values
        A row for each of those that are named, if their own values are estimated.
    """

    aim: PrimaryAim
    terms: Terms
    values: pd.DataFrame | None
    p_value: float
    estimate: float = np.nan
    se: float = np.nan
    df: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    skewness_adjusted: bool = False
    one_sided_limit: float = np.nan
    joint_test: GlobalTest | None = None

    @property
    def name(self) -> str:
        """What is compared, as in "CBT versus SSRI"."""
        return self.aim.words

    @property
    def margin(self) -> float | None:
        return self.aim.margin

    @property
    def met(self) -> bool:
        """Whether the test rejects: there is a difference or, with a margin, non-inferiority."""
        return bool(self.p_value < self.terms.alpha)

    @property
    def finding(self) -> str:
        """The result as a journal would print it."""
        opening = f"Among {self.aim.among}, " if self.aim.among else ""
        if np.isnan(self.p_value):
            return f"The primary comparison ({self.name}) could not be tested in these data."
        said = self._joint_finding() if self.joint_test else self._difference_finding()
        return wording.capital(opening + said)

    def to_frame(self) -> pd.DataFrame:
        names = ("estimate", "se", "df", "lower", "upper", "p_value", "skewness_adjusted")
        return pd.DataFrame([{name: getattr(self, name) for name in names}])

    def as_dict(self) -> dict[str, Any]:
        return {
            "aim": self.aim.name,
            "name": self.name,
            **self.to_frame().to_dict("index")[0],  # type: ignore[dict-item]
            "margin": self.margin,
            "one_sided_limit": self.one_sided_limit,
            "joint_test": self.joint_test and asdict(self.joint_test),
            "met": self.met,
        }

    def blocks(self) -> list[Block]:
        """Show a comparison's numbers. Those of a joint test are all in the finding."""
        if self.joint_test:
            return []
        title, terms = "Primary comparison", self.terms
        if self.margin is not None:
            title += ", with two-sided limits and the one-sided p of non-inferiority"
        names = {"Comparison": [self.name]}
        return [summary.contrasts_table(title, names, self.to_frame(), terms.alpha, terms.ratio)]

    def _values(self) -> str:
        """Complete "Mean Y was …"."""
        assert self.values is not None
        rows = self.values.to_dict("records")
        written = (self.terms.value(row, like=rows[0]) for row in rows)
        return joined([f"{x} with {name}" for x, name in zip(written, self.aim.names, strict=True)])

    def _joint_finding(self) -> str:
        assert self.joint_test is not None
        subject, test = self.terms.subject, f"{self.joint_test.words}; {wording.p_is(self.p_value)}"
        verb = "differed" if self.met else "did not differ significantly"
        said = f"{subject} {verb} between {self.aim.listed} ({test})."
        return said if self.values is None else f"{said} It was {self._values()}."

    def _difference_finding(self) -> str:
        terms, (first, second) = self.terms, self.aim.names
        row = {"estimate": self.estimate, "lower": self.lower, "upper": self.upper}
        comparison = terms.comparison(row, self.p_value if self.margin is None else np.nan)
        if self.values is None:
            name = terms.comparison_name
            numbers = comparison.removeprefix(f"{name} ")
            said = f"the {name} in {terms.subject}, for {first} versus {second}, was {numbers}."
        else:
            said = f"{terms.subject} was {self._values()}: {comparison}."
        if self.margin is None:
            return said
        side, worst = ("upper", self.margin) if terms.lower_is_better else ("lower", -self.margin)
        verdict, lies = ("shown", "within") if self.met else ("not shown", "beyond")
        return (
            f"{said} Non-inferiority of {first} to {second} was {verdict}: the one-sided "
            f"{wording.level(terms.alpha)} {side} limit, "
            f"{terms.reported(self.one_sided_limit, row)}, lies {lies} the margin of "
            f"{terms.reported(worst, row)} (one-sided {wording.p_is(self.p_value)})."
        )


def primary_result(
    copies: Copies, estimator: Estimator, aim: PrimaryAim, terms: Terms, regimes: Fit
) -> Primary:
    """Test an aim in a single trial, whose ``regimes`` are fitted: see ``PrimaryAim.p_values``."""
    one = regimes if aim.targets.regimes else fit_copies(copies, estimator, aim.targets)
    values = None
    if aim.compared and analysis_of(copies[0]).has_own_values(copies[0], aim.targets):
        values = value_table(one, terms).iloc[list(aim.compared)]
    p_value = float(aim.p_values(one, terms.lower_is_better)[0])
    if np.isnan(p_value):
        why = one.failures[0] or "Some path that it needs has no outcome, or none that varies."
        notify(Caution(f"The primary comparison is not estimable. {why}"))
    if aim.difference is None:
        test = GlobalTest.of(inference.estimable_tests(one, aim.free_contrasts))
        return Primary(aim, terms, values, p_value, joint_test=test)
    row: dict[Any, Any] = contrast_table(one, aim.difference, terms.alpha).to_dict("records")[0]
    row["p_value"] = p_value
    if aim.margin is not None:
        found, critical = inference.contrasts(one, aim.difference), -special.ndtri(terms.alpha)
        lower, upper = found.limits_at(critical)
        row["one_sided_limit"] = (upper if terms.lower_is_better else lower).item()
        from_margin = found.less(aim.margin if terms.lower_is_better else -aim.margin)
        row["skewness_adjusted"] |= bool(from_margin.skewness_adjusted(critical).item())
    return Primary(aim, terms, values, **row)
