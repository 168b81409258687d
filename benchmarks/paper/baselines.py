"""The five methods in the paper's table that use no balls. Each returns a label for every row."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import eigsh
from sklearn.cluster import KMeans
from sklearn.metrics import pairwise_distances_chunked
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import normalize

REPRESENTATIVES = 1000
LINKS = 5
ENSEMBLE = 20


def kmeans_plus_plus(X, k, seed):
    """One run of k-means from a k-means++ start."""
    return KMeans(k, n_init=1, random_state=seed).fit_predict(X)


def _by_blocks(X, reduce):
    """Apply ``reduce(distances, first row)`` to blocks of rows of the distance matrix."""
    blocks = pairwise_distances_chunked(X, reduce_func=reduce, working_memory=64)
    return np.concatenate(list(blocks))


def density_peaks(X, k, cutoff_share):
    """DPC (Rodriguez and Laio), counting the rows within a share of the largest distance."""
    cutoff = cutoff_share * _by_blocks(X, lambda block, _: block.max(axis=1)).max()
    density = _by_blocks(X, lambda block, _: (block < cutoff).sum(axis=1) - 1)
    order = np.argsort(-density, kind="stable")
    X = X[order]

    def nearest_earlier(block, start):
        block[np.arange(len(X)) >= start + np.arange(len(block))[:, None]] = np.inf
        return block.argmin(axis=1)

    parents = _by_blocks(X, nearest_earlier)
    reach = np.linalg.norm(X - X[parents], axis=1)
    reach[0] = reach.max()
    labels = np.full(len(X), -1)
    labels[np.argsort(-density[order] * reach, kind="stable")[:k]] = np.arange(k)
    for row in np.flatnonzero(labels < 0):
        labels[row] = labels[parents[row]]
    return labels[np.argsort(order)]


def spectral(X, k, sigma, seed):
    """SC: k-means on the random walk's eigenvectors, for a Gaussian kernel on all pairs of rows.

    scikit-learn's SpectralClustering is the same method, but at the paper's sigma it had not
    finished after a minute on cardiotocography or on pendigits. The matrix takes up to 1 GB.
    """
    weights = rbf_kernel(X, gamma=1 / (2 * sigma**2))
    np.fill_diagonal(weights, 0.0)
    roots = np.sqrt(np.maximum(weights.sum(axis=1), 1e-100))[:, None]
    weights /= roots
    weights /= roots.T
    if len(X) <= 3000:  # a narrow kernel crowds the eigenvalues, and Lanczos iteration stalls
        vectors = linalg.eigh(weights, driver="evd")[1][:, -k:]
    else:
        start = np.random.default_rng(seed).normal(size=len(X))
        vectors = eigsh(weights, k, which="LA", v0=start, tol=1e-8)[1]
    return KMeans(k, n_init=10, random_state=seed).fit_predict(vectors / roots)


def _transfer_cut(graph, k, seed):
    """Cluster the rows of a bipartite graph by the eigenvectors of its small side."""
    graph = graph[:, np.flatnonzero(graph.sum(axis=0) > 0)]
    steps = normalize(graph, "l1")
    small = (graph.T @ steps).toarray()
    roots = np.sqrt(small.sum(axis=1))[:, None]
    vectors = linalg.eigh(small / roots / roots.T, driver="evd")[1][:, -k:]
    embedding = normalize(steps @ (vectors / roots))
    return KMeans(k, n_init=3, random_state=seed).fit_predict(embedding)


def u_spec(X, k, seed):
    """U-SPEC (Huang et al.), with exact rather than approximate nearest representatives."""
    rng = np.random.default_rng(seed)
    sample = X[rng.permutation(len(X))[: 10 * REPRESENTATIVES]]
    representatives = np.unique(sample, axis=0)
    if len(representatives) > REPRESENTATIVES:
        kmeans = KMeans(REPRESENTATIVES, init="random", n_init=1, max_iter=10, random_state=seed)
        representatives = kmeans.fit(sample).cluster_centers_
    distances, links = NearestNeighbors(n_neighbors=LINKS).fit(representatives).kneighbors(X)
    weights = np.exp(-0.5 * (distances / distances.mean()) ** 2).clip(1e-16)
    rows = np.repeat(np.arange(len(X)), LINKS)
    return _transfer_cut(sparse.csr_array((weights.ravel(), (rows, links.ravel()))), k, seed)


def u_senc(X, k, seed):
    """U-SENC (Huang et al.): the consensus of 20 U-SPEC runs with 20 to 60 clusters each."""
    rng = np.random.default_rng(seed)
    runs = [u_spec(X, rng.integers(20, 61), rng.integers(2**31)) for _ in range(ENSEMBLE)]
    memberships = [sparse.csr_array((np.ones(len(X)), (np.arange(len(X)), run))) for run in runs]
    return _transfer_cut(sparse.hstack(memberships, format="csr"), k, seed)
