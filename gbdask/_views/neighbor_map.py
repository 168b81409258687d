"""Laying the balls out so that neighbours stay together, where no two axes would part them.

t-SNE places a bounded number of landmarks, and each other ball goes among its nearest ones.
The clusters play no part, except that each gets a landmark.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from sklearn.manifold import TSNE
from sklearn.neighbors import NearestNeighbors
from sklearn.utils.extmath import randomized_svd
from threadpoolctl import threadpool_limits

from .._base.stats import uniform
from .._base.types import Array, Graph
from .._model import Model
from .style import best_of_each

LEAST_BALLS = 40
_LANDMARKS = 1500
_AXES = 50  # principal ones, in which neighbours are sought
_PERPLEXITY = 25
_STEPS = 500
_NEAR = 6
_SMOOTHING = 2  # steps along the links
_FARTHEST = 1e3  # times the bulk's distance from the middle; t-SNE works in single precision


def _landmarks(model: Model) -> Array:
    """A draw in which larger balls are likelier, and which misses no cluster if there is room."""
    sizes = model.balls.sizes
    waits = -np.log1p(-uniform(np.arange(len(sizes)))) / np.sqrt(sizes)
    if model.clustering is not None:
        waits[best_of_each(model, sizes)[:_LANDMARKS]] = -1.0
    return np.sort(np.argsort(waits, kind="stable")[:_LANDMARKS])


def _reduced(centers: Array, landmarks: Array) -> Array:
    points = centers - np.median(centers[landmarks], axis=0)
    lengths = np.linalg.norm(points, axis=1)
    bulk = np.quantile(lengths, 0.9) or lengths.max() or 1.0
    points /= np.maximum(lengths / _FARTHEST, bulk)[:, None]
    pulled_in = points[landmarks] / np.clip(lengths[landmarks] / bulk, 1.0, _FARTHEST)[:, None]
    axes = randomized_svd(pulled_in, _AXES, flip_sign=True, random_state=0)[2]
    return np.asarray(points @ axes.T)


def _smoothed(points: Array, graph: Graph) -> Array:
    """Move each ball towards those with which it shares rows, which evens out its noise."""
    links = sparse.csr_array(
        (graph.weights, (graph.first, graph.second)), (len(points),) * 2, float
    )
    links += links.T
    degrees = links.sum(axis=1)[:, None]
    for _ in range(_SMOOTHING):
        points = points + (links @ points - degrees * points) / graph.volumes[:, None]
    return points


def _among(points: Array, landmarks: Array, places: Array) -> Array:
    """A landmark that is drawn far from the nearest one has no say, or islands would be bridged."""
    distances, near = NearestNeighbors(n_neighbors=_NEAR).fit(landmarks).kneighbors(points)
    around = places[near]
    apart = np.linalg.norm(around - around[:, :1], axis=2)
    weights = (apart <= 0.06 * np.ptp(places)) / (distances**2 + 1e-30)
    return np.asarray((around * weights[..., None]).sum(axis=1) / weights.sum(axis=1)[:, None])


def neighbor_map(model: Model) -> Array:
    """Two coordinates for each ball, whatever the number of threads."""
    landmarks = _landmarks(model)
    with threadpool_limits(1):
        points = _reduced(model.balls.centers, landmarks)
        points = _smoothed(points, model.graph) if model.graph else points
        perplexity = min(_PERPLEXITY, len(landmarks) // 8)
        method = TSNE(perplexity=perplexity, max_iter=_STEPS, angle=0.8, random_state=0)
        places = method.fit_transform(points[landmarks]).astype(np.float64)
        everyone = _among(points, points[landmarks], places)
    everyone[landmarks] = places
    return everyone
