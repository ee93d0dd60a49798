"""A design in words and as CSV: the terminal's summary, the warnings, and the paragraph for the protocol."""

import textwrap
from collections.abc import Callable, Iterator

from twinweight.analysis.warnings import SMALL_TRIAL
from twinweight.design import Caution
from twinweight.design.answer import Answer, Design
from twinweight.design.controls import Estimated
from twinweight.design.simulated import LARGEST_SIMULATED, Rejections
from twinweight.files import csv_text
from twinweight.render.numbers import count, fixed, percent, significant
from twinweight.render.text import aligned, listed
from twinweight.simulation.tally import Measured
from twinweight.stats.methods import METHODS, PROCOVA, UNADJUSTED, WEIGHTED, MethodName

CORRECTIONS = {
    "t": "the noncentral t distribution, with a small-sample allowance for any estimated slope or weights",
    "guenther_schouten": "the normal approximation with the Guenther-Schouten correction",
    "none": "the normal approximation, with no small-sample correction",
}
_CHECK_COLUMNS = ("power", "power_mc_error", "type1_error", "type1_error_mc_error")
_POWER_TOLERANCE = 0.02


def design_csv(design: Design) -> str:
    """`conf_low` and `conf_high` bound whichever of `n_total`, `effect` and `power` was solved for."""
    header = ["method", "n_total", "n_control", "n_treatment", "effect", "power", "n_analysed", "n_unrounded"]
    header += ["variance_reduction_vs_unadjusted", "conf_low", "conf_high"]
    header += [f"{kind}_{column}" for kind in ("simulated", "resampled") for column in _CHECK_COLUMNS]
    rows = [
        [
            *(method, answer.size.n_total, answer.size.n_control, answer.size.n_treatment, answer.effect, answer.power),
            *(design.protocol.analysed(answer.size).n_total, answer.unrounded, design.planned.reduction(method)),
            *(answer.limits or (None, None)),
            *_check_cells(answer.simulated),
            *_check_cells(answer.resampled),
        ]
        for method, answer in design.answers.items()
    ]
    return csv_text(header, rows)


def design_summary(design: Design) -> str:
    """The answers as a table, a column a method, under what they assume."""
    rows = [["", *(METHODS[method].label for method in design.answers)]]
    rows += [[label, *cells] for label, cells in (*answer_rows(design), *check_rows(design))]
    notes = [_test(design), _assumed(design, design.planned.methods[-1])]
    if design.estimated:
        notes.append(_estimates(design.estimated))
    if design.monte_carlo and any(answer.simulated for answer in design.answers.values()):
        notes.append(f"Simulated: {count(design.monte_carlo.trials)} trials, with Monte Carlo errors in parentheses.")
    return "\n".join([*aligned(rows), "", textwrap.fill(" ".join(notes), 88)])


def answer_rows(design: Design) -> Iterator[tuple[str, list[str]]]:
    answers, unknown = list(design.answers.values()), design.question.unknown
    yield "Randomized", [count(a.size.n_total) for a in answers]
    yield "Control / treatment", [f"{count(a.size.n_control)} / {count(a.size.n_treatment)}" for a in answers]
    if design.protocol.dropout:
        yield "With an outcome", [count(design.protocol.analysed(a.size).n_total) for a in answers]
    yield "Detectable effect" if unknown == "effect" else "Effect", [_effect(design, a.effect) for a in answers]
    yield "Power by formula", [percent(a.power) for a in answers]
    if any(a.limits for a in answers):
        name = {"n_total": "size", "power": "power", "effect": "effect"}[unknown]
        yield f"95% interval of the {name}", [_limits(design, a) for a in answers]


def check_rows(design: Design) -> Iterator[tuple[str, list[str]]]:
    for kind, checks in (
        ("Simulated", [a.simulated for a in design.answers.values()]),
        ("Resampled", [a.resampled for a in design.answers.values()]),
    ):
        if any(checks):
            yield f"{kind} power", [_rate(c.power) if c else "n/a" for c in checks]
            yield f"{kind} Type I error", [_rate(c.type1_error) if c else "n/a" for c in checks]


