"""The variables that each kind of survey and model holds, with their dimensions and units."""

from dataclasses import dataclass
from typing import Literal

Rule = Literal["finite", "positive", "optional-positive", "any", "text"]


@dataclass(frozen=True)
class Variable:
    """One array of a survey. `rule` says which values are legal; NaN means missing."""

    dims: tuple[str, ...]
    units: str
    long_name: str
    required: bool = True
    rule: Rule = "finite"


@dataclass(frozen=True)
class Schema:
    """One kind of survey.

    `station` is the dimension that `n_stations` counts. A survey holds exactly one of the
    `observed` variables. A `std` without units takes those of the observed variable.
    """

    station: str
    observed: tuple[str, ...]
    variables: dict[str, Variable]


IMPEDANCE_COMPONENTS = ("xx", "xy", "yx", "yy")
COIL_ORIENTATIONS = ("hcp", "vcp", "prp")

MODELS = {
    "gravity": ("density_contrast",),
    "crosshole": ("attenuation", "velocity"),
    "spect": ("activity",),
    "mt": ("resistivity",),
    "fdem": ("conductivity",),
}
MODEL_UNITS = {
    "density_contrast": "kg/m3",
    "interface_depth": "m",
    "attenuation": "Np/m",
    "velocity": "m/s",
    "resistivity": "ohm m",
    "conductivity": "S/m",
    "activity": "counts/view",
}


def _position(dim: str, prefix: str = "", optional: tuple[str, ...] = ()) -> dict[str, Variable]:
    return {
        prefix + axis: Variable(
            (dim,),
            "m",
            (prefix + axis).replace("_", " "),
            required=axis not in optional,
            rule="any" if axis in optional else "finite",
        )
        for axis in ("easting", "northing", "upward")
    }


def _std(*dims: str) -> dict[str, Variable]:
    return {"std": Variable(dims, "", "stated standard deviation", False, "optional-positive")}


_STATION_LABELS = {
    "name": Variable(("station",), "1", "station name", False, "text"),
    "longitude": Variable(("station",), "degrees_east", "longitude", False, "any"),
    "latitude": Variable(("station",), "degrees_north", "latitude", False, "any"),
}
_TENSOR = ("station", "frequency", "component")
_READING = ("station", "coil")

SCHEMAS = {
    "gravity": Schema(
        "station",
        ("gravity",),
        {
            **_position("station"),
            "gravity": Variable(("station",), "mGal", "gravity anomaly, positive down", rule="any"),
            **_std("station"),
            "unreduced": Variable(("station",), "mGal", "gravity as read, before reduction", False, "any"),
            **{
                name: Variable(("station",), "mGal", f"{name.replace('_', ' ')}, subtracted", False, "any")
                for name in ("normal_gravity", "free_air_effect", "slab_effect", "terrain_effect")
            },
            **_STATION_LABELS,
        },
    ),
    "crosshole": Schema(
        "ray",
        ("amplitude", "traveltime"),
        {
            **_position("ray", "source_"),
            **_position("ray", "receiver_"),
            "amplitude": Variable(("ray",), "1", "received amplitude", False, "optional-positive"),
            "traveltime": Variable(("ray",), "s", "first-arrival traveltime", False, "optional-positive"),
            **_std("ray"),
        },
    ),
    "spect": Schema(
        "view",
        ("counts",),
        {
            "counts": Variable(("view", "row", "bin"), "counts", "detected counts", rule="any"),
            "angle": Variable(("view",), "degree", "angle of the detector: 0 behind the patient, 90 at the left"),
            "bin_size": Variable((), "m", "width of a detector bin", rule="positive"),
            "row_size": Variable((), "m", "axial height of a detector row", rule="positive"),
            "radius": Variable(("view",), "m", "distance from the axis to the detector", False, "positive"),
        },
    ),
    "mt": Schema(
        "station",
        ("impedance_real",),
        {
            "frequency": Variable(("frequency",), "Hz", "frequency", rule="positive"),
            "component": Variable(("component",), "1", "element of the impedance tensor", False, "text"),
            "impedance_real": Variable(_TENSOR, "ohm", "real part of the impedance, exp(+iwt)", rule="any"),
            "impedance_imag": Variable(_TENSOR, "ohm", "imaginary part of the impedance", rule="any"),
            **_std(*_TENSOR),
            "phase_std": Variable(_TENSOR, "degree", "stated error of the phase", False, "optional-positive"),
            "rotation": Variable(
                ("station", "frequency"),
                "degree",
                "azimuth of the x axis, clockwise from north",
                False,
                "any",
            ),
            **_position("station", optional=("easting", "northing", "upward")),
            **_STATION_LABELS,
        },
    ),
    "fdem": Schema(
        "station",
        ("apparent_conductivity",),
        {
            **_position("station", optional=("upward",)),
            "orientation": Variable(("coil",), "1", "coil orientation: hcp, vcp or prp", rule="text"),
            "spacing": Variable(("coil",), "m", "distance between the coils", rule="positive"),
            "frequency": Variable(("coil",), "Hz", "frequency", rule="positive"),
            "height": Variable(("coil",), "m", "height of the coils above the ground"),
            "calibration_height": Variable(("coil",), "m", "height of the vendor's calibration", False, "any"),
            "apparent_conductivity": Variable(_READING, "S/m", "apparent conductivity", rule="any"),
            "in_phase": Variable(_READING, "1", "in-phase secondary over primary field", False, "any"),
            **_std(*_READING),
            **_STATION_LABELS,
        },
    ),
}
