"""The results that a release stored are run again to the models that they hold."""

from pathlib import Path

import numpy as np
import pytest

import geoinv

FILES = sorted((Path(__file__).parents[1] / "promises").glob("format*/*-result.nc"))


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_the_model_and_the_noise_come_out_as_they_were_stored(path):
    stored = geoinv.load(path)
    # The stored MT model has too few layers to fit its curves, so the default now takes a larger weight than GCV's.
    again = geoinv.invert(stored, rule="gcv" if stored.kind == "mt" else None)
    # SPECT's search within its bounds is in single precision, and ends a step sooner or later on another processor.
    rounding = 5e-3 if stored.kind == "spect" else 1e-5
    np.testing.assert_allclose(again.model, stored.model, rtol=0, atol=rounding * float(abs(stored.model).max()))
    assert again.noise == pytest.approx(stored.noise, rel=rounding)
