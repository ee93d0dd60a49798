"""The ARS export, read back by its own references and compared with results.json."""

import json
from collections import Counter

import jsonschema
import pytest

from tests.studies import analyse, write_every_option
from twinweight.audit.lock import LockState
from twinweight.audit.record import CrossChecks, Provenance, Record, read_record, record_json
from twinweight.report.ars import render_ars

INTERVAL = ("estimate", "std_error", "df", "conf_low", "conf_high")
COMPARISON = (*INTERVAL, "statistic", "p_value", "critical_value")


def export(study):
    plan, results = analyse(study)
    blank = {"cross_checks": CrossChecks((), (), ()), "provenance": Provenance({}, "", {}, LockState("not_locked"))}
    (path := study / "results.json").write_text(record_json(Record(results, {}, plan, **blank)), encoding="utf-8")
    text = render_ars(read_record(path))
    assert text == render_ars(read_record(path))
    return json.loads(text), json.loads(path.read_bytes())["results"]


@pytest.fixture(scope="module")
def every_option(tmp_path_factory):
    return export(write_every_option(tmp_path_factory.mktemp("ars")))


@pytest.fixture(scope="module")
def pilot(tmp_path_factory, copy_study):
    return export(copy_study("cdisc-pilot", tmp_path_factory.mktemp("ars") / "pilot"))


@pytest.fixture(params=["every_option", "pilot"])
def exported(request):
    return request.getfixturevalue(request.param)


def nodes(value):
    if isinstance(value, dict):
        yield value
    if isinstance(value, dict | list):
        for child in value.values() if isinstance(value, dict) else value:
            yield from nodes(child)


def by_id(items):
    return {item["id"]: item for item in items}


def read_back(event):
    """{(plan's analysis, table, arm, level, operation): raw value}. An id that does not resolve raises."""
    methods, groupings, found = by_id(event["methods"]), by_id(event["analysisGroupings"]), {}
    for analysis in event["analyses"]:
        operations = by_id(methods[analysis["methodId"]]["operations"])
        for result in analysis["results"]:
            groups = result["resultGroups"]
            assert [g["groupingId"] for g in groups] == [g["groupingId"] for g in analysis["orderedGroupings"]]
            arm, level, *_ = [
                by_id(groupings[g["groupingId"]]["groups"])[g["groupId"]]["name"]
                if "groupId" in g
                else g.get("groupValue")
                for g in groups
            ] + [None]
            table, operation = analysis["id"].partition("_")[2], operations[result["operationId"]]["label"]
            key = (analysis["label"], table, arm, level, operation)
            assert key not in found
            found[key] = result["rawValue"]
    return found


def stored_rows(results, analysis):
    """(table, arm, level, values) for all that the export should hold."""

    def pick(source, keys):
        return {key: source[key] for key in keys} | {"confidence": analysis["confidence"]}

    for arm, summary in analysis["outcome"].items():
        values = {key: summary[key] for key in ("mean", "sd", "median", "minimum", "maximum")}
        counts = {key: analysis[key][arm] for key in ("n_population", "n_analysed")}
        yield "SUMMARY", arm, None, values | counts | {"n_observed": summary["n"]}
    for fit in analysis["fits"]:
        for mean in fit["means"]:
            yield f"{fit['method'].upper()}_MEAN", mean["arm"], None, pick(mean, INTERVAL)
        for effect in fit["effects"]:
            values = pick(effect, COMPARISON) | pick(fit, ("n", "gamma0", "gamma1"))
            drawn = effect["bootstrap"] or {}
            values["p_randomization"] = (effect["randomization"] or {}).get("p_value")
            values["p_bootstrap"] = drawn.get("p_value")
            values |= {"bootstrap_low": drawn.get("conf_low"), "bootstrap_high": drawn.get("conf_high")}
            for d in results["decisions"]:
                if (d["analysis"], d["arm"], analysis["method"]) == (analysis["id"], effect["arm"], fit["method"]):
                    values |= pick(d, ("p_adjusted", "verdict"))
            yield f"{fit['method'].upper()}_DIFFERENCE", effect["arm"], None, values
    for number, step in enumerate((analysis["tipping"] or {}).get("steps", []), start=1):
        for effect in step["effects"]:
            verdict = {"verdict": "met" if step["met"][effect["arm"]] else "not_met"}
            yield f"TIPPING{number}", effect["arm"], None, pick(effect, COMPARISON) | verdict
    for number, subgroup in enumerate(analysis["subgroups"], start=1):
        table = f"SUBGROUP{number}"
        for level in subgroup["levels"]:
            yield from ((table, arm, level["label"], {"n_analysed": n}) for arm, n in level["n"].items())
            yield from ((table, e["arm"], level["label"], pick(e, COMPARISON)) for e in level["effects"])
        yield from ((f"{table}_TEST", arm, None, test) for arm, test in subgroup["interaction"].items())


def test_it_is_valid_against_cdiscs_schema(exported, shared):
    schema = json.loads((shared / "data/cdisc-schemas/ars_ldm.json").read_bytes())
    closed = jsonschema.Draft7Validator(schema | {"additionalProperties": False})
    closed.validate(exported[0])
    assert not closed.is_valid(exported[0] | {"analyses": [{"id": "a"}]})


def test_ids_are_unique_and_every_reference_resolves(exported):
    event, _ = exported
    ids = Counter(node["id"] for node in nodes(event) if "id" in node)
    references = {value for node in nodes(event) for key, value in node.items() if key.endswith("Id")}
    assert max(ids.values()) == 1
    assert set(by_id(event["analyses"])) <= references <= set(ids)


def test_the_raw_values_are_those_of_results_json(exported):
    event, results = exported
    assert read_back(event) == {
        (analysis["id"], table, arm, level, key): value if isinstance(value, str) else json.dumps(value)
        for analysis in results["analyses"]
        for table, arm, level, values in stored_rows(results, analysis)
        for key, value in values.items()
        if value is not None
    }


def clauses(node):
    return [tuple(n["condition"].values()) for n in nodes(node) if "condition" in n]


def test_populations_arms_and_cuts_become_where_clauses(every_option):
    event, _ = every_option
    assert {node["name"]: clauses(node) for node in event["analysisSets"]} == {
        "Treated": [("trial", "n", "EQ", ["Y"])],
        "Per protocol": [("trial", "n", "EQ", ["Y"]), ("trial", "pp", "IN", ["y", "on"])],
    }
    arms, *_, ages = event["analysisGroupings"]
    assert {g["name"]: clauses(g) for g in arms["groups"]} == {
        arm: [("trial", "arm", "EQ", [arm])] for arm in ("no", "y", "=Dosé")
    }
    assert {g["name"]: [clause[2:] for clause in clauses(g)] for g in ages["groups"]} == {
        "Below 45": [("LT", ["45"])],
        "45 to below 60": [("GE", ["45"]), ("LT", ["60"])],
        "60 or more": [("GE", ["60"])],
    }


def test_the_published_table_of_the_cdisc_pilot_is_found_by_arm(pilot):
    """Table 14-3.01 of the pilot's study report."""
    event, _ = pilot
    found, first = read_back(event), event["analyses"][0]
    for arm, published in {"Xanomeline Low Dose": 0.569, "Xanomeline High Dose": 0.233}.items():
        assert round(float(found[first["label"], "ANCOVA_DIFFERENCE", arm, None, "p_value"]), 3) == published
    assert ("adadas", "ANL01FL", "EQ", ["Y"]) in clauses(by_id(event["dataSubsets"])[first["dataSubsetId"]])
