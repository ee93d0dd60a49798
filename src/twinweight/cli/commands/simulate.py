"""`twinweight simulate`: one cell of the paper's simulation, or of an extension of its model."""

from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Annotated, Any

import typer

from twinweight.cli.terminal import emit, progress, say, show
from twinweight.files import csv_text
from twinweight.stats.methods import METHODS
from twinweight.stats.options import Test, Weighting

if TYPE_CHECKING:
    from twinweight.simulation.engine import Analysis, Simulation
    from twinweight.simulation.scenario import Scenario
    from twinweight.simulation.tally import Measured
    from twinweight.stats.methods import MethodName

_FIGURES = {
    "rejection_rate": "Rejection rate",
    "coverage": "Coverage",
    "bias": "Bias",
    "variance": "Variance of estimates",
    "estimated_variance": "Mean squared SE",
    "variance_reduction_vs_unadjusted": "Reduction vs unadjusted",
    "variance_reduction_vs_procova": "Reduction vs PROCOVA",
}


def register(app: typer.Typer) -> None:
    app.command()(simulate)


def _option(text: str) -> Any:
    return typer.Option(help=text)


def simulate(
    context: typer.Context,
    setting: Annotated[int, _option("The paper's setting: 1, 2 or 3. It fixes gamma0 and psi-squared.")],
    n: Annotated[int, typer.Option("--n", help="Participants in a trial. An odd n has one fewer treated.")],
    gamma1: Annotated[float, _option("Slope of the log error variance on the twin's log variance.")],
    beta1: Annotated[float, _option("The average treatment effect.")] = 0.0,
    trials: Annotated[int, _option("Trials to simulate.")] = 10_000,
    seed: Annotated[int, _option("The same seed gives the same numbers on any number of cores.")] = 1,
    standard_error: Annotated[str, _option("model, HC0, HC1, HC2 or HC3.")] = "HC1",
    csv: Annotated[bool, typer.Option("--csv", help="Print unrounded CSV, a row a method.")] = False,
    cores: Annotated[int | None, _option("Processes to use. By default, as many as the work is worth.")] = None,
    beta0: Annotated[float, _option("The intercept.")] = 0.0,
    beta2: Annotated[float, _option("Slope of the outcome on the prognostic score m.")] = 0.4,
    gamma0: Annotated[float | None, _option("Intercept of the log error variance, in place of the setting's.")] = None,
    gamma2: Annotated[float, _option("Slope of the log error variance on u, which no fit sees.")] = 0.0,
    tau1_squared: Annotated[float, _option("Variance of m.")] = 1.0,
    tau2_squared: Annotated[float, _option("Variance of the twin's log variance.")] = 0.5,
    tau3_squared: Annotated[float, _option("Variance of u.")] = 1.0,
    psi_squared: Annotated[float | None, _option("Variance of zeta, in place of the setting's.")] = None,
    treated_share: Annotated[float, _option("The share of n that is treated, rounded down.")] = 0.5,
    errors: Annotated[str, _option("normal, t or skewed (gamma); each has variance 1.")] = "normal",
    error_df: Annotated[float, _option("Degrees of freedom of t errors.")] = 5.0,
    error_skewness: Annotated[float, _option("Skewness of skewed errors.")] = 2.0,
    effect_by_score: Annotated[float, _option("Slope of a participant's effect on m.")] = 0.0,
    effect_by_log_variance: Annotated[float, _option("Slope of the effect on the twin's log variance.")] = 0.0,
    effect_sd: Annotated[float, _option("SD of a part of the effect that nothing predicts.")] = 0.0,
    scores: Annotated[str, _option("The law of m: normal or lognormal.")] = "normal",
    score_mean: Annotated[float, _option("Mean of m.")] = 0.0,
    score_correlation: Annotated[float, _option("Correlation of the twin's log variance with m, or log m.")] = 0.0,
    interactions: Annotated[bool, typer.Option("--interactions", help="Fit a slope on m in each arm.")] = False,
    residual_floor: Annotated[float, _option("Least residual in the variance model, over their RMS.")] = 1e-6,
    skedastic_fit: Annotated[str, _option("log_ols or gamma_glm.")] = "log_ols",
    iterations: Annotated[str, _option('Rounds of reweighting, or "converge".')] = "1",
    pretest_alpha: Annotated[float | None, _option("Use the weights only if a test at this level passes.")] = None,
    negative_slope: Annotated[str, _option("keep, or unweighted to drop weights with gamma1 below 0.")] = "keep",
    alpha: Annotated[float, _option("The level of the test; with one side, that side's.")] = 0.05,
    alternative: Annotated[str, _option("two_sided, lower or higher.")] = "two_sided",
    null_value: Annotated[float, _option("The effect under the null hypothesis.")] = 0.0,
) -> None:
    """Simulate trials from the paper's model, and measure each fit.

    The outcome is y = beta0 + beta1 w + beta2 m + sigma e, where log sigma² = gamma0 + gamma1 log s² + gamma2 u + zeta,
    and a twin gives m and s². Each figure comes with its Monte Carlo standard error.
    """
    from twinweight.simulation import engine
    from twinweight.simulation.scenario import Scenario

    given: dict[str, Any] = context.params | {"iterations": int(iterations) if iterations.isdecimal() else iterations}

    def options_of(kind: Any) -> dict[str, Any]:
        return {field.name: given[field.name] for field in fields(kind) if given[field.name] is not None}

    scenario = Scenario.of_setting(setting, **options_of(Scenario))
    analysis = engine.Analysis(
        given["standard_error"], interactions, Weighting(**options_of(Weighting)), Test(**options_of(Test))
    )
    with progress("Simulated trials") as advance:
        result = engine.simulate(
            scenario,
            analysis,
            trials=trials,
            seed=seed,
            cores=cores,
            progress=advance,
        )
    for method, performance in result.performance.items():
        if performance.undefined:
            say(
                f"{METHODS[method].label} could not be fitted in {performance.undefined:,} of {trials:,} trials. "
                "Its figures are over the others."
            )
    if csv:
        emit(_csv(result))
    else:
        show(f"{_description(scenario, analysis, trials, seed)}\n\n{_table(result)}")


