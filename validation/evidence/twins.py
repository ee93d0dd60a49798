"""Evidence for the twin generator. Run `python validation/evidence/twins.py [CASE ...]`; it exits 1 on a miss.

The cases are `accuracy`, `constant`, `card` and, given `--nsw FOLDER` with `cps_mixtape.csv` and `nsw_mixtape.csv`
of the R package causaldata, `nsw`.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from twinweight.plan.tables import TableSource
from twinweight.stats.fit import fit_model
from twinweight.stats.options import Model
from twinweight.stats.trial import Trial
from twinweight.twins.controls import Controls
from twinweight.twins.covariates import describe, encode, owners
from twinweight.twins.prediction import predict_baseline
from twinweight.twins.read import Rows, read_controls
from twinweight.twins.stacking import Stacker
from twinweight.twins.train import train

# Each generator returns 8 covariates, the true mean and the true log variance.


def smooth(rng, n):
    x = rng.standard_normal((8, n))
    mean = x[0] + np.sin(2 * x[1]) + 0.5 * x[2] ** 2 + 0.7 * x[3] * x[4]
    return x, mean, 0.8 * x[1] + 0.6 * np.abs(x[5]) - 0.4 * x[0]


def friedman(rng, n):
    x = rng.random((8, n))
    mean = 10 * np.sin(np.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]
    return x, mean, 2.5 + 2 * np.sin(2 * np.pi * x[5]) * x[0] + x[3]


def steps(rng, n):
    x = rng.standard_normal((8, n))
    mean = 2.0 * (x[0] > 0) * (x[1] > -0.5) + 1.5 * (x[2] > 0.7) - 2.0 * (x[3] < 0) * (x[5] > 0) * (x[0] < 0.5)
    return x, mean + 0.5 * x[4], 1.5 * (x[1] > 0.3) - 1.2 * (x[6] < 0) * (x[2] < 0.5)


def progression(rng, n):
    """Correlated covariates, one of them skewed, and a variance that follows the mean."""
    x = 0.6 * rng.standard_normal(n) + 0.8 * rng.standard_normal((8, n))
    mean = 6 * np.exp(0.3 * x[0] + 0.2 * x[1] + 0.15 * x[4]) + 2 * np.tanh(x[2])
    log_variance = 2 + 0.9 * np.log(np.abs(mean) + 1) + 0.5 * x[3] - 0.15 * x[5] ** 2
    x[1] = np.exp(x[1])
    return x, mean, log_variance


def weak(rng, n):
    x = rng.standard_normal((8, n))
    mean = 0.5 * x[0] + 0.5 * np.tanh(2 * x[1]) + 0.3 * x[2] * x[3] + 0.3 * np.abs(x[4])
    return x, mean, 0.5 + 0.5 * np.cos(1.5 * x[0]) + 0.4 * x[5] * x[6]


def constant_variance(rng, n):
    x = rng.standard_normal((8, n))
    return x, x[0] + 0.5 * x[1] + 0.3 * x[2] ** 2, np.zeros(n)


GENERATORS = (smooth, friedman, steps, progression, weak)


def draw(generator, rng, n):
    """Baseline values, with a tenth of x4 missing; outcomes; true means; true variances."""
    x, mean, log_variance = generator(rng, n)
    outcome = mean + np.exp(log_variance / 2) * rng.standard_normal(n)
    x[4, rng.random(n) < 0.1] = np.nan
    return {f"x{j}": values for j, values in enumerate(x)}, outcome, mean, np.exp(log_variance)


def fit_twin(baseline, outcome):
    """The twin that `train` would freeze, without the five further trainings that its card takes."""
    covariates = [describe(name, values) for name, values in baseline.items()]
    with threadpool_limits(1):
        twin = Stacker(encode(covariates, baseline), owners(covariates), outcome, seed=1).fit().twin
    return lambda new: twin(encode(covariates, new))


def reduction(outcome, mean, variance):
    """η for a large trial, from the definition, sharing no code with the card."""
    residuals = outcome - np.polyval(np.polyfit(mean, outcome, 1), mean)
    if not np.ptp(variance):
        return 0.0
    q = variance ** -np.polyfit(np.log(variance), np.log(residuals**2), 1)[0]
    weighted = outcome - np.polyval(np.polyfit(mean, outcome, 1, w=np.sqrt(q)), mean)
    return 1 - np.mean((q * weighted) ** 2) / q.mean() ** 2 / np.mean(residuals**2)


def accuracy(generator, seed, controls=6000, fresh=100_000):
    """The correlation with the true mean; η of the twins; and η of the true means and variances."""
    rng = np.random.default_rng([seed, GENERATORS.index(generator)])
    predict = fit_twin(*draw(generator, rng, controls)[:2])
    baseline, outcome, true_mean, true_variance = draw(generator, rng, fresh)
    mean, variance = predict(baseline)
    best = 1 - 1 / (np.mean(true_variance) * np.mean(1 / true_variance))
    return np.corrcoef(mean, true_mean)[0, 1], reduction(outcome, mean, variance), best


def constant(trainings, trials):
    """The share of trainings with an exactly constant variance, and the variance added by their weights and by noise.

    Each training has 200 controls and is followed by `trials` trials of 400.
    """
    rng = np.random.default_rng(2)
    constants, squares = 0, []
    for _ in range(trainings):
        predict = fit_twin(*draw(constant_variance, rng, 200)[:2])
        baseline, outcome, _, _ = draw(constant_variance, rng, trials * 400)
        mean, variance = (values.reshape(trials, 400) for values in predict(baseline))
        constants += not np.ptp(variance)

        def errors(method, log_variance, outcome=outcome, mean=mean):
            trial = Trial(outcome.reshape(mean.shape), np.arange(400) % 2, score=mean, log_variance=log_variance)
            return np.mean(fit_model(trial, Model(method, "HC1")).effect ** 2)

        noise = rng.standard_normal(mean.shape)
        squares.append(
            [errors("procova", None), errors("weighted_procova", np.log(variance)), errors("weighted_procova", noise)]
        )
    plain, twins, useless = np.mean(squares, axis=0)
    return constants / trainings, twins / plain - 1, useless / plain - 1


def card(trainings, controls=300):
    """ρ and η on the card, with their limits, beside the same model's on 50,000 new controls: (trainings, 2, 4)."""
    rng, rows = np.random.default_rng(3), []
    for _ in range(trainings):
        baseline, outcome, _, _ = draw(smooth, rng, controls)
        model = train(Controls(tuple(map(str, range(controls))), baseline, {"y": outcome}))
        baseline, outcome, _, _ = draw(smooth, rng, 50_000)
        mean, variance = model.predict(baseline)["y"]
        (figures,) = model.card.outcomes
        pairs = (
            (figures.correlation, np.corrcoef(mean, outcome)[0, 1]),
            (figures.weighting, reduction(outcome, mean, variance)),
        )
        rows.append([(said.estimate, said.low, said.high, true) if said else (0, 0, 0, true) for said, true in pairs])
    return np.array(rows)


