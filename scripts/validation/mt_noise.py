"""How well the default MT inversion finds the noise: 200 soundings of 40 periods with 5 % noise."""

import numpy as np

import geoinv
from geoinv.physics.mt.modes import select


def main() -> None:
    survey = geoinv.synth("mt", noise=0.05, stations=200)
    added = np.log(select(survey, "det", None).z / select(geoinv.forward(survey, survey.true_model), "det", None).z)
    drawn, nominal = np.sqrt(np.mean(np.abs(added) ** 2, axis=1) / 2), survey.info()["true_noise"]
    result = geoinv.invert(geoinv.Survey(survey.dataset.drop_vars("std")))
    found = result["station_noise"].values
    for name, ratios in (
        ("found over the RMS of the noise drawn", found / drawn),
        ("found over the nominal level", found / nominal),
        ("RMS of the noise drawn over the nominal level", drawn / nominal),
    ):
        low, high = np.percentile(ratios, [5, 95])
        print(f"{name}: {np.mean(abs(ratios - 1) <= 0.15):.1%} within 15 %; 90 % lie in {low:.2f} to {high:.2f}")
    print(f"all layers: {float(result.model.min()):.1f} to {float(result.model.max()):.0f} ohm m; truth 10 to 1000")


if __name__ == "__main__":
    main()
