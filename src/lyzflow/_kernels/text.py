"""Find the lines of a text, and read the numbers in them."""

import numpy as np

from lyzflow._common.types import Array
from lyzflow._kernels.compile import inlined, kernel

_FEED, _RETURN, _BLANK, _STAR, _PLUS, _MINUS, _POINT, _ZERO, _NINE = b"\n\r *+-.09"
_D, _E, _I, _N, _LOWER = *b"dein", 32
_TAB = 9
_POWERS = np.array([float(f"1e{k}") for k in range(309)])
_MOST_DIGITS = 10**17  # further ones do not change a double


@inlined
def _is_blank(c: int) -> bool:
    return (c == _BLANK) | (c == _TAB)


@inlined
def _is_digit(c: int) -> bool:
    return (c >= _ZERO) & (c <= _NINE)


def find_lines(data: Array) -> tuple[Array, int]:
    """Return a row for each line that is not blank, with its first mark, its end and its number.

    Return the number of line ends too.
    """
    controls = np.append(np.flatnonzero(data <= _RETURN), len(data))
    found, ends = _lines(data, controls, rows := np.empty((len(controls), 3), np.int64))
    return rows[:found], ends


@kernel
def _lines(data: Array, controls: Array, out: Array) -> tuple[int, int]:
    start, found, number = 0, 0, 0
    for end in controls:
        if end < start or (end < len(data) and data[end] != _FEED and data[end] != _RETURN):
            continue
        while start < end and _is_blank(data[start]):
            start += 1
        out[found, 0], out[found, 1], out[found, 2] = start, end, number
        found, number = found + (end > start), number + (end < len(data))
        start = end + 1 + (end + 1 < len(data) and data[end] == _RETURN and data[end + 1] == _FEED)
    return found, number


@inlined
def _word(data: Array, i: int, end: int) -> tuple[float, int]:
    """Read NaN, infinity, or the stars that Fortran writes for what does not fit."""
    start = i
    if data[i] == _STAR:
        while i < end and data[i] == _STAR:
            i += 1
        return np.nan, i
    while i < end and not _is_blank(data[i]):
        i += 1
    first, second = data[start] | _LOWER, data[min(start + 1, end - 1)] | _LOWER
    if i - start == 3 and first == _N and data[start + 2] | _LOWER == _N:
        return np.nan, i
    return np.inf, i if i - start in (3, 8) and first == _I and second == _N else -1


@inlined
def _exponent(data: Array, i: int, end: int, fraction: bool) -> tuple[int, int]:
    """Fortran leaves out the letter before three digits, as in 0.1234-100."""
    if i < end and data[i] | _LOWER in (_D, _E):
        i += 1
    elif not (
        fraction
        and i + 4 <= end
        and data[i] in (_PLUS, _MINUS)
        and _is_digit(data[i + 1]) & _is_digit(data[i + 2]) & _is_digit(data[i + 3])
        and (i + 4 == end or _is_blank(data[i + 4]))
    ):
        return 0, i
    sign = -1 if i < end and data[i] == _MINUS else 1
    i += i < end and data[i] in (_PLUS, _MINUS)
    start, power = i, 0
    while i < end and _is_digit(data[i]):
        power, i = min(10 * power + int(data[i] - _ZERO), 9999), i + 1
    return sign * power, i if i > start else -1


@inlined
def _digits(data: Array, i: int, end: int, value: int) -> tuple[int, int, int]:
    """Append digits to a value. Return it, how many did not fit, and where they end."""
    left_out = 0
    while i < end and _is_digit(data[np.uint64(i)]):  # unsigned, it is not tested for a sign
        if value < _MOST_DIGITS:
            value = 10 * value + int(data[np.uint64(i)] - _ZERO)
        else:
            left_out += 1
        i += 1
    return value, left_out, i


@inlined
def _number(data: Array, i: int, end: int) -> tuple[float, int]:
    """Return the number that starts at i, and where it ends; or −1 for that, if there is none."""
    sign = -1.0 if data[i] == _MINUS else 1.0
    i += (data[i] == _PLUS) | (data[i] == _MINUS)
    if i < end and not (_is_digit(data[i]) or data[i] == _POINT):
        value, i = _word(data, i, end)
        return sign * value, i
    start = i
    digits, power, i = _digits(data, i, end, 0)
    if fraction := i < end and data[i] == _POINT:
        point = i + 1
        digits, left_out, i = _digits(data, point, end, digits)
        power -= i - point - left_out
    if i - start == fraction:
        return 0.0, -1
    if i < end and data[i] != _BLANK:
        more, i = _exponent(data, i, end, fraction)
        power += more
    if -308 <= power < 0:
        return sign * digits / _POWERS[-power], i
    if power < 0:
        return sign * digits / _POWERS[min(-power, 308)] / _POWERS[
            min(max(-power - 308, 0), 308)
        ], i
    return sign * digits * _POWERS[min(power, 308)], i


@kernel
def read_numbers(
    data: Array, lines: Array, skip: int, widths: Array, exact: bool, out: Array
) -> int:
    """Read each line into a column of `out`. Return the first line that does not fit, or −1.

    The first `skip` marks are no number, and unless `exact`, more may follow. Numbers are parted by
    blanks or a minus. The last ones may have `widths`, which hold where the first is padded to it.
    """
    count, free = len(out), len(out) - len(widths)
    for k in range(len(lines)):
        i, end, fixed = lines[k, 0] + skip, lines[k, 1], False
        for column in range(count):
            if column == free and i + widths.sum() <= end:
                fixed = data[i + 1] == _BLANK and data[i + 2] == _BLANK
                fixed &= _is_digit(data[i + widths[0] - 1])
            stop = i + widths[column - free] if fixed else end
            while i < stop and _is_blank(data[i]):
                i += 1
            if i >= stop:
                return k
            out[column, k], i = _number(data, i, stop)
            if i < 0 or (i < stop and (fixed or not (_is_blank(data[i]) or data[i] == _MINUS))):
                return k
        while exact and i < end:
            if not _is_blank(data[i]):
                return k
            i += 1
    return -1
