"""Maps of boundaries, from which the neighbours and the shapes for maps are derived."""

import json
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from yourcast.arrays import Floats
from yourcast.data import limits
from yourcast.data.graph import ENDS
from yourcast.data.labels import as_text, is_unknown, words
from yourcast.extras import require
from yourcast.messages import Note, YourcastError, counted, listing, noted
from yourcast.readers.format import NeighbourFile, Reading
from yourcast.readers.published import code
from yourcast.readers.text import ZIP_MARK, decode, opening, read_bytes
from yourcast.tidying.instructions import header_for
from yourcast.tidying.table import RawTable

# Parsed JSON takes about ten times the memory of its text.
MOST_BYTES, MOST_FEATURES, MOST_POINTS = 300_000_000, 200_000, 10_000_000
LARGEST_COORDINATE = 1e12
_MARKS = re.compile(rb"\0\0\x27\x0a|SQLite format 3|" + ZIP_MARK + rb"(?s:.*)\.(shp|SHP)")
_CONVERT = (
    "Give GeoJSON, TopoJSON, a GeoPackage or a shapefile, from QGIS or mapshaper for example."
)


def recognises(path: Path) -> bool:
    content = read_bytes(path)
    return bool(_MARKS.match(content)) or opening(content).startswith("{") or ".km" in path.suffix


def read(path: Path, areas: Sequence[str], reading: Reading) -> RawTable:
    """The links between the data's areas, with their shapes."""
    features, notes = _features(path)
    require("shapely", "Reading a map")
    from yourcast.readers.neighbours.borders import Territories

    areas = [area for area in areas if not is_unknown(area, "area")]
    table = RawTable(pd.DataFrame(columns=ENDS), path.name, None, notes=notes)
    name, labels = _naming_property(table, features, areas, reading)
    owned = [
        (label, polygon)
        for label, feature in zip(labels, features, strict=True)
        if label
        for polygon in _checked_polygons(table, feature, label)
    ]
    points = sum(len(ring) for _, polygon in owned for ring in polygon)
    limits.refuse_above(MOST_POINTS, points, path.name, "points")
    land = Territories(areas, [p for _, p in owned], [a for a, _ in owned]) if owned else None
    if land is None or not len(land.areas):
        raise table.error(
            "the features of the data's areas have no polygons",
            "Give the areas' boundaries, since points and lines share no borders.",
        )

    ends, inside = land.links()
    links, unused = land.areas[ends], labels.count("")
    table = replace(table, frame=pd.DataFrame(links, columns=ENDS), shapes=land.shapes())
    text = f"{path.name}: the property '{name}' names the areas"
    text += f", and the data have no area for {counted(unused, 'feature')}" * bool(unused)
    islands = sorted(set(land.areas) - set(links.ravel()))
    found = noted("Islands, which have no neighbours", islands, serious=False)
    table = table.with_frame(table.frame, Note(text), *found)
    text = "outlines that cross themselves or enclose nothing are mended"
    table = table.noting_any(text, land.mended)
    text = (
        f"these areas have no shape under '{name}', and so have no neighbours and are not on maps"
    )
    table = table.noting_any(text, sorted(set(areas) - set(land.areas)), serious=True)
    joined = {label for label, count in Counter(labels).items() if count > 1}
    # A map of more than the data's region may have other places of the same name.
    namesakes = joined.intersection(land.scattered()) if unused else set()
    text = (
        "these areas are each made of features that lie far apart, so check that they are not "
        "different places with one name"
    )
    table = table.noting_any(text, sorted(namesakes), serious=True)
    covered = sorted(" inside ".join(pair) for pair in links[inside])
    return table.noting_any("these areas overlap, and count as neighbours", covered, serious=True)


def _features(path: Path) -> tuple[list[dict[str, Any]], tuple[Note, ...]]:
    content = read_bytes(path)
    limits.refuse_above(MOST_BYTES, len(content), path.name, "bytes")
    if ".km" in path.suffix:
        raise YourcastError(f"{path.name} is KML, which cannot be read.\n{_CONVERT}")
    if _MARKS.match(content):
        return _layers(path, path.name), ()
    text, notes = decode(content, path.name)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        problem = f"{path.name} is not valid JSON ({error})"
        raise YourcastError(f"{problem}.\nFetch or save it again.") from None
    if document.get("type") == "Topology":
        return _layers(text.encode(), path.name), notes
    features = [document] if document.get("type") == "Feature" else document.get("features")
    listed = isinstance(features, list) and all(isinstance(f, dict) for f in features)
    if not listed or not features or "geometryType" in document:  # That key is Esri's.
        raise YourcastError(f"{path.name} has no GeoJSON features.\n{_CONVERT}")
    limits.refuse_above(MOST_FEATURES, len(features), path.name, "features")
    return features, notes