def _figures(result: "Simulation", method: "MethodName") -> list["Measured"]:
    """In the order of `_FIGURES`."""
    own = result.performance[method]
    reductions = result.reduction_from_unadjusted[method], result.reduction_from_procova[method]
    return [own.rejection_rate, own.coverage, own.bias, own.variance, own.estimated_variance, *reductions]


def _csv(result: "Simulation") -> str:
    rows = []
    for method, performance in result.performance.items():
        figures = _figures(result, method)
        values, errors = [figure.value for figure in figures], [figure.error for figure in figures]
        rows.append([method, performance.trials, *values, *errors, performance.undefined])
    return csv_text(["method", "trials", *_FIGURES, *(f"{name}_mc_error" for name in _FIGURES), "undefined"], rows)


def _description(scenario: "Scenario", analysis: "Analysis", trials: int, seed: int) -> str:
    import textwrap

    always = ("beta1", "beta2", "gamma0", "gamma1", "gamma2", "psi_squared")
    model = {
        field.name: getattr(scenario, field.name)
        for field in fields(scenario)[1:]
        if field.name in always or getattr(scenario, field.name) != field.default
    }
    fit = {"standard_error": analysis.standard_error, "interactions": analysis.interactions}
    fit |= asdict(analysis.test) | asdict(analysis.weighting)
    lines = [
        f"{trials:,} trials of {scenario.n:,} participants ({scenario.treated:,} treated), seed {seed}.",
        "Model: " + ", ".join(f"{name}={value}" for name, value in model.items()),
        "Fits: " + ", ".join(f"{name}={value}" for name, value in fit.items()),
    ]
    return "\n".join(textwrap.fill(line, 88, subsequent_indent="  ") for line in lines)


def _table(result: "Simulation") -> str:
    from twinweight.render.numbers import decimals_for, fixed
    from twinweight.render.text import aligned

    columns = [["", *_FIGURES.values()]]
    for method in result.performance:
        cells = [METHODS[method].label]
        for figure in _figures(result, method):
            places = decimals_for(figure.error, 2)
            cells.append(f"{fixed(figure.value, places)} ({fixed(figure.error, places)})")
        columns.append(cells)
    lines = aligned(list(zip(*columns, strict=True)))
    return "\n".join([*lines, "", "In parentheses: Monte Carlo standard errors. Reductions are shares of variance."])
