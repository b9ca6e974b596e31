"""Read the points of a GeoJSON file into a grid."""

import json
import re
from typing import Any

from .errors import ReadError
from .grid import Grid, GridBuilder, check_extent
from .workbook import cell_text


def is_geojson(text: str) -> bool:
    """Tell a collection of features from a table, and from other JSON."""
    return bool(re.match(r'\ufeff?\s*\{\s*"', text[:200])) and '"FeatureCollection"' in text


def split_geojson(text: str) -> Grid:
    """Return a row for each feature: its coordinates, then its properties."""
    try:
        content = json.loads(text.lstrip("\ufeff"))
        features = content["features"]
        points = [_point(feature, number) for number, feature in enumerate(features, 1)]
        properties = [feature.get("properties") or {} for feature in features]
        keys = list(dict.fromkeys(key for found in properties for key in found))
        check_extent(len(features), len(keys))
        axes = _axes(content)[: max(map(len, points), default=0)]
        rows = [
            [*map(_cell, (point + [None] * 3)[: len(axes)]), *(_cell(own.get(key)) for key in keys)]
            for point, own in zip(points, properties, strict=True)
        ]
    except ReadError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise ReadError(f"this is not valid GeoJSON ({type(error).__name__}: {error})") from None
    # A property keeps its name, even that of a coordinate.
    taken = {key.casefold() for key in keys}
    header = [*(f"point {axis}" if axis in taken else axis for axis in axes), *keys]
    grid = GridBuilder()
    grid.add_rows([header, *rows], range(1, len(rows) + 2))
    return grid.finish(None)


def _axes(content: dict[str, Any]) -> list[str]:
    """Files that follow the older standard may name a projection."""
    degrees = not content.get("crs") or re.search(r"CRS8[34]|\b4(326|258|269)", str(content["crs"]))
    return ["longitude", "latitude", "z"] if degrees else ["x", "y", "z"]


def _point(feature: dict[str, Any], number: int) -> list[Any]:
    if not (geometry := feature.get("geometry")):
        return []
    kind, coordinates = geometry["type"], geometry.get("coordinates")
    if kind == "MultiPoint" and len(coordinates) == 1:
        return list(coordinates[0])
    if kind != "Point":
        raise ReadError(
            f"feature {number} is a {kind!s:.30}, and only points are read; export the centroids"
        )
    return list(coordinates)


def _cell(value: Any) -> str:
    if value is None or isinstance(value, dict | list):
        return "NA"
    return cell_text(int(value) if isinstance(value, bool) else value)
