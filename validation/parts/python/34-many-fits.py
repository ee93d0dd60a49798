# ---- Many fits at once, by NumPy -------------------------------------------------------------------------------------
# Resampling and imputation redo the fits thousands of times, which statsmodels is too slow for. Here the first axis
# of every array counts the draws (or has length 1), and the last counts the participants.


def blocks(draws: int, numbers_a_draw: int) -> Iterator[int]:
    """The draws in blocks, so that memory does not grow with their number."""
    size = max(1, 1_000_000 // numbers_a_draw)
    for start in range(0, draws, size):
        yield min(size, draws - start)


def gamma_slopes(log_d: Array, u: Array) -> Array:
    """The gamma regression's slopes on a standardized u: the roots of sum(u d exp(-slope u)), by bracketed Newton."""
    slope = np.zeros(len(log_d))
    low, high = slope - np.inf, slope + np.inf
    for _ in range(200):
        share = special.softmax(log_d - slope[:, None] * u, axis=1)
        score = (share * u).sum(axis=1)
        information = (share * (u - score[:, None]) ** 2).sum(axis=1)
        step = np.clip(score / np.maximum(information, 1e-300), -1, 1)
        if not (np.abs(step) > 1e-12).any():
            return slope + step
        low, high = np.where(score > 0, slope, low), np.where(score < 0, slope, high)
        slope = slope + step
        outside = ((slope <= low) | (slope >= high)) & (np.abs(step) > 1e-12)
        slope[outside] = (low[outside] + high[outside]) / 2
    return np.where(np.abs(step) > 1e-9, np.nan, slope)


def bread_many(weighted: Array, v: Array) -> tuple[Array, Array]:
    """The inverse of V'WV, and whether there is one."""
    values, vectors = np.linalg.eigh(weighted @ v.swapaxes(1, 2))
    regular = values[:, 0] > 1e-13 * values[:, -1]
    return vectors / np.where(regular[:, None], values, np.inf)[:, None, :] @ vectors.swapaxes(1, 2), regular


def solve_many(v: Array, y: Array, weights: Array) -> tuple[Array, Array, Array, Array]:
    """Weighted least squares: the coefficients, the residuals, the inverse of V'WV, and which fits are defined."""
    weighted = v * weights[:, None, :]
    bread, regular = bread_many(weighted, v)
    coefficients = (bread @ (weighted @ y[:, :, None]))[:, :, 0]
    residuals = y - (coefficients[:, None, :] @ v)[:, 0]
    return coefficients, residuals, bread, regular & (residuals.var(axis=1) > 1e-20 * y.var(axis=1))


def weighting_many(v: Array, y: Array, log_variance: Array, used: Array, rules: Rules) -> tuple[Array, Keys, Array]:
    """Steps 1 to 3, as `weighting` does them, from those `used`: the weights, the gammas, and which are defined."""

    def mean(values: Array, among: Array) -> Array:
        return (values * among).sum(axis=1) / among.sum(axis=1)

    draws, n = max(len(v), len(y)), y.shape[1]
    origin = mean(log_variance, used)
    centred = log_variance - origin[:, None]
    varies = np.ptp(centred * used, axis=1) > 1e-10
    centred[~varies] = 0
    level, gamma1, defined = np.zeros(draws), np.zeros(draws), np.ones(draws, dtype=bool)
    going = np.arange(draws)  # the draws that need another round
    for round_ in range(rules.rounds):
        if not len(going):
            break
        v_now, y_now, u, among = (each if len(each) == 1 else each[going] for each in (v, y, centred, used))
        weights = np.exp(-gamma1[going, None] * u) if round_ else np.ones((1, n))
        _, residuals, _, solved = solve_many(v_now, y_now, weights)
        squares = np.where(solved[:, None], residuals**2, 1)
        z = np.log(np.maximum(squares, rules.residual_floor**2 * mean(squares, among)[:, None]))
        spread = np.sqrt(mean(u**2, among))
        constant = spread == 0
        spread[constant] = 1
        slope = log_slope = mean(z * u, among) / spread**2
        if rules.gamma_glm:
            slope = gamma_slopes(np.where(among, z, -np.inf), u / spread[:, None]) / spread
        solved = solved & (np.abs(slope) * np.abs(u).max(axis=1) < 300)  # beyond that, the weights overflow
        aside = ~solved | constant | (rules.drop_negative_slope & (slope < 0))
        if rules.pretest_alpha is not None and round_ == 0:
            r_squared = (log_slope * spread) ** 2 / np.maximum(mean((z - mean(z, among)[:, None]) ** 2, among), 1e-300)
            aside |= stats.chi2.sf(among.sum(axis=1) * r_squared, 1) > rules.pretest_alpha
        settled = rules.converge & (np.abs(slope - gamma1[going]) < 1e-11)
        gamma1[going], defined[going] = np.where(aside, 0, slope), solved
        if rules.gamma_glm:
            level[going] = np.log(mean(np.exp(z - gamma1[going, None] * u), among))
        else:
            level[going] = mean(z, among)
        going = going[~aside & ~settled]
    if rules.converge:
        defined[going] = False
    return np.exp(-gamma1[:, None] * centred), {"gamma0": level - gamma1 * origin, "gamma1": gamma1}, defined


@dataclass(frozen=True)
class Fits:
    """Those fields of a `Fit` that draws need, with a row for each draw. A refused fit's estimates are NaN."""

    estimate: Array
    error: Array
    weights: Keys
    influence: Callable[[], Array]  # few draws need it, so it is computed on demand


def fit_many(
    arm: Array, arms: int, x: Array, y: Array, log_variance: Array | None, rules: Rules, centre_moves: bool
) -> Fits:
    """The fits are weighted if given a log variance."""
    x = x - x.mean(axis=2, keepdims=True)
    v = design(arm, arms, x, rules.interactions)
    k, n = v.shape[1:]
    weights, defined, lone = np.ones((1, n)), True, None
    gammas: Keys = {}
    if log_variance is not None:
        lone = np.einsum("dki,dki->di", bread_many(v, v)[0] @ v, v) >= FULL
        weights, gammas, defined = weighting_many(v, y, log_variance, ~lone, rules)
    coefficients, residuals, bread, solved = solve_many(v, y, weights)
    defined, wanted = defined & solved, contrasts(arms, k)
    if rules.standard_error == "model":
        scale = (weights * residuals**2).sum(axis=1, keepdims=True) / (n - k)
        variance = scale * (wanted @ bread * wanted).sum(axis=2)
    else:
        leverage = weights * np.einsum("dki,dki->di", bread @ v, v)
        lone = leverage >= FULL if lone is None else lone
        pull = wanted @ bread @ v * np.sqrt(weights)[:, None, :]
        if rules.standard_error in ("HC2", "HC3"):
            defined = defined & ~unmeasured(pull[:, : arms - 1], leverage, lone)
        meat = weights * residuals**2 * sandwich_factor(rules.standard_error, np.where(lone, 1, leverage), k)
        variance = (pull**2 @ meat[:, :, None])[:, :, 0]
    if rules.interactions and centre_moves:
        variance[:, : arms - 1] += np.diagonal(centring_covariance(coefficients, x, arms), axis1=1, axis2=2)
    defined = defined & (variance[:, : arms - 1].min(axis=1) > 1e-24 * variance.max(axis=1))
    refused = np.where(defined, 0, np.nan)[:, None]

    def influence() -> Array:
        return np.asarray(wanted[: arms - 1] @ bread @ v * (weights * residuals)[:, None, :])

    return Fits(coefficients @ wanted.T + refused, np.sqrt(variance + refused), gammas, influence)


class Refitter:
    """Redoes one method's fit with other arms, outcomes or rows."""

    def __init__(self, trial: Trial, method: str, rules: Rules) -> None:
        self.trial, self.method, self.rules = trial, method, rules
        self.x = orthogonal(trial.columns(method), len(trial.arm))
        self.log_variance = trial.log_variance if method == WEIGHTED else None
        n, k = len(trial.arm), design(trial.arm[:1], trial.arms, self.x[:, :1], rules.interactions).size
        self.size, self.df = n * k, n - k

    def __call__(self, arm: Array, y: Array, rows: Array | None = None, centre_moves: bool = True) -> Fits:
        x = self.x[None] if rows is None else self.x[:, rows].swapaxes(0, 1)
        log_variance = self.log_variance
        if log_variance is not None:
            log_variance = log_variance[None] if rows is None else log_variance[rows]
        return fit_many(
            np.atleast_2d(arm), self.trial.arms, x, np.atleast_2d(y), log_variance, self.rules, centre_moves
        )


class CarefulRefitter(Refitter):
    """Redoes a single draw by `fit`, which is slow, but keeps its digits where the normal equations lose theirs."""

    def __call__(self, arm: Array, y: Array, rows: Array | None = None, centre_moves: bool = True) -> Fits:
        # A draw keeps the trial's columns, so one that loses a level is refused.
        trial = replace(self.trial, covariates=[(column, False) for column in self.trial.columns("ancova")])
        trial = replace(trial if rows is None else trial.only(rows.ravel()), arm=arm.ravel(), outcome=y.ravel())
        try:
            one = fit(trial, self.method, self.rules, centre_moves=centre_moves)
        except (Refused, ValueError):  # weights that overflow give a ValueError
            nothing = np.full((1, 2 * trial.arms - 1), np.nan)
            gammas = dict.fromkeys(("gamma0", "gamma1"), nothing[:, 0])
            return Fits(nothing, nothing, gammas, lambda: nothing[:, : trial.arms - 1, None])
        gammas = {name: np.array([value]) for name, value in one.weights.items()}
        return Fits(one.estimate[None], one.error[None], gammas, lambda: one.influence[None])
