"""From text to a tree, for what ROOT and Python users type. Where the two disagree, it refuses."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple, NoReturn

from lyzflow._common.errors import InputError, did_you_mean
from lyzflow._expression.tree import (
    AMONG,
    ARITY,
    ELEMENT,
    GATHER,
    LOOK_UP,
    MAX_DEPTH,
    MAX_LENGTH,
    NAME,
    NOT_AMONG,
    NUMBER,
    OF_A_LIST,
    QUOTED,
    SYNONYMS,
    Node,
)

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>0[xX][0-9a-fA-F]{1,16}|0[bB][01]{1,64}
                |(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?f?)
          |(?P<name>[^\W\d]\w*(?:(?:\.|::)[^\W\d]\w*)*)
          |`(?P<quoted>[^`]+)`
          |(?P<symbol>\.\.\.|\*\*|&&|\|\||<<|>>|[<>=!]=|[-+*/%^<>!~&|()\[\],:−–×·≤≥≠])
          |(?P<stray>\S))""",
    re.VERBOSE,
)
_SPELLINGS = {"&&": "and", "||": "or", "**": "^"}
# As they come from a paper or a slide.
_PASTED = {"−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "≠": "!="}
QUOTES = "\"'“”„‘’«»"
_CONSTANTS = {"pi": math.pi, "true": 1, "True": 1, "false": 0, "False": 0}
_NAMESPACE = re.compile(r"(TMath::|std::|np\.|numpy\.|math\.)")
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_ENDS_A_VALUE = (NUMBER, NAME, QUOTED, ")", "]")
_OR, _AND, _NOT, _COMPARE, _BIT_OR, _BIT_AND, _SHIFT, _SUM, _PRODUCT, _SIGN, _POWER = range(11)
_BINDING = {
    "or": _OR,
    "and": _AND,
    "|": _BIT_OR,
    "&": _BIT_AND,
    "<<": _SHIFT,
    ">>": _SHIFT,
    "+": _SUM,
    "-": _SUM,
    "*": _PRODUCT,
    "/": _PRODUCT,
    "%": _PRODUCT,
    "^": _POWER,
    **dict.fromkeys((*_COMPARISONS, AMONG, NOT_AMONG), _COMPARE),
}


class _Parsed(NamedTuple):
    node: Node
    depth: int = 1
    bare: str = ""  # the outermost operator, unless it stands in parentheses


@lru_cache(maxsize=1024)
def parse(text: str) -> Node:
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression is longer than {MAX_LENGTH:,} characters. Shorten it.")
    return _Parser(text).whole()


def is_built_in(word: str) -> bool:
    return _function(word) in (*ARITY, *OF_A_LIST)


def no_function(word: str, maps: Iterable[str] = ()) -> str:
    names = dict.fromkeys([*maps, *ARITY, *OF_A_LIST])
    hint = did_you_mean(_function(word), names) or f" The functions are {', '.join(names)}."
    return f'there is no function "{word}", nor a map of that name.{hint}'


def _function(word: str) -> str:
    name = _NAMESPACE.sub("", word, count=1).lower()
    return SYNONYMS.get(name, name)


def _instead_of(character: str) -> str:
    if character in QUOTES:
        return 'In a shell, put straight quotes around the whole expression, as in "pt > 1".'
    return 'Compare with "==".' if character == "=" else "Put an unusual name in backticks."


class _Parser:
    def __init__(self, text: str) -> None:
        self._text, self._nesting = text, 0
        tokens: list[tuple[str, str]] = []
        for match in _TOKEN.finditer(text.rstrip()):
            kind = str(match.lastgroup)
            word = match[kind]
            if kind == "stray":
                self._fail(f'"{word}" has no meaning here. {_instead_of(word)}')
            if kind == "symbol":
                word = _PASTED.get(word, word)
            if kind == "symbol" or (kind == NAME and word in ("and", "or", "not")):
                kind = _SPELLINGS.get(word, word)
            # Only after a value is "in" an operator, so a branch may still have that name.
            negated = bool(tokens) and tokens[-1][0] == "not"
            before = tokens[-1 - negated][0] if len(tokens) > negated else ""
            if (kind, word) == (NAME, AMONG) and before in _ENDS_A_VALUE:
                kind = word = NOT_AMONG if negated else AMONG
                del tokens[len(tokens) - negated :]
            tokens.append((kind, word))
        self._tokens = [("end", ""), *reversed(tokens)]

    def whole(self) -> Node:
        parsed = self._binary(_OR)
        self._expect("end")
        return parsed.node

    @property
    def _next(self) -> str:
        return self._tokens[-1][0]

    def _accept(self, kind: str) -> bool:
        return self._next == kind and bool(self._tokens.pop())

    def _expect(self, kind: str) -> None:
        if not self._accept(kind):
            self._unexpected("an operator" if kind == "end" else f'"{kind}"')

    def _unexpected(self, wanted: str) -> NoReturn:
        found = "it ends" if self._next == "end" else f'there is "{self._tokens[-1][1]}"'
        self._fail(f"{found} where {wanted} should be.")

    def _fail(self, cause: str) -> NoReturn:
        shown = self._text if len(self._text) < 120 else f"{self._text[:100]}…"
        raise InputError(f'cannot read "{shown}": {cause}')

    def _check_depth(self, depth: int) -> int:
        if depth > MAX_DEPTH:
            self._fail(f"it is nested more than {MAX_DEPTH} deep. Simplify it.")
        return depth

    def _join(self, op: str, *parts: _Parsed) -> _Parsed:
        depth = self._check_depth(1 + max(part.depth for part in parts))
        return _Parsed(Node(op, tuple(part.node for part in parts)), depth, op)

    def _binary(self, weakest: int) -> _Parsed:
        self._nesting = self._check_depth(self._nesting + 1)
        left = self._unary(weakest)
        while (level := _BINDING.get(op := self._next, -1)) >= weakest:
            if left.bare == "!" and level > _AND:
                self._fail(
                    f"C++ and Python apply the negation differently. Add parentheses: "
                    f"!(a {op} b) or (!a) {op} b."
                )
            if op in (AMONG, NOT_AMONG):
                left = self._membership(left)
            elif level == _COMPARE:
                left = self._comparisons(left)
            elif level <= _AND:
                parts = [left]
                while self._accept(op):
                    parts.append(self._binary(level + 1))
                left = self._join(op, *parts)
            else:
                self._tokens.pop()
                right = self._binary(_SIGN if op == "^" else level + 1)
                if op == "^" and right.bare == "^":
                    self._fail("powers of powers need parentheses: (a^b)^c or a^(b^c).")
                left = self._join("pow" if op == "^" else op, left, right)._replace(bare=op)
        self._nesting -= 1
        return left

    def _membership(self, left: _Parsed) -> _Parsed:
        op, values = self._tokens.pop()[0], set[float]()
        if left.bare in ("&", "|", *_COMPARISONS):
            self._fail(f'put what stands before "{op}" in parentheses.')
        if self._next not in ("[", "("):
            self._unexpected("a list such as [1, 2]")
        end = "]" if self._tokens.pop()[0] == "[" else ")"
        while not self._accept(end):
            sign = -1 if self._accept("-") else 1
            if self._next != NUMBER:
                self._unexpected("a number")
            values.add(sign * self._number(self._tokens.pop()[1]))
            if self._next != end:
                self._expect(",")
        if _BINDING.get(self._next, -1) >= _COMPARE:
            self._fail(f'put the test with "{op}" in parentheses.')
        found = self._join(op, left)
        return found._replace(node=found.node._replace(value=tuple(sorted(values))))

    def _comparisons(self, first: _Parsed) -> _Parsed:
        ops, parts = [], [first]
        while self._next in _COMPARISONS:
            ops.append(self._tokens.pop()[0])
            parts.append(self._binary(_COMPARE + 1))
        for part in parts:
            if part.bare in ("&", "|"):
                self._fail(
                    f'C++ and Python differ on "{part.bare}" beside a comparison. Add parentheses, '
                    f"as in (flags {part.bare} 4) == 4 or (pt > 1) {part.bare} (eta < 2)."
                )
        if len(ops) > 1 and {op[0] for op in ops} not in ({"<"}, {">"}):
            self._fail("C++ and Python differ on this chain of comparisons. Add parentheses.")
        links = [self._join(op, parts[k], parts[k + 1]) for k, op in enumerate(ops)]
        return links[0] if len(links) == 1 else self._join("and", *links)

    def _unary(self, weakest: int) -> _Parsed:
        if weakest <= _NOT and self._accept("not"):
            return self._join("!", self._binary(_NOT))._replace(bare="not")
        if self._next in ("-", "+", "~", "!"):
            op = self._tokens.pop()[0]
            operand = self._binary(_SIGN)
            if op == "!" and operand.bare == "^":
                self._fail("add parentheses: !(a^b) or (!a)^b.")
            return operand if op == "+" else self._join(op, operand)
        parsed = self._elements(self._operand())
        while self._accept("["):
            parsed = self._join(GATHER, parsed, self._binary(_OR))._replace(bare="")
            self._expect("]")
            parsed = self._elements(parsed)
        return parsed

    def _elements(self, parsed: _Parsed) -> _Parsed:
        """Read the indices that are written as numbers."""
        indices: list[int | None] = []
        while self._next == "[" and self._tokens[-2][0] not in (NAME, QUOTED, "("):
            self._tokens.pop()
            indices.append(self._index())
            while self._accept(","):
                indices.append(self._index())
            self._expect("]")
        if not indices:
            return parsed
        numbers = tuple(i for i in indices if i is not None)
        if not numbers:
            return parsed
        if None in indices[-len(numbers) :]:
            self._fail("an index picks from the innermost list, so it must come last.")
        return _Parsed(Node(ELEMENT, (parsed.node,), numbers), self._check_depth(parsed.depth + 1))

    def _index(self) -> int | None:
        """Read a whole number, or None for all elements: `[]`, `:` or `...`."""
        if self._next == "]" or self._accept(":") or self._accept("..."):
            return None
        sign = -1 if self._accept("-") else 1
        word = self._tokens[-1][1]
        if self._next != NUMBER or not word.isdigit() or len(word) > 9:
            self._unexpected("a whole number")
        self._tokens.pop()
        return sign * int(word)

    def _operand(self) -> _Parsed:
        if self._accept("("):
            inner = self._binary(_OR)
            self._expect(")")
            return inner._replace(bare="")
        if self._next not in (NUMBER, NAME, QUOTED):
            self._unexpected("a value")
        kind, word = self._tokens.pop()
        if kind == NUMBER:
            return _Parsed(Node(NUMBER, value=self._number(word)))
        if kind == NAME and self._accept("("):
            return self._call(word)
        if kind == NAME and (constant := _NAMESPACE.sub("", word, count=1)) in _CONSTANTS:
            return _Parsed(Node(NUMBER, value=_CONSTANTS[constant]))
        return _Parsed(Node(kind, value=word))

    def _number(self, word: str) -> float:
        if word[:2].lower() in ("0x", "0b"):
            return int(word, 0)
        if word.isdigit() and word[0] == "0" and word.strip("0"):
            self._fail(f"C++ reads {word} as octal. Leave out the leading zero.")
        if word.isdigit() and len(word) <= 20 and int(word) < 2**64:
            return int(word)
        if not math.isfinite(value := float(word.removesuffix("f"))):
            self._fail("a number in it is too large.")
        return value

    def _call(self, word: str) -> _Parsed:
        name = _function(word)
        if name == "pi" and self._accept(")"):
            return _Parsed(Node(NUMBER, value=math.pi))
        if not (is_built_in(word) or word.isidentifier()):
            self._fail(no_function(word))
        args = [self._binary(_OR)]
        while self._accept(","):
            args.append(self._binary(_OR))
        self._expect(")")
        if not is_built_in(word):
            found = self._join(LOOK_UP, *args)
            return _Parsed(found.node._replace(value=word), found.depth)
        if len(args) not in (ARITY.get(name), 1 if name in OF_A_LIST else None):
            count = ("one list", "one value", "two values", "three values")[ARITY.get(name, 0)]
            self._fail(f"{name} takes {count}, not {len(args)}.")
        return self._join(name, *args)._replace(bare="")
