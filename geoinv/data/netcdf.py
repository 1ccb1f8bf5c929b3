"""netCDF-4 in and out, with the format version. No other module opens a netCDF file."""

import errno
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr
from xarray.backends import DummyFileManager, NetCDF4DataStore, StoreBackendEntrypoint

from geoinv.data import cf
from geoinv.data.ascii_paths import plainly_named
from geoinv.data.limits import check_shape
from geoinv.data.names import with_legible_text
from geoinv.data.netcdf_lock import exclusive
from geoinv.data.versions import NEWEST_FORMAT
from geoinv.files import PathLike, check_input, check_not_held, check_output, replacing
from geoinv.messages import InputError

EXPORTED_MODEL = "geoinv_exported_model"
"""The global attribute that names the model in an export."""

_SIGNATURES = (b"\x89HDF\r\n\x1a\n", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def is_netcdf(path: PathLike) -> bool:
    """Whether the file starts as netCDF files do."""
    with check_input(path).open("rb") as stream:
        return stream.read(8).startswith(_SIGNATURES)


def is_foreign(path: PathLike) -> bool:
    """Whether another program wrote the file."""
    return not is_netcdf(path) or "geoinv_format" not in contents(path)[0]


def contents(path: PathLike) -> tuple[list[str], list[str]]:
    """Return the names of a netCDF file's global attributes, and those of its groups."""
    with _opened(path) as file:
        return file.ncattrs(), list(file.groups)


@contextmanager
def _opened(path: PathLike) -> Iterator[netCDF4.Dataset]:
    try:
        with plainly_named(Path(path)) as plain, exclusive(), netCDF4.Dataset(plain) as file:
            yield file
    except InputError:
        raise
    except (OSError, RuntimeError, AttributeError, ValueError) as error:
        check_not_held(Path(path))
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.ENOMEM, errno.EMFILE):
            raise InputError(f"{path}: could not be read: {error.strerror}.") from None
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: the netCDF file is damaged or cut short ({cause}).") from None


def _store(file: netCDF4.Dataset, group: str | None, mode: str) -> NetCDF4DataStore:
    """Return xarray's way into an open file. It takes no lock, since `exclusive` holds them all."""
    return NetCDF4DataStore(DummyFileManager(file), group=group, mode=mode, lock=False)


def check_target(path: PathLike, inputs: Iterable[PathLike | None] = ()) -> Path:
    """As `check_output`; and a file of another format is not replaced, as the first of `-o *.edi` would be."""
    path = check_output(path, inputs)
    if path.suffix.lower() != ".nc" and path.exists() and path.stat().st_size and not is_netcdf(path):
        raise InputError(f"{path}: this is not a netCDF file, and would be overwritten. Name a file that ends in .nc.")
    check_not_held(path)  # what that program went on to write would be lost
    return path


def write(dataset: xr.Dataset, path: PathLike, groups: Mapping[str, xr.Dataset] | None = None) -> Path:
    """Write a dataset that `cf.described` has prepared, and any `groups` under it: whole, or not at all."""
    # A variable that xarray has yet to read from another file could not be read under the lock.
    parts = [(name, with_legible_text(part.compute())) for name, part in [(None, dataset), *(groups or {}).items()]]
    with replacing(check_target(path)) as temporary, plainly_named(temporary, is_written=True) as plain:
        try:
            with exclusive(), netCDF4.Dataset(plain, "w", format="NETCDF4") as file:
                for name, part in parts:
                    part.dump_to_store(_store(file, name, "w"), **cf.storage(part))
        except RuntimeError as error:  # how the netCDF library reports a full disk
            raise OSError(f"{error}; the disk may be full") from None
    return Path(path)


def read(path: PathLike) -> xr.Dataset:
    """Load one of our files."""
    if not is_netcdf(path):
        raise InputError(f"{path}: not a geoinv file. Make a survey of a field file with `geoinv import`.")
    dataset = read_described(path)
    _check_format(dataset, path)
    return dataset


def read_described(path: PathLike, group: str | None = None) -> xr.Dataset:
    """Load a file, or one of its groups, without what was added to it for the CF conventions."""
    dataset = read_any(path, group)
    try:
        return cf.restored(dataset)
    except (ValueError, TypeError, KeyError, AttributeError):
        raise InputError(f"{path}: the netCDF file is damaged: its attribute {cf.RECORD} cannot be read.") from None


def read_any(path: PathLike, group: str | None = None, is_raw: bool = False) -> xr.Dataset:
    """Load a netCDF file into memory and close it. Times stay numbers. If it `is_raw`, nothing at all is decoded."""
    options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    if is_raw:
        options |= {"mask_and_scale": False, "concat_characters": False, "decode_coords": False}
    with _opened(path) as file:
        held = file[group] if group else file
        for name, variable in held.variables.items():  # first, since xarray reads coordinates on opening
            check_shape(f"{path}: the variable '{name}'", variable.shape)
        if file.data_model.startswith("NETCDF3"):  # the library would make up what such a file lacks
            declared = sum(variable.size * variable.dtype.itemsize for variable in file.variables.values())
            if declared > Path(path).stat().st_size:
                raise OSError(f"it declares {declared:,} bytes")
        dataset = xr.open_dataset(_store(file, group, "r"), engine=StoreBackendEntrypoint, **options).load()
    dataset.set_close(None)
    return dataset.drop_encoding()


def _check_format(dataset: xr.Dataset, path: PathLike) -> None:
    if EXPORTED_MODEL in dataset.attrs:
        raise InputError(f"{path}: this is an exported model, without its data. Use the result that it came from.")
    version = str(dataset.attrs.get("geoinv_format", ""))
    if not version.isdecimal() or "kind" not in dataset.attrs:
        raise InputError(
            f"{path}: a netCDF file that geoinv did not write (it lacks the geoinv_format or kind "
            "attribute). Make a survey with `geoinv import`."
        )
    if int(version) > NEWEST_FORMAT:
        raise InputError(
            f"{path}: written in geoinv format {version}, and this version reads up to format {NEWEST_FORMAT}. "
            "Upgrade geoinv."
        )
