"""3-D gravity by SimPEG and Harmonica: 1,600 scattered stations over 48 x 48 x 24 cells of 25 m, with two blocks."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

EDGES = 25.0 * np.arange(49), 25.0 * np.arange(49), 25.0 * np.arange(-24, 1)
# Each block is (west, east, south, north, bottom, top) in m, and its contrast in kg/m3.
BLOCKS = [((250.0, 500.0, 350.0, 650.0, -250.0, -100.0), 400.0), ((700.0, 950.0, 600.0, 850.0, -350.0, -150.0), -300.0)]
STATIONS = 1600


def observed() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The stations, their gravity (mGal, positive down) and its standard deviation, which is 3 % of the peak."""
    from choclo.prism import gravity_u

    rng = np.random.default_rng(0)
    stations = np.column_stack([rng.uniform(0, 1200, (STATIONS, 2)), np.full(STATIONS, 5.0)])
    upward = 1e5 * np.array([sum(gravity_u(*at, *box, contrast) for box, contrast in BLOCKS) for at in stations])
    std = np.full(STATIONS, 0.03 * np.abs(upward).max())
    return stations, -(upward + std * rng.standard_normal(STATIONS)), std


def true_model() -> np.ndarray:
    """The contrast in kg/m3, as (upward, northing, easting)."""
    x, y, z = ((edges[1:] + edges[:-1]) / 2 for edges in EDGES)
    model = np.zeros((z.size, y.size, x.size))
    for (west, east, south, north, bottom, top), contrast in BLOCKS:
        model[np.ix_((bottom < z) & (z < top), (south < y) & (y < north), (west < x) & (x < east))] = contrast
    return model


def simpeg_mesh() -> Any:
    from discretize import TensorMesh

    return TensorMesh([np.diff(edges) for edges in EDGES], origin=[edges[0] for edges in EDGES])


def simpeg_simulation(stations: np.ndarray) -> Any:
    """The forward problem, with its matrix built and held in memory."""
    from simpeg import maps
    from simpeg.potential_fields import gravity

    mesh = simpeg_mesh()
    survey = gravity.Survey(gravity.SourceField([gravity.Point(stations, components="gz")]))
    simulation = gravity.Simulation3DIntegral(
        mesh, survey=survey, rhoMap=maps.IdentityMap(mesh), engine="choclo", store_sensitivities="ram"
    )
    _ = simulation.G
    return simulation


def simpeg_smooth(stations: np.ndarray, gravity: np.ndarray, std: np.ndarray) -> np.ndarray:
    """A smooth model in kg/m3, with sensitivity weights, cooled until it fits the stated noise."""
    from simpeg import directives, optimization, regularization

    simulation = simpeg_simulation(stations)
    penalty = regularization.WeightedLeastSquares(simulation.mesh, reference_model=np.zeros(simulation.mesh.n_cells))
    optimizer = optimization.InexactGaussNewton(maxIter=30, maxIterLS=20, cg_maxiter=10, cg_rtol=1e-3)
    steps = [
        directives.UpdateSensitivityWeights(every_iteration=False),
        directives.BetaEstimate_ByEig(beta0_ratio=1, random_seed=0),
        directives.BetaSchedule(coolingFactor=2, coolingRate=1),
        directives.UpdatePreconditioner(),
        directives.TargetMisfit(chifact=1),
    ]
    return _simpeg_model(simulation, gravity, std, penalty, optimizer, steps)


def simpeg_sparse(
    stations: np.ndarray, gravity: np.ndarray, std: np.ndarray, norms: list[int], bounds: tuple[float, float]
) -> np.ndarray:
    """A model in kg/m3 between the bounds, by IRLS with these norms of its size and its three gradients."""
    from simpeg import directives, optimization, regularization

    simulation = simpeg_simulation(stations)
    penalty = regularization.Sparse(simulation.mesh, norms=norms, reference_model=np.zeros(simulation.mesh.n_cells))
    low, high = np.array(bounds) / 1e3
    optimizer = optimization.ProjectedGNCG(maxIter=40, lower=low, upper=high, cg_maxiter=10, cg_rtol=1e-3)
    steps = [
        directives.UpdateSensitivityWeights(every_iteration=False),
        directives.UpdateIRLS(f_min_change=1e-4, max_irls_iterations=30),
        directives.BetaEstimate_ByEig(beta0_ratio=1, random_seed=0),
        directives.UpdatePreconditioner(),
    ]
    return _simpeg_model(simulation, gravity, std, penalty, optimizer, steps)


def _simpeg_model(
    simulation: Any, gravity: np.ndarray, std: np.ndarray, penalty: Any, optimizer: Any, steps: list[Any]
) -> np.ndarray:
    """SimPEG's gravity is positive up, and its density is in g/cm3."""
    from simpeg import data, data_misfit, inverse_problem, inversion

    misfit = data_misfit.L2DataMisfit(data.Data(simulation.survey, dobs=-gravity, standard_deviation=std), simulation)
    problem = inverse_problem.BaseInvProblem(misfit, penalty, optimizer)
    return 1e3 * inversion.BaseInversion(problem, steps).run(np.full(simulation.mesh.n_cells, 1e-6))


def harmonica_forward(stations: np.ndarray, model: np.ndarray) -> np.ndarray:
    """The gravity (mGal, positive down) of a model laid out as `true_model` is, prism by prism on all cores."""
    import harmonica

    bottom, south, west = (each.ravel() for each in np.meshgrid(*(edges[:-1] for edges in EDGES[::-1]), indexing="ij"))
    prisms = np.column_stack([west, west + 25, south, south + 25, bottom, bottom + 25])
    return harmonica.prism_gravity(tuple(stations.T), prisms, model.ravel(), field="g_z", disable_checks=True)


def write_data(path: Path) -> None:
    header = "easting,northing,upward,gravity,std"
    np.savetxt(path, np.column_stack(observed()), "%.9g", ",", header=header, comments="")


def main(source: str, target: str) -> None:
    table = np.loadtxt(source, delimiter=",", skiprows=1)
    simpeg_mesh().write_model_UBC(target, simpeg_smooth(table[:, :3], table[:, 3], table[:, 4]) / 1e3)


if __name__ == "__main__":
    main(*sys.argv[1:])
