"""The attenuation and the blur with which `forward` projects a SPECT model."""

import os
from collections.abc import Mapping
from typing import Any

from geoinv.api.inputs import ModelLike, as_stored, loaded
from geoinv.data.netcdf import is_foreign
from geoinv.data.result import Result
from geoinv.data.survey import Survey
from geoinv.messages import InputError


def all_settings(survey: Survey, model: ModelLike, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `given` settings with their files read, and for the rest those that a result was made with."""
    if survey.kind != "spect":
        return {}
    if "blur" in given and "collimator" in given:
        raise InputError("--collimator leaves nothing for --blur to set. Give one of them.")
    source = as_stored(model) if isinstance(model, str | os.PathLike) and not is_foreign(model) else model
    inherited: dict[str, Any] = {}
    if isinstance(source, Result):
        if "attenuation_map" in source:
            inherited["attenuation"] = source["attenuation_map"].values
        if "blur" not in given and "collimator" not in given:  # either one displaces both
            inherited |= {name: source.settings[name] for name in ("blur", "collimator") if source.settings.get(name)}
    return loaded(inherited | dict(given), survey)
