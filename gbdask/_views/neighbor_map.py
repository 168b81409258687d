"""Laying the balls out so that neighbours stay together, where no two axes would part them.

t-SNE places a bounded number of landmarks, and each other ball goes among its nearest ones.
The clusters play no part, so the map stays as it is when they are edited or cut anew.
"""

from __future__ import annotations

import hashlib
from collections import OrderedDict

import numpy as np
from scipy import sparse
from sklearn.manifold import TSNE
from sklearn.neighbors import NearestNeighbors
from sklearn.utils.extmath import randomized_svd
from threadpoolctl import threadpool_limits

from .._base.stats import uniform
from .._base.types import Array, Graph
from .._model import Model

LEAST_BALLS = 40
_LANDMARKS = 1500
_REMOTE = 0.2  # the share of them that goes to the balls farthest from any other
_AXES = 50  # principal ones, in which neighbours are sought
_PERPLEXITY = 25
_STEPS = 500
_NEAR = 6
_SMOOTHING = 2  # steps along the links
_FARTHEST = 1e3  # times the bulk's distance from the middle; t-SNE works in single precision
_REMEMBERED = 4  # maps

_maps: OrderedDict[bytes, Array] = OrderedDict()


def _drawn(sizes: Array) -> Array:
    """The balls in an order of chance, in which larger ones tend to come first."""
    waits = -np.log1p(-uniform(np.arange(len(sizes)))) / np.sqrt(np.maximum(sizes, 1))
    return np.argsort(waits, kind="stable")


def _landmarks(points: Array, order: Array) -> Array:
    """A draw, and then the farthest ball time and again, so that no small island is missed."""
    if len(points) <= _LANDMARKS:
        return np.arange(len(points))
    chosen, rest = np.split(order, [round((1 - _REMOTE) * _LANDMARKS)])
    gaps = NearestNeighbors(n_neighbors=1).fit(points[chosen]).kneighbors(points[rest])[0][:, 0]
    farthest = np.argsort(-gaps, kind="stable")[: 4 * _LANDMARKS]
    rest, gaps, near = rest[farthest], gaps[farthest], points[rest[farthest]]
    while len(chosen) < _LANDMARKS:
        chosen = np.append(chosen, rest[at := gaps.argmax()])
        gaps = np.minimum(gaps, np.linalg.norm(near - near[at], axis=1))
        gaps[at] = -1.0
    return np.sort(chosen)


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


def _laid_out(model: Model) -> Array:
    order = _drawn(model.balls.sizes)
    with threadpool_limits(1):
        points = _reduced(model.balls.centers, np.sort(order[:_LANDMARKS]))
        points = _smoothed(points, model.graph) if model.graph else points
        landmarks = _landmarks(points, order)
        perplexity = min(_PERPLEXITY, len(landmarks) // 8)
        method = TSNE(perplexity=perplexity, max_iter=_STEPS, angle=0.8, random_state=0)
        places = method.fit_transform(points[landmarks]).astype(np.float64)
        everyone = _among(points, points[landmarks], places)
    everyone[landmarks] = places
    return everyone


def neighbor_map(model: Model) -> Array:
    """Two coordinates for each ball, whatever the number of threads. The last few are kept."""
    digest = hashlib.blake2b()
    links = [model.graph.weights] if model.graph else []
    for array in (model.balls.centers, model.balls.sizes, *links):
        digest.update(np.ascontiguousarray(array, float).data)
    if (places := _maps.pop(key := digest.digest(), None)) is None:
        places = _laid_out(model)
    _maps[key] = places
    if len(_maps) > _REMEMBERED:
        _maps.popitem(last=False)
    return places.copy()
