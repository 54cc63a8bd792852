"""GAL files, INLA graphs and the US Census Bureau's county adjacency."""

import pandas as pd
import pytest

import yourcast as yc
from tests.data.tables import clean
from tests.helpers import SHARED, needs_shared

REAL = SHARED / "data/downloads/neighbours"
GAL = "0 4 map key\n1 1\n2\n2 2\n1 3\n4 0\n\n3 1\n2\n"
INLA = "4\n1 1 2\n2 2 1 3\n3 1 2\n4 0\n"
COUNTIES = ["Ash County, AL", "Doña County, AL", "Elm Parish, LA", "Isle County, HI"]
CODES = ["01001", "01003", "22001", "15001"]
OLD = (
    '"Ash County, AL"\t01001\t"Ash County, AL"\t01001\n\t\t"Doña County, AL"\t01003\n'
    '\t01003\t"Ash County, AL"\t01001\n\t\t"Elm Parish, LA"\t22001\n'
    '"Isle County, HI"\t15001\t"Isle County, HI"\t15001\n'
)
NEW = (
    "County Name|County GEOID|Neighbor Name|Neighbor GEOID|Length\n"
    "Ash County, AL|01001|Doña County, AL|01003|512.5\n"
    "Doña County, AL|01003|Elm Parish, LA|22001|80\nIsle County, HI|15001|||\n"
)


@pytest.fixture
def links(tmp_path):
    def read(text, areas, encoding="utf-8"):
        path = tmp_path / "adjacency.txt"
        path.write_bytes(text.encode(encoding))
        found = yc.read(clean(areas), path).neighbours
        return {frozenset(pair) for pair in found[["area", "neighbour"]].to_numpy()}

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("text", "areas"),
    [
        (GAL, list("1234")),
        (GAL.replace("0 4 map key", "4").replace(" ", "\t"), list("1234")),
        (INLA, ["01", "02", "03", "04"]),
        (INLA.replace(" ", ",").replace("\n", ",\r\n"), list("1234")),
        (OLD, COUNTIES),
        (OLD.replace("\t", ",").upper(), COUNTIES),
        (OLD, [code.lstrip("0") for code in CODES]),
        (NEW, COUNTIES),
        (NEW.replace("|", ";").lower(), CODES),
    ],
)
def test_each_layout(links, text, areas, encoding):
    assert links(text, areas, encoding) == {frozenset(areas[:2]), frozenset(areas[1:3])}


def test_areas_that_the_file_does_not_know(links):
    with pytest.raises(yc.YourcastError, match="its areas are 1, 2, 3.*data's are Ash County"):
        links(INLA, COUNTIES)
    with pytest.warns(yc.YourcastWarning, match="numbered alike: 0; 4"):
        links(INLA, list("0123"))
    with pytest.warns(yc.YourcastWarning, match="no neighbours: Oak"):
        links(NEW, [*COUNTIES, "Oak"])


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("5" + INLA[1:], "announces 5 areas, but lists 4"),
        (INLA.replace("4 0", "4 2 1"), "area 4 has fewer than its 2"),
        (INLA.replace("3 1 2", "3 1 9"), "neighbour 9, which has no entry"),
        (INLA.replace("4 0", "4 x"), "area 4 is repeated or has no count"),
        (OLD + '\t\t"Oak County, AL"\n', "line 6 lacks a county's code"),
    ],
)
def test_damaged_files(links, text, problem):
    with pytest.raises(yc.YourcastError, match=problem):
        links(text, list("1234"))


@needs_shared
def test_real_files():
    counties = pd.read_csv(REAL / "county_adjacency.txt", sep="\t", header=None)[0].dropna()
    for name, areas, count in [
        ("county_adjacency.txt", counties, 144),
        ("Esp_prov_nb.graph", map(str, range(1, 51)), 119),
        ("ncCR85.gal", map(str, range(37001, 37200, 2)), 246),
    ]:
        assert len(yc.read(clean(list(areas)), REAL / name).neighbours) == count
