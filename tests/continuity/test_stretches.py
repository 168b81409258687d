"""Stretches of rows, against a plain table of where each row is kept."""

import numpy as np
import pytest

from gbdask._continuity.stretches import Stretches

N = 60


def table(stretches):
    found = np.full(N, -1)
    for place, start, length in zip(*stretches, strict=True):
        found[place : place + length] = start + np.arange(length)
    return found


@pytest.mark.parametrize("seed", range(40))
def test_every_operation_agrees_with_the_table(seed):
    dice = np.random.default_rng(seed)
    pieces = np.split(np.arange(N), np.sort(dice.integers(N, size=6)))
    kept = np.concatenate([pieces[k] for k in dice.permutation(7)])
    kept[dice.random(N) < dice.choice([0, 0.1, 0.9, 1])] = -1
    places = np.flatnonzero(kept >= 0)
    stretches = Stretches.of(places[::-1], kept[places][::-1], np.ones(len(places)))
    assert table(stretches).tolist() == table(stretches.pieces(4)).tolist() == kept.tolist()
    assert stretches.locate(places).tolist() == kept[places].tolist()
    assert table(stretches.turned())[kept[places]].tolist() == places.tolist()
    assert table(stretches.gaps(N))[kept < 0].tolist() == list(range(N - len(places)))
    start, stop = sorted(dice.integers(N + 1, size=2))
    inside = np.where((np.arange(N) >= start) & (np.arange(N) < stop), kept, -1)
    assert table(stretches.within(start, stop)).tolist() == inside.tolist()
    if len(places):
        assert stretches.take(np.arange).tolist() == kept[places].tolist()
