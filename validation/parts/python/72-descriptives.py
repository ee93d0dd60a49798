# ---- Descriptive tables and gains ------------------------------------------------------------------------------------


def summary(values: Array) -> Keys:
    """Those statistics that are defined, of the values that are not missing."""
    seen = values[~np.isnan(values)]
    found: Keys = {"n": len(seen), "missing": len(values) - len(seen)}
    if len(seen):
        found |= {"mean": seen.mean(), "median": np.median(seen), "minimum": seen.min(), "maximum": seen.max()}
    if len(seen) > 1:
        found["sd"] = (seen - seen[0]).std(ddof=1)  # exactly 0 if all are alike
    return found


def add_summaries(sheet: Sheet, part: str, item: str, arm: Array, values: Array) -> None:
    for number, name in enumerate(sheet.arms):
        sheet.add(part, "", summary(values[arm == number]), item, arms=[name])


def add_levels(sheet: Sheet, part: str, item: str, arm: Array, level: Array, names: list[str], quantity: str) -> None:
    """Count each level in each arm."""
    arms = len(sheet.arms)
    counts = np.bincount((level * arms + arm)[level >= 0], minlength=len(names) * arms).reshape(-1, arms)
    for name, row in zip(names, counts, strict=True):
        sheet.add(part, "", {quantity: row}, f"{item}:{name}", arms=sheet.arms)


def add_baseline(sheet: Sheet, people: Population, analysis: Keys) -> None:
    for kind, variables in (("baseline", people.study.plan.get("baseline")), ("covariate", analysis.get("covariates"))):
        for number, variable in enumerate(variables or [], start=1):
            item = f"{kind} {number}"
            if switch(variable.get("categorical")):
                level, names = people.levels(variable)
                missing = np.bincount(people.arm[level < 0], minlength=len(sheet.arms))
                sheet.add("baseline", "", {"missing": missing}, item, arms=sheet.arms)
                add_levels(sheet, "baseline", item, people.arm, level, names, "n")
            else:
                add_summaries(sheet, "baseline", item, people.arm, people.numbers(variable))
    if analysis.get("twin"):
        mean, log_variance = people.twin(analysis)
        add_summaries(sheet, "baseline", "twin_mean", people.arm, mean)
        add_summaries(sheet, "baseline", "twin_sd", people.arm, np.exp(log_variance / 2))


def describe(sheet: Sheet, people: Population, trial: Trial, analysis: Keys, rules: Rules) -> None:
    """The rows that need no fit."""
    test = {"alpha": rules.alpha, "sides": rules.sides, "null_value": rules.null_value or 0.0}  # not -0
    sheet.add("test", "", test | {"confidence": 1 - 2 * rules.tail}, arms=[""])
    sheet.add("count", "", {"analysed": np.bincount(trial.arm, minlength=trial.arms)})
    add_summaries(sheet, "summary", "", people.arm, people.numbers(analysis["outcome"]))
    if analysis is next((each for each in people.study.plan["analyses"] if each["role"] == "primary"), None):
        add_baseline(sheet, people, analysis)


def add_gains(sheet: Sheet, errors: dict[str, Array]) -> None:
    """What each adjusted fit gains, from the standard errors of every fit's effects."""
    z_alpha, z_power = special.ndtri([0.975, 0.8])
    for method, error in errors.items():
        if method != "unadjusted":
            ratio = error / errors["unadjusted"]
            boost = special.ndtr((z_alpha + z_power) / ratio - z_alpha) - 0.8
            sheet.add("effect", method, {"variance_reduction": 1 - ratio**2, "power_boost": boost})
        if method == WEIGHTED:
            sheet.add("effect", method, {"variance_reduction_vs_procova": 1 - (error / errors["procova"]) ** 2})
