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


def permuted_t(refit: Refitter, treatment: int, arm: Array) -> Array:
    """The treatment's t under each row of arms, after the null value is taken from its outcomes."""
    trial = refit.trial
    fits = refit(arm, standardized(trial.outcome - refit.rules.null_value * (trial.arm == treatment))[0])
    return fits.estimate[:, treatment - 1] / fits.error[:, treatment - 1]


def randomization_p(t: Array, observed: Array, rules: Rules) -> float:
    drawn, seen = (np.abs(each) if rules.sides == 2 else rules.benefit * each for each in (t, observed))
    return float((1 + (np.isnan(drawn) | (drawn >= seen - 1e-9)).sum()) / (1 + len(t)))


def randomization_test(trial: Trial, refit: Refitter, treatment: int, rng: np.random.Generator) -> tuple[float, Array]:
    """The p-value, and the t of each of the script's own draws."""
    movable = np.flatnonzero((trial.arm == 0) | (trial.arm == treatment))
    movable = movable[np.argsort(trial.stratum[movable], kind="stable")]
    permuted = []
    for size in blocks(number_of_draws(refit.rules), refit.size):
        # Sorting by the stratum's number plus a random fraction shuffles within each stratum.
        order = np.argsort(trial.stratum[movable] + rng.random((size, len(movable))) / 2, axis=1)
        arm = np.tile(trial.arm, (size, 1))
        arm[:, movable] = trial.arm[movable][order]
        permuted.append(permuted_t(refit, treatment, arm))
    t = np.concatenate(permuted)
    check_refusals(t)
    return randomization_p(t, permuted_t(refit, treatment, trial.arm), refit.rules), t


def chance_of_losing_a_level(trial: Trial, interactions: bool) -> float:
    """The bound L."""
    chance = 0.0
    for rows in [trial.arm == arm for arm in range(trial.arms)] if interactions else [slice(None)]:
        for values, categorical in trial.covariates:
            counts = np.unique(values[rows], return_counts=True)[1]
            chance += np.exp(-counts if categorical else counts.max() - counts.sum()).sum()
    return chance


def cells_of(trial: Trial) -> Array:
    return np.asarray(trial.stratum * trial.arms + trial.arm)


def signs_are_drawn(trial: Trial, rules: Rules) -> bool:
    """Participants are drawn only where the cells and levels are large enough."""
    cell = cells_of(trial)
    return bool(np.bincount(cell)[cell].min() < 10 or chance_of_losing_a_level(trial, rules.interactions) > 0.01)


def pivots_of_signs(refit: Refitter, observed: Fit, signs: Array) -> Array:
    fits = refit(refit.trial.arm, signs * observed.wild, centre_moves=False)
    effects = refit.trial.arms - 1
    return fits.estimate[:, :effects] / fits.error[:, :effects]


def pivots_of_rows(refit: Refitter, observed: Fit, rows: Array) -> Array:
    """Each of `rows` is a draw, and has in every participant's place someone of the same cell."""
    trial = refit.trial
    effects, (y, _, unit) = trial.arms - 1, standardized(trial.outcome)
    variance_kept = 1 - np.count_nonzero(np.bincount(cells_of(trial))) / len(y)  # 1 - G/n: cells lose the rest
    fits = refit(trial.arm, y[rows], rows)
    return (fits.estimate - observed.estimate / unit)[:, :effects] / fits.error[:, :effects] / math.sqrt(variance_kept)


def pivots(trial: Trial, refit: Refitter, observed: Fit, rng: np.random.Generator) -> Iterator[Array]:
    """Blocks of t*, from the script's own draws."""
    cell, wild = cells_of(trial), signs_are_drawn(trial, refit.rules)
    by_cell, counts = np.argsort(cell, kind="stable"), np.bincount(cell)
    starts = np.cumsum(counts) - counts
    for size in blocks(number_of_draws(refit.rules), refit.size):
        if wild:
            yield pivots_of_signs(refit, observed, rng.choice([-1, 1], (size, len(cell))))
        else:
            rows = by_cell[starts[cell] + rng.integers(counts[cell], size=(size, len(cell)))]
            yield pivots_of_rows(refit, observed, rows)


def studentized(t: Array, observed: Fit, rules: Rules, rounded: Callable[[float], int]) -> tuple[Keys, Keys]:
    """From the t*, a row a draw: each treatment's p-value, its limits if defined, and their Monte Carlo errors."""
    estimate, error = observed.estimate[: t.shape[1]], observed.error[: t.shape[1]]
    t = np.sort(t[~np.isnan(t).any(axis=1)], axis=0)
    draws, t_observed = len(t), (estimate - rules.null_value) / error
    if not draws:
        raise Stop("The fit is refused in every draw of the bootstrap.")
    r = math.floor((draws + 1) * rules.tail + 1e-9)
    at_or_beyond = t >= t_observed - 1e-9, t <= t_observed + 1e-9
    above, below = ((1 + beyond.sum(axis=0)) / (1 + draws) for beyond in at_or_beyond)
    p = np.minimum(above, below) if rules.sides == 2 else above if rules.benefit > 0 else below
    reach = rounded(2 * math.sqrt(draws * rules.tail * (1 - rules.tail)))
    values, errors = {"p_value": np.minimum(1, rules.sides * p)}, {"p": rules.sides * np.sqrt(p * (1 - p) / draws)}
    for limit, index in (("conf_low", draws - r), ("conf_high", r - 1)) if r else ():
        values[limit] = estimate - error * t[index]
        errors[limit] = error * (t[min(index + reach, draws - 1)] - t[max(index - reach, 0)]) / 4
    return values, errors


def bootstrap(trial: Trial, refit: Refitter, observed: Fit, rng: np.random.Generator) -> tuple[Keys, Keys, Array]:
    """What `studentized` gives for the script's own draws, and their t*."""
    if np.bincount(trial.arm).min() < 10:
        raise Stop("The bootstrap needs 10 analysed participants in each arm.")
    if observed.unmeasured:
        raise Refused("An effect rests on someone with a leverage of 1, so the bootstrap is undefined.")
    t = np.concatenate(list(pivots(trial, refit, observed, rng)))
    check_refusals(t)
    return *studentized(t, observed, refit.rules, math.ceil), t
