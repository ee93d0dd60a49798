# ---- Multiple imputation ---------------------------------------------------------------------------------------------


def regression_factor(products: Array) -> Array:
    """The Cholesky factors of [X y]'[X y]. The corner is the root of the RSS, and 0 where y is predicted exactly."""

    def factor_of(products: Array) -> Array | None:
        with suppress(np.linalg.LinAlgError):
            factor = np.linalg.cholesky(products)
            if (np.einsum("dkk->dk", factor) ** 2 > 1e-14 * np.einsum("dkk->dk", products)).all():
                return factor
        return None

    if (factor := factor_of(products)) is None:
        total, padded = products[:, -1, -1], products.copy()
        padded[:, -1, -1] += total + 1  # this changes only the factor's corner
        if (factor := factor_of(padded)) is None:
            raise Stop("The imputation model is singular.")
        rss = total - (factor[:, -1, :-1] ** 2).sum(axis=1)
        factor[:, -1, -1] = np.sqrt(np.where(rss > 1e-14 * total, rss, 0))
    return factor


class Variates:
    """Stands in for a generator: hands out given random numbers in order. A normal's `df` is NaN."""

    def __init__(self, df: Array, values: Array) -> None:
        self.df, self.values = df, values

    def take(self, df: float, count: int) -> Array:
        if not np.array_equal(self.df[:count], np.full(count, df), equal_nan=True):
            raise Stop("The variates are not those that the imputation needs.")
        taken, self.df, self.values = self.values[:count], self.df[count:], self.values[count:]
        return taken

    def next_is_normal(self) -> bool:
        return len(self.df) > 0 and math.isnan(self.df[0])

    def chisquare(self, df: float, size: int) -> Array:
        return self.take(df, size)

    def standard_normal(self, size: tuple[int, ...]) -> Array:
        return self.take(math.nan, math.prod(size)).reshape(size)


Randomness = np.random.Generator | Variates
Imputing = Callable[[int, Randomness], Iterator[Array]]  # `completed_outcomes`, given the trial and its model


