"""What each printed cell should hold, looked up in `results.json` by the labels that are printed around it.

Nothing here uses the report's code. A cell must be the stored number, rounded to the digits that it shows.
"""

import re
from decimal import Decimal

from tests.report.printed import squeezed

METHODS = {"Unadjusted": "unadjusted", "ANCOVA": "ancova", "PROCOVA": "procova", "WeightedPROCOVA": "weighted_procova"}
_NUMBER = re.compile(r"[<>]?-?\d+(?:,\d{3})*(?:\.\d+)?(?:e-?\d+)?")
_WORDS = re.compile(r"notmet|nottested|notfitted|met")
_LIMITS, _ESTIMATE = ("conf_low", "conf_high"), ("estimate", "std_error")


def agrees(cell, values):
    """Whether the numbers and then the verdicts in `cell` are `values`."""
    cell = re.sub(r"(\(-?[\d.e-]+),", r"\1;", cell)  # the comma of an interval is no thousands mark
    numbers, words = _NUMBER.findall(cell), _WORDS.findall(cell)
    if len(numbers) + len(words) != len(values):
        return False
    spelled = [str(value).replace("_", "") for value in values[len(numbers) :]]
    return words == spelled and all(map(_rounds_to, values, numbers))


def _rounds_to(value, shown):
    if shown[0] in "<>":
        return value < float(shown[1:]) if shown[0] == "<" else value > float(shown[1:])
    printed = Decimal(shown.replace(",", ""))
    return abs(Decimal(value) - printed) <= Decimal("0.500001").scaleb(printed.as_tuple().exponent)


def cells(table, results):
    """Each cell of an efficacy or baseline table with its expected values. Other tables give nothing."""
    title = re.sub(r"^Table\d+\.", "", table.title)
    if title.startswith("Hypothesesandverdicts"):
        return _hypotheses(table, results)
    if title.startswith("Observedandmissing"):
        return _observed(table, results)
    if title.startswith("Baselinecharacteristics"):
        return _baseline(table, results)
    for analysis in results["analyses"]:
        if (rest := title.removeprefix(squeezed(analysis["label"]))) == title:
            continue
        for pattern, reader in _READERS.items():
            if match := re.match(pattern, rest):
                assert f"Population:{squeezed(analysis['population'])}." in rest
                return reader(table, results, analysis, *match.groups())
    return iter(())


def _pick(record, *keys):
    return [record[key] for key in keys] if record else []


def _of(items, key, printed):
    return next((item for item in items if squeezed(item[key]) == printed), None)


def _arm(results, printed):
    return next(arm for arm in (results["control"], *results["treatments"]) if squeezed(arm) == printed)


def _compared(results, printed):
    return _arm(results, printed.removesuffix(f"minus{squeezed(results['control'])}"))


def _deciding(analysis):
    return _of(analysis["fits"], "method", analysis["method"])


def _decision(results, analysis, arm):
    return next((d for d in results["decisions"] if (d["analysis"], d["arm"]) == (analysis["id"], arm)), None)


def _grouped(table):
    """Each row with cells, under the last row that had none."""
    heading = ""
    for label, *row in table.rows:
        if any(row):
            yield heading, label, row
        else:
            heading = label


def _by_arm(table, results, analysis):
    arms = []
    for heading in table.header[1:]:
        name, n = re.fullmatch(r"(.*)\(N=([\d,]+)\)", heading).groups()
        arms.append(_arm(results, name))
        assert agrees(n, [analysis["n_population"][arms[-1]]])
    for heading, label, row in _grouped(table):
        yield from ((heading, label, arm, cell) for arm, cell in zip(arms, row, strict=True))


def _summary(summary, label):
    return _pick(
        summary, *{"n": ["n"], "Mean(SD)": ["mean", "sd"], "Median(range)": ["median", "minimum", "maximum"]}[label]
    )


def _share(count):
    return [count["count"], 100 * count["share"]]


