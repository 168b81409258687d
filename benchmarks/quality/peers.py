"""The other methods, set as a competent user would set them. Each gives labels."""

import random

import numpy as np
from sklearn.cluster import HDBSCAN, KMeans
from sklearn.decomposition import PCA
from sklearn.neighbors import KNeighborsClassifier

_NEIGHBORS = 15
_EMBEDDING_COLUMNS = 50


def kmeans(X, k, seed=0):
    return KMeans(k, n_init=3, random_state=seed).fit_predict(X)


def genie(X, k, seed=0):
    import genieclust

    return genieclust.Genie(n_clusters=k).fit_predict(X.astype(np.float64))


def hdbscan(X, k=None, seed=0):
    """fast_hdbscan's, or scikit-learn's where the rows are too wide for its tree."""
    import fast_hdbscan

    sizes = {"min_cluster_size": max(15, len(X) // 200), "min_samples": 10}
    if X.shape[1] > 20:
        return HDBSCAN(**sizes, algorithm="brute", copy=True).fit_predict(X)
    return fast_hdbscan.HDBSCAN(**sizes).fit_predict(X)


def leiden(X, k=None, seed=0):
    """Modularity on the graph of each distinct row's nearest rows."""
    import faiss
    import igraph

    if X.shape[1] > 256:
        X = PCA(_EMBEDDING_COLUMNS, random_state=0).fit_transform(X)
    X, rows = np.unique(X.astype(np.float32), axis=0, return_inverse=True)
    cells = f"IVF{int(len(X) ** 0.5)}," if len(X) > 30_000 else ""
    index = faiss.index_factory(X.shape[1], cells + "Flat")
    index.train(X)
    index.add(X)
    if cells:
        index.nprobe = 12
    near = index.search(X, _NEIGHBORS + 1)[1]
    edges = np.column_stack([np.arange(len(X)).repeat(near.shape[1]), near.ravel()])
    random.seed(seed)
    graph = igraph.Graph(len(X), edges[edges[:, 1] >= 0]).simplify()
    return np.array(graph.community_leiden("modularity").membership)[rows]


def evoc(X, k=None, seed=0):
    """It is made for embeddings. A row that it calls noise takes its nearest neighbour's label."""
    if X.shape[1] < _EMBEDDING_COLUMNS:
        return None
    from evoc import EVoC

    labels = EVoC(random_state=seed).fit_predict(X.astype(np.float32))
    if (noise := labels < 0).any() and not noise.all():
        labels[noise] = KNeighborsClassifier(1).fit(X[~noise], labels[~noise]).predict(X[noise])
    return labels