def design_warnings(design: Design) -> Iterator[str]:
    """What the user should know before relying on this design."""
    planned, protocol, estimated = design.planned, design.protocol, design.estimated
    if protocol.margin and protocol.alternative == "two_sided":
        yield _two_sided_margin(design)
    if planned.psi_squared and not design.monte_carlo:
        yield "psi_squared changes nothing here: only simulation uses it. Add --check or --size-by simulation."
    if estimated and estimated.assumptions.correlation and estimated.assumptions.correlation < 0:
        yield "The twin's mean runs against the outcome, so check its sign. Adjusting ignores the sign."
    if weighted := design.answers.get(WEIGHTED.name):
        n, saved = protocol.analysed(weighted.size).n_total, design.saved(WEIGHTED.name, PROCOVA.name)
        if planned.log_variance_sd == 0:
            yield "The twins' variance is constant, so the weights are equal and Weighted PROCOVA is PROCOVA."
        elif planned.eta <= 0 or (saved is not None and saved <= 0):
            yield "Weighting saves no participants here. Plan for PROCOVA, which assumes less."
        elif estimated and estimated.figures["weighting"].low <= 0:
            yield "The controls do not show that weighting helps: the interval of η includes zero. Size for PROCOVA."
        if (design.stated.gamma1 or (estimated.figures["gamma1"].estimate if estimated else 0)) < 0:
            yield "γ₁ is negative: the twins are least accurate where they claim to be most. Check their variances."
        if planned.log_variance_sd != 0 and not weighted.simulated:
            if n < SMALL_TRIAL and protocol.standard_error in ("HC0", "HC1"):
                yield (
                    f"With {n} outcomes, Weighted PROCOVA with {protocol.standard_error} may reject too often, and "
                    "its power is flattered by that. Check it by simulation (--check), or plan HC3."
                )
            if n < 30 or planned.eta > 0.65:
                yield "The formula is untested for weights this unequal or a trial this small. Confirm it with --check."
    for answer in design.answers.values():
        yield from _check_warnings(design, answer)


def _two_sided_margin(design: Design) -> str:
    """The effect's side of the margin decides what is sized, so a margin of the wrong sign passes unseen."""
    margin, effect = design.protocol.margin, next(iter(design.answers.values())).effect
    side, other = ("lower", "higher") if effect < margin else ("higher", "lower")
    signed = abs(margin) if other == "lower" else -abs(margin)
    kind = "non-inferiority" if (margin > 0) == (side == "lower") else "superiority by that margin"
    return (
        f"This sizes a trial to show that treatment minus control is {side} than {margin:.10g}, which is {kind} if "
        f"{side} outcomes are better. For non-inferiority when {other} is better, give --margin "
        f"{signed:.10g} --alternative {other} --alpha {design.protocol.alpha / 2:g}."
    )


def protocol_paragraph(design: Design, method: MethodName) -> str:
    answer, protocol = design.answers[method], design.protocol
    size, effect = answer.size, _effect(design, answer.effect)
    analysis = {
        UNADJUSTED.name: "by linear regression on arm",
        PROCOVA.name: "by linear regression on arm and the prognostic score of a prespecified model (PROCOVA)",
        WEIGHTED.name: "by linear regression on arm and the prognostic score of a prespecified model, weighted "
        "by a variance model fitted to that model's predicted variance (Weighted PROCOVA; Vanderbeek et al. 2023)",
    }[method]
    errors = "model-based" if protocol.standard_error == "model" else protocol.standard_error
    dropout = f"Allowing for {_share(protocol.dropout)} without an outcome, " if protocol.dropout else "In all, "
    sentences = [
        f"The primary outcome will be analysed {analysis}, with {errors} standard errors and a t test.",
        _test(design),
        _assumed(design, method),
        f"{dropout}{count(size.n_total)} participants will be randomized, {count(size.n_control)} to control and "
        f"{count(size.n_treatment)} to treatment.",
    ]
    if design.size_by == "simulation" and design.question.power is not None:
        sentences.append(
            f"This size was found by simulation, for {_share(design.question.power)} power at a difference of {effect}."
        )
    else:
        formula = CORRECTIONS[protocol.correction]
        sentences.append(f"This gives {percent(answer.power)} power at a difference of {effect}, by {formula}.")
    if answer.simulated and design.monte_carlo:
        sentences.append(
            f"In {count(design.monte_carlo.trials)} trials simulated under each hypothesis, power was "
            f"{percent(answer.simulated.power.value)} and Type I error {percent(answer.simulated.type1_error.value)}."
        )
    if METHODS[method].weights:
        sentences.append(
            "The calculation takes the effect to be the same in all participants. If the weights prove useless, the "
            f"formula gives {percent(design.power_if(method, Caution(reduction_factor=0)))} power."
        )
    return " ".join(sentences)


