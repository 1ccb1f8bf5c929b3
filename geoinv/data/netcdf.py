"""netCDF-4 in and out, with the format version."""

from pathlib import Path

import xarray as xr

from geoinv.data.files import PathLike, check_input, replacing
from geoinv.messages import InputError

FORMAT = 1
_SIGNATURES = (b"\x89HDF\r\n\x1a\n", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def is_netcdf(path: PathLike) -> bool:
    """Whether the file starts as netCDF files do."""
    with check_input(path).open("rb") as stream:
        return stream.read(8).startswith(_SIGNATURES)


def is_ours(path: PathLike) -> bool:
    """Whether the file is a survey or a result."""
    if not is_netcdf(path):
        return False
    try:
        with xr.open_dataset(path, engine="netcdf4", decode_cf=False) as dataset:
            return "geoinv_format" in dataset.attrs
    except (OSError, RuntimeError):
        return False


def write(dataset: xr.Dataset, path: PathLike) -> Path:
    """Write a dataset whole, or not at all."""
    # CF forbids fill values in coordinates.
    encoding = {
        name: {"_FillValue": None}
        for name, variable in dataset.variables.items()
        if variable.dtype.kind == "f" and name in dataset.coords
    }
    with replacing(path) as temporary:
        try:
            dataset.to_netcdf(temporary, engine="netcdf4", format="NETCDF4", encoding=encoding)
        except RuntimeError as error:  # how the netCDF library reports a full disk
            raise OSError(f"{error}; is the disk full?") from None
    return Path(path)


def read(path: PathLike) -> xr.Dataset:
    """Load one of our files into memory and close it."""
    if not is_netcdf(path):
        raise InputError(
            f'{path}: not a geoinv file. Import a field file first: geoinv import KIND "{path}" -o survey.nc'
        )
    try:
        with xr.open_dataset(path, engine="netcdf4", decode_times=False, decode_timedelta=False) as dataset:
            _check_format(dataset, path)
            return dataset.load().drop_encoding()
    except (OSError, RuntimeError, AttributeError, UnicodeError) as error:
        raise InputError(f"{path}: the netCDF file is damaged or cut short ({error}).") from None


def _check_format(dataset: xr.Dataset, path: PathLike) -> None:
    version = str(dataset.attrs.get("geoinv_format", ""))
    if not version.isdecimal() or "kind" not in dataset.attrs:
        raise InputError(
            f"{path}: a netCDF file that geoinv did not write (it lacks the geoinv_format or kind "
            "attribute). Make a survey with `geoinv import`."
        )
    if int(version) > FORMAT:
        raise InputError(
            f"{path}: written in geoinv format {version}, and this version reads up to format {FORMAT}. Upgrade geoinv."
        )
