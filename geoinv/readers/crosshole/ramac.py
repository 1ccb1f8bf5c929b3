"""First-arrival amplitudes from a MALA RAMAC tomography record: its .rad, .rd3 and .tlf files."""

import re
from pathlib import Path

import numpy as np

from geoinv.arrays import Floats
from geoinv.messages import InputError, counted, warn
from geoinv.readers.crosshole.holes import Hole, first_two
from geoinv.readers.crosshole.table import AXES
from geoinv.readers.text import numbers_in, read_bytes, read_text

SUFFIXES = (".rad", ".rd3", ".tlf")
_SIGNAL = 7  # standard deviations; noise alone stays below this over a whole trace
_COUPLING_ERROR = 0.05
_CLIPPED = 32767


def read(path: Path, holes: dict[str, Hole], antenna_offset: float) -> dict[str, Floats]:
    """Every trace as a ray. One that holds only noise, or is clipped, has no amplitude."""
    source_hole, receiver_hole = first_two(path, holes)
    traces = read_traces(path)
    fixed, moving = _distances(_companion(path, ".tlf"), len(traces))
    ends = {"source": source_hole.at(fixed + antenna_offset), "receiver": receiver_hole.at(moving + antenna_offset)}
    amplitude, noise = first_arrivals(traces)
    if np.isnan(amplitude).all():
        raise InputError(f"{path}: no trace has an arrival above the noise.")
    if silent := int(np.isnan(amplitude).sum()):
        warn(
            f"{path.name}: {counted(silent, 'trace')} of {len(traces)} hold only noise or are clipped, and will "
            "not be used."
        )
    rays = {
        f"{end}_{axis}": values for end, points in ends.items() for axis, values in zip(AXES, points.T, strict=True)
    }
    return rays | {"amplitude": amplitude, "std": np.hypot(np.sqrt(2) * noise, _COUPLING_ERROR * amplitude)}


def _companion(path: Path, suffix: str) -> Path:
    found = next((file for file in map(path.with_suffix, (suffix, suffix.upper())) if file.exists()), None)
    if found is None:
        raise InputError(f"{path}: a RAMAC record needs {path.with_suffix(suffix).name} beside it.")
    return found


def read_traces(path: Path) -> Floats:
    """The samples, in counts, as (trace, sample)."""
    header, data = _companion(path, ".rad"), _companion(path, ".rd3")
    found = re.search(r"(?im)^[ \t]*SAMPLES\s*:\s*([0-9]{1,7})\s*$", read_text(header))
    if not found or int(found[1]) < 32:
        raise InputError(f"{header}: found no SAMPLES line with 32 or more samples.")
    content, samples = read_bytes(data), int(found[1])
    if len(content) % (2 * samples):
        raise InputError(f"{data}: {len(content):,} bytes are not whole traces of {samples} samples. Is it cut short?")
    return np.frombuffer(content, "<i2").reshape(-1, samples).astype(float)


def _distances(path: Path, count: int) -> Floats:
    """The fixed transmitter's and the moving receiver's distance along its hole, for each trace."""
    distances = np.full((2, count), np.nan)
    for number, line in enumerate(read_text(path).split("\n"), 1):
        values = np.array(numbers_in(line.partition("#")[0]), dtype=float)
        if not values.size:
            continue
        if values.size != 5 or np.isnan(values).any() or not 0 <= values[0] <= values[1] < count:
            raise InputError(f"{path}, line {number}: expected two trace numbers below {count}, then three positions.")
        first, last = values[:2].astype(int)
        distances[0, first : last + 1] = values[4]
        distances[1, first : last + 1] = np.linspace(values[2], values[3], last - first + 1)
    if np.isnan(distances).any():
        raise InputError(f"{path}: gives no position for trace {np.isnan(distances[0]).argmax()}. Is it cut short?")
    return distances


def first_arrivals(traces: Floats) -> tuple[Floats, Floats]:
    """The peak-to-peak size of the first two cycles of each trace, NaN where there is none; and each one's noise.

    An arrival must stand out, in the antennas' own band, from the rest of its trace. Slow drifts and bursts of
    interference can be as large as a weak arrival, but do not.
    """
    from scipy.signal import butter, sosfiltfilt

    centred = traces - np.median(traces, axis=1, keepdims=True)
    power = (np.abs(np.fft.rfft(centred)) ** 2).sum(axis=0)
    period = max(traces.shape[1] / (np.argmax(power[3:]) + 3), 5)
    banded = sosfiltfilt(butter(2, [1 / period, 4 / period], "bandpass", output="sos"), centred)
    noise = np.maximum(np.median([piece.std(axis=1) for piece in np.array_split(banded, 8, axis=1)], axis=0), 0.5)
    amplitudes = np.full(len(traces), np.nan)
    for index, size in enumerate(np.abs(banded)):
        # A share of the peak marks the onset of a strong arrival at the same phase as that of a weak one.
        onset = int(np.argmax(size > 0.3 * size.max()))
        stands_out = size.max() > _SIGNAL * max(noise[index], float(np.median(noise)))
        if stands_out and onset > period / 2 and np.abs(traces[index]).max() < _CLIPPED:
            amplitudes[index] = np.ptp(centred[index, int(onset - period / 2) : int(onset + 1.5 * period) + 1])
    # A real arrival shows on the next trace too.
    picked = np.pad(np.isfinite(amplitudes), 1)
    return np.where(picked[:-2] | picked[2:], amplitudes, np.nan), noise
