# ---- Resampling ------------------------------------------------------------------------------------------------------


def generator(options: Keys, purpose: int) -> np.random.Generator:
    """Random numbers that follow from the plan's seed, and are not the package's."""
    return np.random.Generator(np.random.Philox([whole(options["seed"]), purpose]))


def number_of_draws(rules: Rules) -> int:
    return max(1999, math.ceil(20 / rules.tail - 1e-9))


def check_refusals(t: Array) -> None:
    """The limits of method.md are on the package's own draws. Other draws can pass them by chance."""
    if np.isnan(t).mean() > 0.5:
        raise Stop("The fit is refused in most of the draws.")


def randomization_test(trial: Trial, refit: Refitter, treatment: int, rng: np.random.Generator) -> float:
    rules, draws = refit.rules, number_of_draws(refit.rules)
    y = standardized(trial.outcome - rules.null_value * (trial.arm == treatment))[0]

    def extremity(arm: Array) -> Array:
        estimate, error, _ = refit(arm, y)
        t = estimate[:, treatment - 1] / error[:, treatment - 1]
        return np.abs(t) if rules.sides == 2 else rules.benefit * t

    movable = np.flatnonzero((trial.arm == 0) | (trial.arm == treatment))
    movable = movable[np.argsort(trial.stratum[movable], kind="stable")]
    permuted = []
    for size in blocks(draws, refit.size):
        # Sorting by the stratum's number plus a random fraction shuffles within each stratum.
        order = np.argsort(trial.stratum[movable] + rng.random((size, len(movable))) / 2, axis=1)
        arm = np.tile(trial.arm, (size, 1))
        arm[:, movable] = trial.arm[movable][order]
        permuted.append(extremity(arm))
    t = np.concatenate(permuted)
    check_refusals(t)
    return (1 + (np.isnan(t) | (t >= extremity(trial.arm) - 1e-9)).sum()) / (1 + draws)


def chance_of_losing_a_level(trial: Trial, interactions: bool) -> float:
    """The bound L."""
    chance = 0.0
    for rows in [trial.arm == arm for arm in range(trial.arms)] if interactions else [slice(None)]:
        for values, categorical in trial.covariates:
            counts = np.unique(values[rows], return_counts=True)[1]
            chance += np.exp(-counts if categorical else counts.max() - counts.sum()).sum()
    return chance


def pivots(trial: Trial, refit: Refitter, observed: Fit, rng: np.random.Generator) -> Iterator[Array]:
    """Blocks of t*, from draws of participants where the cells and levels are large enough, or else of signs."""
    effects, (y, _, unit) = trial.arms - 1, standardized(trial.outcome)
    cell = trial.stratum * trial.arms + trial.arm
    by_cell, counts = np.argsort(cell, kind="stable"), np.bincount(cell)
    starts = np.cumsum(counts) - counts
    variance_kept = 1 - np.count_nonzero(counts) / len(cell)  # 1 - G/n: resampling within cells loses the rest
    wild = counts[cell].min() < 10 or chance_of_losing_a_level(trial, refit.rules.interactions) > 0.01
    for size in blocks(number_of_draws(refit.rules), refit.size):
        if wild:
            estimates, errors, _ = refit(
                trial.arm, rng.choice([-1, 1], (size, len(y))) * observed.wild, centre_moves=False
            )
            yield estimates[:, :effects] / errors[:, :effects]
        else:
            rows = by_cell[starts[cell] + rng.integers(counts[cell], size=(size, len(cell)))]
            estimates, errors, _ = refit(trial.arm, y[rows], rows)
            yield (estimates - observed.estimate / unit)[:, :effects] / errors[:, :effects] / math.sqrt(variance_kept)


def bootstrap(trial: Trial, refit: Refitter, observed: Fit, rng: np.random.Generator) -> tuple[Keys, Keys]:
    """Each treatment's studentized p-value and limits, and the limits' Monte Carlo errors."""
    rules, effects = refit.rules, trial.arms - 1
    if np.bincount(trial.arm).min() < 10:
        raise Stop("The bootstrap needs 10 analysed participants in each arm.")
    if observed.unmeasured:
        raise Refused("An effect rests on someone with a leverage of 1, so the bootstrap is undefined.")
    estimate, error = observed.estimate[:effects], observed.error[:effects]
    t = np.concatenate(list(pivots(trial, refit, observed, rng)))
    check_refusals(t)
    t = np.sort(t[~np.isnan(t[:, 0])], axis=0)

    draws, t_observed = len(t), (estimate - rules.null_value) / error
    at_or_beyond = t >= t_observed - 1e-9, t <= t_observed + 1e-9
    above, below = ((1 + beyond.sum(axis=0)) / (1 + draws) for beyond in at_or_beyond)
    one_sided = above if rules.benefit > 0 else below
    p = np.minimum(1, 2 * np.minimum(above, below)) if rules.sides == 2 else one_sided
    r = math.floor((draws + 1) * rules.tail + 1e-9)
    reach = math.ceil(2 * math.sqrt(draws * rules.tail * (1 - rules.tail)))
    values, errors = {"p_value": p}, {}
    for limit, index in (("conf_low", draws - r), ("conf_high", r - 1)):
        values[limit] = estimate - error * t[index]
        errors[limit] = error * (t[min(index + reach, draws - 1)] - t[max(index - reach, 0)]) / 4
    return values, errors
