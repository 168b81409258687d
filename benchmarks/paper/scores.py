"""How well labels agree with classes."""

from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score
from sklearn.metrics.cluster import contingency_matrix

DECIMALS = {"purity": 2, "NMI": 4, "accuracy": 2, "ARI": 4, "seconds": 3}


def purity(classes, labels):
    """The percentage of rows in their cluster's majority class: the paper's "ACC"."""
    return 100 * contingency_matrix(classes, labels).max(axis=0).sum() / len(classes)


def accuracy(classes, labels):
    """The percentage of rows that agree when clusters and classes are matched one to one."""
    table = contingency_matrix(classes, labels)
    return 100 * table[linear_sum_assignment(table, maximize=True)].sum() / len(classes)


def all_scores(classes, labels):
    return {
        "purity": purity(classes, labels),
        "NMI": normalized_mutual_info_score(classes, labels),
        "accuracy": accuracy(classes, labels),
        "ARI": adjusted_rand_score(classes, labels),
    }
