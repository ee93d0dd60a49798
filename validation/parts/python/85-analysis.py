# ---- One analysis ----------------------------------------------------------------------------------------------------


def complete_case(sheet: Sheet, trial: Trial, analysis: Keys, rules: Rules, source: Source | None) -> Evidence | None:
    effects, means = slice(trial.arms - 1), slice(trial.arms - 1, None)
    fits = {method: fit(trial, method, rules) for method in trial.methods()}
    own: dict[str, dict[str, Array]] = {"randomization_test": {}, "bootstrap": {}}  # the own draws' statistics, by fit
    for method, each in fits.items():
        test = t_test(each.estimate, each.error, each.df, rules)
        sheet.add("effect", method, {"n": each.n} | cut(test, effects))
        sheet.add("mean", method, cut(pick(test, *INTERVAL), means))
        if method == WEIGHTED:
            sheet.add("effect", method, pick(each.weights, "gamma0", "gamma1"))
            sheet.add("weights", method, pick(each.weights, "gamma1", "first_gamma1", "r_squared", "floored"))
            if each.weights["gamma1"] != 0:
                sheet.add("estimand", method, estimand_check(each, fits["procova"]))
        if options := analysis.get("randomization_test"):
            refit, rng = Refitter(trial, method, rules), generator(options, 1)
            p, t = zip(*(randomization_test(trial, refit, arm, rng) for arm in range(1, trial.arms)), strict=True)
            own["randomization_test"][method] = np.column_stack(t)
            sheet.add("randomization", method, {"p_value": p}, draws=number_of_draws(rules))
        if options := analysis.get("bootstrap"):
            refit, rng = Refitter(trial, method, rules), generator(options, 2)
            values, errors, own["bootstrap"][method] = bootstrap(trial, refit, each, rng)
            sheet.add("bootstrap", method, values, errors=errors, draws=number_of_draws(rules))
    deciding = fits[rules.method]
    test = cut(t_test(deciding.estimate, deciding.error, deciding.df, rules), effects)
    p_values = {"t_test": test["p_value"]}
    if source:
        add_gains(sheet, {method: each.error[effects] for method, each in fits.items()})
        for method, each in fits.items():
            sheet.add("effect", method, {"critical_value": critical_value(each.df, rules)})
            sheet.add("mean", method, {"df": each.df})
        for key, redo in (("randomization_test", redo_randomization), ("bootstrap", redo_bootstrap)):
            if options := analysis.get(key):
                p_values[key] = redo(sheet, source, trial, fits, own[key], options, rules)
    if rules.decided_by not in p_values:
        return None
    small = replace(deciding, influence=np.empty(0), wild=np.empty(0)) if rules.decided_by == "t_test" else None
    return Evidence(rules, small, test["statistic"], p_values[rules.decided_by])


def check_analysis(sheet: Sheet, study: Study, analysis: Keys, stem: Path | None) -> Evidence | None:
    """Fill the sheet, and return the deciding test. A random one needs the `stem` of the package's draws."""
    rules, people, missing = study.rules[analysis["id"]], Population(study, analysis), analysis.get("missing") or {}
    trial, analysed = trial_of(people, analysis, rules.imputed)
    source = Source(stem, people.ids.filter(analysed)) if stem else None

    def observed(values: Array) -> Array:
        return np.bincount(trial.arm[~np.isnan(values)], minlength=trial.arms)

    population = np.bincount(people.arm, minlength=trial.arms)
    sheet.add("count", "", {"population": population, "observed": observed(trial.outcome)})
    if sheet.full:
        describe(sheet, people, trial, analysis, rules)
    if rules.imputed:
        auxiliaries = [people.numbers(variable) for variable in missing.get("auxiliary") or []]
        for number, values in enumerate(auxiliaries, start=1):
            sheet.add("count", "", {"observed": observed(values)}, number)
        own, impute = multiple_imputation(sheet, trial, auxiliaries, missing, rules)
        return redo_imputation(sheet, source, trial, own, impute, missing, rules) if source else None
    evidence = complete_case(sheet, trial, analysis, rules, source)
    for number, variable in enumerate(analysis.get("subgroups") or [], start=1):
        level, names = people.levels(variable)
        subgroup(sheet, trial, number, level[analysed], names, rules)
        if sheet.full:
            add_levels(sheet, "level", str(number), trial.arm, level[analysed], names, "analysed")
            sheet.add("level", "", {"without_value": (level[analysed] < 0).sum()}, number, arms=[""])
    return evidence
