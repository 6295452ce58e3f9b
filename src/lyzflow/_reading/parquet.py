"""A Parquet file as a table, read by its row groups."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import awkward as ak
import numpy as np

from lyzflow._common.errors import import_extra
from lyzflow._common.paths import local
from lyzflow._reading.files import damage
from lyzflow._reading.layouts import check_layout
from lyzflow._reading.tables import SingleTable, dimensions_of, leaves

_SAMPLE = 2**16  # bytes from the start, the middle and the end


class ParquetTable(SingleTable):
    """Nested records give dotted names."""

    def __init__(self, path: str, file: Any, identity: str) -> None:
        self.origin, self._file, self.identity = path, file, identity
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        self._starts = np.cumsum([0, *(group.num_rows for group in groups)])
        self.size, empty = int(self._starts[-1]), file.schema_arrow.empty_table()
        self._forms = {top: _column(empty, top).layout.form for top in empty.column_names}
        self.columns = {
            ".".join(filter(None, (top, *inner))): (top, inner)
            for top, form in self._forms.items()
            for inner in leaves(form)
        }
        self._held: dict[str, tuple[range, Any]] = {}  # the row groups that were last read

    def load(self, name: str, start: int, stop: int) -> Any:
        (top, inner), stop = self.columns[name], min(stop, self.size)
        first = max(int(np.searchsorted(self._starts[:-1], start, side="right")) - 1, 0)
        groups = range(first, int(np.searchsorted(self._starts, stop)))
        if self._held.get(top, [None])[0] != groups:
            self._held.pop(top, None)
            with damage(self.origin, f'"{name}"'):
                read = self._file.read_row_groups(groups, [top], use_threads=False)
                column = _column(read, top)
                for path in leaves(column.layout.form):
                    check_layout(column, path)
                self._held[top] = groups, column
        array = self._held[top][1][start - self._starts[first] : stop - self._starts[first]]
        return array[inner] if inner else array

    def dimensions(self, name: str) -> tuple[int | None, ...] | None:
        top, inner = self.columns[name]
        return dimensions_of(self._forms[top], inner)

    def boundaries(self, name: str) -> tuple[list[int], float | None]:
        return self._starts[:-1].tolist(), None


def _column(table: Any, name: str) -> Any:
    column = table.column(name)
    # Older versions of awkward fail on chunks that are all empty.
    return ak.from_arrow(column if len(column) else column.combine_chunks())


@contextmanager
def open_parquet(path: str) -> Iterator[ParquetTable]:
    library, size = import_extra("pyarrow.parquet", "parquet"), local(path).stat().st_size
    with local(path).open("rb") as stream:
        digest = hashlib.sha256(str(size).encode())
        for start in (0, size // 2, max(size - _SAMPLE, 0)):
            stream.seek(start)
            digest.update(stream.read(_SAMPLE))
        with damage(path, "it as a Parquet file"):
            table = ParquetTable(
                path, library.ParquetFile(stream), f"parquet-{digest.hexdigest()[:32]}"
            )
        yield table