def _layers(source: Path | bytes, name: str) -> list[dict[str, Any]]:
    """The features of every layer, as in GeoJSON. Each layer has properties of its own."""
    gdal, shapely = (require(module, "Reading this map") for module in ("pyogrio", "shapely"))
    features = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # About rings, which are mended later.
        try:
            layers = [layer for layer, kind in gdal.list_layers(source) if kind]
            for layer in layers:
                about, _, shapes, fields = gdal.raw.read(source, layer, force_2d=True)
                names = [f"{layer} {x}" if len(layers) > 1 else x for x in about["fields"]]
                rows = pd.DataFrame(dict(zip(names, fields, strict=True)), range(len(shapes)))
                for (_, row), shape in zip(
                    rows.astype(object).iterrows(), shapely.from_wkb(shapes), strict=True
                ):
                    geometry = shape and shape.__geo_interface__
                    features.append({"properties": row.dropna().to_dict(), "geometry": geometry})
        except (RuntimeError, shapely.errors.ShapelyError):
            remedy = "Fetch it again. A shapefile needs its .shx and .dbf files beside it."
            raise YourcastError(f"{name} is a damaged map.\n{remedy}") from None
    limits.refuse_above(MOST_FEATURES, len(features), name, "features")
    return features


def _properties(features: list[dict[str, Any]]) -> dict[str, dict[int, str]]:
    """Each property's text, by the position of the feature. A feature's own id is one more."""
    found: dict[str, dict[int, str]] = {}
    for position, feature in enumerate(features):
        own = given if isinstance(given := feature.get("properties"), dict) else {}
        id_name = "feature id" if "id" in own else "id"
        for name, value in {**own, id_name: feature.get("id")}.items():
            if isinstance(value, str | int | float):
                found.setdefault(name, {})[position] = as_text(value)
    return found


def _naming_property(
    table: RawTable, features: list[dict[str, Any]], areas: list[str], reading: Reading
) -> tuple[str, list[str]]:
    """The property that matches most of the areas, and each feature's area or else a blank."""
    properties = _properties(features)
    told = header_for(reading.mapping["area"], properties) if "area" in reading.mapping else None
    is_of_data = told and header_for(told, reading.headers)
    reading.headers.extend(properties)
    spellings = Counter(map(_plain, areas))
    exact = set(areas)
    loose = {_plain(area): area for area in areas if spellings[_plain(area)] == 1 and _plain(area)}
    labels, scores = {}, {}
    for name, own in properties.items():
        texts = [own.get(position, "") for position in range(len(features))]
        labels[name] = [text if text in exact else loose.get(_plain(text), "") for text in texts]
        scores[name] = len(set(labels[name]) - {""})
    if told and scores[told]:
        return told, labels[told]
    # Row numbers match numeric codes by chance, so they serve only if nothing else matches.
    counters = {name for name, own in properties.items() if _counts_rows(own, exact)}
    if any(2 * scores[name] > len(areas) for name in scores.keys() - counters):
        scores |= dict.fromkeys(counters, 0)
    if not (most := max(scores.values(), default=0)) or (told and not is_of_data):
        examples = [f"{name} ('{min(own.values())[:30]}')" for name, own in properties.items()]
        raise table.error(
            f"no property{f' called {told}' * bool(told)} has the data's areas, which are "
            f"{listing(areas, most=3) or 'not named'}. "
            f"Its properties are {listing(examples, most=12) or 'blank'}",
            "Label the data's areas with the codes or names in one of its properties.",
        )
    best, *tied = (name for name, score in scores.items() if score == most)
    if rivals := [name for name in tied if labels[name] != labels[best]]:
        raise table.either("area", [best, *rivals])
    return best, labels[best]


def _counts_rows(texts: dict[int, str], areas: set[str]) -> bool:
    """Whether a property only numbers the features, and the areas are not spelt just so."""
    counts = (all(text == str(i + first) for i, text in texts.items()) for first in (0, 1))
    return any(counts) and not areas <= set(texts.values())


def _plain(label: str) -> str:
    return words(code(label))


def _checked_polygons(table: RawTable, feature: dict[str, Any], label: str) -> list[list[Floats]]:
    try:
        return list(_polygons(feature.get("geometry")))
    except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError):
        raise table.error(
            f"the geometry of {label} is damaged",
            "A polygon needs rings of points, each with two finite coordinates. Save it again.",
        ) from None


def _polygons(geometry: Any) -> Iterator[list[Floats]]:
    kind = geometry["type"] if geometry else None
    if kind == "GeometryCollection":
        for member in geometry["geometries"]:
            yield from _polygons(member)
    elif kind in ("Polygon", "MultiPolygon"):
        for polygon in [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]:
            if polygon and len(polygon[0]) > 2:
                yield [_closed(ring) for ring in polygon if len(ring) > 2]


def _closed(ring: list[Any]) -> Floats:
    points = np.array([point[:2] for point in (*ring, ring[0])], dtype=float)
    if points.shape[1:] != (2,) or not (np.abs(points) < LARGEST_COORDINATE).all():
        raise ValueError
    return points


FORMAT = NeighbourFile(recognises, read)
