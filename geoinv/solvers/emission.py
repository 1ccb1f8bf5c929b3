"""The reconstructions that nuclear medicine uses every day, for comparison: FBP, MLEM and OSEM."""

from collections.abc import Callable

import numpy as np
import scipy  # which loads scipy.fft on first use

from geoinv.arrays import Floats
from geoinv.checkpoints import Stage
from geoinv.messages import Progress, check_choice, silent, warn
from geoinv.solvers.problem import EmissionProblem
from geoinv.solvers.record import count
from geoinv.solvers.request import Request
from geoinv.solvers.solution import Solution

# Expectation maximization has no penalty, and is regularized by stopping early: more iterations give a sharper but
# noisier image. These defaults are our choice. OSEM's make 24 updates, about as many as MLEM's, in 3 passes.
_MLEM_ITERATIONS = 20
_OSEM_ITERATIONS = 3
_OSEM_SUBSETS = 8

_DEFAULT_FILTER = "hann"  # of the windows in `FILTERS` it damps noise most, at the cost of sharpness
_BUTTERWORTH_ORDER = 5  # a higher order cuts off more sharply, and rings more

# This is far below any real count or activity, yet far above the denormal numbers of single precision.
_TINY = 1e-20

FILTERS: dict[str, Callable[[Floats], Floats]] = {
    "ramp": lambda f: 1.0 * (f <= 1),
    "shepp-logan": lambda f: np.sinc(f / 2) * (f <= 1),
    "hann": lambda f: np.cos(np.pi * f / 2) ** 2 * (f <= 1),
    "butterworth": lambda f: 1 / np.sqrt(1 + f ** (2 * _BUTTERWORTH_ORDER)),
}
"""The windows that multiply FBP's ramp filter, as functions of the frequency over the cutoff frequency."""


def expectation_maximization(
    problem: EmissionProblem,
    iterations: int,
    subsets: int,
    progress: Progress = silent,
    misfits: Floats | None = None,
    start: Floats | None = None,
    after_update: Callable[[Floats], Floats] | None = None,
) -> Floats:
    """Return the activity by MLEM (Shepp and Vardi, 1982), or with several subsets by OSEM (Hudson and Larkin, 1994).

    The views are dealt into `subsets` interleaved groups, and each of the `iterations` passes through all of them.
    A group with the projector A, the counts b and the background s updates the activity x to
    x A'(b / (A x + s)) / A'1.

    If `misfits` is given, it has an entry for each iteration. Each group's weighted misfit, just before its update,
    is added to that entry. The activity begins as `start`, or else uniform. `after_update` may change it after each
    update, as a penalty does.
    """
    counts = np.nan_to_num(problem.counts)
    live_bins = np.isfinite(problem.counts).astype(np.float32)
    n_views = len(counts)
    groups = [np.arange(first, n_views, subsets) for first in range(min(subsets, n_views))]
    sensitivities = [problem.back_project(live_bins[views], views) for views in groups]
    activity = _uniform_start(problem, np.sum(sensitivities, axis=0)) if start is None else start.copy()

    wants_misfits = misfits is not None
    if misfits is None:
        misfits = np.zeros(iterations)
    stage = Stage("emission")
    if stage.saved:
        activity = stage.saved["activity"].copy()
        misfits[:] = stage.saved["misfits"]

    for iteration in range(int(stage.saved.get("done", 0)), iterations):
        progress("Expectation maximization", iteration / iterations)
        for views, sensitivity in zip(groups, sensitivities, strict=True):
            expected = problem.project(activity, views) + problem.background[views]
            if wants_misfits:
                misfits[iteration] += np.nansum(((counts[views] - expected) / problem.relative_errors[views]) ** 2)
            update = problem.back_project(counts[views] / np.maximum(expected, _TINY), views)
            activity *= np.divide(update, sensitivity, out=np.ones_like(update), where=sensitivity > 0)
            if after_update is not None:
                activity = after_update(activity)
            activity[activity < _TINY] = 0  # denormal numbers are slow
        stage.offer(activity=activity.copy(), misfits=misfits.copy(), done=iteration + 1)
    return activity


