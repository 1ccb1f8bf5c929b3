"""One FDEM sounding by SimPEG, EMagPy and empymod: HCP and VCP coils at three spacings, 1 m above 30 layers."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

SPACINGS = np.array([1.48, 2.82, 4.49])  # m
FREQUENCY = 1e4  # Hz
HEIGHT = 1.0  # m
COILS = [f"{kind}{spacing}f{FREQUENCY:.0f}h{HEIGHT:.0f}" for kind in ("HCP", "VCP") for spacing in SPACINGS]
DEPTHS = np.cumsum(np.linspace(0.1, 0.4, 29))  # m, of the boundaries
TOPS = np.r_[0, DEPTHS]
TRUE = np.select([TOPS < 1, TOPS < 3], [0.02, 0.1], 0.01)  # S/m
NOISE = 0.02  # of the quadrature part, on both parts


def observed(soundings: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """The data in ppm, as (sounding, in-phase or quadrature, coil); and the standard deviation of one sounding's."""
    clean = _by_part(_simpeg_simulation().dpred(np.log(TRUE)))
    std = np.tile(NOISE * clean[1], (2, 1))
    draws = np.random.default_rng(0).standard_normal((soundings, clean.size))
    return clean + std * np.array([_by_part(draw) for draw in draws]), std


def _by_part(data: np.ndarray) -> np.ndarray:
    """From SimPEG's order, which is (orientation, part, spacing), to (part, coil)."""
    return data.reshape(2, 2, -1).swapaxes(0, 1).reshape(2, -1)


def _as_simpeg_has_them(data: np.ndarray) -> np.ndarray:
    return _by_part(data).ravel()  # the same swap of axes undoes itself


def _simpeg_simulation() -> Any:
    from simpeg import maps
    from simpeg.electromagnetics import frequency_domain

    places = np.column_stack([SPACINGS, 0 * SPACINGS, np.full(SPACINGS.size, HEIGHT)])
    sources = []
    for axis in "zy":
        receivers = [
            frequency_domain.receivers.PointMagneticFieldSecondary(
                places, orientation=axis, data_type="ppm", component=part
            )
            for part in ("real", "imag")
        ]
        sources.append(
            frequency_domain.sources.MagDipole(
                receivers, frequency=FREQUENCY, location=[0, 0, HEIGHT], orientation=axis
            )
        )
    return frequency_domain.Simulation1DLayered(
        survey=frequency_domain.Survey(sources), thicknesses=np.diff(TOPS), sigmaMap=maps.ExpMap(nP=TRUE.size)
    )


def simpeg_smooth(sounding: np.ndarray, std: np.ndarray) -> np.ndarray:
    """The conductivity of each layer (S/m), cooled until it fits the stated noise."""
    from discretize import TensorMesh
    from simpeg import data, data_misfit, directives, inverse_problem, inversion, optimization, regularization

    simulation = _simpeg_simulation()
    start = np.full(TRUE.size, np.log(0.02))
    measured = data.Data(
        simulation.survey, dobs=_as_simpeg_has_them(sounding), standard_deviation=_as_simpeg_has_them(std)
    )
    layers = TensorMesh([np.ones(TRUE.size)])
    penalty = regularization.WeightedLeastSquares(layers, alpha_s=1e-2, alpha_x=1, reference_model=start)
    optimizer = optimization.InexactGaussNewton(maxIter=20, cg_maxiter=20, cg_rtol=1e-3)
    steps = [
        directives.BetaEstimate_ByEig(beta0_ratio=1, random_seed=0),
        directives.BetaSchedule(coolingFactor=3, coolingRate=1),
        directives.TargetMisfit(),
    ]
    problem = inverse_problem.BaseInvProblem(data_misfit.L2DataMisfit(measured, simulation), penalty, optimizer)
    return np.exp(inversion.BaseInversion(problem, steps).run(start))


def emagpy_inversion() -> Callable[[], np.ndarray]:
    """A function that inverts EMagPy's own quadrature data of the model, at a weight tuned against the truth."""
    from emagpy import Problem

    problem = Problem()
    problem.setModels([DEPTHS[None]], [1e3 * TRUE[None]])
    np.random.seed(0)  # noqa: NPY002  EMagPy draws its noise from NumPy's global generator
    problem.forward(forwardModel="FSlin", coils=COILS, noise=NOISE)
    problem.setInit(depths0=list(DEPTHS), conds0=[20.0] * TRUE.size)

    def invert() -> np.ndarray:
        problem.invert(forwardModel="FSlin", method="Gauss-Newton", alpha=0.0007, options={"maxiter": 15})
        return problem.models[0][0] / 1e3

    return invert


def empymod_forward() -> list[np.ndarray]:
    """The secondary fields of the HCP and the VCP coils, by empymod's shortest filter."""
    import empymod

    no_permittivity = np.zeros(TRUE.size + 1)
    settings = {
        "src": [0, 0, -HEIGHT],
        "rec": [SPACINGS, 0 * SPACINGS, -HEIGHT],
        "freqtime": FREQUENCY,
        "depth": TOPS,
        "res": np.r_[2e14, 1 / TRUE],
        "epermH": no_permittivity,
        "epermV": no_permittivity,
        "xdirect": None,
        "htarg": {"dlf": "key_51_2012"},
        "verb": 0,
    }
    return [empymod.dipole(ab=pair, **settings) for pair in (66, 55)]


def write_data(path: Path) -> None:
    """One sounding in EMagPy's layout, which has parts per thousand."""
    header = ",".join(["x", "y", *(coil + part for part in ("_inph", "_quad") for coil in COILS)])
    np.savetxt(path, [np.r_[0, 0, observed()[0].ravel() / 1e3]], "%.9g", ",", header=header, comments="")


def main(source: str, target: str) -> None:
    sounding = 1e3 * np.loadtxt(source, delimiter=",", skiprows=1)[2:].reshape(2, -1)
    np.savetxt(target, np.column_stack([TOPS, simpeg_smooth(sounding, np.tile(NOISE * sounding[1], (2, 1)))]))


if __name__ == "__main__":
    main(*sys.argv[1:])
