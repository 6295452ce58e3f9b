"""A parsed expression, and the functions that it may call."""

from collections.abc import Iterator
from typing import NamedTuple

# Far above real use, such as a list of a thousand good runs, and refused at once beyond.
MAX_LENGTH = 50_000  # characters
MAX_NODES = 20_000  # operations and operands, with every definition written out
MAX_DEPTH = 100

NUMBER, NAME, QUOTED, INDEX = "number", "name", "quoted", "index"

_OF_ONE = (
    "abs sign sqrt cbrt exp log log2 log10 sin cos tan asin acos atan sinh cosh tanh asinh acosh "
    "atanh floor ceil isnan isfinite pdg_charge pdg_mass"
)
ARITY = {
    **dict.fromkeys(_OF_ONE.split(), 1),
    **dict.fromkeys(("atan2", "hypot", "pow", "min", "max", "fmod"), 2),
    "where": 3,
}
SYNONYMS = {
    **{f"arc{name[1:]}": name for name in ARITY if name[1:4] in ("sin", "cos", "tan")},
    "fabs": "abs",
    "power": "pow",
    "ln": "log",
    "minimum": "min",
    "maximum": "max",
    "fmin": "min",
    "fmax": "max",
}


class Node(NamedTuple):
    """An operator or function with its operands, or a number or name with its `value`."""

    op: str
    args: tuple["Node", ...] = ()
    value: float | str | tuple[int, ...] = 0

    def walk(self) -> Iterator["Node"]:
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending.extend(reversed(node.args))

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(str(n.value) for n in self.walk() if n.op in (NAME, QUOTED)))

    @property
    def canonical(self) -> str:
        """One spelling for all the ways to write this expression."""
        return self._written(outermost=True)

    def _written(self, outermost: bool = False) -> str:
        if self.op == NUMBER:
            assert isinstance(self.value, int | float)
            return repr(self.value).removesuffix(".0")
        if self.op in (NAME, QUOTED):
            plain = all(part.isidentifier() for part in str(self.value).split("."))
            return str(self.value) if plain else f"`{self.value}`"
        if self.op in ARITY:
            return f"{self.op}({', '.join(arg.canonical for arg in self.args)})"
        parts = [arg._written() for arg in self.args]
        if self.op == INDEX:
            assert isinstance(self.value, tuple)
            return parts[0] + "".join(f"[{i}]" for i in self.value)
        text = f" {self.op} ".join(parts) if len(parts) > 1 else f"{self.op}{parts[0]}"
        return text if outermost else f"({text})"