def _primary(table, results, analysis):
    fit = _deciding(analysis)
    for heading, label, arm, cell in _by_arm(table, results, analysis):
        effect, decision = _of(fit["effects"], "arm", squeezed(arm)), _decision(results, analysis, arm)
        if heading.startswith(squeezed(analysis["outcome_label"])):
            yield cell, _summary(analysis["outcome"][arm], label)
        elif baseline := _of(results["baseline"], "label", heading):
            yield cell, _summary(baseline["summaries"][arm], label)
        else:
            assert METHODS[heading.removesuffix(f",against{squeezed(results['control'])}")] == analysis["method"]
            expected = {
                "Adjustedmean(SE)": _pick(_of(fit["means"], "arm", squeezed(arm)), *_ESTIMATE),
                "Difference(SE)": _pick(effect, *_ESTIMATE),
                f"{100 * analysis['confidence']:g}%CIofthedifference": _pick(effect, *_LIMITS),
                "p-value": _pick(decision, "p_value"),
                "Adjustedp-value": _pick(decision, "p_adjusted"),
                "Hypothesis": _pick(decision, "verdict"),
            }
            yield cell, expected[label.partition(",")[0]]


def _fits(table, results, analysis):
    for column, heading in enumerate(table.header[1:]):
        name, star, n = re.fullmatch(r"(\w+)(\*?)\(N=([\d,]+)\)", heading).groups()
        fit, above = _of(analysis["fits"], "method", METHODS[name]), ""
        assert bool(star) == (fit["method"] == analysis["method"]) and agrees(n, [fit["n"]])
        for group, label, row in _grouped(table):
            if group == "Adjustedmean(SE)":
                arm, n = re.fullmatch(r"(.*)\(n=([\d,]+)\)", label).groups()
                yield n, [analysis["n_analysed"][_arm(results, arm)]]
                yield row[column], _pick(_of(fit["means"], "arm", arm), *_ESTIMATE)
            else:
                above = label[:4] if label.startswith(("Randomization", "Bootstrap")) else above
                yield row[column], _effect(analysis, fit, squeezed(_compared(results, group)), above)[label]


def _effect(analysis, fit, arm, resampling):
    effect, check = _of(fit["effects"], "arm", arm), _of(fit["estimand_checks"], "arm", arm)
    drawn, ci = effect["randomization" if resampling == "Rand" else "bootstrap"], f"{100 * analysis['confidence']:g}%CI"

    def percent(key, shown=fit["method"] != "unadjusted"):
        return [100 * effect[key]] if shown and effect[key] is not None else []

    return {
        "Difference(SE)": _pick(effect, *_ESTIMATE),
        ci: _pick(effect, *_LIMITS),
        "df;criticalvalue": _pick(effect, "df", "critical_value"),
        "t;p-value": _pick(effect, "statistic", "p_value"),
        "Variancereduction": percent("variance_reduction"),
        "againstPROCOVA": percent("variance_reduction_vs_procova"),
        "Powerboost,points": percent("power_boost"),
        "MinusPROCOVA(SE)": _pick(check, "difference", "std_error"),
        "Estimandcheck,p": _pick(check, "p_value"),
        "Varianceduetomissing": percent("missing_share", shown=True),
        "Difference'sMCerror": _pick(effect, "mc_error"),
        "Randomizationp": _pick(effect["randomization"], "p_value"),
        "Bootstrapp": _pick(effect["bootstrap"], "p_value"),
        f"Bootstrap{ci}": _pick(effect["bootstrap"], *_LIMITS),
        "MCerrors": _pick(effect["bootstrap"], "conf_low_mc_error", "conf_high_mc_error"),
        "MCerror": _pick(drawn, "p_mc_error"),
        "Refuseddraws": _pick(drawn, "refused"),
    }


def _comparison(effect):
    return [_pick(effect, *_ESTIMATE), _pick(effect, *_LIMITS), _pick(effect, "df", "critical_value")]


