"""The read-back: in a finished run's files, any one number, verdict or label is changed, and must be named."""

import copy
import json
import random
import re
import shutil

import pytest

from twinweight.audit import printed
from twinweight.audit.printed import documents, exports, sentences, tables
from twinweight.audit.printed.text import Text
from twinweight.errors import CheckError
from twinweight.pipeline import handover

pytestmark = [pytest.mark.xdist_group("cross_checking"), pytest.mark.slow]

NUMBER = re.compile(r"\d+(?:\.\d+)?")


@pytest.fixture(scope="module")
def agreed(every_option):
    return handover.AGREED.get(every_option)


@pytest.fixture(scope="module")
def html(every_option):
    return handover.PAGE.get(every_option)


def slips(text):
    """`text` with the last digit of each number changed in turn."""
    for number in NUMBER.finditer(text):
        last = number.end() - 1
        yield f"{text[:last]}{(int(text[last]) + 1) % 10}{text[last + 1 :]}"


def some(items, count):
    return random.Random(1).sample(list(items), count)


@pytest.mark.parametrize("form", ["pdf", "rtf"])
def test_a_last_digit_in_a_table_of_results_is_caught(agreed, every_option, html, form):
    rtf = (every_option.outputs / "tables.rtf").read_bytes()
    whole = documents.read_rtf(rtf) if form == "rtf" else documents.read_html(html).tables
    titles = {table.title.partition(". ")[2] for table in documents.read_rtf(rtf)} | {"Baseline characteristics"}
    assert not list(tables.in_tables(agreed, whole, form == "rtf"))
    changes = [
        (t, r, c, slip)
        for t, table in enumerate(whole)
        if table.title.partition(". ")[2] in titles
        for r, row in enumerate(table.rows)
        for c, cell in enumerate(row)
        for slip in slips(cell)
        if c
    ]
    assert len(changes) > 1000
    for t, r, c, slip in some(changes, 30):
        changed = copy.deepcopy(whole)
        changed[t].rows[r][c] = slip
        assert next(tables.in_tables(agreed, changed, form == "rtf"), None), (whole[t].title, whole[t].rows[r], slip)


def test_each_number_and_word_that_decides_on_page_one_is_caught(agreed, html):
    answer = [paragraph.text for paragraph in documents.read_html(html).paragraphs if paragraph.style == "answer"]
    assert not list(sentences.in_answer(agreed, answer))
    words = {
        "is met": "is not met",
        "higher with": "lower with",
        "two-": "one-",
        "Weighted ": "",
        "than with no": "than",
    }
    assert all(word in answer[0] for word in words)
    for changed in (*slips(answer[0]), *(answer[0].replace(*pair) for pair in words.items()), answer[1]):
        assert list(sentences.in_answer(agreed, [changed, *answer[1:]])), changed


def test_estimates_csv_must_hold_every_number_exactly_under_its_own_labels(agreed, every_option):
    content = (every_option.outputs / "estimates.csv").read_text("utf-8")
    header, first, *rest = content.splitlines(keepends=True)
    changes = [
        content.replace("conf_low,conf_high", "conf_high,conf_low"),
        content.replace(",procova,", ",ancova,", 1),
        content.replace(",met", ",not_met", 1),
        re.sub(r"(\.\d{12})\d+", r"\1", content, count=1),
        "".join([header, *rest]),
        content + first,
    ]
    assert not list(exports.in_estimates(agreed, content))
    assert all(changed != content and list(exports.in_estimates(agreed, changed)) for changed in changes)


def test_a_result_in_the_ars_file_that_is_changed_lost_or_given_to_another_arm_is_caught(agreed, every_option):
    content = (every_option.outputs / "ars.json").read_bytes()
    analyses = json.loads(content)["analyses"]
    places = [(a, r) for a, analysis in enumerate(analyses) for r in range(len(analysis["results"]))]
    arms = {result["resultGroups"][0]["groupId"] for result in analyses[0]["results"]}
    for turn, (a, r) in enumerate(some(places, 24)):
        results = (event := json.loads(content))["analyses"][a]["results"]
        group = results[r]["resultGroups"][0]
        if turn % 3 == 0:
            results[r]["rawValue"] = "1" + results[r]["rawValue"]
        elif turn % 3 == 1:
            group["groupId"] = min(arms - {group["groupId"]})
        else:
            del results[r]
        assert next(exports.in_ars(agreed, json.dumps(event).encode()), None), analyses[a]["results"][r]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("This fit does not decide.", "The two-sided t test decides."),
        ("p-values are two-sided", "p-values are one-sided"),
        ("HC3 robust", "HC0 robust"),
        ('"groupId": "GR_ARM_1"', '"groupId": "GR_ARM_9"'),
        ('"analysisSetId": "AS1"', '"analysisSetId": "AS2"'),
        ('"variable": "y"', '"variable": "y1"'),
        ("PRIMARY OUTCOME", "SECONDARY OUTCOME"),
    ],
)
def test_what_the_ars_file_says_of_a_fit_is_read_back(agreed, every_option, old, new):
    content = (every_option.outputs / "ars.json").read_text("utf-8")
    assert old in content and next(exports.in_ars(agreed, content.replace(old, new, 1).encode()), None)


def test_a_pdf_that_lacks_the_numbers_of_its_page_stops_the_run(agreed, every_option, html, tmp_path):
    from twinweight.render.pdf import typeset

    shutil.copytree(every_option.outputs, tmp_path, dirs_exist_ok=True)
    (tmp_path / "report.pdf").write_bytes(typeset("<p>0.05</p>"))
    with pytest.raises(CheckError, match=r"(?s)report\.pdf, as typeset.*No report was written"):
        printed.read_back(agreed, tmp_path, html)


@pytest.mark.parametrize(
    ("template", "values", "right", "wrong"),
    [
        ("{estimate}", {"estimate": -1.235, "unit": 0.3}, ["-1.24", "-1.235"], ["-1.23", "1.24", "-1.2", "n/a"]),
        ("{p_value}", {"p_value": 0.05004, "alpha": 0.05}, ["0.05004"], ["0.0500", "0.05", "<0.1"]),
        ("{p_value}", {"p_value": 2e-5, "alpha": 0.05}, ["<0.0001"], ["<0.00001", "<0.0002", ">0.999", "<0.01"]),
        ("{conf_low}", {"conf_low": -0.0004, "unit": 0.3, "threshold": 0}, ["-0.0004"], ["0.00", "-0.00", "0.0004"]),
        ("{confidence:%=}%", {"confidence": 0.975}, ["97.5%"], ["98%", "95%"]),
        ("{n}", {"n": 1234}, ["1,234", "1234"], ["1,243", "123"]),
    ],
)
def test_rounding_may_not_change_a_number_or_hide_its_side(template, values, right, wrong):
    assert [shown for shown in right + wrong if Text(template, values).holds(shown)] == right
