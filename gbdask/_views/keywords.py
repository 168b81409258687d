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

from .._base.parallel import thread_map
from .._base.types import Array

MOST_KEYWORDS = 10

_BETWEEN_WORDS = r"[^\pL\pM\pN_+#]+"  # Python's own \w would cut words at each combining mark
_UNSPACED = re.compile("([\u3040-\u30ff\u3400-\u9fff]+)")  # Chinese and Japanese
_WORD = re.compile(r"[^+#]+(?:\+\+$|(?<=^.)#$)?")  # c++ and c# keep their signs
STOP_WORDS = ENGLISH_STOP_WORDS | frozenset(
    "did didn does doesn don isn just ll ve wasn".split()  # noqa: SIM905
)
_LONGEST_WORD = 30
_BATCH = 5000  # texts


def _words(token: str) -> list[str]:
    """Scripts that are written without spaces give each pair of characters."""
    words: list[str] = []
    if token.isascii() and token.isalnum():  # as most are
        words.append(token)
    else:
        for i, part in enumerate(_UNSPACED.split(token)):
            words += [part[j : j + 2] for j in range(len(part))] if i % 2 else _WORD.findall(part)
    return [
        word
        for word in words
        if 1 < len(word) <= _LONGEST_WORD and word not in STOP_WORDS and word.strip("0123456789_")
    ]


def _tokens(texts: list[str]) -> tuple[pa.Array, pa.Array]:
    """For each token, the position of its text; and the tokens, encoded by a dictionary."""
    encoded = pa.array([text.encode(errors="replace") for text in texts], pa.binary())
    lists = pc.split_pattern_regex(pc.utf8_lower(encoded.cast(pa.string())), _BETWEEN_WORDS)
    return pc.list_parent_indices(lists).cast(pa.int32()), lists.flatten().dictionary_encode()


class WordCounts(NamedTuple):
    words: list[str]
    present: sparse.csr_array  # (texts, words) bool

    @classmethod
    def of(cls, texts: list[str]) -> WordCounts:
        numbers: dict[str, int] = {}
        starts = range(0, len(texts) or 1, _BATCH)
        batches = thread_map(_tokens, (texts[start : start + _BATCH] for start in starts))
        rows = [start + batch[0].to_numpy() for start, batch in zip(starts, batches, strict=True)]
        tokens = pa.chunked_array(batch[1] for batch in batches).combine_chunks()
        words = [
            [numbers.setdefault(word, len(numbers)) for word in _words(token)]
            for token in tokens.dictionary.to_pylist()
        ]
        used = pa.array(words, pa.list_(pa.int32())).take(tokens.indices)
        places = (
            np.concatenate(rows)[pc.list_parent_indices(used)],
            used.flatten().to_numpy(),
        )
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
