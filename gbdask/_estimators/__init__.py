"""The scikit-learn estimators."""

from .balls import GranularBalls
from .clusterers import GBDPC, GBSC, GBClustering

__all__ = ["GBDPC", "GBSC", "GBClustering", "GranularBalls"]
