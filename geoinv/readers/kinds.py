"""Which kind of survey a field file seems to hold, for the command that imports it."""

import re
from pathlib import Path

from geoinv.data.netcdf import is_netcdf
from geoinv.messages import InputError, hold_warnings
from geoinv.readers.layout import read_layout
from geoinv.readers.workbook import is_zip

_START = 20_000  # bytes
# In order: the later signs are words that the earlier formats use too.
_SIGNS = {
    "spect": r"^.{128}DICM|^\x93NUMPY|interfile\s*:=|\bbin\W+counts?\b",
    "mt": r">\s*HEAD\b|<EM_TF|\n\s*[ZR](XY|YX)\b|\b(period|freq)[^\n]*\b(rho|phase)",
    "fdem": r"^EM38MK2|\bcond\.?[1-6]|\b(HCP|VCP|PRP)[0-9H]|\b(Q_|EC)[0-9]+Hz",
    "crosshole": r"traveltime|\bsource[_ ](e|x|d)|\btx[_ ]?[xzd]|\bsx\W+s[yz]\b|#\s*s\s+g\s+t|\bSAMPLES\s*:",
    "gravity": r"^DS(AA|BB|RB)|end_of_head|grav|bouguer|[mu]gal|\b(gz|cba|faa)\b|free.?air",
}
_SUFFIXES = {".grv": "gravity", ".obs": "gravity", ".rd3": "crosshole", ".tlf": "crosshole"}


def import_command(path: Path) -> str:
    """The command that makes a survey of this file, with a word on the kind where the file does not show it."""
    kind = _guess(path)
    command = f'geoinv import {kind or "KIND"} "{path}" -o survey.nc'
    return command if kind else f"{command}, where KIND is gravity, crosshole, spect, mt or fdem."


def _guess(path: Path) -> str | None:
    if is_netcdf(path):
        return "gravity"
    with path.open("rb") as stream:
        start = stream.read(_START).decode("latin-1")
    if is_zip(path):
        try:
            with hold_warnings():
                start = " ".join(read_layout(path).header)
        except InputError:
            return None
    texts = start, start.replace("\0", "")  # the second is for UTF-16
    found = (kind for kind, sign in _SIGNS.items() if any(re.search(sign, text, re.I | re.S) for text in texts))
    return next(found, _SUFFIXES.get(path.suffix.lower()))