def _check_warnings(design: Design, answer: Answer) -> Iterator[str]:
    name, protocol = METHODS[answer.method].label, design.protocol
    if design.monte_carlo and not answer.simulated:
        yield f"{name} was not simulated: its trial has over {count(LARGEST_SIMULATED)} outcomes."
    by_formula = design.size_by == "formula" or design.question.power is None
    claimed = answer.power if by_formula else design.question.power or 0.0
    for kind, check in (("simulated", answer.simulated), ("resampled", answer.resampled)):
        if check is None:
            continue
        gap = check.power.value - claimed
        # Resampled controls know nothing of the caution factors, so only a shortfall is news.
        if (abs(gap) if kind == "simulated" else -gap) > _POWER_TOLERANCE + check.power.error:
            mend = " See --size-by simulation." if kind == "simulated" and by_formula else ""
            yield f"{name}: {kind} power is {percent(check.power.value)}, not {percent(claimed)}.{mend}"
        if check.type1_error.value > protocol.alpha + 3 * check.type1_error.error:
            mend = "" if protocol.standard_error == "HC3" else " See --standard-error HC3."
            yield f"{name}: {kind} Type I error is {percent(check.type1_error.value)}, above alpha.{mend}"


def _test(design: Design) -> str:
    protocol, level = design.protocol, _share(design.protocol.alpha)
    null = {"two_sided": "", "higher": " or less", "lower": " or more"}[protocol.alternative]
    return (
        f"The null hypothesis, that treatment minus control is {protocol.margin:.10g}{null}, is tested at the "
        f"{'one' if null else 'two'}-sided {level} level."
    )


def _assumed(design: Design, method: MethodName) -> str:
    planned, caution = design.planned, design.caution
    parts = [(f"the outcome's SD is taken to be {significant(planned.sd, 4)}", "SD", caution.sd_factor)]
    if METHODS[method].terms:
        words = f"its correlation with the prognostic score {fixed(planned.correlation, 3)}"
        parts.append((words, "correlation", caution.correlation_factor))
    if METHODS[method].weights:
        words = f"the further variance reduction from weighting {percent(planned.eta)}"
        parts.append((words, "reduction", caution.reduction_factor if design.stated.eta > 0 else 1))
    text = f"For planning, {listed([words for words, _, _ in parts])}."
    if design.estimated:
        text += f" The inputs are out-of-sample estimates from {count(design.estimated.n)} controls."
    if factors := [f"{factor:g} on the {name}" for _, name, factor in parts if factor != 1]:
        text += f" The planning values include the sponsor's caution: a factor of {listed(factors)}."
    return text


def _estimates(estimated: Estimated) -> str:
    def shown(name: str, form: Callable[[float], str]) -> str:
        figure = estimated.figures[name]
        return f"{form(figure.estimate)} ({form(figure.low)} to {form(figure.high)})"

    parts = [f"SD {shown('sd', significant)}", f"correlation {shown('correlation', lambda x: fixed(x, 3))}"]
    if estimated.assumptions.log_variance_sd:
        parts.append(f"reduction {shown('weighting', percent)}")
    return f"The estimates, with 95% intervals, are {listed(parts)}."


def _effect(design: Design, effect: float) -> str:
    return significant(effect, 4) if design.question.effect is None else f"{effect:.10g}"


def _limits(design: Design, answer: Answer) -> str:
    if answer.limits is None:
        return "n/a"
    if design.question.unknown == "n_total":
        return " to ".join(count(int(limit)) for limit in answer.limits)
    return " to ".join(percent(x) if design.question.unknown == "power" else significant(x) for x in answer.limits)


def _share(share: float) -> str:
    return f"{100 * share:.10g}%"


def _rate(rate: Measured) -> str:
    return f"{percent(rate.value)} ({fixed(100 * rate.error, 1)})"


def _check_cells(check: Rejections | None) -> list[float | None]:
    if check is None:
        return [None] * len(_CHECK_COLUMNS)
    return [check.power.value, check.power.error, check.type1_error.value, check.type1_error.error]
