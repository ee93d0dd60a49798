# ---- The four fits, by statsmodels -----------------------------------------------------------------------------------


def centring_covariance(coefficients: Array, x: Array, arms: int) -> Array:
    """b'Sb / n: what the effects' covariance gains, with interactions, because the means of x are estimated."""
    columns, n = x.shape[-2:]
    b = coefficients[..., arms + columns :].reshape(*coefficients.shape[:-1], arms - 1, columns)
    return b @ (x @ x.swapaxes(-1, -2) / (n - 1)) @ b.swapaxes(-1, -2) / n


def least_squares(v: Array, y: Array, weights: Array) -> tuple[Any, Array]:
    """statsmodels' fit, and the matrix that turns its parameters into the coefficients of V.

    statsmodels takes leverages from the inverse of V'WV, so it is given V in a basis where that is the identity.
    """
    triangle = np.linalg.qr((v * np.sqrt(weights)).T, mode="r")
    if (np.abs(np.diag(triangle))[1:] <= 1e-7 * np.linalg.norm(triangle[1:, 1:], axis=0)).any():
        raise Refused("The design is singular.")
    back = linalg.solve_triangular(triangle, np.eye(len(v)))
    results = WLS(y, v.T @ back, weights=weights, hasconst=True).fit()
    if results.resid @ results.resid <= 1e-20 * (y @ y) or not y.any():
        raise Refused("The model fits the outcome exactly.")
    return results, back


def leverages(results: Any) -> Array:
    return np.einsum("ij,ij->i", results.model.wexog, results.model.wexog)


def sandwich_factor(standard_error: str, leverage: Array, k: int) -> Array:
    """The c of step 4, which is 0 at a leverage of 1."""
    n, power = leverage.shape[-1], {"HC0": 0, "HC1": 0, "HC2": 1, "HC3": 2}[standard_error]
    return (leverage < FULL) / np.maximum(1 - leverage, 1e-8) ** power * (n / (n - k) if standard_error == "HC1" else 1)


def unmeasured(pull: Array, leverage: Array, lone: Array) -> Array:
    """Is anyone unmeasured? `pull` has a row of B v for each effect. `lone` have a leverage of 1 without weights."""
    needed = (pull**2 > 1e-12 * (pull**2).sum(axis=-1, keepdims=True)).any(axis=-2)
    return np.where(lone, needed, leverage >= FULL).any(axis=-1)


def variance_model(residuals: Array, log_variance: Array, rules: Rules) -> Keys:
    """Steps 1 and 2: regress the floored squared residuals on the twins' log variance."""
    floor = rules.residual_floor**2 * np.mean(residuals**2)
    d = np.maximum(residuals**2, floor)
    level = math.log(d.mean()) if rules.gamma_glm else np.log(d).mean()  # the intercept that goes with no slope
    model = {"gamma0": level, "gamma1": 0.0, "level": level, "r_squared": 0.0, "floored": (residuals**2 < floor).sum()}
    if np.ptp(log_variance) <= 1e-10:
        return model
    u, origin, unit = standardized(log_variance)
    exog = np.column_stack([np.ones(len(u)), u])
    log_fit = OLS(np.log(d), exog).fit()
    intercept, slope = log_fit.params
    if rules.gamma_glm:
        from statsmodels.genmod.families import Gamma, links
        from statsmodels.genmod.generalized_linear_model import GLM

        # statsmodels' iterations can diverge from a poor start, so they start at the root that `gamma_slopes` brackets.
        slope = gamma_slopes(np.log(d)[None], u[None])[0]
        start = [math.log(np.mean(d * np.exp(-slope * u)) / d.mean()), slope]
        glm = GLM(d / d.mean(), exog, family=Gamma(links.Log()))
        intercept, slope = params = glm.fit(start, method="newton", scale=1.0, tol=1e-13).params
        if not np.abs(glm.score(params, scale=1.0)).max() <= 1e-11 * len(d):
            raise Refused("The gamma regression does not converge.")
        intercept += level
    return model | {"gamma0": intercept - slope * origin / unit, "gamma1": slope / unit, "r_squared": log_fit.rsquared}


def weighting(v: Array, y: Array, log_variance: Array, rules: Rules) -> tuple[Array, Keys, Array]:
    """Steps 1 to 3 with their options: the weights, the variance model behind them, and whom it leaves out."""
    equal = np.ones(len(y))
    weights, first, previous = equal, None, math.inf
    for _ in range(rules.rounds):
        results = least_squares(v, y, weights)[0]
        if first is None:
            lone = leverages(results) >= FULL
            n, centred = (~lone).sum(), log_variance - log_variance[~lone].mean()
        model = variance_model(results.resid[~lone], log_variance[~lone], rules)
        first = first or model
        facts = {"first_gamma1": first["gamma1"], "r_squared": first["r_squared"], "floored": first["floored"]}
        pretest_fails = rules.pretest_alpha and stats.chi2.sf(n * first["r_squared"], 1) > rules.pretest_alpha
        if pretest_fails or (rules.drop_negative_slope and model["gamma1"] < 0):
            return equal, facts | {"gamma0": model["level"], "gamma1": 0.0}, lone
        weights = np.exp(-model["gamma1"] * centred)
        if rules.converge and abs(model["gamma1"] - previous) < 1e-11:
            break
        previous = model["gamma1"]
    else:
        if rules.converge:
            raise Refused("The weights do not converge.")
    return weights, facts | {"gamma0": model["gamma0"], "gamma1": model["gamma1"]}, lone


