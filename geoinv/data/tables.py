"""Surveys and models as flat tables, under the column names that the readers know."""

import pandas as pd
import xarray as xr

from geoinv.data.mesh import AXES
from geoinv.data.result import Result
from geoinv.data.survey import Survey


def model_table(model: xr.DataArray) -> pd.DataFrame:
    """One row for each cell that is not air, at its centre."""
    table = model.to_dataframe().reset_index().rename(columns=AXES)
    return table[[*AXES.values(), model.name]].dropna()


def data_table(stored: Survey | Result) -> pd.DataFrame:
    """One row for each datum; a result adds the predicted data and the residual."""
    survey = stored.survey if isinstance(stored, Result) else stored
    names = [name for name in (*survey.schema.variables, "predicted", "residual") if name in stored]
    table = stored.dataset[names].to_dataframe(survey.observed.dims).reset_index()
    index = [dim for dim in survey.observed.dims if survey.observed.ndim > 1 and dim not in names]
    return table[index + names]