def nsw(folder, most_controls=None):
    """Train on CPS and analyse NSW. Return the warnings, and each fit's estimate and HC3 variance."""
    names = ["age", "educ", "black", "hisp", "marr", "nodegree", "re74", "re75"]
    cps, trial = (
        read_controls(Rows(TableSource(path=str(folder / f"{name}_mixtape.csv")), "rownames"), ["re78", "treat"], names)
        for name in ("cps", "nsw")
    )
    cps = cps.take(np.random.default_rng(4).permutation(len(cps.ids))[:most_controls]) if most_controls else cps
    model = train(Controls(cps.ids, cps.baseline, {"re78": cps.outcomes["re78"]}))
    twins = predict_baseline(model, trial.baseline, trial.ids)
    outcome, arm = trial.outcomes["re78"], trial.outcomes["treat"].astype(np.intp)
    x, score, log_variance = np.array(list(trial.baseline.values())), twins.mean["re78"], np.log(twins.variance["re78"])
    fits = {}
    for label, method, covariates in [
        ("unadjusted", "unadjusted", None),
        ("ancova", "ancova", x),
        ("procova", "procova", None),
        ("weighted_procova", "weighted_procova", None),
        ("procova with covariates", "procova", x),
        ("weighted_procova with covariates", "weighted_procova", x),
    ]:
        fit = fit_model(Trial(outcome, arm, 1, covariates, score, log_variance), Model(method, "HC3"))
        fits[label] = fit.effect.item(), fit.variance.item()
    return twins.warnings, fits


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["accuracy", "constant", "card", "nsw"])
    parser.add_argument("--nsw", type=Path)
    arguments, met = parser.parse_args(), True
    if unknown := set(arguments.cases) - {"accuracy", "constant", "card", "nsw"}:
        parser.error(f"there is no case {sorted(unknown)[0]}")
    if "accuracy" in arguments.cases:
        print("generator, seed, correlation with the true mean (>= 0.95), eta, eta of the truth, share (>= 0.80)")
        for generator in GENERATORS:
            for seed in (1, 2, 3):
                correlation, eta, best = accuracy(generator, seed)
                print(f"{generator.__name__}, {seed}, {correlation:.3f}, {eta:.3f}, {best:.3f}, {eta / best:.2f}")
                met &= correlation >= 0.95 and eta >= 0.8 * best
    if "constant" in arguments.cases:
        share, added, useless = constant(trainings=200, trials=200)
        print(f"constant in {share:.1%} of trainings; the weights add {added:.2%} (<= 1%); useless ones {useless:.2%}")
        met &= added <= 0.01
    if "card" in arguments.cases:
        for name, (said, low, high, true) in zip(("rho", "eta"), card(40).transpose(1, 2, 0), strict=True):
            print(
                f"{name}: card {said.mean():.3f}, new controls {true.mean():.3f}; of {len(true)} intervals, "
                f"{(low > true).sum()} lie above the truth and {(high < true).sum()} below"
            )
    if "nsw" in arguments.cases and not arguments.nsw:
        print("nsw: not run, for lack of --nsw")
    elif "nsw" in arguments.cases:
        warnings, fits = nsw(arguments.nsw)
        print(*warnings, "fit, estimate, HC3 standard error, variance over ANCOVA's", sep="\n")
        for label, (estimate, variance) in fits.items():
            print(f"{label}, {estimate:.0f}, {variance**0.5:.0f}, {variance / fits['ancova'][1]:.3f}")
        met &= any("population has shifted" in warning for warning in warnings)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
