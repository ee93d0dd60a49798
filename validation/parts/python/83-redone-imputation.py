# ---- Multiple imputation, from the package's draws -------------------------------------------------------------------

GAMMAS = {name: f"weights:{WEIGHTED}:::{name}" for name in ("gamma0", "gamma1")}


def rank_test(theirs: Array, own: Array, rounding: float) -> Keys:
    """Do two sets of imputations, a row each, come from one distribution? A range below `rounding` is all ties."""
    count, total, z = len(theirs), len(theirs) + len(own), {}
    values = np.vstack([theirs, own])
    u = (stats.rankdata(values, axis=0) - 0.5) / total - 0.5
    u[:, np.ptp(values, axis=0) < rounding] = 0
    for name, score in (("z_location", u.mean(axis=1)), ("z_spread", (u**2).mean(axis=1))):
        sd = score.std(ddof=1)
        z[name] = (score[:count].mean() - score.mean()) / (sd * math.sqrt(1 / count - 1 / total)) if sd >= 1e-12 else 0
    return z


def read_variates(path: Path) -> Variates:
    labels, values = read_grid(path, "df", ["value"])
    df = np.fromiter(map(double, labels), float)
    if not (np.isfinite(values).all() and np.isfinite(df[[label != "" for label in labels]]).all()):
        raise Stop(f"A cell of {path.name} is not a number.")
    return Variates(df, values[:, 0])


def replay_difference(impute: Imputing, variates: Variates, outcome: Array, theirs: Array) -> float:
    """How far the package's imputed values `theirs` are from those that its variates give."""
    lost = np.isnan(outcome)
    with np.errstate(all="ignore"):
        try:
            own = next(impute(1, variates))[0, lost]
        except (Stop, np.linalg.LinAlgError):  # the model served the script's own draws, so the variates are at fault
            return 1
        largest = (np.abs(own - theirs) / np.maximum(np.abs(own), np.ptp(outcome[~lost]))).max(initial=0)
    return largest if np.isfinite(largest) and not len(variates.values) else 1


def column_names(arms: int, part: str, method: str, number: int, quantity: str) -> list[str]:
    """A column for each of the part's arms."""
    return [f"{part}:{method}:{arm}:{number or ''}:{quantity}" for arm in range(part != "mean", arms)]


def completed_statistics(
    scenarios: dict[tuple[str, int], Array], refits: dict[str, Refitter], imputed: Array
) -> Statistics:
    """All that the statistics file holds, for some rows of imputed values."""
    trial = refits["unadjusted"].trial
    lost, effects = np.isnan(trial.outcome), trial.arms - 1
    _, origin, unit = standardized(trial.outcome[~lost])
    outcomes = np.tile(trial.outcome, (len(imputed), 1))
    outcomes[:, lost] = imputed
    own: Statistics = {}

    def put(part: str, method: str, number: int, estimate: Array, error: Array) -> None:
        for quantity, values in (
            ("estimate", unit * estimate + origin * (part == "mean")),
            ("variance", (unit * error) ** 2),
        ):
            own.update(zip(column_names(trial.arms, part, method, number, quantity), values.T, strict=True))

    plain = {}
    for (method, number), shift in scenarios.items():
        fits = refits[method](trial.arm, (outcomes - origin + lost * shift[trial.arm]) / unit)
        put("tipping" if number else "effect", method, number, fits.estimate[:, :effects], fits.error[:, :effects])
        if not number:
            put("mean", method, 0, fits.estimate[:, effects:], fits.error[:, effects:])
            plain[method] = fits
    if WEIGHTED in plain:
        weighted, procova = plain[WEIGHTED], plain["procova"]
        own[GAMMAS["gamma0"]] = weighted.weights["gamma0"] + 2 * math.log(unit)
        own[GAMMAS["gamma1"]] = weighted.weights["gamma1"]
        applies = weighted.weights["gamma1"][:, None] != 0
        error = np.linalg.norm(weighted.influence() - procova.influence(), axis=2)
        put("estimand", WEIGHTED, 0, applies * (weighted.estimate - procova.estimate)[:, :effects], applies * error)
    return own