class Imputer:
    """One arm's regressions of each visit on 1, x, m and the earlier visits, with error variance sigma^2 / q.

    `table` has a row for each of 1, x and m, then for each visit, and a column for each participant. It is multiplied
    by the root of q, after which all participants share one error variance. Each row is a positive multiple of the
    contract's column plus a combination of the earlier ones, so the same variates give the same imputed values.
    """

    def __init__(self, columns: list[Array], visits: Array, q: Array) -> None:
        n = len(q)
        x = orthogonal(columns, n, drop_redundant=True)
        self.fixed, self.root_q = 1 + len(x), np.sqrt(q)
        self.table = np.vstack([np.ones(n), x, np.zeros(visits.shape)])
        self.missing = np.isnan(visits)
        for j, seen in enumerate(~self.missing):
            if seen.sum() < self.fixed + j + 3:
                raise Stop("An arm has too few observed values to impute from.")
            # The origin and unit that remain are those of the last visit, the outcome.
            self.table[self.fixed + j, seen], self.origin, self.unit = standardized(visits[j, seen])
        self.table *= self.root_q

        self.followed = np.logical_or.accumulate(~self.missing[::-1])[::-1]  # seen at this visit or a later one
        self.gaps = self.missing & self.followed
        self.gapped = self.gaps.any(axis=0)
        patterns, which = np.unique(self.missing[:, self.gapped].T, axis=0, return_inverse=True)
        self.patterns = [(pattern, np.flatnonzero(which.ravel() == index)) for index, pattern in enumerate(patterns)]
        share = (self.gaps.sum(axis=1) / self.followed.sum(axis=1)).max()
        self.rounds = 10 + math.ceil(150 * share) if share else 0  # a round forgets about 1 - share of the start
        # The participants without gaps add the same cross-products in every round.
        settled = (self.table[: self.fixed + j + 1, rows & ~self.gapped] for j, rows in enumerate(self.followed))
        self.products = [part @ part.T for part in settled]

    def draw_parameters(self, gapped: Array, rng: Randomness) -> tuple[Array, Array]:
        """Each visit's coefficients (padded with zeros) and sigma from their posterior, given the filled gaps."""
        draws, visits = len(gapped), len(self.missing)
        coefficients, sigma = np.zeros((draws, visits, len(self.table))), np.empty((draws, visits))
        for j, rows in enumerate(self.followed):
            k = self.fixed + j
            part = gapped[:, : k + 1, rows[self.gapped]]
            with within_place(f"Visit {j + 1}"):
                factor = regression_factor(self.products[j] + part @ part.swapaxes(1, 2))
            sigma[:, j] = factor[:, k, k] / np.sqrt(rng.chisquare(rows.sum() - k, draws))
            target = factor[:, k, :k] + sigma[:, j, None] * rng.standard_normal((draws, k))
            coefficients[:, j, :k] = np.linalg.solve(factor[:, :k, :k].swapaxes(1, 2), target[:, :, None])[:, :, 0]
        return coefficients, sigma

    def operator(self, coefficients: Array, sigma: Array) -> Array:
        """Times a participant's column, this gives the regressions' standardized errors, which are standard normal."""
        sigma = np.where(sigma > 0, sigma, 1e-6)  # an exact regression weighs as much as the normal equations can bear
        return (np.eye(len(self.table))[self.fixed :] - coefficients) / sigma[:, :, None]

    def draw_gaps(self, gapped: Array, operator: Array, rng: Randomness) -> None:
        """Redraw all of a participant's gaps at once, given their observed visits.

        Solving for the gaps by least squares, against fresh standard normal errors, draws from their conditional law.
        """
        for pattern, people in self.patterns:
            visits = np.flatnonzero(~pattern)[-1] + 1
            gaps = self.fixed + np.flatnonzero(pattern[:visits])
            errors = operator[:, :visits] @ gapped[:, :, people]
            slopes = operator[:, :visits, gaps]
            pull = slopes.swapaxes(1, 2) @ (rng.standard_normal(errors.shape) - errors)
            gapped[:, gaps[:, None], people] += np.linalg.solve(slopes.swapaxes(1, 2) @ slopes, pull)

    def sweep_gaps(self, gapped: Array, operator: Array, rng: Randomness) -> None:
        """Redraw the gaps one visit at a time, given the current values of the others, as the contract does."""
        for j, people in enumerate(self.gaps[:, self.gapped]):
            slopes = operator[:, :, self.fixed + j, None] * self.followed[:, self.gaps[j]]
            precision, pull = (slopes**2).sum(axis=1), (slopes * (operator @ gapped[:, :, people])).sum(axis=1)
            gapped[:, self.fixed + j, people] += rng.standard_normal(pull.shape) / np.sqrt(precision) - pull / precision

    def draw_outcomes(self, draws: int, rng: Randomness) -> Array:
        """The missing outcomes of several imputations, each from its own chain.

        Only a replay takes the contract's rounds. The script's own chain mixes faster and has its own length, so the
        rank test can show that the contract's has not forgotten its start.
        """
        redraw, rounds = self.draw_gaps, self.rounds
        if rounds and isinstance(rng, Variates):
            share = ((self.followed & self.gapped).sum(axis=1) / self.followed.sum(axis=1)).max()
            redraw, rounds = self.sweep_gaps, min(200, max(10, math.ceil(math.log(1e-6) / math.log(min(share, 0.99)))))
        gapped = np.tile(self.table[:, self.gapped], (draws, 1, 1))
        coefficients, sigma = self.draw_parameters(gapped, rng)
        for _ in range(rounds):
            operator = self.operator(coefficients, sigma)
            redraw(gapped, operator, rng)
            while isinstance(rng, Variates) and rng.next_is_normal():  # a chi-square ends the sweeps
                redraw(gapped, operator, rng)
            coefficients, sigma = self.draw_parameters(gapped, rng)
        lost = self.missing[-1]
        table = np.tile(self.table[:, lost], (draws, 1, 1))
        table[:, :, self.gapped[lost]] = gapped[:, :, lost[self.gapped]]
        for j, gone in enumerate(~self.followed[:, lost]):
            mean = (coefficients[:, j, None, :] @ table[:, :, gone])[:, 0]
            table[:, self.fixed + j, gone] = mean + sigma[:, j, None] * rng.standard_normal(mean.shape)
        return self.origin + self.unit * table[:, -1] / self.root_q[lost]


def completed_outcomes(
    trial: Trial, auxiliaries: list[Array], gamma1: float, draws: int, rng: Randomness
) -> Iterator[Array]:
    """Blocks of completed outcomes, a row an imputation."""
    n, visits = len(trial.arm), np.array([*auxiliaries, trial.outcome])
    q = np.exp(-gamma1 * (trial.log_variance - trial.log_variance.mean())) if gamma1 else np.ones(n)
    columns, imputers = trial.columns(trial.methods()[-1]), []
    for rows in (trial.arm == arm for arm in range(trial.arms)):
        if (lost := rows & np.isnan(trial.outcome)).any():
            imputers.append((lost, Imputer([column[rows] for column in columns], visits[:, rows], q[rows])))
    for size in blocks(draws, n * (trial.arms + len(columns) + len(visits))):
        outcomes = np.tile(trial.outcome, (size, 1))
        for lost, imputer in imputers:
            outcomes[:, lost] = imputer.draw_outcomes(size, rng)
        yield outcomes


