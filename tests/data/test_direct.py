"""The short cut to a dataset gives what xarray's constructors give."""

import numpy as np
import pytest
import xarray as xr

import geoinv
from geoinv.data import direct


def parts():
    variables = {
        "values": xr.Variable(("depth", "part"), np.arange(6.0).reshape(3, 2), {"units": "m"}),
        "part": xr.Variable("part", np.array(["size", "phase"]), {"units": "1"}),
    }
    labels = {"depth": xr.Variable("depth", [1.0, 2, 4], {"units": "m"}), "top": xr.Variable("depth", [0.0, 1.5, 3])}
    return variables, labels, {"title": "a test"}


def test_a_dataset_is_that_of_the_constructor():
    made, expected = direct.dataset(*parts(), indexes={}), xr.Dataset(*parts())
    xr.testing.assert_identical(made, expected)
    assert made["part"].dtype == expected["part"].dtype
    assert made["values"].sel(depth=4, part="phase") == 5


def test_sizes_must_agree():
    variables, labels, attrs = parts()
    with pytest.raises(ValueError, match="depth"):
        direct.dataset(variables | {"short": xr.Variable("depth", [1.0])}, labels, attrs, indexes={})


def test_a_result_shares_no_attributes_with_its_survey():
    frequency = np.logspace(2, -2, 12)
    size = np.sqrt(frequency)[None, :, None] * [np.nan, 0.01, np.nan, np.nan]
    survey = geoinv.Survey.from_arrays("mt", frequency=frequency, impedance_real=size, impedance_imag=size)
    result = geoinv.invert(survey)
    xr.testing.assert_identical(result.dataset, xr.Dataset(result.dataset.data_vars, attrs=result.dataset.attrs))
    for name in ("frequency", "impedance_real"):
        result[name].attrs["units"] = "changed"
        assert survey[name].units != "changed"
