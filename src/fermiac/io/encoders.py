"""Rows of draws → the bytes of a CSV, NumPy or Parquet file, a piece at a time."""

import io
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_GROUP_NUMBERS = 2**20
# Some spreadsheets start a new cell at a semicolon.
_FORMULA_START = re.compile(r"(^|;)(?=\s*[=+\-@])")


class Encoder:
    """A file is `start()`, then `encode(rows)` for each C-ordered piece, then `finish()`."""

    def __init__(self, names: Sequence[str], count: int, dtype: np.dtype[Any]) -> None:
        self.names, self.count, self.dtype = names, count, dtype

    def start(self) -> bytes:
        raise NotImplementedError

    def encode(self, rows: NDArray[Any]) -> bytes:
        raise NotImplementedError

    def finish(self) -> bytes:
        return b""


def _as_csv_text(name: str) -> str:
    name = _FORMULA_START.sub(r"\1'", name)
    return '"' + name.replace('"', '""') + '"' if re.search(r'[,;"]', name) else name


class Csv(Encoder):
    def start(self) -> bytes:
        return (",".join(map(_as_csv_text, self.names)) + "\n").encode()

    def encode(self, rows: NDArray[Any]) -> bytes:
        import orjson

        # orjson prints the shortest digits that read back exactly, ten times faster than repr.
        numbers = rows.ravel()
        listed = orjson.dumps(numbers, option=orjson.OPT_SERIALIZE_NUMPY)
        if not (is_finite := np.isfinite(numbers)).all():
            listed = listed.replace(b"null", b"%a") % tuple(numbers[~is_finite].tolist())
        text = np.frombuffer(listed, np.uint8)[1:].copy()
        width = len(self.names)
        text[np.flatnonzero(text == ord(","))[width - 1 :: width]] = ord("\n")
        text[-1] = ord("\n")
        return text.tobytes()


class Npy(Encoder):
    def start(self) -> bytes:
        shape = (self.count,) if len(self.names) == 1 else (self.count, len(self.names))
        header = io.BytesIO()
        form = {"descr": self.dtype.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(header, form)  # type: ignore[no-untyped-call,unused-ignore]
        return header.getvalue()

    def encode(self, rows: NDArray[Any]) -> bytes:
        return rows.tobytes()


class _Outbox:
    """Takes pyarrow's output, so that an abandoned writer can't add its footer to the file."""

    closed = False

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def write(self, piece: bytes) -> None:
        self._pieces.append(piece)

    def take(self) -> bytes:
        pieces, self._pieces = self._pieces, []
        return b"".join(pieces)


class Parquet(Encoder):
    """Row groups have one size, so the file doesn't depend on how the rows arrive."""

    def start(self) -> bytes:
        import pyarrow as pa
        from pyarrow.parquet import ParquetWriter

        width = len(self.names)
        self._group = np.empty((width, max(_GROUP_NUMBERS // width, 1)), self.dtype)
        self._filled = 0
        self._outbox = _Outbox()
        schema = pa.schema([(name, pa.from_numpy_dtype(self.dtype)) for name in self.names])
        # Floats don't repeat, so a dictionary of them only costs time.
        self._writer = ParquetWriter(self._outbox, schema, use_dictionary=self.dtype.kind == "i")
        return self._outbox.take()

    def encode(self, rows: NDArray[Any]) -> bytes:
        size = self._group.shape[1]
        while len(rows):
            taken, rows = np.split(rows, [size - self._filled])
            self._group[:, self._filled : self._filled + len(taken)] = taken.T
            self._filled += len(taken)
            if self._filled == size:
                self._write_group()
        return self._outbox.take()

    def finish(self) -> bytes:
        if self._filled:
            self._write_group()
        self._writer.close()
        return self._outbox.take()

    def _write_group(self) -> None:
        import pyarrow as pa

        self._writer.write_table(pa.table(list(self._group[:, : self._filled]), list(self.names)))
        self._filled = 0
