"""The record that every solver returns, as variables and attributes of a result."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from geoinv.data.result import HISTOGRAM_EDGES, Products

if TYPE_CHECKING:
    from geoinv.solvers.solution import Appraisal, Solution

_MISFIT = "sum of squared weighted residuals"
_PENALTY = "regularization penalty"
_HISTORY = {"misfit": _MISFIT, "model_norm": _PENALTY, "beta": "regularization weight"}


def add_record(products: Products, solution: "Solution", noise_unit: str) -> None:
    """Add the search for the weight, the history, the residuals' histogram and the figures of the fit."""
    products.variables |= _curves(solution, noise_unit) | _history(solution, noise_unit)
    if solution.deviations.size:
        counts = np.histogram(np.clip(solution.deviations, *HISTOGRAM_EDGES[[0, -1]]), HISTOGRAM_EDGES)[0]
        meaning = "residuals in quarters of a standard deviation of the noise, from -6 to 6"
        products.variables["residual_histogram"] = _variable(("deviation",), counts.astype(float), "1", meaning)
    products.attrs |= _figures(solution) | {"noise_unit": noise_unit}


def _figures(solution: "Solution") -> dict[str, Any]:
    return {
        "method": solution.method,
        "beta": solution.beta,
        "noise": solution.noise,
        "n_fitted": solution.n_fitted,
        "n_outliers": int(solution.outliers.sum()),
        "degrees_of_freedom": solution.degrees_of_freedom,
        "appraisal": _appraisal_in_words(solution.appraisal),
        "converged": int(solution.converged),
        "reason": solution.reason,
        "misfit": solution.misfit,
        "model_norm": solution.model_norm,
        "error_bound": solution.error_bound,
        **vars(solution.counts),
        "iterations": solution.iterations,
    }


def _variable(dims: tuple[str, ...], values: np.ndarray, units: str, long_name: str) -> xr.Variable:
    """A variable along the last of these dimensions. Soundings that were solved apart have a row each in 'search'."""
    return xr.Variable(dims[-values.ndim :], values, {"units": units, "long_name": long_name}, fastpath=True)


def _appraisal_in_words(appraisal: "Appraisal | None") -> str | None:
    if appraisal is None:
        return None
    how = "exact" if appraisal.is_exact else "from seeded random samples"
    return how if appraisal.is_own else f"{how}, for the default method's smooth model"


def _curves(solution: "Solution", unit: str) -> dict[str, xr.Variable]:
    labels = {
        "beta": ("1", "regularization weight tried"),
        "gcv": (f"({unit})2", "guarded GCV score"),
        "noise": (unit, "noise estimate"),
        "misfit": (f"({unit})2", _MISFIT),
        "model_norm": ("1", _PENALTY),
    }
    return {
        f"curve_{name}": _variable(("search", "trial"), values, *labels[name])
        for name, values in solution.curve.items()
    }


def _history(solution: "Solution", unit: str) -> dict[str, xr.Variable]:
    variables = {}
    for name, values in solution.history.items():
        units = f"({unit})2" if name == "misfit" else "1"
        meaning = _HISTORY.get(name, name.replace("_", " "))
        variables[f"history_{name}"] = _variable(("search", "step"), values, units, f"{meaning}, at each step")
    return variables
