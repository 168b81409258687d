"""The parameters and results printed in the paper.

Jia, Zhang and Pedrycz, "Generation of Granular-Balls for Clustering Based on the Principle of
Justifiable Granularity". What it calls accuracy is purity.
"""

import math
from pathlib import Path
from typing import NamedTuple

import pandas as pd


class Synthetic(NamedTuple):
    n_clusters: int
    sigma: float
    balls: dict[str, int]


class Real(NamedTuple):
    sigma: float  # of SC and GBSC
    cutoff_share: float  # of DPC; the paper's lambda
    gbdpc: tuple[float, float]  # gamma and delta
    gbsc: tuple[float, float]


SYNTHETIC_CUT = (1, 0.3)  # gamma and delta
SYNTHETIC = {
    "sd1": Synthetic(7, math.sqrt(0.5), {"pojg": 133, "cheng": 41, "xie": 161}),
    "sd2": Synthetic(4, 2, {"pojg": 145, "cheng": 50, "xie": 228}),
    "sd3": Synthetic(2, 0.1, {"pojg": 127, "cheng": 60, "xie": 329}),
    "sd4": Synthetic(6, 2, {"pojg": 227, "cheng": 61, "xie": 389}),
    "sd5": Synthetic(4, 2, {"pojg": 170, "cheng": 52, "xie": 229}),
    "sd6": Synthetic(5, 2, {"pojg": 436, "cheng": 127, "xie": 1607}),
}
REAL = {
    "iris": Real(1, 0.1, (1, 0.5), (2, 1)),
    "wine": Real(180, 0.3, (1, 0.5), (8, 0.4)),
    "wpbc": Real(70, 0.2, (10, 0.7), (1, 0.1)),
    "sonar": Real(2, 0.1, (1, 0.6), (5, 0.6)),
    "seeds": Real(1, 0.3, (1, 0.4), (2, 0.1)),
    "ionosphere": Real(2, 0.5, (1, 0.7), (1, 1)),
    "cancer": Real(4, 0.4, (1, 0.4), (1, 0.6)),
    "cardiotocography": Real(2, 0.4, (1, 0.4), (2, 0.2)),
    "abalone": Real(9, 0.04, (3, 1), (1, 0.15)),
    "waveform": Real(10, 0.4, (1, 0.8), (9, 0.1)),
    "electrical_grid": Real(2, 0.1, (2, 0.2), (1, 0.9)),
    "pendigits": Real(50, 0.1, (1, 0.4), (1, 0.2)),
}
SENSITIVITY_SETS = ("cancer", "cardiotocography", "abalone", "waveform")
# Rows are (score, set), the set "mean" among them; columns are the eleven methods.
SCORES = pd.read_csv(Path(__file__).with_suffix(".csv"), index_col=["score", "set"]).sort_index()
