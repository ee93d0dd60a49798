"""Fits and decisions against published values and statsmodels."""

import json
import warnings
from collections.abc import Iterator

import numpy as np
from scipy.stats import t
from statsmodels.datasets import grunfeld, longley
from statsmodels.stats.diagnostic import het_breuschpagan, het_white
from statsmodels.stats.multitest import multipletests

from twinweight.qualification.cases import Check, case, equal, relative
from twinweight.stats.covariance import covariance
from twinweight.stats.least_squares import least_squares

from . import reference
from .bench import Bench
from .studies import PLAN, replaced, write_study


@case(
    "R08",
    "Grunfeld's first 200 rows: invest on value and capital, weights 1/value, HC1",
    source="Stata's output, as recorded in the tests of statsmodels.",
)
def stata_grunfeld(_bench: Bench) -> Iterator[Check]:
    data = grunfeld.load_pandas().data.iloc[:200]
    columns = data[["value", "capital"]].to_numpy().T
    fit = least_squares(columns, data["invest"].to_numpy(), 1 / data["value"].to_numpy())
    errors = np.sqrt(np.diagonal(covariance(fit, np.eye(3), "HC1")))
    for at, name, estimate, error in (
        (1, "value", 0.11694307068, 0.00768545583),
        (2, "capital", 0.10410756770, 0.00986959607),
    ):
        yield relative(f"Coefficient of {name}", estimate, fit.coefficients[at], 1e-6)
        yield relative("Its standard error", error, errors[at], 1e-6)


@case("R08", "Longley's ill-conditioned regression", source="NIST Statistical Reference Datasets, certified values.")
def nist_longley(_bench: Bench) -> Iterator[Check]:
    data = longley.load_pandas()
    fit = least_squares(data.exog.to_numpy().T, data.endog.to_numpy())
    errors = np.sqrt(np.diagonal(covariance(fit, np.eye(7), "model")))
    for at, estimate, error in ((1, 15.0618722713733, 84.9149257747669), (6, 1829.15146461355, 455.478499142212)):
        yield relative(f"B{at}", estimate, fit.coefficients[at], 1e-10)
        yield relative("Its standard error", error, errors[at], 1e-10)


@case("R09", "High minus Placebo in a made-up trial of three arms", source=reference.SOURCE)
def four_fits(bench: Bench) -> Iterator[Check]:
    fits = bench.command("analyze", write_study(bench.folder()), "--csv").table().set_index(["method", "arm"])
    for method in ("unadjusted", "ancova", "procova", "weighted_procova"):
        ours, theirs = fits.loc[(method, "High")], reference.fit(method)
        yield relative(f"{method}: estimate", theirs.params["High"], ours["estimate"], 1e-8)
        yield relative("Its HC1 error", theirs.bse["High"], ours["std_error"], 1e-8)
    yield equal("Participants analysed", int(theirs.nobs), int(ours["n"]))
    yield equal("Degrees of freedom", int(theirs.df_resid), ours["df"].item())
    (low, high), (gamma0, gamma1) = theirs.conf_int().loc["High"], reference.variance_model().params
    for label, column, expected in (
        ("Weighted p-value", "p_value", theirs.pvalues["High"]),
        ("Lower 95% limit", "conf_low", low),
        ("Upper 95% limit", "conf_high", high),
        ("γ₀", "gamma0", gamma0),
        ("γ₁", "gamma1", gamma1),
    ):
        yield relative(label, expected, ours[column], 1e-8)


@case("R09", "The other standard errors of the weighted estimate", source=reference.SOURCE)
def standard_errors(bench: Bench) -> Iterator[Check]:
    for kind in ("model", "HC0", "HC2", "HC3"):
        study = write_study(bench.folder(), replaced(PLAN, "HC1", kind))
        fits = bench.command("analyze", study, "--csv").table().set_index(["method", "arm"])
        expected = reference.fit(standard_error=kind).bse["High"]
        yield relative(kind, expected, fits.loc[("weighted_procova", "High"), "std_error"], 1e-8)


@case("R11", "The diagnostics in results.json", source="statsmodels' tests, and (Σq)²/Σq² from its weights.")
def diagnostics(bench: Bench) -> Iterator[Check]:
    ours = json.loads((bench.finished / "results/results.json").read_bytes())["diagnostics"]["main"]
    procova, tests = reference.fit("procova"), ours["heteroskedasticity"]
    koenker = het_breuschpagan(procova.resid, reference.log_variance())[0]
    yield relative("Koenker's nR²", koenker, tests["koenker"]["statistic"], 1e-8)
    with warnings.catch_warnings(action="ignore"):  # an indicator's square repeats it, which leaves nR² as it is
        white = het_white(procova.resid, procova.model.exog)[0]
    yield relative("White's nR²", white, tests["white"]["statistic"], 1e-8)
    q = reference.fit().model.weights[reference.analysed()["ARM"] == "High"]
    yield relative("Effective size of High", q.sum() ** 2 / (q**2).sum(), ours["effective_n"]["High"], 1e-8)


@case(
    "R15",
    "Direction, margin and families, where the treatments raise the outcome",
    source="The rules of the manual, applied to statsmodels' fit and its Holm adjustment.",
)
def verdicts(bench: Bench) -> Iterator[Check]:
    def decided(hypothesis: str, family: str = "") -> dict[str, dict]:
        families = f"multiplicity: [{{method: {family}, analyses: [main]}}]\n" * bool(family)
        study = write_study(bench.folder(), f"{PLAN}    hypothesis: {hypothesis}\n{families}")
        fits = bench.command("analyze", study, "--csv").table().set_index(["method", "arm"])
        return fits.loc["weighted_procova"].to_dict("index")

    fit = reference.fit()
    p_values = fit.pvalues[["Low", "High"]]
    holm = decided("{benefit: higher}", "holm")
    yield relative("Holm's p for High", multipletests(p_values, method="holm")[1][1], holm["High"]["p_adjusted"], 1e-8)
    yield equal("Its verdict", "met", holm["High"]["verdict"])
    both = decided("{benefit: higher}", "co_primary")
    yield relative("Co-primary p for High", p_values.max(), both["High"]["p_adjusted"], 1e-8)
    harm = decided("{benefit: lower}", "fixed_sequence")
    yield equal("Low, if lower is better", "not_met", harm["Low"]["verdict"])
    yield equal("High, next in sequence", "not_tested", harm["High"]["verdict"])
    yield equal("High, tested alone", "not_met", decided("{benefit: lower}")["High"]["verdict"])
    inferior = decided("{benefit: lower, sides: 1, type: non_inferiority, margin: 1.5}")["High"]
    expected = t.cdf((fit.params["High"] - 1.5) / fit.bse["High"], fit.df_resid)
    yield relative("One-sided p, margin 1.5", expected, inferior["p_value"], 1e-8)
