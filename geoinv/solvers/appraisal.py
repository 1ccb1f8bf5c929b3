"""How far a model can be trusted: the resolution and the posterior spread of the problem linearized about it.

The penalty is read as a Gaussian prior, whose variance comes from the data. Bounds and lateral constraints
are ignored. B, R and K are as in `linalg.weighted` and `linalg.data_space`.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy  # which loads scipy.fft and scipy.ndimage on first use

from geoinv.arrays import Floats, Integers
from geoinv.messages import Progress
from geoinv.solvers import prior_samples
from geoinv.solvers.linalg import data_space
from geoinv.solvers.linalg.weighted import Weighted
from geoinv.solvers.regularization.tensor_mesh import Regularization
from geoinv.solvers.solution import Appraisal, Solution, SoundingSolution
from geoinv.threads import in_threads, single_threaded_blas, slices

if TYPE_CHECKING:
    from geoinv.solvers.problem import LinearProblem, SoundingProblem

_LEAST_FILTER_FACTOR = 1e-3  # an eigenvector that is fitted less adds nothing that could be seen
_BATCH_VALUES = 8_000_000  # in the models that are held at once: 64 MB
_BATCH_SOUNDINGS = 25  # to a thread; their matrices then stay in the cache
_CACHED_VALUES = 60_000  # in the models that are smoothed at once, which then stay in a core's cache
_CELLS_PER_TASK = 2000  # the columns of the matrix that a thread multiplies at once
_TASKS_PER_BATCH = 8  # a fixed number, so that the order of the sums does not depend on the threads
# A sampled appraisal is rough in any case. These are our own choices, for intervals that cover as the exact ones do.
_AVERAGED_LENGTHS = 5  # the width of the average over cells, in lengths at which a single sample varies
_WIDEST_AVERAGE = 1 / 5  # of the mesh's side
_AVERAGE_OVER_PLANES = (1 / 32, 2)  # its width along the first axis: this share of the planes, but no more than so many
_TINY = 1e-30  # stands in for an average of zero, which is divided by


class _Diagonals(NamedTuple):
    """For each unknown, its resolution and the share of its prior variance that the data remove; and tr H."""

    resolution: Floats
    constraint: Floats
    effective_dof: float


def of_linear(problem: "LinearProblem", solution: Solution, progress: Progress) -> Appraisal:
    """Appraise a model on a mesh: exactly, if the eigenpairs of K are given or cheap, and else from seeded samples."""
    weighted = Weighted(problem)
    penalty = problem.regularization
    assert isinstance(penalty, Regularization) and solution.beta is not None
    prior = penalty.variances()
    eigenpairs = solution.eigenpairs
    if eigenpairs is None and problem.traits.is_factorized:
        eigenpairs = data_space.decompose(data_space.data_kernel(problem, np.float64), weighted.free)
    if eigenpairs is not None:
        resolution, constraint, effective_dof = _exactly(weighted, solution.beta, prior, *eigenpairs, progress)
    else:
        with single_threaded_blas():
            resolution, constraint, effective_dof = _by_samples(weighted, solution.beta, prior, progress)

    by_model = penalty.norm(solution.model - problem.reference) / max(effective_dof, np.finfo(float).tiny)
    variance = _prior_variance(by_model, solution.noise**2 / solution.beta)
    std = weighted.scale * np.sqrt(variance * prior * (1 - constraint))
    return Appraisal(resolution, std, constraint * (weighted.scale > 0), effective_dof, eigenpairs is not None)


def _prior_variance(by_model: Floats | float, by_weight: Floats | float) -> Floats:
    """The greater of the model's penalty for each degree of freedom, and the noise's variance over the weight.

    The two agree at the marginal likelihood's weight (MacKay, 1992). At any other, the lesser understates the error.
    """
    return np.maximum(by_weight, by_model)


def _back_projected(weighted: Weighted, rows: Floats) -> tuple[Floats, Floats]:
    """B' y for each row y of data, and the model R^-1 B' y that follows from it."""
    gradients = weighted.adjoint(rows).astype(weighted.problem.matrix.dtype)
    return gradients, weighted.problem.regularization.smooth(gradients)


def _fill_gradients(weighted: Weighted, rows: Floats, gradients: Floats) -> None:
    """Put B' y into `gradients`, for each row y of data. Leading data that are zero in all rows cost nothing."""
    matrix = weighted.problem.matrix
    if not isinstance(matrix, np.ndarray):
        gradients[:] = weighted.adjoint(rows)
        return
    first = rows.any(axis=0).argmax()
    factors = (rows / weighted.errors)[:, first:].astype(matrix.dtype)

    def fill(cells: slice) -> None:
        scale = weighted.scale[cells].astype(matrix.dtype)
        np.multiply(factors @ matrix[first:, cells], scale, out=gradients[:, cells])

    in_threads(fill, slices(matrix.shape[1], _CELLS_PER_TASK))


