"""Which format a stored file has: the oldest whose readers would not misread it.

A release refuses a format that is newer than it knows, and passes over any variable that it does not know. So a
new variable that only labels the data, such as `line`, needs no new format. One that changes their meaning does.
"""

import xarray as xr

FIRST_FORMAT = 1
NEWEST_FORMAT = 2


def format_of(dataset: xr.Dataset) -> int:
    """Return the format that the variables of a survey or a result need."""
    # A reader of format 1 would put these coils on the ground.
    has_station_heights = "station_height" in dataset and bool((dataset["station_height"] != 0).any())
    # It would take these for a fault in the file.
    has_coaxial_coils = "orientation" in dataset and "vca" in dataset.variables["orientation"].values.tolist()
    # It would reconstruct about the middle of the detector.
    has_axis_offset = "axis_offset" in dataset and bool((dataset["axis_offset"] != 0).any())
    return 2 if has_station_heights or has_coaxial_coils or has_axis_offset else FIRST_FORMAT


def with_format(dataset: xr.Dataset) -> xr.Dataset:
    """Return the dataset with the attribute `geoinv_format` that its variables need."""
    needed = format_of(dataset)
    return dataset if dataset.attrs.get("geoinv_format") == needed else dataset.assign_attrs(geoinv_format=needed)
