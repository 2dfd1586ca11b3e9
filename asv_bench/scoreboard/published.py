"""The papers' own figures, with their sources. All were tuned or trained on labels."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Source:
    citation: str
    figures: dict[str, dict[str, float]]  # by protocol, then by gpuad's name for the method


SOURCES = (
    Source(
        "Schynol and Pesavento, Tables 7, 8 and 10, with a network trained for each protocol",
        {
            "s2": {"bbcd": 0.681, "hankel": 0.652, "tbsca-aug": 0.700, "unrolled": 0.725},
            "s2-8": {"unrolled": 0.772},
            "s2-16": {"unrolled": 0.716},
            "s2-32": {"unrolled": 0.672},
            "abilene": {"bbcd": 0.778, "hankel": 0.712, "unrolled": 0.804},
        },
    ),
    Source(
        "Xie et al., Figure 12, on a longer trace whose scaling is not given",
        {"tm-random": {"tensordet": 0.75, "drmf": 0.6, "rpca": 0.3, "pca": 0.1, "horpca": 0.3}},
    ),
    Source(
        "Li et al., Table II",
        {
            "tm-structured": {"rtcae": 0.955, "lightcae": 0.949, "drmf": 0.931, "rpca": 0.910},
            "tm-structured-geant": {
                "rtcae": 0.973,
                "lightcae": 0.971,
                "drmf": 0.919,
                "rpca": 0.916,
            },
        },
    ),
    Source(
        "Mondal et al., tuned on the labels that are scored, and on 28 machines of `smd`",
        {
            "smd": {"lr-stss": 0.841, "lr-ts": 0.870, "lr-ss": 0.838, "horpca": 0.834},
            "nyc": {"lr-stss": 98, "horpca": 26},
        },
    ),
)

PUBLISHED = {protocol: figures for each in SOURCES for protocol, figures in each.figures.items()}
