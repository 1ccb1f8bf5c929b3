"""Logger files of the Geonics EM38-MK2: records of 26 bytes, with GPS sentences between the readings."""

from functools import reduce
from operator import xor
from pathlib import Path

import numpy as np

from geoinv.messages import InputError, about, counted, warn
from geoinv.readers.fdem.instruments import INSTRUMENTS
from geoinv.readers.fdem.readings import Geometry, Readings
from geoinv.readers.positions import project, to_degrees
from geoinv.readers.text import read_bytes, to_number

_RECORD = 26
_VERTICAL_DIPOLES = 4
_PPT_PER_UNIT = (0.00720475, 0.028819)  # in-phase, for the 0.5 m and the 1 m coil
_LONGEST_GAP = 10_000  # ms from a reading to a GPS fix


def recognises(path: Path) -> bool:
    """Whether the file starts with the instrument's name."""
    with path.open("rb") as stream:
        return stream.read(7) == b"EM38MK2"


def read(path: Path, geometry: Geometry) -> Readings:
    """Each reading, placed between the GPS fixes on either side of it."""
    if geometry.options.altimeter_offset is not None:
        raise InputError(f"{path}: this file has no altimeter. Leave out --altimeter-offset.")
    content = read_bytes(path)
    # Readings hold line feeds of their own, so the file cannot be split into lines.
    records = [content[start : start + _RECORD] for start in range(0, len(content) - _RECORD + 1, _RECORD)]
    broken = next((number for number, record in enumerate(records, 1) if record[-1:] != b"\n"), None)
    if broken:
        raise InputError(f"{path}: record {broken} is not {_RECORD} bytes long. Was the file copied as text?")
    if len(content) % _RECORD:
        warn(f"{path.name}: the file is cut short, and its last record was left out.")
    rows = [record for record in records if record[:1] in b"Tt2" and record[15:].strip().isdigit()]
    if not rows:
        raise InputError(f"{path}: the file holds no readings.")
    channels = (np.frombuffer(b"".join(row[2:10] for row in rows), ">u2").reshape(-1, 4) * (5 / 1024) - 160) * 8
    is_hcp = np.array([bool(row[1] & _VERTICAL_DIPOLES) for row in rows])
    has_short_coil = np.array([row[:1] != b"t" for row in rows])  # 't' marks the one-coil EM38-MK2-1
    if any(to_number(record[2:12].decode("latin-1").strip()) for record in records if record[:1] == b"O"):
        warn(f"{path.name}: the readings are as recorded; the logger's calibration factors were not applied.")

    places, crs = _places(path, records, np.array([float(row[15:]) for row in rows]), geometry.options.crs)
    located = np.isfinite(places["easting"])
    readings = Readings({role: values[located] for role, values in places.items()}, crs)
    instrument = INSTRUMENTS["em38-mk2"]
    for orientation, held in (("hcp", is_hcp), ("vcp", ~is_hcp)):
        for index, spacing in enumerate(instrument.spacings):
            present = np.where(held & (has_short_coil | bool(index)), 1.0, np.nan)[located]
            if np.isfinite(present).any():
                readings.coils[geometry.coil(orientation, spacing, instrument.frequency, None)] = {
                    "apparent_conductivity": 1e-3 * present * channels[located, 2 * index],
                    "in_phase": 1e-3 * _PPT_PER_UNIT[index] * present * channels[located, 2 * index + 1],
                }
    readings.coils = geometry.completed(readings.coils)
    return readings


def _places(
    path: Path, records: list[bytes], times: np.ndarray, crs: str | None
) -> tuple[dict[str, np.ndarray], str | None]:
    fixes, sentence = [], b""
    for record in records:
        if record[:1] in b"@#":
            sentence = (b"" if record[:1] == b"@" else sentence) + record[1:-1]
        elif record[:1] == b"!" and record[1:].strip().isdigit() and (fix := _fix(sentence)):
            fixes.append((float(record[1:]), *fix))
    if not fixes:
        warn(f"{path.name}: the file has no GPS fixes, so the readings were put 1 m apart.")
        return {"easting": np.arange(times.size, dtype=float), "northing": np.zeros(times.size)}, None
    clock, *coordinates = np.array(sorted(fixes)).T
    after = np.clip(np.searchsorted(clock, times), 0, clock.size - 1)
    near = np.minimum(np.abs(clock[after] - times), np.abs(clock[np.maximum(after - 1, 0)] - times)) <= _LONGEST_GAP
    if not near.any():
        raise InputError(f"{path}: no reading was taken within 10 s of a GPS fix.")
    if not near.all():
        warn(f"{path.name}: left out {counted(int((~near).sum()), 'reading')} taken over 10 s from any GPS fix.")
    longitude, latitude, upward = (np.where(near, np.interp(times, clock, values), np.nan) for values in coordinates)
    with about(path):
        easting, northing, crs = project(longitude, latitude, crs)
    return {
        "easting": easting,
        "northing": northing,
        "upward": upward,
        "longitude": longitude,
        "latitude": latitude,
    }, crs


def _fix(sentence: bytes) -> tuple[float, float, float] | None:
    """Longitude, latitude and height from an NMEA GGA sentence that is whole and has a fix."""
    body, _, checksum = sentence.strip().removeprefix(b"$").partition(b"*")
    fields = body.decode("latin-1").split(",")
    if not fields[0].endswith("GGA") or len(fields) < 10 or fields[6] in ("", "0"):
        return None
    longitude, latitude = to_degrees(fields[4] + fields[5]), to_degrees(fields[2] + fields[3])
    if longitude is None or latitude is None or checksum[:2].upper() != b"%02X" % reduce(xor, body):
        return None
    height = to_number(fields[9])
    return longitude, latitude, np.nan if height is None else height