def _uniform_start(problem: EmissionProblem, sensitivity: Floats) -> Floats:
    """Return an activity that is uniform over the voxels that some bin sees.

    With no background, the first update undoes its level. With one, it takes several, so the level is made to fit.
    """
    is_seen = (sensitivity > 0).astype(np.float32)
    if not problem.background.any():
        return is_seen
    primary_counts = np.nansum(np.maximum(problem.counts - problem.background, 0), dtype=float)
    return is_seen * np.float32(primary_counts / sensitivity.sum(dtype=float))


def mlem(problem: EmissionProblem, request: Request, progress: Progress = silent) -> Solution:
    """Reconstruct by maximum-likelihood expectation maximization, for the request's `iterations`."""
    return _solve_by_em(problem, request.iterations or _MLEM_ITERATIONS, 1, progress)


def osem(problem: EmissionProblem, request: Request, progress: Progress = silent) -> Solution:
    """Reconstruct by ordered-subsets expectation maximization, for the request's `iterations` and `subsets`."""
    n_views = len(problem.counts)
    if request.subsets is not None and request.subsets > n_views:
        warn(f"There are only {n_views} views, so --subsets {request.subsets} makes a subset of each.")
    return _solve_by_em(problem, request.iterations or _OSEM_ITERATIONS, request.subsets or _OSEM_SUBSETS, progress)


def _solve_by_em(problem: EmissionProblem, iterations: int, subsets: int, progress: Progress) -> Solution:
    """Run expectation maximization, and return its solution with the history of the misfit."""
    misfits = np.zeros(iterations)
    # Each pass projects and back-projects all the views once, and the sensitivities take one more product.
    count(products=2 * iterations + 1)
    activity = expectation_maximization(problem, iterations, subsets, progress, misfits)
    solution = _solution(problem, activity, iterations)
    solution.history["misfit"] = np.append(misfits, solution.misfit)
    return solution


def fbp(problem: EmissionProblem, request: Request, progress: Progress = silent) -> Solution:
    """Reconstruct by filtered back projection, slice by slice, from the counts less the background.

    The request's `filter` names one of the `FILTERS`, and its `cutoff` is a share of the Nyquist frequency.
    """
    filter_name = request.filter or _DEFAULT_FILTER
    check_choice("filter", filter_name, FILTERS)
    n_bins = problem.counts.shape[1]
    # Padding to twice the length keeps the FFT's circular convolution from wrapping around.
    padded_size = scipy.fft.next_fast_len(2 * n_bins, real=True)
    frequencies = 2 * scipy.fft.rfftfreq(padded_size)  # in units of the Nyquist frequency
    window = FILTERS[filter_name](frequencies / (request.cutoff or 1))
    response = _ramp_filter(padded_size) * window

    spectra = scipy.fft.rfft(np.nan_to_num(problem.counts - problem.background), padded_size, axis=1)
    filtered = scipy.fft.irfft(spectra * response[:, None], padded_size, axis=1)[:, :n_bins]
    count(products=1)
    return _solution(problem, problem.integrate_over_angle(filtered), 1)


def _ramp_filter(size: int) -> Floats:
    """Return the ramp filter at the frequencies of a real FFT of `size` values.

    It is the transform of the band-limited ramp's impulse response, which is 1/4 at lag 0, -1 / (pi n)^2 at an odd
    lag n, and 0 at an even one. Unlike sampling |f| itself, this gets the image's mean right (Kak and Slaney, 1988).
    """
    lags = np.minimum(np.arange(size), size - np.arange(size))
    off_centre = -(lags % 2) / (np.pi * np.maximum(lags, 1)) ** 2
    impulse_response = np.where(lags == 0, 0.25, off_centre)
    return scipy.fft.rfft(impulse_response).real


def _solution(problem: EmissionProblem, activity: Floats, iterations: int) -> Solution:
    """Return the solution for a reconstructed `activity`.

    These methods have no influence matrix, so the noise estimate is the plain RMS of the weighted residual.
    """
    all_views = np.arange(len(problem.counts))
    predicted = problem.project(activity, all_views) + problem.background
    count(products=1)
    residual = (problem.counts - predicted) / problem.relative_errors
    misfit = float(np.nansum(residual**2, dtype=float))
    return Solution(
        model=activity,
        predicted=predicted,
        beta=None,
        noise=float(np.sqrt(misfit / np.isfinite(problem.relative_errors).sum())),
        misfit=misfit,
        degrees_of_freedom=None,
        converged=True,
        reason="the method ran as asked",
        iterations=iterations,
    )
