"""A parsed expression, and the functions that it may call."""

from collections.abc import Iterator
from typing import NamedTuple

# Far above real use, such as a list of a thousand good runs, and refused at once beyond.
MAX_LENGTH = 50_000  # characters
MAX_NODES = 20_000  # operations and operands, with every definition written out
MAX_DEPTH = 100

NUMBER, NAME, QUOTED = "number", "name", "quoted"
# x[0], x[other], x in [1, 2], x not in [1, 2], and a function that is not built in, such as a map.
ELEMENT, GATHER, AMONG, NOT_AMONG, LOOK_UP = "element", "gather", "in", "not in", "look up"

_TESTS = ("<", "<=", ">", ">=", "==", "!=", "and", "or", "!", "any", "all", AMONG, NOT_AMONG)
_OF_ONE = (
    "abs sign sqrt cbrt exp log log2 log10 sin cos tan asin acos atan sinh cosh tanh asinh acosh "
    "atanh floor ceil isnan isfinite pdg_charge pdg_mass"
)
ARITY = {
    **dict.fromkeys(_OF_ONE.split(), 1),
    **dict.fromkeys(("atan2", "hypot", "pow", "min", "max", "fmod"), 2),
    "where": 3,
}
# Functions of a whole list. With two values, min and max are the ones above.
OF_EACH_ELEMENT = ("index", "is_copy")  # these give a list again
OF_A_LIST = ("sum", "mean", "count", "any", "all", "min", "max", *OF_EACH_ELEMENT)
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
    value: float | str | tuple[float, ...] = 0

    def walk(self) -> Iterator["Node"]:
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending.extend(reversed(node.args))

    def terms(self) -> list["Node"]:
        """Return the conditions that must all hold for this one to."""
        if self.op == "and" or (self.op == "&" and self._is_test):
            return [term for arg in self.args for term in arg.terms()]
        return [self]

    @property
    def _is_test(self) -> bool:
        bitwise = self.op in ("&", "|", "~")
        return self.op in _TESTS or (bitwise and all(arg._is_test for arg in self.args))

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(str(n.value) for n in self.walk() if n.op in (NAME, QUOTED)))

    @property
    def is_of_a_list(self) -> bool:
        return self.op in OF_A_LIST and len(self.args) == 1

    @property
    def reduces_a_list(self) -> bool:
        return self.is_of_a_list and self.op not in OF_EACH_ELEMENT

    @property
    def numbers(self) -> tuple[float, ...]:
        """The indices of an element, or the values that something may be among."""
        return self.value if isinstance(self.value, tuple) else ()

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
        if self.op in (*ARITY, *OF_A_LIST, LOOK_UP):
            return f"{self.value or self.op}({', '.join(arg.canonical for arg in self.args)})"
        parts = [arg._written() for arg in self.args]
        if self.op == ELEMENT:
            return parts[0] + "".join(f"[{i}]" for i in self.numbers)
        if self.op == GATHER:
            return f"{parts[0]}[{self.args[1].canonical}]"
        if self.op in (AMONG, NOT_AMONG):
            parts.append(f"[{', '.join(repr(x).removesuffix('.0') for x in self.numbers)}]")
        text = f" {self.op} ".join(parts) if len(parts) > 1 else f"{self.op}{parts[0]}"
        return text if outermost else f"({text})"
