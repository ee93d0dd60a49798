"""The model card in words and rows, shared by the terminal, the CSV and the PDF."""

from collections.abc import Sequence
from dataclasses import dataclass

from twinweight.files import csv_text
from twinweight.render.numbers import NOT_APPLICABLE, count, decimals_for, fixed, percent
from twinweight.stats.twin_quality import Bounded
from twinweight.twins.card import WORTHWHILE, Card, Importance, OutcomeCard

_FIGURES = (
    *("sd", "correlation", "bias", "slope", "variance_ratio", "gamma1", "log_variance_sd"),
    *("adjusting", "weighting", "combined"),
)


MOST_COVARIATES = 8


@dataclass(frozen=True)
class OutcomeView:
    """What `card_section` of `reports/card-section.html` shows for one outcome."""

    card: OutcomeCard
    verdicts: tuple[str, str]
    rows: list[tuple[str, str, str, str]]
    figure: str
    importance: list[Importance]
    """Those that matter most to the mean or to the variance."""


def outcome_view(card: OutcomeCard, figure: str) -> OutcomeView:
    return OutcomeView(card, verdicts(card), figure_rows(card), figure, _leading(card.importance))


def verdicts(card: OutcomeCard) -> tuple[str, str]:
    """Whether adjusting is worth it, and whether weighting is."""
    if card.correlation.low > 0:
        adjusting = f"Adjusting for the twin's mean should cut the estimate's variance by {_share(card.adjusting)}."
    elif card.correlation.high < 0 < card.adjusting.estimate:
        adjusting = (
            "The twin's mean runs against the outcome, so check its sign. Adjusting ignores the sign, and would cut "
            f"the estimate's variance by {_share(card.adjusting)}."
        )
    else:
        adjusting = "The twin's mean is not shown to predict the outcome. Do not count on a gain from adjusting."
    if card.weighting is None:
        return adjusting, "Weighting is not worth it: the twins' variance is constant, so all weights would be equal."
    cut = _share(card.weighting)
    weighting = {
        "worthwhile": f"Weighting is worth it: it should cut the remaining variance by {cut}.",
        "unproven": f"Weighting is not worth it on this evidence: its cut of {cut} may be no cut at all.",
    }.get(card.verdict, f"Weighting is not worth it: its cut of {cut} is below {percent(WORTHWHILE, 0)}.")
    if card.weighting.estimate < 0:
        harm = Bounded(-card.weighting.estimate, -card.weighting.high, -card.weighting.low)
        weighting = f"Weighting is not worth it: it would add {_share(harm)} to the variance."
    if card.gamma1 and card.gamma1.high < 0:
        weighting += " γ₁ is negative: the twins are least certain where their errors are smallest."
    return adjusting, weighting


def figure_rows(card: OutcomeCard) -> list[tuple[str, str, str, str]]:
    """A label, the estimate, its interval, and the ideal value if there is one."""
    units = decimals_for(card.sd.estimate)

    def row(label: str, figure: Bounded | None, decimals: int | None, ideal: str = "") -> tuple[str, str, str, str]:
        if figure is None:
            return label, NOT_APPLICABLE, "", ""
        values = (figure.estimate, figure.low, figure.high)
        estimate, low, high = (percent(value) if decimals is None else fixed(value, decimals) for value in values)
        return label, estimate, f"{low} to {high}", ideal

    return [
        row("Variance reduction from adjusting, ρ²", card.adjusting, None),
        row("Further reduction from weighting, η", card.weighting, None),
        row("Reduction from both", card.combined, None),
        row("SD of the outcome", card.sd, units),
        row("Correlation of the twin's mean with the outcome, ρ", card.correlation, 3),
        row("Outcome minus the twin's mean, on average", card.bias, units, "0"),
        row("Slope of the outcome on the twin's mean", card.slope, 2, "1"),
        row("Squared error over the twin's variance, on average", card.variance_ratio, 2, "1"),
        row("Slope of log squared residual on log s², γ₁", card.gamma1, 2, "1"),
        row("SD of log s²", card.log_variance_sd, 2),
        *(
            row(f"Coverage of the {percent(one.level, 0)} interval", one.observed, None, percent(one.level, 0))
            for one in card.coverage
        ),
    ]


def card_summary(card: Card) -> str:
    lines = [f"Categorical covariates: {', '.join(card.categorical)}"] if card.categorical else []
    for one in card.outcomes:
        left_out = f" ({count(one.missing)} more lack it)" if one.missing else ""
        correlation = fixed(one.correlation.estimate, 3)
        lines.append(f"{one.outcome}: {count(one.n)} controls{left_out}; correlation {correlation} out of sample")
        lines += [f"  {sentence}" for sentence in verdicts(one)]
    return "\n".join(lines)


def card_csv(card: Card) -> str:
    rows: list[tuple[object, ...]] = []
    for one in card.outcomes:
        figures: dict[str, Bounded | None] = {name: getattr(one, name) for name in _FIGURES}
        figures |= {f"coverage_{100 * coverage.level:.0f}": coverage.observed for coverage in one.coverage}
        for name, found in figures.items():
            values = (found.estimate, found.low, found.high) if found else (None, None, None)
            rows.append((one.outcome, one.n, name, *values))
    return csv_text(("outcome", "n", "figure", "estimate", "conf_low", "conf_high"), rows)


def _share(share: Bounded) -> str:
    return f"{percent(share.estimate)} (95% CI {percent(share.low)} to {percent(share.high)})"


def _leading(importance: Sequence[Importance]) -> list[Importance]:
    by_variance = sorted((row for row in importance if row.variance), key=lambda row: -(row.variance or 0))
    helpful = (row for row in [*by_variance[:3], *importance] if row.mean > 0 or (row.variance or 0) > 0)
    shown = list(dict.fromkeys(helpful))[:MOST_COVARIATES]
    return [row for row in importance if row in shown]