def rubin(estimates: Array, errors: Array, df: int, rules: Rules, negligible: float = 0) -> Keys:
    """Rubin's rules over the first axis, with the degrees of freedom of Barnard and Rubin.

    Nothing counts as missing of a total variance that is below `negligible` times the largest.
    """
    count = len(estimates)
    between = (1 + 1 / count) * estimates.var(axis=0, ddof=1)
    total = (errors**2).mean(axis=0) + between
    share = np.where(total < negligible * total.max(), 0, between / np.maximum(total, 1e-300))
    pooled_df = 1 / (share**2 / (count - 1) + (df + 3) / (df * (df + 1) * (1 - share)))
    noise = {"missing_share": share, "mc_error": np.sqrt(between / (count + 1))}
    return t_test(estimates.mean(axis=0), np.sqrt(total), pooled_df, rules) | noise


def pool(estimates: Array, errors: Array, df: int, rules: Rules) -> tuple[Keys, Keys]:
    """The pooled results, and their jackknife errors over the imputations."""
    if np.isnan(estimates).any():
        raise Refused("The fit is refused in a completed data set.")
    count = len(estimates)
    others = np.arange(count - 1)[:, None] + (np.arange(count - 1)[:, None] >= np.arange(count))  # column i lacks i
    left_out = pick(rubin(estimates[others], errors[others], df, rules), *INTERVAL)
    jackknife = {name: math.sqrt(count - 1) * values.std(axis=0) for name, values in left_out.items()}
    return pick(rubin(estimates, errors, df, rules), *INTERVAL), jackknife


def scenarios_of(trial: Trial, arms: list[str], options: Keys, rules: Rules) -> dict[tuple[str, int], Array]:
    """A scenario is a method and the number of a tipping delta (0 for none); it holds each arm's shift."""
    delta = np.array([float((options.get("delta") or {}).get(arm, 0)) for arm in arms])
    scenarios = {(method, 0): delta for method in trial.methods()}
    tipping = options.get("tipping_point") or {"deltas": []}
    tipped = np.array([arm in (tipping.get("arms") or arms[1:]) for arm in arms])
    for number, extra in enumerate(tipping["deltas"], start=1):
        scenarios[rules.method, number] = delta + float(extra) * tipped
    return scenarios


def multiple_imputation(
    sheet: Sheet, trial: Trial, auxiliaries: list[Array], options: Keys, rules: Rules
) -> tuple[Array, Imputing]:
    """Fill the sheet from the script's own imputations. The full comparison needs their values and their maker."""
    effects, means = slice(trial.arms - 1), slice(trial.arms - 1, None)
    draws, lost, gamma1 = min(500, max(200, whole(options["imputations"]))), np.isnan(trial.outcome), 0.0
    if WEIGHTED in trial.methods():
        facts = fit(trial.only(~lost), WEIGHTED, replace(rules, standard_error="model")).weights
        sheet.add("weights", WEIGHTED, pick(facts, "gamma1", "first_gamma1", "r_squared", "floored"))
        gamma1 = facts["gamma1"]

    scenarios, imputed = scenarios_of(trial, sheet.arms, options, rules), []
    _, origin, unit = standardized(trial.outcome[~lost])
    refits = {method: Refitter(trial, method, rules) for method in trial.methods()}
    results: dict[tuple[str, int], list[Any]] = {scenario: [] for scenario in scenarios}
    impute = partial(completed_outcomes, trial, auxiliaries, gamma1)
    for outcomes in impute(draws, generator(options, 3)):
        imputed.append(outcomes[:, lost & sheet.full])
        for (method, number), shift in scenarios.items():
            y = (outcomes - origin + lost * shift[trial.arm]) / unit
            fits = refits[method](trial.arm, y)
            results[method, number].append((fits.estimate, fits.error))

    for (method, number), parts in results.items():
        estimates, errors = zip(*parts, strict=True)
        pooled, jackknife = pool(np.concatenate(estimates), np.concatenate(errors), refits[method].df, rules)
        values, noise = ({name: unit * value for name, value in each.items()} for each in (pooled, jackknife))
        for name in ("estimate", "conf_low", "conf_high"):
            values[name][means] += origin
        part = "tipping" if number else "effect"
        sheet.add(part, method, cut(values, effects), number or "", cut(noise, effects), draws)
        if not number:
            sheet.add("effect", method, {"n": len(lost)})
            sheet.add("mean", method, cut(values, means), "", cut(noise, means), draws)
    return np.concatenate(imputed), impute