def _subgroups(table, results, analysis, comparison):
    arm, subgroup = _compared(results, comparison), None
    for label, *row in table.rows:
        if any(row):
            level = _of(subgroup["levels"], "label", label)
            effect = _of(level["effects"], "arm", squeezed(arm))
            expected = _comparison(effect) if effect else [["not_fitted"], [], []]
            yield from zip(row, [_pick(level["n"], results["control"], arm), *expected], strict=True)
        elif label.startswith("Interactiontest:"):
            yield label, _pick(subgroup["interaction"][arm], "numerator_df", "df", "statistic", "p_value")
        else:
            subgroup = _of(analysis["subgroups"], "label", label) or subgroup


def _tipping(table, results, analysis):
    for group, delta, row in _grouped(table):
        arm = _compared(results, group)
        step = next(step for step in analysis["tipping"]["steps"] if step["delta"] == float(delta))
        effect = _of(step["effects"], "arm", squeezed(arm))
        test = [effect["p_value"], "met" if step["met"][arm] else "not_met"]
        yield from zip(row, [*_comparison(effect), test], strict=True)


def _missing(table, results, analysis):
    for _, visit, arm, cell in _by_arm(table, results, analysis):
        yield cell, _share(_of(analysis["missingness"], "label", visit)["missing"][arm])


def _hypotheses(table, results):
    for group, label, row in _grouped(table):
        several = len(results["treatments"]) > 1
        arm = _arm(results, label) if several else results["treatments"][0]
        name, n = re.fullmatch(r"(.*)\((?:[^(]*;)?N=([\d,]+)\)", group if several else label).groups()
        analysis = _of(results["analyses"], "label", name)
        effect, decision = _of(_deciding(analysis)["effects"], "arm", squeezed(arm)), _decision(results, analysis, arm)
        expected = {
            "Difference(CI)": _pick(effect, "estimate", *_LIMITS),
            "p-value": [decision["p_value"]],
            "Adjustedp-value": [decision["p_adjusted"]] * bool(decision["family"]),
            "Hypothesis": [decision["verdict"]],
        }
        yield n, [_deciding(analysis)["n"]]
        yield from zip(row, map(expected.get, table.header[1:]), strict=True)


def _observed(table, results):
    first = _of(results["analyses"], "label", table.rows[0][0])
    for heading, label, arm, cell in _by_arm(table, results, first):
        analysis = _of(results["analyses"], "label", heading)
        missing = _share(analysis["missingness"][-1]["missing"][arm])
        yield cell, missing if label == "Missing,n(%)" else _summary(analysis["outcome"][arm], label)


def _baseline(table, results):
    for heading, label, arm, cell in _by_arm(table, results, results["analyses"][0]):
        variable = _of(results["baseline"], "label", heading.removesuffix(",n(%)"))
        if variable["summaries"]:
            yield cell, _summary(variable["summaries"][arm], label)
        else:
            yield cell, _share({squeezed(level): by_arm for level, by_arm in variable["levels"].items()}[label][arm])


_READERS = {
    r"(?:\(part\dof\d\))?Population": _primary,
    ":thefitssidebyside": _fits,
    ":(.*)insubgroups": _subgroups,
    ":tipping-point": _tipping,
    ":missingvalues": _missing,
}


def operating_cells(table, simulated):
    """Each cell of the table of operating characteristics with its expected values."""
    arm = next(arm for arm in simulated["treatments"] if f":{squeezed(arm)}against" in table.title)
    for case, label, row in _grouped(table):
        fits = _of(simulated["cases"], "label", case)["fits"]
        fit = next(fit for fit in fits if (fit["method"], fit["arm"]) == (METHODS[label.removesuffix("*")], arm))
        rates = {"TypeIerror,%": fit["type_i_error"], "Coverage,%": fit["coverage"]}
        rates |= {f"Powerat{effect:g},%": rate for effect, rate in zip(simulated["effects"], fit["power"], strict=True)}
        expected = {heading: [100 * rate["value"], 100 * rate["error"]] for heading, rate in rates.items()}
        expected["Bias"] = _pick(fit["bias"], "value", "error")
        yield from zip(row, map(expected.__getitem__, table.header[1:]), strict=True)
