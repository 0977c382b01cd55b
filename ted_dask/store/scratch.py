"""Arrays that are stored for a later task, or a later run."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ted_dask.model.arrays import Array
from ted_dask.model.errors import DamagedError
from ted_dask.store.folder import Folder

_ALIGNMENT = 64


@dataclass(frozen=True)
class Scratch:
    """One file: a CRC-32 of the rest, a line of JSON that describes the arrays, and the arrays."""

    folder: Folder
    name: str

    def save(self, arrays: Mapping[str, Array]) -> None:
        header = json.dumps([(key, array.dtype.str, array.shape) for key, array in arrays.items()])
        data = bytearray(4) + header.encode() + b"\n"
        for array in arrays.values():
            data += bytes(-len(data) % _ALIGNMENT)
            data += np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
        data[:4] = zlib.crc32(memoryview(data)[4:]).to_bytes(4)
        self.folder.write(self.name, memoryview(data))

    def read(self) -> dict[str, Array]:
        """The arrays, read-only."""
        where = self.folder.url_of(self.name)
        try:
            data = self.folder.read(self.name)
        except FileNotFoundError:
            raise DamagedError(f"{where} is missing; run the same command again") from None
        if len(data) < 5 or zlib.crc32(memoryview(data)[4:]).to_bytes(4) != data[:4]:
            raise DamagedError(f"{where} is damaged; run the same command again")
        end = data.index(b"\n", 4) + 1
        arrays = {}
        for key, dtype, shape in json.loads(data[4:end]):
            start = end + -end % _ALIGNMENT
            arrays[key] = np.ndarray(shape, dtype, data, start)
            end = start + arrays[key].nbytes
        return arrays

    def intact(self) -> bool:
        try:
            self.read()
        except DamagedError:
            return False
        return True
