"""Values kept in scratch: checkpoints, and what many tasks share.

Reading one builds only arrays and this package's named tuples, so a scratch folder that others
can write to cannot make a run execute their code. The arrays' bytes follow the pickle, and are
neither copied into it nor out of it.
"""

from __future__ import annotations

import io
import pickle
import zlib
from typing import Any

import numpy as np

from .._base.types import Array
from .._storage.folder import Folder

_NUMPY_BUILDERS = {"_frombuffer", "_reconstruct", "dtype", "ndarray", "scalar"}
_DAMAGED = pickle.UnpicklingError, ValueError, IndexError, OverflowError
_OTHER_VERSION = AttributeError, ImportError, TypeError
_ALIGNMENT = 64
_LEAST_APART = 2**12  # bytes; a smaller array stays in the pickle


class _PlainData(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        package = module.partition(".")[0]
        if package == "numpy" and name in _NUMPY_BUILDERS:
            return super().find_class(module, name)
        if package == "gbdask" and "." not in name and "__main__" not in module:
            found = super().find_class(module, name)
            if isinstance(found, type) and issubclass(found, tuple):
                return found
        raise pickle.UnpicklingError(f"{module}.{name} is not plain data")


def checksum(values: Array) -> int:
    """Of a contiguous array. Those of its parts add up to it, if they hold whole words."""
    data = values.reshape(-1).view(np.uint8)
    words, rest = data[: len(data) & -4].view(np.uint32), data[len(data) & -4 :]
    return (int(np.add.reduce(words, dtype=np.uint32)) + int(rest.sum())) % 2**32


def encode(value: Any) -> list[Array]:
    """The pickle, and then the bytes of its large arrays."""
    arrays: list[Array] = []

    def keep_inside(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes >= _LEAST_APART:
            arrays.append(np.frombuffer(buffer.raw(), np.uint8))
        return buffer.raw().nbytes < _LEAST_APART

    return [np.frombuffer(pickle.dumps(value, 5, buffer_callback=keep_inside), np.uint8), *arrays]


def _seal(parts: list[Array]) -> int:
    sums = np.array([checksum(part) for part in parts[1:]], "<u4")
    return zlib.crc32(sums.tobytes(), zlib.crc32(parts[0].data))


def save(folder: Folder, name: str, parts: list[Array]) -> None:
    header = np.array([_seal(parts), len(parts), *map(len, parts)], "<i8").view(np.uint8)
    padded = ((part, bytes(-len(part) % _ALIGNMENT)) for part in (header, *parts))
    folder.write(name, *(piece for both in padded for piece in both))


def _parts(data: Array) -> list[Array]:
    seal, count = data[:16].view("<i8").tolist()
    sizes = np.append(16 + 8 * count, data[16 : 16 + 8 * count].view("<i8"))
    *starts, stop = np.cumsum(sizes + -sizes % _ALIGNMENT)
    parts = [data[start:][:size] for start, size in zip(starts, sizes[1:], strict=True)]
    if stop != len(data) or _seal(parts) != seal:
        raise pickle.UnpicklingError("damaged")
    return parts


def load(folder: Folder, name: str) -> Any:
    """Raises KeyError if the value is absent or damaged, or holds another version's tuples."""
    try:
        pickled, *arrays = _parts(np.require(folder.read_array(name), requirements="W"))
        return _PlainData(io.BytesIO(pickled.data), buffers=arrays).load()
    except (FileNotFoundError, *_DAMAGED, *_OTHER_VERSION):
        raise KeyError(name) from None
