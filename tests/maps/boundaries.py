"""Small maps, and data for their areas."""

import json
from dataclasses import replace

import pandas as pd

import yourcast as yc
from tests.results.known import fit_of, schedule, surface
from yourcast.fit import results_of


def box(x, y, width=1, height=1):
    return [[x, y], [x + width, y], [x + width, y + height], [x, y + height], [x, y]]


def feature(*polygons, **properties):
    """Each polygon is a list of rings."""
    geometry = {"type": "MultiPolygon", "coordinates": polygons}
    if len(polygons) == 1:
        geometry = {"type": "Polygon", "coordinates": polygons[0]}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def written(folder, features):
    path = folder / "areas.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def grid(names, columns=3):
    """Squares in rows, from the south-west."""
    return [
        feature([box(10 + n % columns, 50 + n // columns)], name=name)
        for n, name in enumerate(names)
    ]


def data(areas):
    rows = [
        (area, age, year, round(1e5 * (1 + n / 10) * schedule(age, year)), 1e5)
        for n, area in enumerate(areas)
        for age in (50, 60, 70, 80, 90)
        for year in range(2000, 2010)
    ]
    return pd.DataFrame(rows, columns=["area", "age", "year", "deaths", "exposure"])


def known_fit(folder, names="ABCDEF"):
    """Each population has its own level and trend, and the last area has no forecast."""

    def rate(level, trend):
        return lambda age, year: level * schedule(age, year) * (1 + trend) ** (year - 2000)

    surfaces = [
        surface(rate(share * (1 + 0.3 * (n * 2 % 5)), trend * n), [area], sex, cause)
        for sex, trend in [("female", 0.006), ("male", 0.01)]
        for cause, share in [("all", 1), ("heart", 0.3)]
        for n, area in enumerate(names[:-1])
    ]
    panel = yc.read(data(names), written(folder, grid(names)))
    return yc.Fit(replace(results_of(fit_of(*surfaces)), panel=panel))