@dataclass(frozen=True)
class Fit:
    """One fit, in the outcome's units. `estimate` and `error` follow the rows of `contrasts`."""

    n: int
    df: int
    estimate: Array
    error: Array
    correlation: Array  # of the effects
    influence: Array  # each participant's term in the sandwich of each effect
    weights: Keys  # the variance model, for the weighted fit
    unmeasured: bool
    wild: Array  # e / (1 - h), in standardized units


def fit(trial: Trial, method: str, rules: Rules, drop_redundant: bool = False, centre_moves: bool = True) -> Fit:
    n, effects = len(trial.arm), trial.arms - 1
    if not np.bincount(trial.arm, minlength=trial.arms).all():
        raise Refused("An arm is empty.")
    y, origin, unit = standardized(trial.outcome)
    x = orthogonal(trial.columns(method), n, drop_redundant)
    v = design(trial.arm, trial.arms, x, rules.interactions)
    x = v[trial.arms : trial.arms + len(x)]  # the same numbers, without a second copy in memory
    if n <= len(v):
        raise Refused("There are no more participants than columns.")
    weights, facts, lone = np.ones(n), {}, None
    if method == WEIGHTED:
        weights, facts, lone = weighting(v, y, trial.log_variance, rules)
        facts["gamma0"] += 2 * math.log(unit)
    results, back = least_squares(v, y, weights)
    lone = leverages(results) >= FULL if lone is None else lone
    leverage = np.where(lone, 1, leverages(results))

    wanted = contrasts(trial.arms, len(v)) @ back
    pull = wanted @ results.model.pinv_wexog
    omits = bool(unmeasured(pull[:effects], leverage, lone))
    if omits and rules.standard_error in ("HC2", "HC3"):
        raise Refused(f"An effect rests on someone with a leverage of 1, so {rules.standard_error} is undefined.")
    if rules.standard_error == "model":
        covariance = results.cov_params(r_matrix=wanted)
    elif leverage.max() < FULL:
        covariance = results.get_robustcov_results(rules.standard_error).cov_params(r_matrix=wanted)
    else:  # statsmodels would divide 0 by 0
        covariance = pull * (sandwich_factor(rules.standard_error, leverage, len(v)) * results.wresid**2) @ pull.T
    if rules.interactions and centre_moves:
        covariance[:effects, :effects] += centring_covariance(back @ results.params, x, trial.arms)
    error = np.sqrt(np.maximum(np.diag(covariance), 0))
    if error[:effects].min() <= 1e-12 * error.max():
        raise Refused("A standard error is zero.")
    estimate = wanted @ results.params * unit
    estimate[effects:] += origin
    correlation = covariance[:effects, :effects] / np.outer(error[:effects], error[:effects])
    influence = pull[:effects] * results.wresid * (leverage < FULL) * unit
    wild = results.resid * sandwich_factor("HC2", leverage, len(v))
    return Fit(n, round(results.df_resid), estimate, error * unit, correlation, influence, facts, omits, wild)


def critical_value(df: Any, rules: Rules) -> Any:
    return stats.t.isf(rules.tail, df)


def t_test(estimate: Array, error: Array, df: Any, rules: Rules) -> Keys:
    """Step 5: the planned test and interval."""
    with np.errstate(divide="ignore", invalid="ignore"):  # an arm's mean may have no error; it is never tested
        t = (estimate - rules.null_value) / error
    p = 2 * stats.t.sf(np.abs(t), df) if rules.sides == 2 else stats.t.sf(rules.benefit * t, df)
    margin = critical_value(df, rules) * error
    limits = {"conf_low": estimate - margin, "conf_high": estimate + margin}
    return {"estimate": estimate, "std_error": error, "df": df, "statistic": t, "p_value": p, **limits}


def estimand_check(weighted: Fit, procova: Fit) -> Keys:
    """Do the weighted and the PROCOVA estimate differ by more than chance?"""
    error = np.array([linalg.norm(terms) for terms in weighted.influence - procova.influence])
    gap = (weighted.estimate - procova.estimate)[: len(error)]
    return {"estimate": gap, "std_error": error, "p_value": 2 * stats.t.sf(np.abs(gap / error), weighted.df)}
