"""The one door to GDAL, through rasterio.

GDAL follows references from one file to another, and some of its drivers fetch from the network. So it is never shown
the user's folder. It gets copies, in memory, of just the files that a format needs, and one named driver.
"""

import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from geoinv import library_warnings
from geoinv.data.limits import check_shape
from geoinv.messages import InputError
from geoinv.readers.grids.grid import Band, Grid, lattice, widened

if TYPE_CHECKING:
    import pyproj

LocalDriver = Literal["GTiff", "HFA", "SRTMHGT", "ERS", "EHdr", "AAIGrid", "GXF"]
PICTURE_ADVICE = "Ask for the grid of values that it was drawn from."


@contextmanager
def opened(driver: LocalDriver, files: Mapping[str, bytes]) -> Iterator[Any]:
    """Open the first of the `files`, which are given by name and content, as a rasterio dataset."""
    import rasterio
    from rasterio._err import CPLE_BaseError
    from rasterio.errors import CRSError, NotGeoreferencedWarning, RasterioError

    folder = uuid.uuid4().hex
    # The option makes GDAL report a GeoTIFF's vertical system, whose unit is that of the heights.
    with ExitStack() as stack, rasterio.Env(GTIFF_REPORT_COMPD_CS="YES"):
        copies = [
            stack.enter_context(rasterio.MemoryFile(content, dirname=folder, filename=name))
            for name, content in files.items()
        ]
        try:
            with (
                library_warnings.ignored(NotGeoreferencedWarning),  # `grid_of` refuses such a file
                np.errstate(over="ignore"),  # of a nodata beyond the range of its type
            ):
                dataset = stack.enter_context(rasterio.open(copies[0].name, driver=driver))
            if "OVERVIEW_FILE" in map(str.upper, dataset.tags(ns="OVERVIEWS")):  # which a look at the mask would open
                raise InputError("it refers to another file for its overviews. Copy it with gdal_translate.")
            yield dataset
        except (RasterioError, CPLE_BaseError, CRSError, UnicodeDecodeError) as error:
            cause = str(error.__cause__ or error).replace(f"/vsimem/{folder}/", "")
            raise InputError(f"the file is damaged or cut short (GDAL: {cause})") from None


def crs_of(dataset: Any) -> "pyproj.CRS | None":
    """Return the coordinate system of an open dataset."""
    import pyproj

    try:
        return pyproj.CRS.from_wkt(dataset.crs.to_wkt(version="WKT2_2019")) if dataset.crs else None
    except pyproj.exceptions.CRSError:
        return None


def grid_of(dataset: Any, described: str) -> Grid:
    """Read the bands of an open dataset. A picture is refused."""
    check_shape("the grid", (dataset.count, *dataset.shape))
    for block in dataset.block_shapes:
        check_shape("a tile of the grid", block)
    _refuse_pictures(dataset)
    step = dataset.transform
    first_centre = (step.c + (step.a + step.b) / 2, step.f + (step.d + step.e) / 2)
    x, y = lattice(dataset.shape, first_centre, (step.a, step.d), (step.b, step.e))
    indexes = [index for index in dataset.indexes if dataset.colorinterp[index - 1].name != "alpha"]
    return Grid(described, [_band(dataset, index) for index in indexes], x, y, crs_of(dataset))


def check_length(dataset: Any, data_name: str, length: int) -> None:
    """Refuse a file of bare numbers whose `length` in bytes is not what its header declares, give or take padding."""
    check_shape("the grid", (dataset.count, *dataset.shape))
    declared = dataset.count * dataset.height * dataset.width * np.dtype(dataset.dtypes[0]).itemsize
    if not declared <= length < 2 * declared:
        question = "Is it cut short?" if length < declared else "Check the header's size and type of cell."
        raise InputError(f"the header declares {declared:,} bytes, and {data_name} holds {length:,}. {question}")


def _band(dataset: Any, index: int) -> Band:
    stored = widened(dataset.read(index))
    stored[dataset.read_masks(index) == 0] = np.nan
    tags = {name.lower(): value for name, value in (dataset.tags() | dataset.tags(index)).items()}
    return Band(
        stored,
        name=dataset.descriptions[index - 1] or "",
        unit=dataset.units[index - 1] or tags.get("units") or tags.get("unit"),
        scale=dataset.scales[index - 1],
        offset=dataset.offsets[index - 1],
        positive=tags.get("positive"),
    )


def _refuse_pictures(dataset: Any) -> None:
    if not dataset.count or any("complex" in dtype for dtype in dataset.dtypes):
        raise InputError("it holds no band of real numbers.")
    colours = {colour.name for colour in dataset.colorinterp}
    is_whole = "int" in dataset.dtypes[0]
    is_bare_byte = dataset.dtypes[0] == "uint8" and dataset.scales[0] == 1 and not dataset.units[0]
    if (is_whole and colours & {"red", "cyan", "Y"}) or (is_bare_byte and "palette" in colours):
        raise InputError(f"this is a colour picture (RGB or a palette), and holds no values. {PICTURE_ADVICE}")
    if is_bare_byte:
        raise InputError(
            f"this is a grey picture, such as a hillshade: it holds shades of 0 to 255, in no unit. {PICTURE_ADVICE}"
        )
    if dataset.transform.is_identity:
        raise InputError(
            "this is a picture with no georeference: nothing says where its cells lie. Put its world file (.tfw) "
            "beside it; or, if it has control points, rectify it with gdalwarp."
        )
