"""Stored files of format 1 open whole. The files in `format1` are never written again."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import geoinv

FILES = Path(__file__).parent / "format1"
KINDS = ("gravity", "crosshole", "spect", "mt", "fdem")


@pytest.mark.parametrize("content", ["survey", "result"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_variable_and_attribute_is_kept(run, kind, content):
    path = FILES / f"{kind}-{content}.nc"
    stored, plain = geoinv.load(path), xr.load_dataset(path, decode_timedelta=False)
    assert plain.attrs["geoinv_format"] == 1 and type(stored).__name__.lower() == content
    for name in plain.variables:
        xr.testing.assert_identical(stored[name], plain[name])
    for name in plain.attrs.keys() - {"geoinv_format"}:
        np.testing.assert_array_equal(stored.dataset.attrs[name], plain.attrs[name])
    assert kind in run("info", path).stdout.lower()
    run("export", path, "-o", "table.csv")


@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_result_can_be_drawn_and_run_again(kind):
    result = geoinv.load(FILES / f"{kind}-result.nc")
    xr.testing.assert_equal(result.survey.dataset, geoinv.load(FILES / f"{kind}-survey.nc").dataset)
    assert result.plot().axes
    assert geoinv.invert(result).noise == pytest.approx(result.noise, rel=0.5)
