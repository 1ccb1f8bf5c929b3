"""What bounds and the norms 'compact' and 'blocky' add to the time and the memory of a free, smooth model.

The coefficients are rough figures for two cores, from scripts/benchmarks/bounds.py. M is the number of cells.
"""

import math

from geoinv.forms import Form
from geoinv.physics.plan import Outline, Route
from geoinv.solvers.linear import costs

# Each is a number of free, smooth inversions.
_BOUNDS = 1.2
_ROUNDS_OF_LANCZOS = 1.5  # the four rounds of reweighting repeat neither the operator, the screening nor the appraisal
_ROUNDS_OF_DECOMPOSITION = 3.0
_ROUNDS_OF_OTHER_FORMS = 4.0

_BLOCKY_STEPS = 100  # of Lanczos, in all four rounds
_BLOCKY_SOLVE_SECONDS = 1.6e-7  # times M, for each vector in each step
_MULTIGRID_BYTES = 500  # times M
_FACTOR_BYTES = 1200  # times M

_ADMM_CELL_BYTES = 100  # times M, for the bounds and the iterates
_USUAL_DIRECTIONS = 40  # in ADMM's search; the room for any more is not touched
_DIRECTION_BYTES = 12  # times M and the data, for each direction: two vectors of 4 bytes, and half again to copy them
_HELD_EIGENVECTOR_BYTES = 8  # times the squared number of data: those of the free model stay, for its appraisal


def with_surcharges(route: Route, outline: Outline | None, is_bounded: bool, norm: str) -> Route:
    """The route with the time and the memory that it takes for a model with these settings."""
    inversions = 1 + (_BOUNDS if is_bounded else 0) + (0 if norm == "smooth" else _rounds(route))
    seconds = inversions * route.seconds
    memory = route.memory
    if outline is None:
        return route._replace(seconds=seconds)

    cells = math.prod(outline.shape)
    if is_bounded:
        directions = min(costs.bounded_directions(cells), _USUAL_DIRECTIONS)
        memory += _ADMM_CELL_BYTES * cells + _DIRECTION_BYTES * directions * (cells + outline.n_data)
    if route.traits.is_factorized and (is_bounded or norm != "smooth"):
        memory += _HELD_EIGENVECTOR_BYTES * outline.n_data**2
    if norm == "blocky":
        seconds += _BLOCKY_SOLVE_SECONDS * _BLOCKY_STEPS * costs.lanczos_vectors(outline.n_data) * cells
        cell_bytes = _FACTOR_BYTES if costs.is_worth_factorizing(outline.shape) else _MULTIGRID_BYTES
        memory += (2 if is_bounded else 1) * cell_bytes * cells  # ADMM inverts a shifted penalty too
    return route._replace(seconds=seconds, memory=memory)


def _rounds(route: Route) -> float:
    if route.traits.form is not Form.LINEAR:
        return _ROUNDS_OF_OTHER_FORMS
    return _ROUNDS_OF_DECOMPOSITION if route.traits.is_factorized else _ROUNDS_OF_LANCZOS
