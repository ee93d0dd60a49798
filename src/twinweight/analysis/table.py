"""The rows of `estimates.csv`."""

from collections.abc import Iterator

from twinweight.analysis.results import Decision, Effect, FitResult, StudyResults
from twinweight.files import csv_text

Row = dict[str, str | float | None]


def effect_row(fit: FitResult, effect: Effect) -> Row:
    return {
        "method": fit.method,
        "arm": effect.arm,
        "n": fit.n,
        "estimate": effect.estimate,
        "std_error": effect.std_error,
        "df": int(effect.df) if effect.df.is_integer() else effect.df,
        "statistic": effect.statistic,
        "p_value": effect.p_value,
        "conf_low": effect.conf_low,
        "conf_high": effect.conf_high,
        "gamma0": fit.gamma0,
        "gamma1": fit.gamma1,
        "variance_reduction": effect.variance_reduction,
        "power_boost": effect.power_boost,
        "p_estimand_check": next((check.p_value for check in fit.estimand_checks if check.arm == effect.arm), None),
    }


def estimate_rows(results: StudyResults) -> Iterator[Row]:
    for analysis in results.analyses:
        for fit in analysis.fits:
            for effect in fit.effects:
                decides = fit.method == analysis.method
                decision: Decision | None = results.decision(analysis.id, effect.arm) if decides else None
                yield {
                    "analysis": analysis.id,
                    **effect_row(fit, effect),
                    "p_randomization": effect.randomization.p_value if effect.randomization else None,
                    "p_bootstrap": effect.bootstrap.p_value if effect.bootstrap else None,
                    "bootstrap_low": effect.bootstrap.conf_low if effect.bootstrap else None,
                    "bootstrap_high": effect.bootstrap.conf_high if effect.bootstrap else None,
                    "standard_error": analysis.standard_error,
                    "null_value": analysis.null_value,
                    "alternative": analysis.alternative,
                    "confidence": analysis.confidence,
                    "p_adjusted": decision.p_adjusted if decision else None,
                    "verdict": decision.verdict if decision else None,
                }


def estimates_csv(results: StudyResults) -> str:
    rows = list(estimate_rows(results))
    return csv_text(list(rows[0]), (list(row.values()) for row in rows))
