"""Making surveys: from field files, from a model, or from nothing."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geoinv import kinds, physics, readers
from geoinv.api import spect_forward
from geoinv.api.inputs import ModelLike, as_mesh, as_model, as_survey, as_topography, unpacked_if_a_file
from geoinv.data.mesh import Mesh
from geoinv.data.result import Result
from geoinv.data.survey import Survey
from geoinv.files import PathLike
from geoinv.messages import InputError, Progress, collect_assumptions, collect_warnings, listed, silent
from geoinv.readers import models
from geoinv.readers.options import ReadOptions
from geoinv.settings import SETTINGS, flag

# The kind of survey that each setting of `forward` is for.
_FORWARD_KINDS = dict.fromkeys(("attenuation", "blur", "collimator"), "spect") | dict.fromkeys(
    ("operator", "contrast", "compaction", "compaction_length", "contrast_table", "reference_depth", "topography"),
    "gravity",
)


def read(
    path: PathLike | Iterable[PathLike],
    kind: str,
    *,
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
    crs: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    reduction: str | None = None,
    density: float | str | None = None,
    topography: PathLike | ArrayLike | None = None,
    platform: str | None = None,
    water_density: float | None = None,
    readings: str | None = None,
    block_size: float | None = None,
    positions: PathLike | None = None,
    bases: Sequence[str] = (),
    drift: str | None = None,
    tide: str | None = None,
    utc_offset: float | None = None,
    instrument: str | None = None,
    height: float | None = None,
    altimeter_offset: float | None = None,
    frequency: float | None = None,
    spacings: Sequence[float] = (),
    orientations: Sequence[str] = (),
    calibration: str | None = None,
    merge_distance: float | None = None,
    holes: PathLike | None = None,
    separation: float | None = None,
    antenna_offset: float | None = None,
    pick: str | None = None,
    picks: PathLike | None = None,
    time_zero: float | None = None,
    pixel_size: float | None = None,
    arc: float | None = None,
    start_angle: float | None = None,
    direction: str | None = None,
    radius: float | None = None,
    window: int | None = None,
    axis_offset: float | None = None,
    patient_position: str | None = None,
    bed_step: float | None = None,
) -> Survey:
    """Read one or more field files into a survey. The format is recognised from the content.

    Parameters
    ----------
    kind
        The kind of survey, such as 'gravity'.
    columns
        For tables, the name or number (from 1) of the column that has a role: `{"gravity": "CBA"}`.
    units
        The unit of a role, where the file does not state it: `{"gravity": "uGal"}`.
    crs
        The coordinate system of the positions, or the one to project degrees into.
    decimal
        'point' or 'comma', for the rare table whose numbers could be read both ways.
    encoding
        The code page of the text, such as 'cp1251' or 'shift_jis', in place of a guess.
    reduction, density, topography
        Gravity: 'bouguer' (the default for absolute gravity and a meter's readings), 'free-air' or 'none'; the density
        in kg/m3, or 'auto', 'parasnis' or 'nettleton' to estimate it; and points or a grid for the terrain correction.
    platform, water_density
        Gravity: 'land', 'sea' or 'air', in place of a guess from the heights; and the water's density in kg/m3.
    readings
        Gravity: what the values are, in place of a guess: 'absolute', 'relative' or 'free-air'.
    block_size
        Gravity: average the stations in squares of this many m. `height` places a file that has no heights.
    positions, bases
        Gravity meters: a table of the stations' positions; and base stations, each as 'NAME' or 'NAME=MGAL'.
    drift, tide, utc_offset
        Gravity meters: 'auto', 'none', 'linear', 'quadratic' or 'cubic'; 'auto', 'longman' (always computed) or 'none';
        and the hours by which the clock leads UTC.
    instrument, height, frequency, spacings
        FDEM geometry that the file does not state: a preset such as 'cmd-explorer'; the height of the
        coils in m; and, in place of a preset, the frequency in Hz and each coil's spacing in m.
    altimeter_offset
        FDEM, with a height at each station: how far the coils hang below the altimeter, in m.
    orientations
        FDEM: 'hcp', 'vcp', 'prp' or 'vca' (coaxial), once for all the files or once for each.
    calibration
        FDEM: the meter's calibration, 'f-0m', 'f-1m' or 'none'.
    merge_distance
        FDEM: how close, in m, readings from two files must be to count as one station.
    holes, separation, antenna_offset
        Crosshole, for distances along the holes: a table of collars and deviations; or how far apart two
        vertical holes are, in m. And the m from a logged position down to the antenna or sensor.
    pick, picks
        Crosshole waveforms: 'traveltime' or 'amplitude', to be measured on each trace; and a file of first arrivals.
    time_zero
        Crosshole waveforms: when the source fired, in s after each trace's first sample, in place of the header's.
    pixel_size, arc, start_angle, direction
        SPECT, in place of the file's: the bin size in mm; each head's arc and the first view's angle in degrees, with
        0 behind the patient and 90 at the left; and 'cw' or 'ccw', seen from the feet.
    radius, window
        SPECT: the orbit's radius in mm, and the energy window of the photopeak, counted from 1.
    axis_offset, patient_position, bed_step
        SPECT: the mm from the detector's middle to the axis of rotation, toward the last bin; 'HFS', 'FFS', 'HFP' or
        'FFP'; and the mm by which each bed position lies nearer the feet than the one before.
    """
    given = {name: value for name, value in locals().items() if name not in ("path", "kind") and value is not None}
    given["spacings"] = tuple(spacings)
    given["orientations"] = (orientations,) if isinstance(orientations, str) else tuple(orientations)
    given["bases"] = (bases,) if isinstance(bases, str) else tuple(bases)
    paths = [Path(path)] if isinstance(path, str | os.PathLike) else [Path(each) for each in path]
    reducing = _take_reduction_options(kind, given)
    with collect_warnings() as warnings, collect_assumptions() as assumed:
        survey = readers.read(kind, paths, ReadOptions(**given))
        if reducing.get("topography") is not None:
            reducing["topography"] = as_topography(reducing["topography"], survey.crs, survey.positions())
        if reducing:
            survey = physics.of(kind).reduce(survey, **reducing)
    return survey.with_origin(listed((path.name for path in paths), 50), warnings, assumed)


def _take_reduction_options(kind: str, given: dict[str, Any]) -> dict[str, Any]:
    """Move the options of this kind's reduction out of `given`, and refuse those of another kind's reduction."""
    own = {name: given.pop(name, None) for name in kinds.of(kind).reduction_options}
    owners: dict[str, list[str]] = {}
    for entry in kinds.KINDS.values():
        for name in entry.reduction_options:
            owners.setdefault(name, []).append(entry.title)
    misplaced = [name for name in given if name in owners]
    if misplaced:
        titles = owners[misplaced[0]]
        flags = [flag(name) for name in owners if owners[name] == titles]
        verb = "apply" if len(flags) > 1 else "applies"
        raise InputError(f"{kinds.in_words(flags, 'and')} {verb} to {kinds.in_words(titles, 'and')} only.")
    return own


def read_mesh(path: PathLike) -> Mesh:
    """Read a UBC-GIF tensor mesh, or the mesh of a result."""
    return models.read_mesh(Path(path))


def synth(kind: str, *, noise: float | None = None, seed: int = 0, stations: int | None = None) -> Survey:
    """Make a synthetic survey that keeps its true model.

    `noise` is a fraction: of the peak anomaly for gravity, of apparent resistivity for MT, of each
    reading for FDEM and crosshole, and of a typical bin for SPECT.
    """
    if noise is not None and not (math.isfinite(noise) and 0 <= noise <= 1):
        raise InputError(f"--noise is a fraction from 0 to 1, such as 0.05 for 5 %, not {noise:g}.")
    if stations is not None and stations < 1:
        raise InputError(f"--stations must be at least 1, not {stations}.")
    if seed < 0:
        raise InputError(f"--seed must not be negative, as {seed} is.")
    given = {name: value for name, value in (("noise", noise), ("stations", stations)) if value is not None}
    survey: Survey = physics.of(kind).synthesize(np.random.default_rng(seed), **given)
    flags = "".join(f" --{name} {value}" for name, value in given.items())
    return survey.with_origin(f"geoinv synth {kind}{flags} --seed {seed}")


def forward(
    survey: Survey | Result | PathLike,
    model: ModelLike | ArrayLike,
    *,
    mesh: Mesh | PathLike | None = None,
    attenuation: float | PathLike | ArrayLike | None = None,
    blur: tuple[float, float] | None = None,
    collimator: str | Sequence[float] | None = None,
    operator: str | None = None,
    contrast: float | None = None,
    compaction: str | None = None,
    compaction_length: float | None = None,
    contrast_table: PathLike | ArrayLike | None = None,
    reference_depth: float | None = None,
    topography: PathLike | ArrayLike | None = None,
    progress: Progress = silent,
) -> Survey:
    """The data that a model gives at the stations of a survey, as a new survey.

    `model` is a result, an array from `Mesh.model`, or a file: a result, a synthetic survey, a
    table of cell centres, or a UBC-GIF model, which needs `mesh`.

    `attenuation`, `blur` and `collimator` are for SPECT, and are as in `invert`. By default they are those that a
    result given as `model` was made with, and otherwise none. `attenuation=0` and `collimator="none"` turn them off.

    The other settings are for gravity. `operator` is 'fft', or 'direct' for exact prisms; by default it is the faster,
    and the survey's `assumed` gives the FFT's accuracy. The model may be an interface: a result, or depths below the
    ground in a table, a grid file, a labelled grid, or rows of easting, northing and depth. Its `contrast`,
    `compaction`, `compaction_length`, `contrast_table` and `reference_depth` are as in `invert`, and by default those
    of a result. The ground is the `topography`, or else the result's, or else that under the stations.
    """
    given = {name: value for name, value in locals().items() if name in _FORWARD_KINDS and value is not None}
    survey = as_survey(survey)
    for name, value in given.items():
        given[name] = SETTINGS[name].checked(value)
        if (owner := kinds.of(_FORWARD_KINDS[name])).name != survey.kind:
            raise InputError(f"{flag(name)} is for {owner.title}, and this is a {survey.kind} survey.")
    with (
        collect_warnings() as warnings,
        collect_assumptions() as assumed,
        unpacked_if_a_file(model) as plain_model,
        unpacked_if_a_file(mesh) as plain_mesh,
    ):
        if survey.kind == "gravity":
            from geoinv.api import gravity_forward  # which loads that physics

            predicted = gravity_forward.forward(survey, plain_model, as_mesh(plain_mesh), given, progress)
        else:
            values = as_model(plain_model, survey, as_mesh(plain_mesh))
            settings = spect_forward.all_settings(survey, plain_model, given)
            predicted = physics.of(survey.kind).forward(survey, values, progress, **settings)
    return predicted.with_origin("geoinv forward", warnings, assumed)
