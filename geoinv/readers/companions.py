"""Files of one name that make up one record, such as a table and the .prj that gives its CRS."""

from collections.abc import Sequence
from pathlib import Path

from geoinv.files import folded

# For the suffix of the file that is read, those of the files that its reader finds beside it.
_FOLLOWERS = {
    ".dfn": (".dat", ".hdr"),  # ASEG-GDF2
    ".ers": ("", ".isi"),  # ER Mapper
    **dict.fromkeys((".flt", ".bil", ".bsq", ".bip", ".dem"), (".hdr", ".stx", ".blw", ".bqw", ".bpw")),  # ESRI rasters
    ".tif": (".tif.msk", ".tif.xml"),  # a GeoTIFF's mask, and ArcGIS's notes on it
    ".tiff": (".tiff.msk", ".tiffw"),
    ".grd": (".grd.xml", ".xml"),  # Geosoft grids
    ".rd3": (".rad", ".tlf"),  # MALA RAMAC
    ".rd7": (".rad", ".tlf"),
    ".dt1": (".hd",),  # Sensors & Software
    ".shp": (".shx", ".dbf"),  # a shapefile, which is refused by its name
    **dict.fromkeys((".h33", ".hs", ".hdr", ".h00"), (".i33", ".s", ".img", ".a00", ".cor")),  # Interfile
    **dict.fromkeys((".den", ".mod"), (".msh", ".mesh")),  # UBC-GIF
}
# These only describe another file, whatever its format.
_SIDECARS = (".prj", ".met", ".des", ".tfw", ".tifw", ".wld", ".cpg", ".ovr", ".aux.xml", ".gi")


def is_companion(other: Path, path: Path) -> bool:
    """Whether two files belong to one record, to judge by their names alone."""
    return _follows(other, path) or _follows(path, other) or _share_a_leader(other, path)


def without_companions(paths: Sequence[Path]) -> list[Path]:
    """Drop each file that is read along with another of these, so that `survey.*` names one record once."""
    by_record: dict[tuple[Path, str], list[Path]] = {}
    for path in paths:
        by_record.setdefault(_record(path), []).append(path)
    return [path for path in paths if not any(_follows(path, other) for other in by_record[_record(path)])]


def beside(path: Path, *names: str) -> Path | None:
    """Find the first of these names among the files in the folder of `path`, in any letter case."""
    for name in names:
        exact = path.parent / name
        if exact.is_file():
            return exact
    try:
        others = {folded(other.name): other for other in path.parent.iterdir()}
    except OSError:  # a folder may be closed to listing
        return None
    found = (others.get(folded(name)) for name in names)
    return next((other for other in found if other is not None and other.is_file()), None)


def _record(path: Path) -> tuple[Path, str]:
    return path.parent, path.name.lower().partition(".")[0]


def _follows(other: Path, path: Path) -> bool:
    name, stem = other.name.lower(), path.stem.lower()
    if path.name.lower().endswith(_SIDECARS):
        return False
    sidecars = [start + suffix for start in (stem, path.name.lower()) for suffix in _SIDECARS]
    return name in sidecars or name in [stem + suffix for suffix in _FOLLOWERS.get(path.suffix.lower(), ())]


def _share_a_leader(other: Path, path: Path) -> bool:
    suffixes = {other.suffix.lower(), path.suffix.lower()}
    return other.stem.lower() == path.stem.lower() and any(suffixes <= set(each) for each in _FOLLOWERS.values())
