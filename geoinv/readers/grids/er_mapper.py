"""ER Mapper rasters: a text header (.ers), and beside it a file of bare numbers, usually with no extension."""

import re
from dataclasses import replace
from pathlib import Path, PureWindowsPath

from geoinv.files import folded
from geoinv.messages import InputError
from geoinv.readers.companions import beside
from geoinv.readers.grids import gdal
from geoinv.readers.grids.files import one_number, plain, plain_start, with_decimal_points
from geoinv.readers.grids.grid import Grid
from geoinv.readers.options import ReadOptions
from geoinv.readers.text import read_bytes, read_text, to_number

_CELL_TYPE = r"(?i)(un)?signed(8|16|32)bitinteger|ieee[48]bytereal"
_NUMBERS = "[xy]dimension|eastings|northings|meters[xy]|registrationcell[xy]|nullcellvalue|headeroffset"


def recognises(path: Path, start: bytes) -> bool:
    """Tell whether the file is a header, or the data file of a header beside it."""
    return _is_header(plain(start)) or _header_beside(path) is not None


def read(path: Path, options: ReadOptions) -> Grid:
    """Read the raster, whichever of its two files is named."""
    header = path if _is_header(plain_start(path)) else _header_beside(path)
    assert header is not None
    text = with_decimal_points(read_text(header), header, options)
    _check_header(text)
    data = beside(header, _data_name(header, text))
    if data is None:
        raise InputError(f"this ER Mapper header needs its data file, '{_data_name(header, text)}', beside it.")
    content = read_bytes(data)
    with gdal.opened("ERS", {"grid.ers": _for_gdal(text), "grid": content}) as dataset:
        gdal.check_length(dataset, data.name, len(content) - int(_entry(text, "HeaderOffset") or 0))
        grid = gdal.grid_of(dataset, "an ER Mapper raster")
    projection = _entry(text, "Projection") or "RAW"
    if grid.crs is None and projection.upper() not in ("RAW", "LOCAL"):
        return replace(grid, crs=f"{projection} on {_entry(text, 'Datum')}")
    return grid


def _is_header(start: str) -> bool:
    return re.search(r"(?m)^\s*(datasetheader|algorithm)\s+begin", start) is not None


def _header_beside(data: Path) -> Path | None:
    header = beside(data, f"{data.name}.ers", f"{data.stem}.ers")
    if header is None:
        return None
    start = plain_start(header)
    return header if _is_header(start) and folded(_data_name(header, start)) == folded(data.name) else None


def _entry(text: str, key: str) -> str | None:
    found = re.search(rf"(?im)^[ \t]*{key}[ \t]*=(.*)$", text)
    return found[1].strip().strip('"') if found else None


def _data_name(header: Path, text: str) -> str:
    """Return the name of the data file. Any folder that the header gives is that of the machine which wrote it."""
    return PureWindowsPath(_entry(text, "DataFile") or header.stem).name


def _check_header(text: str) -> None:
    """Refuse what GDAL would pass over in silence, or follow to a file of any format."""
    if re.search(r"(?im)^\s*algorithm\s+begin", text) or (_entry(text, "DataType") or "raster").lower() != "raster":
        raise InputError("this is an ER Mapper algorithm or vector file. Save it as an ER Mapper raster dataset.")
    if re.search(r"(?i)\btranslated\b", _entry(text, "DataSetType") or ""):
        raise InputError("this ER Mapper header only points to a file of another format. Name that file instead.")
    if any(map(to_number, (_entry(text, "Rotation") or "").split(":"))):
        raise InputError("this ER Mapper raster is rotated, which is not read. Rectify it, or export it as GXF.")
    if not re.fullmatch(_CELL_TYPE, _entry(text, "CellType") or ""):
        raise InputError(f"the header is damaged: '{_entry(text, 'CellType')}' is not a CellType of ER Mapper.")
    if not (_entry(text, "Xdimension") and _entry(text, "Ydimension")):
        raise InputError("this ER Mapper raster has no georeference: its header gives no Xdimension and Ydimension.")
    if not re.fullmatch(r"[0-9]{1,12}", _entry(text, "HeaderOffset") or "0"):
        raise InputError("the header is damaged: its HeaderOffset is not a number of bytes.")


def _for_gdal(text: str) -> bytes:
    """Rewrite the header with numbers that are checked, and with nothing that leads beyond the data file 'grid'."""
    lines = []
    for line_number, line in enumerate(text.split("\n"), 1):
        key, _, value = (part.strip() for part in line.partition("="))
        if re.fullmatch(f"(?i){_NUMBERS}", key):
            # A raster with no projection has MetersX and MetersY, which GDAL does not look for.
            key = {"metersx": "Eastings", "metersy": "Northings"}.get(key.lower(), key)
            lines.append(f"{key} = {one_number(value.partition('#')[0], line_number)}")
        elif line.strip() and not re.search("(?i)datafile|datasettype", line):
            lines.append(line.strip() if "=" in line else " ".join(line.split()))
        if re.fullmatch(r"(?i)datasetheader\s+begin", key):
            lines.append("DataSetType = ERStorage")
    return "\n".join([*lines, ""]).encode()
