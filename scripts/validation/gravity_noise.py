"""How well the default gravity inversion finds the noise: 20 draws of 1,000 stations at each level."""

import numpy as np

import geoinv

DRAWS = 20


def main() -> None:
    print("| Noise | Found over added: least, median, greatest | Within 10 % |\n|---|---|---|")
    for index, level in enumerate((0.01, 0.05, 0.2)):
        ratios = np.empty(DRAWS)
        for draw in range(DRAWS):
            survey = geoinv.synth("gravity", noise=level, seed=DRAWS * index + draw, stations=1000)
            unlabelled = geoinv.Survey(survey.dataset.drop_vars("std"))
            ratios[draw] = geoinv.invert(unlabelled).noise / survey.info()["true_noise"]
        spread = ", ".join(f"{value:.3f}" for value in np.percentile(ratios, [0, 50, 100]))
        print(f"| {100 * level:g} % | {spread} | {np.sum(abs(ratios - 1) <= 0.1)} of {DRAWS} |", flush=True)


if __name__ == "__main__":
    main()
