"""A framework's chunk of a tree, with the file at hand for what the chunk lacks."""

from contextlib import ExitStack
from functools import cached_property
from typing import Any

from lyzflow._reading.files import open_root
from lyzflow._reading.provenance import Piece
from lyzflow._reading.tables import ArrayTable, Table
from lyzflow._reading.trees import TreeTable


class ChunkTable(ArrayTable):
    """The file is opened only for another tree, or for the entries after the chunk."""

    def __init__(self, arrays: Any, piece: Piece, closing: ExitStack) -> None:
        super().__init__(arrays)
        self.path, self._piece, self._closing = piece.tree, piece, closing
        self._aligned = self.size == piece.stop - piece.start  # no event was cut away

    @cached_property
    def _tree(self) -> TreeTable:
        return TreeTable(self._closing.enter_context(open_root(self._piece.path)), self.path)

    def surroundings(self) -> tuple[Table, int]:
        return (self._tree, self._piece.start) if self._aligned else (self, 0)

    def find(self, name: str, any_case: bool = False) -> str | None:
        if (own := super().find(name, any_case)) or any_case or "/" not in name:
            return own
        return name if self._aligned and self._tree.find(name) == name else None

    def dimensions(self, name: str) -> tuple[int | None, ...] | None:
        return super().dimensions(name) if name in self.columns else self._tree.dimensions(name)

    def load(self, name: str, start: int, stop: int) -> Any:
        if name in self.columns:
            return super().load(name, start, stop)
        self._tree.check(name, grouped=False)
        return self._tree.load(name, self._piece.start + start, self._piece.start + stop)
