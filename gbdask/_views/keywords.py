"""The words that set each group of texts apart, by class-based TF-IDF.

A word's frequency ``tf`` in a group is the share of the group's texts that have it, and its weight
is ``tf * log(tf / mean tf of all the groups)``. A word that every group uses alike weighs nothing,
so the small words of any language drop out. Only English ones are also listed.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse
from sklearn.feature_extraction.text import ENGLISH_STOP_WORDS

from .._base.types import Array

MOST_KEYWORDS = 10

_BETWEEN_WORDS = r"[^\pL\pM\pN_+#]+"  # Python's own \w would cut words at each combining mark
_UNSPACED = re.compile("([\u3040-\u30ff\u3400-\u9fff]+)")  # Chinese and Japanese
_WORD = re.compile(r"[^+#]+(?:\+\+$|(?<=^.)#$)?")  # c++ and c# keep their signs
_STOP_WORDS = ENGLISH_STOP_WORDS | frozenset(
    "did didn does doesn don isn just ll ve wasn".split()  # noqa: SIM905
)
_LONGEST_WORD = 30
_BATCH = 5000  # texts


def _words(token: str) -> list[str]:
    """Scripts that are written without spaces give each pair of characters."""
    words: list[str] = []
    for i, part in enumerate(_UNSPACED.split(token)):
        words += [part[j : j + 2] for j in range(len(part))] if i % 2 else _WORD.findall(part)
    return [
        word
        for word in words
        if 1 < len(word) <= _LONGEST_WORD and word not in _STOP_WORDS and word.strip("0123456789_")
    ]


class WordCounts(NamedTuple):
    words: list[str]
    present: sparse.csr_array  # (texts, words) bool

    @classmethod
    def of(cls, texts: list[str]) -> WordCounts:
        numbers: dict[str, int] = {}
        known: dict[str, list[int]] = {}
        batches = []
        for start in range(0, len(texts) or 1, _BATCH):
            batch = [text.encode(errors="replace") for text in texts[start : start + _BATCH]]
            lower = pc.utf8_lower(pa.array(batch, pa.binary()).cast(pa.string()))
            lists = pc.split_pattern_regex(lower, _BETWEEN_WORDS)
            tokens = lists.flatten().dictionary_encode()
            distinct = tokens.dictionary.to_pylist()
            for token in (token for token in distinct if token not in known):
                known[token] = [numbers.setdefault(word, len(numbers)) for word in _words(token)]
            words = pa.array([known[token] for token in distinct], pa.list_(pa.int32()))
            words = words.take(tokens.indices)
            rows = pc.list_parent_indices(lists).take(pc.list_parent_indices(words))
            batches.append((start + rows.to_numpy(), words.flatten().to_numpy()))
        places = tuple(np.concatenate(each).astype(np.int32) for each in zip(*batches, strict=True))
        present = sparse.csr_array(
            (np.ones(len(places[0]), bool), places), (len(texts), len(numbers))
        )
        return cls(list(numbers), present)

    def keywords(self, groups: Array, weights: Array, count: int) -> list[list[str]]:
        """For ``count`` groups, given each text's group and weight. The best come first."""
        shape, texts = (count, len(groups)), np.arange(len(groups))
        shares = weights / np.maximum(np.bincount(groups, weights, count), 1e-300)[groups]
        tf = sparse.csr_array((shares, (groups, texts)), shape) @ self.present
        seen = sparse.csr_array((1.0 * (weights > 0), (groups, texts)), shape) @ self.present
        tf.sort_indices()
        seen.sort_indices()
        ratios = tf.data * count / tf.sum(axis=0)[tf.indices]
        merits = tf.data * (np.log(ratios) if count > 1 else 1.0)
        # One text is no evidence, unless the group has hardly more.
        enough = np.repeat(
            np.where(np.bincount(groups, weights > 0, count) > 2, 2, 1), np.diff(tf.indptr)
        )
        merits[seen.data < enough] = 0.0
        spans = (slice(*tf.indptr[i : i + 2]) for i in range(count))
        return [self._best(tf.indices[span], merits[span]) for span in spans]

    def _best(self, words: Array, merits: Array) -> list[str]:
        best: dict[str, str] = {}
        for i in np.argsort(-merits, kind="stable")[: 2 * MOST_KEYWORDS]:
            if merits[i] > 1e-9:
                word = self.words[words[i]]
                best.setdefault(word.removesuffix("s"), word)  # a plural says nothing new
        return list(best.values())[:MOST_KEYWORDS]
