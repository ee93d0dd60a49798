"""The cross-check's verdict: stop the run, or say what agreed and what was not compared."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from twinweight.audit.claims import FLOOR, MC_ERRORS, RELATIVE, Claim, Key, rests_on_draws
from twinweight.audit.compare import Compared, tolerance
from twinweight.audit.record import CrossChecks, ScriptOutcome
from twinweight.audit.scripts import SCRIPTS, Execution
from twinweight.errors import CheckError, counted, listing
from twinweight.plan.sap import Plan

_MOST_SHOWN = 10
_PARTS = {
    "count": "participant counts",
    "baseline": "the baseline table",
    "summary": "observed outcomes",
    "effect": "each fit's estimate, error, degrees of freedom, statistic, p-value and limits",
    "mean": "adjusted means",
    "weights": "the variance model",
    "estimand": "the estimand check",
    "randomization": "randomization p-values",
    "bootstrap": "bootstrap p-values and limits",
    "tipping": "tipping points",
    "subgroup": "subgroup estimates",
    "heterogeneity": "interaction tests",
    "decision": "verdicts and adjusted p-values",
}
_RANDOM_PARTS = {
    "effect": "imputed estimates, errors and limits",
    "mean": "imputed adjusted means",
    "imputed": "the imputed values",
    "tipping": "tipping-point estimates",
    "randomization": "randomization p-values",
    "bootstrap": "bootstrap p-values and limits",
}
_READ_BACK = (
    "Before publication, these were read back and held to those numbers: estimates.csv, the RTF and ARS files, and "
    "this report's result sentences and its tables of participants, baseline, outcomes and efficacy."
)


def verdict(plan: Plan, executions: Sequence[Execution], rows: Sequence[Compared], kept: str) -> CrossChecks:
    """Raises unless every script that had to run ran and agreed. `kept` is where the comparison lies."""
    problems = list(stoppages(plan, executions))
    if differing := [row for row in rows if not row.agrees]:
        problems.append(f"The cross-checks disagree with twinweight on {counted(len(differing), 'number')}:")
        problems += [f"  {row.describe()}" for row in differing[:_MOST_SHOWN]]
    if problems:
        raise CheckError(*problems, f"No report was written. The comparison is in {kept}")
    scripts = tuple(_outcome(run, [row for row in rows if row.language == run.language]) for run in executions)
    claims = {row.key: row.claim for row in rows if row.claim}
    in_full = any(run.in_full for run in executions if run.state == "ran")
    done, left = (*checked(claims), _READ_BACK), tuple(not_checked(plan, in_full))
    return CrossChecks(scripts, done, left, _covered(plan, in_full), "" if in_full else _gaps(plan))


def stoppages(plan: Plan, executions: Iterable[Execution]) -> Iterator[str]:
    for run in executions:
        if run.state == "failed":
            yield f"The {run.language} cross-check failed: {run.detail}"
        if run.state == "cannot_run" and plan.cross_check.require_r:
            yield f"The plan requires the R cross-check, which cannot run: {run.detail}"


def _outcome(run: Execution, rows: list[Compared]) -> ScriptOutcome:
    relative, errors, random = [], [], 0
    for row in rows:
        assert row.claim is not None and row.difference is not None and row.tolerance is not None
        if row.claim.draws:
            random += 1
            spread = row.tolerance - (tolerance(row.claim) if row.claim.rule == "random" else 0)
            errors += [MC_ERRORS * row.difference / spread] if spread > FLOOR * row.tolerance else []
        elif row.claim.rule == "relative" and RELATIVE * abs(row.claim.value) > row.claim.floor:
            relative.append(row.difference / abs(row.claim.value))
    ran = run.state == "ran"
    return ScriptOutcome(
        language=run.language,
        script=SCRIPTS[run.language],
        sha256=run.sha256,
        software=run.detail or None if ran else None,
        not_run=None if ran else run.detail,
        deterministic=len(rows) - random,
        random=random,
        largest_relative_difference=max(relative, default=None),
        largest_mc_errors=max(errors, default=None),
    )


def checked(claims: Mapping[Key, Claim]) -> Iterable[str]:
    fixed = {key.part for key, claim in claims.items() if not claim.draws}
    random = {key.part.removeprefix("own_") for key, claim in claims.items() if claim.draws}
    yield (
        "To a relative 1e-8 (near zero, to 1e-10 standard errors; counts and verdicts exactly): "
        f"{'; '.join(words for part, words in _PARTS.items() if part in fixed)}."
    )
    if "draws" in fixed:
        yield "Random results are recomputed from every draw's statistics, after a sample of the draws is refitted."
    if any(key.quantity == "replay_difference" for key in claims):
        yield "One imputation of each imputed analysis is made again from its random numbers."
    if any(claim.rule == "dunnett" for claim in claims.values()):
        yield "To an absolute 1e-4: adjusted p-values that rest on Dunnett's test."
    if random:
        listed = "; ".join(words for part, words in _RANDOM_PARTS.items() if part in random)
        yield f"Within {MC_ERRORS:g} Monte Carlo errors plus an allowance, from the scripts' own draws: {listed}."


def not_checked(plan: Plan, in_full: bool) -> Iterable[str]:
    yield "Figures, warnings, diagnostics, the paragraphs on weights, and counts of records before the last filter."
    if not in_full:
        yield "Descriptive tables, variance reductions and power boosts."
    if not in_full and any(analysis.missing.imputes for analysis in plan.analyses):
        yield "Under imputation: degrees of freedom, statistics, p-values, averaged γ₀ and γ₁, and the estimand check."
    if not in_full and _draws(plan):
        yield "Monte Carlo errors, and any verdict or adjusted p-value that rests on random draws."
    if plan.operating_characteristics:
        yield "The operating characteristics."
    if plan.models:
        yield "The twin model's predictions and its card. The cross-checks start from those predictions."


def _draws(plan: Plan) -> bool:
    return any(a.missing.imputes or a.randomization_test or a.bootstrap for a in plan.analyses)


def _covered(plan: Plan, in_full: bool) -> str:
    every = "That covers every estimate, interval, p-value and verdict as printed"
    if not in_full:
        exact = f"{every}, except those that rest on random draws" if _draws(plan) else every
        return f"{exact}. The study's locked scripts predate the check of descriptive tables."
    drawing = " Random results are recomputed exactly from their draws, and the drawing is tested."
    return f"{every}, and the descriptive tables.{drawing if _draws(plan) else ''}"


def _gaps(plan: Plan) -> str:
    """What the first release's scripts leave out of the numbers that decide."""
    families = {id: number for number, family in enumerate(plan.multiplicity, start=1) for id in family.analyses}
    ids = [analysis.id for analysis in plan.analyses if rests_on_draws(plan, analysis, families.get(analysis.id))]
    imputed = [analysis.id for analysis in plan.analyses if analysis.missing.imputes]
    resampled = [analysis.id for analysis in plan.analyses if analysis.decided_by != "t_test"]
    gaps = {
        "Not cross-checked: the verdicts and any adjusted p-values of {}.": ids,
        "The p-values and any tipping point of {} are not checked either, and the estimates and limits there agree "
        "only within Monte Carlo error.": imputed,
        "The deciding p-values of {} agree only within Monte Carlo error.": resampled,
    }
    said = [text.format(listing(names, most=len(names))) for text, names in gaps.items() if names]
    mend = (
        "The study was locked with an earlier release's scripts. An amendment of the lock adopts those that check all."
    )
    return " ".join([*said, mend]) if said else ""
