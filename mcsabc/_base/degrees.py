"""Sites in degrees: what their columns' names say, and where their map is cut."""

import re
from collections.abc import Sequence

import numpy as np

from .types import Floats


def _is_named(name: str, starts: str, words: str) -> bool:
    """ "decimalLatitude", "site_lat" and "LATDD" are names of a latitude, and "plate" is not."""
    parts = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)
    pattern = rf".*({starts}).*|(geo|gps|site|stn|dec|dd|[a-z])?({words})(d|dd|deg|dec|wgs)?"
    return any(re.fullmatch(pattern, part.lower()) for part in parts)


def _is_latitude(name: str) -> bool:
    return _is_named(name, "latit|breite", "lats?") and name.lower() not in ("flat", "plat")


def _is_longitude(name: str) -> bool:
    return _is_named(name, "longit|laenge", "lons?|long|lng")


def check_order(names: Sequence[str], where: str = "sites") -> None:
    """For the columns of sites that are meant as a longitude and then a latitude."""
    if len(names) < 2:
        return
    first, second = names[:2]
    northward = _is_latitude(first) or re.fullmatch(r"(?i)(.*[_ .])?(y|north(ing)?)", first)
    if (northward or _is_longitude(second)) and not _is_longitude(first):
        raise ValueError(
            f"the longitude must come before the latitude in {where}, but they are {first!r} and "
            f"then {second!r}"
        )


def planar_notes(names: Sequence[str], sites: Floats) -> tuple[str, ...]:
    """For sites whose distances are planar."""
    named = any(map(_is_latitude, names)) and np.nanmax(np.abs(sites)) <= 360
    note = 'the sites look like degrees, but distances are planar; see coordinates="lonlat"'
    return (note,) * bool(named)


def planar_doubts(names: Sequence[str], sites: Floats) -> list[str]:
    """Whether planar distances tear such sites apart."""
    east = [k for k, name in enumerate(names) if _is_longitude(name)][:1]
    if not (east and planar_notes(names, sites)):
        return []
    torn = np.ptp(unwrapped(sites[:, east])) < np.ptp(sites[:, east]) / 2
    return bool(torn) * [
        "the longitudes cross the date line or the meridian, where planar distances part near "
        'sites; pass coordinates="lonlat"'
    ]


def unwrapped(sites: Floats, others: Floats | None = None) -> Floats:
    """With longitudes that run on unbroken: the map is cut in the widest gap between those of
    `sites` and any `others`."""
    every = np.append(sites[:, 0], [] if others is None else others[:, 0])
    east = np.unique(every % 360)
    gaps = np.diff(east, append=east[0] + 360)
    # A map of most of the globe is best left as it was given.
    if np.ptp(every) <= 360 - gaps.max() + 30:
        return sites
    start = (east[(gaps.argmax() + 1) % len(east)] + 180) % 360 - 180 - gaps.max() / 2
    return np.column_stack([(sites[:, 0] - start) % 360 + start, sites[:, 1:]])
