"""The shared cases about reading files. The numbers are those of their README, from statsmodels."""

import shutil

import pytest

from tests.studies import analyse, edit
from twinweight.cli.main import build_app
from twinweight.errors import InputError


@pytest.fixture
def case(shared, tmp_path):
    return lambda name: shutil.copytree(shared / "cases" / name, tmp_path / "case", copy_function=shutil.copyfile)


def deciding(study):
    (result,) = analyse(study)[1].analyses
    (effect,) = next(fit for fit in result.fits if fit.method == "weighted_procova").effects
    return effect.estimate, effect.std_error


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("xpt-cut-label", (-1.964155, 0.554020)),
        ("sas7bdat-cut-label", (-1.934883, 0.621205)),
        ("xpt-time-outcome", (-116.092963, 37.272313)),
        ("sas-deleted-rows", (-1.954363, 0.638081)),
    ],
)
def test_the_right_numbers(case, name, expected):
    assert deciding(case(name)) == pytest.approx(expected, abs=5e-7)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("uncomputed-formulas", 'row 2, column "CHG" .20 cells in all.*never computed'),
        ("csv-mixed-decimal", 'column "CHG": "-1,5" has the decimal mark ",", but column "TM" has numbers with "."'),
        ("lookalike-characters/minus", r'row 2, column "chg".*U\+2212 MINUS SIGN'),
        ("lookalike-characters/zero-width", r'row 5, column "arm".*U\+200B ZERO WIDTH SPACE'),
        ("unclear-messages/backslash", "backslash.*write /"),
        ("unclear-messages/alpha-comma", "alpha.*with a decimal point"),
        ("unclear-messages/nbsp-after-key", r"line 1: .*U\+00A0 NO-BREAK SPACE"),
        ("unclear-messages/treatments-21", "21 items, and 20 is the most"),
    ],
)
def test_a_refusal_names_the_cause(case, name, cause):
    with pytest.raises(InputError, match=cause):
        analyse(case(name))


def test_a_wrong_guess_of_the_encoding_is_named(case):
    study = case("xpt-shift-jis")
    with pytest.raises(InputError, match=r"Windows-1252\. That is a guess.*SHIFT_JIS"):
        analyse(study)
    edit(study / "sap.yaml", "adsl.xpt", "{path: adsl.xpt, encoding: SHIFT_JIS}")
    assert deciding(study)[0] == pytest.approx(-1.934883, abs=5e-7)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("csv-na-category", '"SEX": "NA" is taken as a value. Does it mean missing?'),
        ("spaces-in-levels/nbsp", 'has U+00A0 NO-BREAK SPACE where "New York" has U+0020 SPACE'),
        ("spaces-in-levels/double", '"New  York" has U+0020 SPACE where "New York" has nothing'),
    ],
)
def test_a_doubt_is_warned_of_once(case, name, words):
    results = analyse(case(name))[1]
    assert " ".join([*results.warnings, *results.analyses[0].warnings]).count(words) == 1


@pytest.mark.parametrize(
    ("name", "command", "cause"),
    [
        ("total-row", "design --controls total.csv --effect 1 --power 0.8", r'row 50 \("Total"\)'),
        ("total-row", "twins train total.csv --covariates age --out m.json", r'row 50 \("Total"\)'),
        ("total-row", "twins evaluate total.csv", r'row 50 \("Total"\)'),
        ("unclear-messages", "twins train units.csv --covariates cost --out m.json", '"cost".*Remove its unit'),
    ],
)
def test_commands_without_a_plan(case, monkeypatch, name, command, cause):
    monkeypatch.chdir(case(name))
    with pytest.raises(InputError, match=cause):
        build_app()([*command.split(), "--id", "id", "--outcome", "chg"], standalone_mode=False)
