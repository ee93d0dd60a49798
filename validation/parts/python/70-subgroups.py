# ---- Subgroups -------------------------------------------------------------------------------------------------------


def welch_test(levels: list[Fit], effects: int) -> Keys:
    """Do a subgroup's levels share one effect?"""
    count = len(levels)
    theta = np.array([level.estimate[:effects] for level in levels])
    error = np.array([level.error[:effects] for level in levels])
    share = (error.min(axis=0) / error) ** 2
    share /= share.sum(axis=0)
    between = (((theta - (share * theta).sum(axis=0)) / error) ** 2).sum(axis=0) / (count - 1)
    spread = ((1 - share) ** 2 / np.array([[level.df] for level in levels])).sum(axis=0)
    f, df = between / (1 + 2 * (count - 2) * spread / (count**2 - 1)), (count**2 - 1) / (3 * spread)
    return {"statistic": f, "df": df, "p_value": stats.f.sf(f, count - 1, df)}


def subgroup(sheet: Sheet, trial: Trial, number: int, level: Array, names: list[str], rules: Rules) -> None:
    fitted = []
    for index in np.flatnonzero(np.bincount(level[level >= 0]) >= 5 * trial.arms):
        within = trial.only(level == index)
        if np.bincount(within.arm, minlength=trial.arms).min() < 5:
            continue
        try:
            each = fit(within, rules.method, rules, drop_redundant=True)
        except Refused:
            continue
        test = cut(t_test(each.estimate, each.error, each.df, rules), slice(trial.arms - 1))
        test = test | {"critical_value": critical_value(each.df, rules)} if sheet.full else pick(test, "df", *INTERVAL)
        sheet.add("subgroup", rules.method, {"n": each.n} | test, f"{number}:{names[index]}")
        fitted.append(each)
    if len(fitted) >= 2:
        further = {"numerator_df": len(fitted) - 1} if sheet.full else {}
        sheet.add("heterogeneity", rules.method, welch_test(fitted, trial.arms - 1) | further, number)
