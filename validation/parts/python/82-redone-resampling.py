# ---- Resampling, from the package's draws ----------------------------------------------------------------------------
# `own` holds each fit's statistics in the script's own draws: a row a draw, and a column a treatment.


def redo_randomization(
    sheet: Sheet, source: Source, trial: Trial, fits: dict[str, Fit], own: dict[str, Array], options: Keys, rules: Rules
) -> Array:
    """Fill the sheet, and return the deciding fit's p-values."""
    refits, cells = {method: Refitter(trial, method, rules) for method in fits}, np.sort(cells_of(trial))

    def test(treatment: int) -> float:
        names = {method: f"randomization:{method}:{treatment}::statistic" for method in fits}
        draws = Draws(source, f"randomization-{treatment}", list(names.values()), whole(options["draws"]))
        arm, movable = sheet.arms[treatment], np.isin(trial.arm, (0, treatment))
        valid = np.where(movable, np.isin(draws.sample, (0, treatment)), draws.sample == trial.arm).all(axis=1)
        valid &= (np.sort(trial.stratum * trial.arms + draws.sample, axis=1) == cells).all(axis=1)

        def compute(refits: dict[str, Refitter], sample: Array) -> Statistics:
            return {names[method]: permuted_t(each, treatment, sample.astype(int)) for method, each in refits.items()}

        draws.check(sheet, valid, refits, compute, arm)
        stratum, treated = trial.stratum[movable], draws.sample[valid][:, movable] == treatment
        share = np.bincount(stratum, trial.arm[movable] == treatment)[stratum] / np.bincount(stratum)[stratum]
        z = draws.z_repeats({names[method]: t[:, treatment - 1] for method, t in own.items()}, options)
        fairness = {"uneven": uneven(treated.sum(axis=0), len(treated), share), "z_repeats": z}
        sheet.add("draws", "", fairness, "randomization", arms=[arm])
        p_values = {}
        for method, each in fits.items():
            t, observed = draws.statistics[names[method]], (each.estimate[treatment - 1] - rules.null_value)
            p = p_values[method] = randomization_p(t, observed / each.error[treatment - 1], rules)
            values = {"p_value": p, "p_mc_error": math.sqrt(p * (1 - p) / len(t)), "refused": np.isnan(t).sum()}
            sheet.add("randomization", method, values, arms=[arm])
        return p_values[rules.method]

    return np.array([test(treatment) for treatment in range(1, trial.arms)])


def redo_bootstrap(
    sheet: Sheet, source: Source, trial: Trial, fits: dict[str, Fit], own: dict[str, Array], options: Keys, rules: Rules
) -> Array:
    """Fill the sheet, and return the deciding fit's p-values."""
    names = {method: [f"bootstrap:{method}:{arm}::statistic" for arm in range(1, trial.arms)] for method in fits}
    draws = Draws(source, "bootstrap", list(chain(*names.values())), whole(options["draws"]))
    wild, cell = signs_are_drawn(trial, rules), cells_of(trial)
    by_cell = np.argsort(cell, kind="stable")
    if wild:
        valid = np.isin(draws.sample, (-1, 1)).all(axis=1)
    else:
        valid = ((draws.sample >= 0) & (draws.sample == np.floor(draws.sample))).all(axis=1)
        valid &= [np.array_equal(np.bincount(cell, counts), np.bincount(cell)) for counts in draws.sample]

    def by_column(by_fit: dict[str, Array]) -> Statistics:
        return {name: column for method, t in by_fit.items() for name, column in zip(names[method], t.T, strict=True)}

    def compute(refits: dict[str, Refitter], sample: Array) -> Statistics:
        if not wild:  # from counts to the rows drawn
            rows = np.empty(sample.shape, dtype=int)
            rows[:, by_cell] = [np.repeat(by_cell, counts) for counts in sample[:, by_cell].astype(int)]
            sample = rows
        pivot = pivots_of_signs if wild else pivots_of_rows
        return by_column({method: pivot(refit, fits[method], sample) for method, refit in refits.items()})

    draws.check(sheet, valid, {method: Refitter(trial, method, rules) for method in fits}, compute)
    kept, size = draws.sample[valid], np.bincount(cell)[cell]
    drawn, trials, chance = (kept == 1, len(kept), 0.5) if wild else (kept, len(kept) * size, 1 / size)
    z = draws.z_repeats(by_column(own), options)
    fairness = {"uneven": uneven(drawn.sum(axis=0), trials, chance), "z_repeats": z}
    sheet.add("draws", "", fairness, "bootstrap", arms=[""])
    p_values: dict[str, Array] = {}
    for method, each in fits.items():
        t = np.column_stack([draws.statistics[name] for name in names[method]])
        values, errors = studentized(t, each, rules, round)
        values |= {f"{name}_mc_error": error for name, error in errors.items()}
        sheet.add("bootstrap", method, values | {"refused": np.isnan(t).sum(axis=0), "wild": wild})
        p_values[method] = values["p_value"]
    return p_values[rules.method]
