"""The two-block gravity job with a compact norm, beside SimPEG's sparse inversion with the true noise."""

import time

import numpy as np
from gravity import two_blocks
from timing import peer_job, quietly

import geoinv

BOUNDS = (-300, 400)


def simpeg_sparse(stations, upward_gravity, std, norms):
    from discretize import TensorMesh
    from simpeg import data, data_misfit, directives, inverse_problem, inversion, maps, optimization, regularization
    from simpeg.potential_fields import gravity

    mesh = TensorMesh([[(25.0, 48)], [(25.0, 48)], [(25.0, 24)]], origin=(0, 0, -600))
    survey = gravity.Survey(gravity.SourceField([gravity.Point(stations, components="gz")]))
    simulation = gravity.Simulation3DIntegral(mesh, survey=survey, rhoMap=maps.IdentityMap(mesh), engine="choclo")
    misfit = data_misfit.L2DataMisfit(data.Data(survey, dobs=upward_gravity, standard_deviation=std), simulation)
    penalty = regularization.Sparse(mesh, norms=norms, reference_model=np.zeros(mesh.n_cells))
    low, high = np.array(BOUNDS) / 1e3
    optimizer = optimization.ProjectedGNCG(maxIter=40, lower=low, upper=high, cg_maxiter=10, cg_rtol=1e-3)
    steps = [
        directives.UpdateSensitivityWeights(every_iteration=False),
        directives.UpdateIRLS(f_min_change=1e-4, max_irls_iterations=30),
        directives.BetaEstimate_ByEig(beta0_ratio=1, random_seed=0),
        directives.UpdatePreconditioner(),
    ]
    problem = inverse_problem.BaseInvProblem(misfit, penalty, optimizer)
    return 1e3 * inversion.BaseInversion(problem, steps).run(np.full(mesh.n_cells, 1e-6))


def main() -> None:
    job = peer_job("gravity_simpeg")
    stations, upward_gravity, std = job.problem()
    survey, mesh, true = two_blocks(job)
    runs = {
        "geoinv": lambda: geoinv.invert(survey, mesh=mesh, bounds=BOUNDS, norm="compact").model.values.ravel(),
        "SimPEG, norms 0 2 2 2": lambda: simpeg_sparse(stations, upward_gravity, std, [0, 2, 2, 2]),
        "SimPEG, norms 0 1 1 1": lambda: simpeg_sparse(stations, upward_gravity, std, [0, 1, 1, 1]),
    }
    for name, run in runs.items():
        start, model = time.perf_counter(), quietly(run)
        error = np.linalg.norm(model - true.ravel()) / np.linalg.norm(true)
        correlation, seconds = np.corrcoef(model, true.ravel())[0, 1], time.perf_counter() - start
        print(f"{name}: relative error {error:.3f}, correlation {correlation:.3f}, {seconds:.0f} s", flush=True)


if __name__ == "__main__":
    main()
