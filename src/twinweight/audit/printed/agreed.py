"""The numbers that the cross-checks agreed on, and the words for the plan that stand beside them."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from twinweight.analysis.results import StudyResults
from twinweight.audit.claims import VERDICTS, Claim, Key
from twinweight.plan.analysis import Analysis
from twinweight.plan.sap import Plan
from twinweight.plan.variables import Variable
from twinweight.stats.methods import METHODS, MethodName

Values = dict[str, Any]
_WORDS = {number: verdict.replace("_", " ") for verdict, number in VERDICTS.items()}


class Agreed:
    def __init__(
        self, plan: Plan, results: StudyResults, claims: Mapping[Key, Claim], names: Mapping[tuple[str, str], str]
    ) -> None:
        """`results` gives only the choice and order of the baseline's rows. `names` are the files' own, by column."""
        self.plan, self.labels, self.arms, self._names = plan, results, plan.participants.arms, names
        self._rows: dict[tuple[str, ...], Values] = defaultdict(dict)
        self._items: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
        for key, claim in claims.items():
            self._rows[key[:-1]][key.quantity] = _WORDS[int(claim.value)] if key.quantity == "verdict" else claim.value
            self._items[key.analysis, key.part][key.item] = None

    def at(self, analysis: Analysis, part: str, method: str = "", arm: str = "", item: str = "") -> Values:
        return dict(self._rows.get((analysis.id, part, method, arm, item), {}))

    def name(self, variable: Variable) -> str:
        return variable.label or self._names[variable.table or self.plan.participants.table, variable.column]

    def levels(self, analysis: Analysis, part: str, item: str) -> list[str]:
        """Those of a subgroup, or of a baseline variable."""
        items = self._items.get((analysis.id, part), {})
        return [one.partition(":")[2] for one in items if one.startswith(f"{item}:")]

    def effect(self, analysis: Analysis, method: str, arm: str) -> Values:
        """With the scale of its printing, and the level that its p-value must not be rounded onto."""
        values = self.at(analysis, "effect", method, arm)
        return values | {"unit": values["std_error"], "alpha": self.at(analysis, "test")["alpha"]}

    def finding(self, analysis: Analysis, arm: str) -> Values:
        """The deciding effect, with the p-value, limits and verdict of the test that decides."""
        values = self.effect(analysis, analysis.method, arm) | {"arm": arm, "control": self.arms[0]}
        if analysis.decided_by == "bootstrap":
            values |= self.at(analysis, "bootstrap", analysis.method, arm)
        values |= self.at(analysis, "decision", analysis.method, arm)
        excess, hypothesis = values["estimate"] - self.at(analysis, "test")["null_value"], analysis.hypothesis
        unfavourable = hypothesis and (excess <= 0 if hypothesis.benefit == "higher" else excess >= 0)
        return values | {"unfavourable": bool(unfavourable)}

    def planned(self, analysis: Analysis) -> Values:
        test, kind = self.at(analysis, "test"), analysis.standard_error
        in_family = any(analysis.id in family.analyses for family in self.plan.multiplicity)
        return test | {
            "id": analysis.id,
            "title": analysis.label or analysis.id,
            "population": self.plan.population(analysis).label,
            "outcome": self.name(analysis.outcome),
            "control": self.arms[0],
            "method": method_words(analysis.method),
            "n": self.at(analysis, "effect", analysis.method, self.arms[1])["n"],
            "errors": "model-based" if kind == "model" else f"{kind} robust",
            "sided": "one-sided" if test["sides"] == 1 else "two-sided",
            "test": analysis.decided_by.removesuffix("_test") + " test",
            "source": {"t_test": "", "bootstrap": "bootstrap ", "randomization_test": "t-based "}[analysis.decided_by],
            "claim": _claim(analysis),
            "nominal": "" if in_family else " (nominal)",
        }


def method_words(method: MethodName) -> str:
    """The name itself where it spells the label, so that a wrong label in the table of methods shows."""
    return method.replace("_", " ") if METHODS[method].automatic else METHODS[method].label


def _claim(analysis: Analysis) -> str:
    if (hypothesis := analysis.hypothesis) is None:
        return "a difference in either direction"
    kind = "non-inferiority within a margin of" if hypothesis.type == "non_inferiority" else "superiority by more than"
    size = f"{kind} {hypothesis.margin:.15g}" if hypothesis.margin else "superiority"
    return f"{size} ({hypothesis.benefit} is better)"
