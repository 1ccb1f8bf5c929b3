"""One MT sounding by pyGIMLi and SimPEG: 40 periods over 60 layers, with noise of 5 % and 0.025 rad."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

PERIODS = np.logspace(-3, 3, 40)  # s
THICKNESS = np.logspace(1, 4.2, 59)  # m, from the top down
TOPS = np.r_[0, np.cumsum(THICKNESS)]
TRUE = np.select([TOPS < 500, TOPS < 2500, TOPS < 20000], [100.0, 10.0, 1000.0], 30.0)  # ohm m


def observed(seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Apparent resistivities (ohm m) followed by phases (rad), and their standard deviations. Wait's recursion."""
    induction = 2j * np.pi / PERIODS * 4e-7 * np.pi
    impedance = np.sqrt(induction * TRUE[-1])
    for resistivity, thickness in zip(TRUE[-2::-1], THICKNESS[::-1], strict=True):
        intrinsic = np.sqrt(induction * resistivity)
        tanh = np.tanh(np.sqrt(induction / resistivity) * thickness)
        impedance = intrinsic * (impedance + intrinsic * tanh) / (intrinsic + impedance * tanh)
    apparent = np.abs(impedance) ** 2 / np.abs(induction)
    std = np.r_[0.05 * apparent, np.full(PERIODS.size, 0.025)]
    return np.r_[apparent, np.angle(impedance)] + std * np.random.default_rng(seed).standard_normal(std.size), std


def pygimli_smooth(data: np.ndarray, std: np.ndarray) -> np.ndarray:
    """The resistivity of each layer, with a weight that starts at 100 and is halved at each step."""
    import pygimli
    from pygimli.physics.em import MT1dSmoothModelling

    inversion = pygimli.Inversion(fop=MT1dSmoothModelling(T=PERIODS, thk=THICKNESS, verbose=False), verbose=False)
    # The transforms keep their names, since the one that joins them does not keep them alive.
    joined, logarithm, identity = pygimli.trans.TransCumulative(), pygimli.trans.TransLog(), pygimli.trans.Trans()
    joined.add(logarithm, PERIODS.size)
    joined.add(identity, PERIODS.size)
    inversion.dataTrans = joined
    inversion.modelTrans = pygimli.trans.TransLog()
    start = np.full(TRUE.size, np.median(data[: PERIODS.size]))
    return np.array(inversion.run(data, std / data, lam=100, lambdaFactor=0.5, startModel=start))


def simpeg_forward_and_jacobian() -> Callable[[], Any]:
    """A function that computes both, for a new model at each call so that SimPEG's cache cannot serve."""
    from simpeg import maps
    from simpeg.electromagnetics import natural_source

    parts = ("apparent_resistivity", "phase")
    receivers = [natural_source.receivers.Impedance([[]], orientation="xy", component=part) for part in parts]
    sources = [natural_source.sources.Planewave(receivers, frequency=1 / period) for period in PERIODS]
    simulation = natural_source.Simulation1DRecursive(
        survey=natural_source.Survey(sources), sigmaMap=maps.ExpMap(nP=TRUE.size), thicknesses=THICKNESS[::-1]
    )
    rng = np.random.default_rng(1)

    def respond() -> Any:
        model = -np.log(TRUE[::-1]) + 0.01 * rng.standard_normal(TRUE.size)
        return simulation.dpred(model), simulation.getJ(model)

    return respond


def write_data(path: Path) -> None:
    (rho, phase), (rho_std, phase_std) = (each.reshape(2, -1) for each in observed())
    table = np.column_stack([PERIODS, rho, np.degrees(phase), rho_std, np.degrees(phase_std)])
    np.savetxt(path, table, "%.9g", ",", header="period,rho_xy,phase_xy,rho_xy_std,phase_xy_std", comments="")


def main(source: str, target: str) -> None:
    _, rho, phase, rho_std, phase_std = np.loadtxt(source, delimiter=",", skiprows=1, unpack=True)
    model = pygimli_smooth(np.r_[rho, np.radians(phase)], np.r_[rho_std, np.radians(phase_std)])
    np.savetxt(target, np.column_stack([TOPS, model]))


if __name__ == "__main__":
    main(*sys.argv[1:])