def _exactly(
    weighted: Weighted, beta: float, prior: Floats, eigenvalues: Floats, vectors: Floats, progress: Progress
) -> _Diagonals:
    """Sum the diagonals of R^-1 B' (K + beta I)^-1 B, and of that times R^-1, over the eigenvectors of K."""
    kept = eigenvalues > _LEAST_FILTER_FACTOR * min(beta, eigenvalues.max())
    modes = (vectors[:, kept] / np.sqrt(eigenvalues[kept] + beta)).T
    if isinstance(weighted.problem.matrix, np.ndarray):
        # The sums are the same for any rows Y with the same Y'Y. Those of a triangular Y need less of the matrix.
        modes = np.linalg.qr(modes, mode="r")
    penalty = weighted.problem.regularization
    n_cells = weighted.scale.size

    def sums_over(gradients: Floats) -> Floats:
        sums = np.zeros((2, n_cells), gradients.dtype)
        for rows in slices(len(gradients), _CACHED_VALUES // n_cells):
            models = penalty.smooth(gradients[rows])
            sums[0] += np.einsum("ij,ij->j", gradients[rows], models)
            sums[1] += np.einsum("ij,ij->j", models, models)
        return sums

    totals = np.zeros((2, n_cells))
    batch_size = min(max(_BATCH_VALUES // n_cells, 1), len(modes))
    room = np.empty((batch_size, n_cells), weighted.problem.matrix.dtype)  # one for all, since fresh memory is slow
    with single_threaded_blas():
        for batch in slices(len(modes), batch_size):
            progress(prior_samples.STAGE, batch.start / len(modes))
            gradients = room[: batch.stop - batch.start]
            _fill_gradients(weighted, modes[batch], gradients)
            for sums in in_threads(sums_over, np.array_split(gradients, min(_TASKS_PER_BATCH, len(gradients)))):
                totals += sums
    resolution, removed_variance = totals
    effective_dof = float(np.sum(eigenvalues / (eigenvalues + beta)))
    return _Diagonals(resolution, np.clip(removed_variance / prior, 0, 1), effective_dof)


def _by_samples(weighted: Weighted, beta: float, prior: Floats, progress: Progress) -> _Diagonals:
    """Invert the noisy data of models drawn from the prior, and compare what is found with what is missed.

    Few samples will do, because both vary slowly from cell to cell and are averaged over neighbours.
    """
    penalty = weighted.problem.regularization
    truths, multipliers = prior_samples.simulate(weighted, beta, progress)
    gradients, found = _back_projected(weighted, multipliers)

    is_free = weighted.scale > 0
    resolution = np.mean(gradients * found, axis=0, dtype=float)
    explained = np.mean(found**2, axis=0) / prior
    missed = np.mean((truths - found) ** 2, axis=0) / prior
    # The last field averages to the share of free cells nearby, which undoes the dilution by air.
    fields = np.array([resolution, explained, missed, is_free], float)
    del truths, gradients, explained, missed  # to make room
    fields *= is_free
    mean_resolution, explained, missed, free_share = _averaged(fields, found, penalty.shape)
    return _Diagonals(mean_resolution / free_share * is_free, explained / (explained + missed), float(resolution.sum()))


def _averaged(fields: Floats, samples: Floats, shape: tuple[int, ...]) -> Floats:
    """Average each row of cell values over its neighbours, in place: within each plane, and then across planes."""
    sizes = [1, 1, *(size for size in shape if size > 1)][-3:]  # a section or a column is a single plane
    fields = fields.reshape(len(fields), *sizes)
    samples = samples.reshape(len(samples), *sizes)
    for plane in range(sizes[0]):
        fields[:, plane] = _averaged_in_plane(fields[:, plane], samples[:, plane])
    share, most = _AVERAGE_OVER_PLANES
    for field in fields:
        field[:] = np.maximum(scipy.ndimage.gaussian_filter1d(field, min(share * sizes[0], most), axis=0), _TINY)
    return fields.reshape(len(fields), -1)


def _averaged_in_plane(fields: Floats, samples: Floats) -> Floats:
    """Smooth maps by a Gaussian over several of the lengths at which the samples vary; for gravity, more with depth."""
    modes = scipy.fft.dctn(fields, axes=(1, 2))
    for axis in (1, 2):
        size = fields.shape[axis]
        roughness = np.sum(np.diff(samples, axis=axis) ** 2, dtype=float)
        length = math.sqrt(np.sum(samples**2, dtype=float) / (roughness or 1))  # in cells
        width = min(_AVERAGED_LENGTHS * length / math.sqrt(len(samples)), _WIDEST_AVERAGE * size)
        response = np.exp(-0.5 * (np.pi * width * np.arange(size) / size) ** 2)
        modes *= response[:, None] if axis == 1 else response
    return scipy.fft.idctn(modes, axes=(1, 2))


def of_soundings(problem: "SoundingProblem", solution: SoundingSolution) -> Appraisal:
    """Appraise each sounding exactly, without its outliers. Pooled soundings share the variance of their prior."""
    everyone = np.arange(len(problem.data))
    with single_threaded_blas():
        parts = slices(everyone.size, _BATCH_SOUNDINGS)
        batches = in_threads(lambda part: _of_batch(problem, solution, everyone[part]), parts)
    resolution = np.concatenate([resolution for resolution, _ in batches])
    posterior = np.concatenate([posterior for _, posterior in batches])

    departures = solution.model - problem.reference
    norms = np.sum(departures @ problem.penalty * departures, axis=1)
    effective_dofs = resolution.sum(axis=1)
    by_model = np.full_like(norms, norms.sum() / effective_dofs.sum()) if problem.pooled else norms / effective_dofs
    variances = _prior_variance(by_model, solution.noises**2 / solution.betas)
    prior = problem.covariance.diagonal()
    std = np.sqrt(variances[:, None] * posterior)
    return Appraisal(resolution, std, 1 - posterior / prior, float(effective_dofs.sum()), is_exact=True)


def _of_batch(problem: "SoundingProblem", solution: SoundingSolution, which: Integers) -> tuple[Floats, Floats]:
    """The diagonals of the resolution matrix, and of the posterior covariance for a prior of unit variance."""
    weights = problem.weights[which] * ~solution.outliers[which]
    jacobians = problem.evaluate(solution.model[which], which)[1] * weights[:, :, None]
    normal = jacobians.transpose(0, 2, 1) @ jacobians / solution.betas[which, None, None]
    covariances = np.linalg.inv(normal + problem.penalty)
    return np.sum(covariances * normal, axis=2), covariances.diagonal(axis1=1, axis2=2)
