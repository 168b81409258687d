"""Values kept in scratch: checkpoints, and what many tasks share.

Reading one builds only arrays and this package's named tuples, so a scratch folder that others
can write to cannot make a run execute their code.
"""

from __future__ import annotations

import io
import pickle
import zlib
from typing import Any

from .._storage.folder import Folder

_NUMPY_BUILDERS = {"_frombuffer", "_reconstruct", "dtype", "ndarray", "scalar"}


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


def encode(value: Any) -> bytes:
    return pickle.dumps(value, protocol=5)


def decode(data: bytes | memoryview) -> Any:
    return _PlainData(io.BytesIO(data)).load()


def save(folder: Folder, name: str, data: bytes) -> None:
    folder.write(name, zlib.crc32(data).to_bytes(4, "little"), data)


def load(folder: Folder, name: str) -> Any:
    """Raises KeyError if the value is absent or damaged."""
    try:
        stored = memoryview(folder.read(name))
        if len(stored) > 4 and zlib.crc32(stored[4:]) == int.from_bytes(stored[:4], "little"):
            return decode(stored[4:])
    except (FileNotFoundError, pickle.UnpicklingError):
        pass
    except (AttributeError, ImportError, TypeError):  # another version's tuples
        pass
    raise KeyError(name)