def add_tipping(sheet: Sheet, tests: list[Keys], deltas: list[float], own: Evidence) -> None:
    rules, changes = own.rules, []
    for number, test in enumerate(tests, start=1):
        verdict = Evidence(rules, None, test["statistic"], test["p_value"]).nominal_verdict
        values = pick(test, *INTERVAL, "df", "statistic", "p_value", "critical_value")
        sheet.add("tipping", rules.method, values | {"verdict": verdict}, number)
        changes.append(verdict != own.nominal_verdict)
    for index, arm in enumerate(sheet.arms[1:]):
        if tipped := [delta for delta, changed in zip(deltas, changes, strict=True) if changed[index]]:
            sheet.add("tipping_point", rules.method, {"delta": min(sorted(tipped), key=abs)}, arms=[arm])


def redo_imputation(
    sheet: Sheet, source: Source, trial: Trial, own: Array, impute: Imputing, options: Keys, rules: Rules
) -> Evidence:
    """Fill the sheet, and return the deciding test. `own` holds the values of the script's own imputations."""
    lost, scenarios = np.isnan(trial.outcome), scenarios_of(trial, sheet.arms, options, rules)
    refits = {method: Refitter(trial, method, rules) for method in trial.methods()}
    pooled = [
        (part, method, number)
        for method, number in scenarios
        for part in (["tipping"] if number else ["effect", "mean"])
    ]
    pooled += [("estimand", WEIGHTED, 0)] * (WEIGHTED in refits)
    columns = [
        name for key in pooled for each in ("estimate", "variance") for name in column_names(trial.arms, *key, each)
    ]
    columns += GAMMAS.values() if WEIGHTED in refits else []
    draws = Draws(replace(source, ids=source.ids.filter(lost)), "imputation", columns, whole(options["imputations"]))

    valid = np.isfinite(draws.sample).all(axis=1)
    if lost.any():
        valid &= [not (draws.sample[:at] == row).all(axis=1).any() for at, row in enumerate(draws.sample)]
    draws.check(sheet, valid, refits, partial(completed_statistics, scenarios))
    variates = read_variates(Path(f"{source.stem}-imputation-variates.csv"))
    replayed = draws.hash % len(valid)
    difference = replay_difference(impute, variates, trial.outcome, draws.sample[replayed]) if valid[replayed] else 1
    sheet.add("draws", "", {"replay_difference": difference}, "imputation", arms=[""])
    for arm in np.unique(trial.arm[lost]) if valid.any() else ():
        among = trial.arm[lost] == arm
        z = rank_test(draws.sample[valid][:, among], own[:, among], 1e-9 * np.ptp(trial.outcome[~lost]))
        sheet.add("imputed", "", z, arms=[sheet.arms[arm]])

    def test(part: str, method: str, number: int = 0) -> Keys:
        estimates, variances = (
            np.column_stack([draws.statistics[name] for name in column_names(trial.arms, part, method, number, each)])
            for each in ("estimate", "variance")
        )
        hypothesis = replace(rules, sides=2, null_value=0.0) if part == "estimand" else rules
        values = rubin(estimates, np.sqrt(variances), refits[method].df, hypothesis, negligible=1e-12)
        return values | {"critical_value": critical_value(values["df"], rules)}

    effects = {method: test("effect", method) for method in refits}
    for method, values in effects.items():
        sheet.add("effect", method, values)
        sheet.add("mean", method, pick(test("mean", method), "df", *INTERVAL))
    add_gains(sheet, {method: values["std_error"] for method, values in effects.items()})
    if WEIGHTED in refits:
        sheet.add("effect", WEIGHTED, {name: draws.statistics[column].mean() for name, column in GAMMAS.items()})
        gap = test("estimand", WEIGHTED)
        if draws.statistics[GAMMAS["gamma1"]].any() and gap["std_error"].all():
            sheet.add("estimand", WEIGHTED, pick(gap, "estimate", "std_error", "p_value"))
    deciding = Evidence(rules, None, effects[rules.method]["statistic"], effects[rules.method]["p_value"])
    deltas = [float(delta) for delta in (options.get("tipping_point") or {"deltas": []})["deltas"]]
    add_tipping(sheet, [test("tipping", method, number) for method, number in scenarios if number], deltas, deciding)
    return deciding
