"""python one_peer.py PEER INPUT COUNT OUTPUT: load a Zarr array, cluster it and save the labels.

Each peer imports only its own library, so that its process takes what a user's would.
"""

import sys

import numpy as np
import zarr


def faiss(X, k):
    import faiss

    model = faiss.Kmeans(X.shape[1], k, seed=0)
    model.train(X)
    return model.assign(X)[1]


def superkmeans(X, k):
    """For so few clusters the flat method suits, and it samples as faiss does."""
    from superkmeans import SuperKMeans

    model = SuperKMeans(k, X.shape[1], hierarchical=False)
    return model.assign(X, model.train(X))


def kmeans(X, k):
    from sklearn.cluster import KMeans

    return KMeans(k, random_state=0).fit_predict(X)


def mini_batches(X, k):
    from sklearn.cluster import MiniBatchKMeans

    return MiniBatchKMeans(k, batch_size=4096, random_state=0).fit_predict(X)


if __name__ == "__main__":
    peer, path, count, output = sys.argv[1:]
    np.save(output, globals()[peer](zarr.open_array(path)[:], int(count)))
