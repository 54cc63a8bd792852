import json
import sys
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio.raw
import pytest
import shapely
from scipy.spatial import Voronoi

import yourcast as yc
from tests.maps.boundaries import box, data, feature, grid, written
from yourcast.fit import results_of
from yourcast.panel import shapes_of
from yourcast.readers.neighbours import borders, maps
from yourcast.storage import loading

ROOK = {"AB", "BC", "DE", "EF", "AD", "BE", "CF"}


def links(panel):
    return {"".join(pair) for pair in panel.neighbours[["area", "neighbour"]].to_numpy()}


def extents(panel):
    return {
        area: sum(shapely.Polygon(r).area * (1 if shapely.LinearRing(r).is_ccw else -1) for r in rs)
        for area, rs in shapes_of(panel).outlines().items()
    }


@pytest.fixture
def read(tmp_path):
    return lambda areas, features, **own: yc.read(data(areas), written(tmp_path, features), **own)


@pytest.mark.parametrize("gap", [0, 0.004, -0.004])
@pytest.mark.parametrize(("unit", "origin"), [(1, 10), (0.001, -70), (5000, 6e6)])
def test_borders_link_despite_gaps_and_overlaps_but_corners_do_not(read, gap, unit, origin):
    rings = (np.array(box(n % 3, n // 3, 1 - gap, 1 - gap)) * unit + origin for n in range(6))
    features = [feature([r.tolist()], name=name) for r, name in zip(rings, "ABCDEF", strict=True)]
    assert links(read("ABCDEF", features)) == ROOK


def test_thin_wedges_that_meet_at_a_point_link_only_side_by_side(read):
    names, rim = "ABCDEFGH", [[np.cos(n / 20), np.sin(n / 20)] for n in range(9)]
    features = [feature([[[0, 0], *rim[n : n + 2]]], name=name) for n, name in enumerate(names)]
    assert links(read(names, features)) == {names[n : n + 2] for n in range(7)}


def test_voronoi_cells_have_the_links_of_their_ridges(read):
    cells = Voronoi(np.random.default_rng(0).uniform(0, 20, (150, 2)))
    regions = {f"c{n:03}": cells.regions[r] for n, r in enumerate(cells.point_region)}
    rings = {name: cells.vertices[r] for name, r in regions.items() if -1 not in r}
    rings = {name: ring for name, ring in rings.items() if np.abs(ring - 10).max() < 10}
    expected = {a + b for a, b in combinations(rings, 2) if len({*regions[a]} & {*regions[b]}) > 1}
    features = [feature([ring.tolist()], name=name) for name, ring in rings.items()]
    assert links(read(rings, features)) == expected


def test_holes_pieces_islands_and_invalid_rings(read):
    bow = [[3, 0], [5, 3], [5, 0], [3, 3]]
    features = [
        feature([box(0, 0, 3, 3), box(1, 1)], name="A"),
        feature([box(1, 1)], [box(5, 0)], name="B"),
        feature([bow], name="C"),
        feature([box(0, 3)], name="D"),
        feature([box(6, 0)], name="D"),
        feature([box(9, 9)], name="E"),
        feature([box(9, 8)], name="elsewhere"),
    ][::-1]
    with pytest.warns(yc.YourcastWarning, match="different places with one name: D"):
        read("ABCDE", features)
    panel = read("ABCDE", features[1:])
    assert links(panel) == {"AB", "AC", "BC", "AD", "BD"}
    assert "Islands, which have no neighbours: E." in panel.notes
    assert any(note.endswith("are mended: C.") for note in panel.notes)
    found = extents(panel)
    ratios = [found[area] / found["A"] for area in "BCD"]
    assert ratios == pytest.approx([2 / 8, 3 / 8, 2 / 8], rel=0.01)


def test_small_overseas_pieces_are_not_drawn_but_whole_areas_are(read):
    mainland = feature([box(0, 45, 5, 5)], [box(5.5, 44)], [box(-50, 5)], name="A")
    panel = read("AB", [mainland, feature([box(-51, 5)], name="B")])
    assert links(panel) == {"AB"}
    assert len(shapes_of(panel).outlines()["A"]) == 3
    assert len(shapes_of(panel.select(areas="A")).outlines()["A"]) == 2


def test_an_area_on_top_of_another_is_warned_of_and_drawn_last(read):
    features = [feature([box(1, 1)], name="A"), feature([box(0, 0, 3, 3)], name="B")]
    with pytest.warns(yc.YourcastWarning, match="overlap.*A inside B"):
        panel = read("AB", features)
    assert links(panel) == {"AB"}
    assert list(shapes_of(panel).outlines()) == ["B", "A"]


@pytest.mark.parametrize(
    "middle",
    [[[box(179, 0)], [box(-180, 0)]], [[box(179, 0, -358)]], [[box(179, 0, 2)]]],
    ids=["cut", "jumping", "beyond"],
)
def test_the_antimeridian_is_no_border(read, middle):
    ends = [feature([box(178, 0)], name="A"), feature([box(-179, 0)], name="C")]
    panel = read("ABC", [*ends, feature(*middle, name="B")])
    assert links(panel) == {"AB", "BC"}
    west = {area: rings[0][:, 0].min() for area, rings in shapes_of(panel).outlines().items()}
    assert (west["C"] - west["A"]) / (west["B"] - west["A"]) == pytest.approx(3, rel=0.01)


@pytest.mark.parametrize("far", [20, -170], ids=["region", "world"])
def test_maps_keep_areas_in_proportion(read, far):
    places = {"A": (12, 0), "B": (30, 60), "C": (far, 0), "D": (far / 2, 0), "E": (far / 4, 0)}
    places["F"] = (-far * 0.6, 0)
    found = extents(read(places, [feature([box(*at)], name=a) for a, at in places.items()]))
    assert found["B"] / found["A"] == pytest.approx(np.cos(np.radians(60.5)), rel=0.01)


@pytest.mark.parametrize(
    "areas", [["0101", "0102", "0103"], ["101", "102", "103"], ["ARHUS", "koge", "Ry"]]
)
def test_the_property_is_found_from_the_labels(read, areas):
    features = [
        feature([box(n, 0)], row=101 + 5 * n, code=f"00{101 + n}", name=name, tags=[1])
        for n, name in enumerate(["Århus", "Koge", "Ry"])
    ]
    pairs = read(areas, features).neighbours[["area", "neighbour"]].to_numpy()
    assert {*map(frozenset, pairs)} == {frozenset(areas[:2]), frozenset(areas[1:])}


def test_labels_that_match_badly_are_explained(read):
    with pytest.raises(yc.YourcastError, match=r"which are X, Y. Its properties are name \('A'\)"):
        read("XY", grid("ABC"))
    with pytest.warns(yc.YourcastWarning, match="no shape under 'name'.*: X"):
        assert links(read("ABX", grid("ABC"))) == {"AB"}
    features = [feature([box(n, 0)], row=n + 1) | {"id": id} for n, id in enumerate("213")]
    with pytest.raises(yc.YourcastError, match="(?s)'row' and 'id' could be area.*--column area="):
        read("123", features)
    assert links(read("123", features, columns={"area": "id"})) == {"12", "13"}


def test_row_numbers_do_not_beat_codes_and_the_user_beats_both(read):
    codes = ["03", "01", "02", "7A"]
    features = [feature([box(n, 0)], OBJECTID=n + 1, code=code) for n, code in enumerate(codes)]
    areas = ["01", "02", "03", "04"]
    with pytest.warns(yc.YourcastWarning, match="no shape under 'code'.*: 04"):
        assert links(read(areas, features)) == {"0103", "0102"}
    assert links(read(areas, features, columns={"area": "objectid"})) == {"0102", "0203", "0304"}


def test_areas_with_one_outline_are_pointed_out(read):
    with pytest.warns(yc.YourcastWarning, match="these areas overlap"):
        assert len(links(read("ABC", [feature([box(0, 0)], name=name) for name in "ABC"]))) == 3


@pytest.mark.parametrize("name", ["areas.shp", "areas.gpkg", "areas.shp.zip"])
def test_shapefiles_and_geopackages(tmp_path, name):
    shapes = shapely.to_wkb([shapely.Polygon(box(n % 3, n // 3)) for n in range(6)])
    fields = [np.array([*"ABCDEF"], dtype=object), np.arange(6)]
    options = {"geometry_type": "Polygon", "crs": "EPSG:4326"}
    driver = "GPKG" if "gpkg" in name else "ESRI Shapefile"
    pyogrio.raw.write(tmp_path / name, shapes, fields, ["name", "n"], driver=driver, **options)
    if "gpkg" in name:
        pyogrio.raw.write(
            tmp_path / name, shapes[:1], [fields[0][1:2]], ["name"], layer="b", **options
        )
    path = (tmp_path / name).rename(tmp_path / name.replace(".shp.zip", ".zip"))
    assert links(yc.read(data("ABCDEF"), path)) == ROOK


def test_topojson(tmp_path):
    arcs = [[[1, 0], [0, 1]], [[1, 1], [-1, 0], [0, -1], [1, 0]], [[1, 0], [1, 0], [0, 1], [-1, 0]]]
    shapes = [
        {"type": "Polygon", "arcs": [own], "properties": {"name": name}}
        for name, own in [("A", [0, 1]), ("B", [2, -1])]
    ]
    topology = {
        "type": "Topology",
        "transform": {"scale": [2, 2], "translate": [5, 50]},
        "arcs": arcs,
    }
    objects = {"areas": {"type": "GeometryCollection", "geometries": shapes}}
    (path := tmp_path / "areas.json").write_text(json.dumps(topology | {"objects": objects}))
    assert links(yc.read(data("AB"), path)) == {"AB"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"type": "Topology", "objects": {}}', "damaged map"),
        ('{"features": [', "not valid JSON"),
        ('{"features": ' + "[" * 100_000, "not valid JSON"),
        ('{"features": [{"id": "A", "geometry": null}]}', "no polygons"),
        *(
            (f'{{"features": [{{"id": "A", "geometry": {{"type": "Polygon", {rest}}}}}]}}', message)
            for rest, message in [
                ('"coordinates": [[[0, 0], [1, 1], [2, 2]]]', "no polygons"),
                ('"coordinates": [[[0, 0], [1, NaN], [2, 0]]]', "geometry of A is damaged"),
                ('"coordinates": [[0, 1, 2]]', "geometry of A is damaged"),
                ('"rings": []', "geometry of A is damaged"),
            ]
        ),
    ],
    ids=range(8),
)
def test_bad_files_are_refused(tmp_path, text, message):
    (path := tmp_path / "areas.json").write_text(text)
    with pytest.raises(yc.YourcastError, match=message):
        yc.read(data("AB"), path)


@pytest.mark.parametrize("limit", ["MOST_BYTES", "MOST_FEATURES", "MOST_POINTS"])
def test_large_files_are_refused(read, monkeypatch, limit):
    monkeypatch.setattr(maps, limit, 2)
    with pytest.raises(yc.YourcastError, match="too large"):
        read("ABC", grid("ABC"))


def test_detailed_outlines_are_simplified(read, monkeypatch):
    angles = np.linspace(0, 2 * np.pi, 5000)
    circle = [feature([np.column_stack([np.cos(angles), np.sin(angles)]).tolist()], name="A")]
    assert 50 < len(shapes_of(read("A", circle)).points) < 200
    monkeypatch.setattr(borders, "MOST_POINTS_KEPT", 50)
    assert 10 < len(shapes_of(read("A", circle)).points) <= 50


def test_shapes_follow_the_panel(tmp_path):
    panel = yc.read(data("ABCDEF").assign(income=1.0), written(tmp_path, grid("ABCDEF")))
    whole = extents(panel)
    assert shapes_of(yc.Panel(panel.to_frame(), panel.neighbours)) is None
    assert (
        extents(panel.regroup(20).extend({"income": "hold"}, to=2020).select(years=(2003, None)))
        == whole
    )
    assert set(extents(panel.select(areas=["A", "F"]).regroup(20))) == {"A", "F"}
    merged = extents(panel.merge(areas={"West": ["A", "D"]}))
    assert set(merged) == {"B", "C", "E", "F", "West"}
    assert merged["West"] == pytest.approx(whole["A"] + whole["D"])


@pytest.mark.parametrize("at_once", [1e9, 0])
def test_a_saved_fit_is_mapped_without_shapely(read, tmp_path, monkeypatch, at_once):
    panel = read("ABCDEF", grid("ABCDEF"))
    yc.RandomWalk().fit(panel, to=2012).save(tmp_path / "fit")
    monkeypatch.setitem(sys.modules, "shapely", None)
    monkeypatch.setattr(loading, "MOST_BYTES_AT_ONCE", at_once)
    again = results_of(yc.load(tmp_path / "fit")).panel
    assert extents(again) == extents(panel)
    assert "_data" not in vars(again)
    assert extents(again.regroup(20)) == extents(panel)
    with pytest.raises(yc.YourcastError, match="extra 'maps'"):
        read("ABC", grid("ABC"))


def test_shapes_change_neither_the_forecast_nor_the_kept_blocks(command):
    data("ABCDEF").to_csv("deaths.csv", index=False)
    pd.DataFrame(map(list, ROOK), columns=["area", "neighbour"]).to_csv("links.csv", index=False)
    found = []
    for out, file in [("one", "links.csv"), ("two", written(Path(), grid("ABCDEF")))]:
        flags = ["--neighbours", file, "--model", "map", "--to", 2012, "--plots", 0, "--out", out]
        assert not command("forecast", "deaths.csv", *flags).failed
        blocks = {path.name for path in Path(out, "fit-blocks").iterdir()}
        found.append((Path(out, "forecast.csv").read_bytes(), blocks))
    assert found[0] == found[1]
    assert found[0][1]
    assert shapes_of(results_of(yc.load("two")).panel).areas == tuple("ABCDEF")
