import posixpath
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from twinweight.submission.names import flat_names, scratch_layout, slug

PARTS = ["..", ".", "", "a", "A", "a.csv", "A.csv", "sap.yaml", "study", "moved-1", "nul.csv", "é", "x:y", "b.", "b c"]
PATHS = st.lists(
    st.lists(st.sampled_from(PARTS), min_size=1, max_size=4).map("/".join) | st.text(min_size=1),
    unique=True,
    max_size=8,
)


def test_names_are_flattened_and_a_good_name_is_kept():
    paths = ["raw/ADSL.XPT", "adsl.xpt", "Données_v1.2.csv.gz", "試験.csv", "C:\\data\\NUL.csv", "visits", "adrg.pdf"]
    assert list(flat_names(paths, taken=["adrg.pdf"]).values()) == [
        "adsl-2.xpt", "adsl.xpt", "donnees-v1-2-csv.gz", "data.csv", "nul-data.csv", "visits.dat", "adrg-2.pdf",
    ]  # fmt: skip
    assert [slug(id, "study") for id in ("ABC/101", "..", "CON")] == ["abc-101", "study", "con-study"]


@given(PATHS)
def test_any_paths_get_different_names_within_the_rules(paths):
    names = flat_names(paths).values()
    assert len(set(names)) == len(paths)
    assert all(re.fullmatch(r"[a-z0-9]+(-[a-z0-9]+)*\.[a-z0-9-]+", name) and len(name) <= 64 for name in names)


@given(PATHS)
def test_any_paths_get_places_of_their_own_inside_the_scratch_folder(paths):
    study, found = scratch_layout(paths)
    places = [posixpath.normpath(posixpath.join(study, path)).lower() for path in ["sap.yaml", *found.values()]]
    assert len(set(places)) == len(paths) + 1
    assert all(place.startswith("study/") and place.isascii() and not set(place) & set('<>:"\\|?*') for place in places)
    assert not any(place.startswith(f"{other}/") for place in places for other in places)


@pytest.mark.parametrize("path", ["data/adsl.xpt", "./My data/ADSL (final).xpt", "../../shared/twins.csv"])
def test_an_ordinary_path_stays_as_the_plan_has_it(path):
    assert scratch_layout([path])[1] == {path: path}
