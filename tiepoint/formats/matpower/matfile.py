"""The matrices, texts, cells and structs of a version 5 to 7 MAT-file.

SciPy's reader trusts the sizes that a file states, so a damaged one can crash the process or
exhaust its memory. This one checks every size against the bytes that are there.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from tiepoint.formats.files import MAX_FILE_BYTES, file_error, too_large
from tiepoint.formats.matpower.expressions import MAX_ELEMENTS, Value
from tiepoint.formats.matpower.tokens import UnreadableError
from tiepoint.model.errors import InputError

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_CELL, _STRUCT, _CHAR = 1, 2, 4
_NUMERIC = range(6, 16)
_COMPLEX = 0x800
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_TYPES |= {13: "u8", 16: "u1", 17: "u2", 18: "u4"}

_Element = tuple[int, memoryview]


def read_mat(data: bytes, file: str, most_bytes: int = MAX_FILE_BYTES) -> dict[str, Value]:
    """The variables by name. Objects, sparse and complex arrays are left out."""
    order = {b"IM": "<", b"MI": ">"}.get(data[126:_HEADER_BYTES])
    cure = "In MATLAB, save the case with: save('case.mat', 'mpc', '-v7')"
    if order is None or data.startswith(b"MATLAB 7.3"):
        raise file_error(file, "it is not a MAT-file of version 5 to 7", cure)
    try:
        return dict(_Reader(order, file, most_bytes).variables(memoryview(data)[_HEADER_BYTES:]))
    except InputError:
        raise
    except (ValueError, LookupError, struct.error, zlib.error, RecursionError) as error:
        raise file_error(file, "the MAT-file is damaged", cure) from error


class _Reader:
    def __init__(self, order: str, file: str, most_bytes: int) -> None:
        self._order, self._file = order, file
        self._bytes_left, self._parts_left = most_bytes, MAX_ELEMENTS // 4

    def variables(self, data: memoryview) -> Iterator[tuple[str, Value]]:
        for kind, body in self._elements(data):
            for inner, content in self._unpacked(body) if kind == _COMPRESSED else [(kind, body)]:
                name, value = self._array(content) if inner == _MATRIX else ("", None)
                if value is not None:
                    yield name, value

    def _unpacked(self, body: memoryview) -> Iterator[_Element]:
        data = zlib.decompressobj().decompress(body, self._bytes_left + 1)
        self._bytes_left -= len(data)
        if self._bytes_left < 0:
            raise too_large(self._file, f"{MAX_FILE_BYTES // 10**6} MB unpacked")
        return self._elements(memoryview(data))

    def _elements(self, data: memoryview) -> Iterator[_Element]:
        at = 0
        while at + 8 <= len(data):
            self._parts_left -= 1
            kind, size = struct.unpack_from(self._order + "II", data, at)
            if kind >> 16:  # a small element shares its first word with its size
                yield kind & 0xFFFF, data[at + 4 : at + 4 + min(4, kind >> 16)]
                at += 8
                continue
            if not kind or at + 8 + size > len(data) or self._parts_left < 0:
                raise ValueError("an element does not fit")
            yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def _numbers(self, element: _Element) -> Any:
        numbers = np.frombuffer(element[1], self._order + _TYPES[element[0]])
        if numbers.size > MAX_ELEMENTS:
            raise too_large(self._file, f"{MAX_ELEMENTS:,} numbers")
        return numbers

    def _array(self, data: memoryview) -> tuple[str, Value | None]:
        if not data:
            return "", np.zeros((0, 0))
        flags, extents, label, *parts = self._elements(data)
        word = int(self._numbers(flags).astype(np.int64)[0])
        kind, name = word & 0xFF, bytes(label[1]).decode("latin-1")
        if kind not in (_CELL, _STRUCT, _CHAR, *_NUMERIC) or word & _COMPLEX:
            return name, None
        shape = self._numbers(extents).astype(np.int64).tolist()
        if len(shape) != 2 or not 0 <= min(shape) <= max(shape) <= MAX_ELEMENTS:
            return name, None
        if kind == _CHAR:
            return name, self._text(parts[0]) if shape[0] <= 1 else None
        if kind == _STRUCT:
            return name, self._struct(parts) if shape == [1, 1] else None
        if kind == _CELL:
            cells = [self._array(body)[1] for _, body in parts]
            kept = [cell for cell in cells if cell is not None]
            whole = kept and len(kept) == math.prod(shape)
            return name, [kept[row :: shape[0]] for row in range(shape[0])] if whole else None
        return name, self._numbers(parts[0]).astype(np.float64).reshape(shape, order="F")

    def _text(self, element: _Element) -> str:
        if element[0] == _UTF8:
            return bytes(element[1]).decode(errors="replace")
        return bytes(self._numbers(element).astype("<u4")).decode("utf-32-le", "replace")

    def _struct(self, parts: list[_Element]) -> dict[str, Value]:
        length, packed = int(self._numbers(parts[0]).astype(np.int64)[0]), bytes(parts[1][1])
        names = (packed[at : at + length].split(b"\0")[0] for at in range(0, len(packed), length))
        values = (self._array(body)[1] for _, body in parts[2:])
        pairs = zip(names, values, strict=True)
        unknown = UnreadableError("a sparse, complex or other special array is not read")
        return {key.decode("latin-1"): unknown if value is None else value for key, value in pairs}
