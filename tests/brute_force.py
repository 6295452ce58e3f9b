"""Every method as the manual defines it, in plain NumPy: no lattice, no Q-vector algebra.

Tracks are arrays of [event, place], padded with tracks of zero weight. Each method returns a
function of the events' weights, so that a subsample is left out by setting its weights to zero.
"""

from collections import Counter
from dataclasses import dataclass, fields, replace
from functools import cache
from math import factorial, prod

import numpy as np
from scipy import optimize, special

J01 = special.jn_zeros(0, 1)[0]
FLOW_FACTOR = {2: 1, 4: -1, 6: 4, 8: -33}


@dataclass(frozen=True)
class Sample:
    g: np.ndarray  # the event weight
    cell: np.ndarray  # the event's run and class, as one number
    subsample: np.ndarray
    phi: np.ndarray
    w: np.ndarray  # the weight in Q, zero for other tracks
    u: np.ndarray  # the weight as an object in a bin
    side: np.ndarray  # -1 or 1, and 0 in the gap
    region: np.ndarray  # the part of the detector that is calibrated by itself
    half: np.ndarray  # which random subevent
    bin: np.ndarray  # -1 outside
    z: np.ndarray  # e^{inφ} in Q
    own: np.ndarray  # e^{inφ} as an object in a bin
    mixed: np.ndarray  # and e^{2inφ}

    def __getitem__(self, events):
        return Sample(*(getattr(self, field.name)[events] for field in fields(self)))

    @property
    def total(self):
        return abs(self.w).sum(axis=1)

    def by_bin(self, values):
        """Sum the tracks' values to [event, bin]."""
        return np.column_stack(
            [(values * (self.bin == k)).sum(axis=1) for k in range(self.bin.max() + 1)]
        )


# Which subsample and which half are conventions of the state format, not physics.


def _hashed(values):
    bits = values.astype(np.float32).view(np.uint32) * np.uint32(0x9E3779B1)
    bits = (bits ^ (bits >> 15)) * np.uint32(0x85EBCA77)
    return bits ^ (bits >> 13)


def subsamples(phi, seen, count):
    key = (_hashed(phi) * seen).sum(axis=1, dtype=np.uint32)
    bits = key.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> 31)) * np.uint64(0xBF58476D1CE4E5B9)
    return (bits >> 33) % count


def halves(phi):
    return _hashed(phi + 0.618 * np.arange(phi.shape[1])) & 0x10000 > 0


def _error(values):
    squares = (abs(values - np.mean(values, axis=0)) ** 2).sum(axis=0)
    return np.sqrt(squares * (len(values) - 1) / len(values))


def jackknife(measure, sample, root=None):
    """Return what `measure` gives for all events, and its errors by leaving out each subsample.

    `root` makes further results of those. Their errors are propagated to first order, by a
    numerical derivative along each subsample's change.
    """
    whole = measure(sample.g)
    others = [measure(sample.g * (sample.subsample != k)) for k in np.unique(sample.subsample)]
    errors = {name: _error([other[name] for other in others]) for name in whole}
    if root:
        step = 1e-6
        near = [root({k: x + step * (other[k] - x) for k, x in whole.items()}) for other in others]
        errors |= {name: _error([other[name] for other in near]) / step for name in near[0]}
        whole |= root(whole)
    return whole, errors


# The calibration. Its cells must be so large that none takes the correction of a wider one.


def _cells(sample, kind, weight):
    label = (sample.cell[:, None] * 100 + sample.region) * 100 + kind
    for value in np.unique(label[weight != 0]):
        inside = (label == value) & (weight != 0)
        assert inside.any(axis=1).sum() > 100
        assert inside.sum() > 200
        yield inside, (sample.g[:, None] * abs(weight))[inside]


def _recentred(sample, z, kind, weight):
    result = np.zeros_like(z)
    for inside, weights in _cells(sample, kind, weight):
        xy = np.array([z[inside].real, z[inside].imag])
        centred = xy - np.average(xy, axis=1, weights=weights)[:, None]
        x, y = np.linalg.inv(2 * np.cov(xy, aweights=weights, ddof=0)) @ centred
        result[inside] = x + 1j * y
    return result


def recentred(sample):
    """z becomes A⁻¹(z − ⟨z⟩): in Q for each sign of the weight, and for objects in each bin."""
    binned = sample.u * (sample.bin >= 0)
    return replace(
        sample,
        z=_recentred(sample, sample.z, sample.w < 0, sample.w),
        own=_recentred(sample, sample.own, sample.bin, binned),
        mixed=_recentred(sample, sample.mixed, sample.bin, binned),
    )


def reweighted(sample):
    """Weight each of 72 bins in φ by the mean yield of the live ones over its own, at most by 3."""
    place, factor = (sample.phi / (2 * np.pi) % 1 * 72).astype(int), np.ones_like(sample.u)
    for inside, weights in _cells(sample, 0, sample.u):
        assert inside.sum() > 7200
        yields = np.bincount(place[inside], weights)
        factor[inside] = np.minimum(yields[yields > 0].mean() / yields[place[inside]], 3)
    return replace(sample, w=sample.w * factor, u=sample.u * factor)


def _flattener(sample):
    """Return what turns vectors [event, ...] into unit vectors along their flattened planes."""
    plane, k = np.angle((sample.w * sample.z).sum(axis=1)), np.arange(1, 5)
    means = np.zeros((len(plane), 1, len(k)), complex)
    for cell in np.unique(sample.cell):
        own = sample.cell == cell
        assert own.sum() > 1000
        means[own] = np.average(np.exp(1j * k * plane[own, None]), axis=0, weights=sample.g[own])

    def flattened(q):
        angle = np.angle(q)[..., None]
        shift = 2 / k * (means.real * np.sin(k * angle) - means.imag * np.cos(k * angle))
        return np.exp(1j * (angle[..., 0] + shift.sum(axis=-1)))

    return flattened


# Lee-Yang zeros


class Zeros:
    """The three estimates of one class. `equal`: events count alike in G."""

    def __init__(self, sample, angles, normalize=True, equal=False):
        self.sample, self.total, self.normalize = sample, sample.total, normalize
        self.terms = sample.w * sample.z / (self.total[:, None] if normalize else 1)
        self.q = self.terms.sum(axis=1)
        self.size = self.total if normalize and not equal else 1
        self.axes = np.exp(1j * np.pi * np.arange(angles) / angles)
        self.vectors = sample.by_bin(sample.u * sample.own)
        self.objects = sample.by_bin(abs(sample.u))

    def _first_minimum(self, function, slope):
        """Walk out until |G| rises, and find there where d|G|²/dr is zero."""

        def rise(r):
            return (function(r).conj() * slope(r)).real

        r = step = 0.25 / self.q.std()
        while rise(r + step) < 0:
            r += step
        return optimize.brentq(rise, r, r + step, xtol=1e-11 * r)

    def _integrated(self, g, r):
        flow, weight = np.mean(J01 / np.array(r)), g * self.size
        variance = np.average(abs(self.q - np.average(self.q, weights=weight)) ** 2, weights=weight)
        return {
            "value": flow if self.normalize else flow / np.average(self.total, weights=g),
            "V": flow,
            "r_theta": np.array(r),
            "chi": flow / np.sqrt(variance - flow**2),
        }

    def analytic_errors(self, chi):
        """Return δV/V and δv′ by the papers' formulas, with effective numbers for the counts."""
        s, alpha, a = self.sample, np.angle(self.axes), J01**2 / (2 * chi**2)
        along = np.exp(a * np.cos(alpha)) * special.j0(2 * J01 * np.sin(alpha / 2))
        against = np.exp(-a * np.cos(alpha)) * special.j0(2 * J01 * np.cos(alpha / 2))
        events = np.sum(s.g * self.size) ** 2 / np.sum((s.g * self.size) ** 2)
        objects = (s.g @ self.objects) ** 2 / (s.g**2 @ s.by_bin(s.u**2))
        whole = np.mean(along + against) / (2 * events * J01**2)
        bins = np.mean(np.cos(alpha) * (along - against)) / (4 * objects)
        return np.sqrt(whole) / special.j1(J01), np.sqrt(bins) / special.j1(J01)

    def _sum_zeros(self, g):
        """Return r_θ, and W_R e^{inΦ} of each event."""
        weight, zeros, plane = g * self.size / np.sum(g * self.size), [], 0
        for axis in self.axes:
            x = (self.q / axis).real
            r = self._first_minimum(
                lambda r, x=x: weight @ np.exp(1j * r * x),
                lambda r, x=x: weight @ (1j * x * np.exp(1j * r * x)),
            )
            d = weight @ (r * x * np.exp(1j * r * x)) / J01
            plane = plane + (np.exp(1j * r * x) / d).real * axis / len(self.axes)
            zeros.append(r)
        return zeros, plane

    def _against(self, g, r, plane):
        bins = (g * plane.conj()) @ self.vectors / (g @ self.objects)
        return {**self._integrated(g, r), "bins": bins.real, "plane": plane}

    def sum(self, g):
        return self._against(g, *self._sum_zeros(g))

    def bessel(self, g):
        r, length = self._sum_zeros(g)[0], abs(self.q)
        flow = np.mean(J01 / np.array(r))
        weight = special.j1(J01 / flow * length)
        norm = np.average(length * weight, weights=g * self.size) / flow
        return self._against(g, r, weight / norm * self.q / length)

    def product(self):
        s = self.sample
        projections = [(self.terms / axis).real for axis in self.axes]
        polynomials = []  # each event's Π (1 + x c), multiplied out
        for c in projections:
            coefficients = np.zeros((c.shape[1] + 1, len(c)))
            coefficients[0] = 1
            for k, track in enumerate(c.T):
                coefficients[1 : k + 2] += track * coefficients[: k + 1]
            polynomials.append(coefficients)

        def measure(g):
            weight, zeros, flows = g * self.size / np.sum(g * self.size), [], {1: [], 2: []}
            for axis, c, coefficients in zip(self.axes, projections, polynomials, strict=True):
                mean = np.polynomial.Polynomial(coefficients @ weight)
                slope = mean.deriv()
                r = self._first_minimum(
                    lambda r, f=mean: f(1j * r), lambda r, f=slope: 1j * f(1j * r)
                )
                factors = 1 + 1j * r * c
                others = factors.prod(axis=1, keepdims=True) / factors
                denominator = weight @ (others * c).sum(axis=1)
                for m, z in ((1, s.own), (2, s.mixed)):
                    terms = (others / (1j ** (m - 1) * denominator)).real * (z * axis**-m).real
                    ratio = special.j1(J01) / special.jv(m, J01)
                    flows[m].append(
                        J01 / r * ratio * g @ s.by_bin(s.u * terms) / (g @ self.objects)
                    )
                zeros.append(r)
            bins, mixed = (np.mean(flows[m], axis=0) for m in (1, 2))
            return {**self._integrated(g, zeros), "bins": bins, "mixed": mixed}

        return measure


def profile(sample, plane):
    """The objects against fixed planes."""
    vectors, objects = sample.by_bin(sample.u * sample.own), sample.by_bin(abs(sample.u))

    def measure(g):
        mean = (g * plane.conj()) @ vectors / (g @ objects)
        return {"cos": mean.real, "sin": mean.imag}

    return measure


def recentring_profile(sample, plane):
    """The same, with the objects recentred on just the events that count."""

    def measure(g):
        s = replace(sample, g=g)
        own = _recentred(s, s.own, s.bin, s.u * (s.bin >= 0))
        return profile(replace(s, own=own), plane)(g)

    return measure


# Cumulants


def _tuples(plus, minus, own):
    """Sum over all tuples of distinct tracks, a with the factor `plus` and b with `minus`.

    Each track in turn joins every tuple of earlier ones. The result is [kind, a, b, event]: kind 0
    has no object of interest, and kind 1 + k has one more track, with the factor `own[k]`.
    """
    sums = np.zeros((1 + len(own), 5, 5, len(plus)), plus.dtype)
    sums[0, 0, 0] = 1
    for x, y, t in zip(plus.T.copy(), minus.T.copy(), own.transpose(2, 0, 1).copy(), strict=True):
        earlier = sums.copy()
        sums[:, 1:] += x * earlier[:, :-1]
        sums[:, :, 1:] += y * earlier[:, :, :-1]
        sums[1:] += t[:, None, None] * earlier[0]
    return sums


def _partitions(items):
    if not items:
        yield []
        return
    for rest in _partitions(items[1:]):
        yield [items[0], *rest]
        for k in range(len(rest)):
            yield [*rest[:k], items[0] + rest[k], *rest[k + 1 :]]


@cache
def _expansion(tracks):
    """Write the cumulant of tracks such as "o+--" by moments, summing over all partitions."""
    terms = Counter()
    for groups in _partitions(tracks):
        shapes = tuple(sorted(tuple(map(group.count, "o+-")) for group in groups))
        terms[shapes] += (-1) ** (len(groups) - 1) * factorial(len(groups) - 1)
    return terms


def _cumulant(tracks, moments, acceptance):
    """Without acceptance terms, the moments are real, and zero unless their harmonics cancel."""

    def moment(o, a, b):
        value = moments[1:, a, b] if o else moments[0, a, b]
        return value if acceptance else value.real * (o + a == b)

    terms = _expansion(tracks).items()
    return sum(count * prod(moment(*shape) for shape in shapes) for shapes, count in terms).real


def cumulants(sample, gap, acceptance):
    """Return the measure for each order. With a gap, the objects of each side count by tuples."""
    s, everywhere, parts = sample, np.ones_like(sample.w), []
    in_bin = np.array([s.bin == k for k in range(s.bin.max() + 1)])
    for side in (-1, 1) if gap else (0,):
        near, far = (s.side == side, s.side == -side) if gap else (everywhere, everywhere)
        own = in_bin * near * s.u
        sums = _tuples(near * s.w * s.z, far * s.w * s.z.conj(), own * s.own)
        parts.append((sums, _tuples(near * abs(s.w), far * abs(s.w), abs(own))))

    def of_order(order):
        k = order // 2

        def measure(g):
            owns, weights = [], []
            for sums, numbers in parts:
                moments = (sums @ g) / (numbers @ g)
                whole = _cumulant("+" * k + "-" * k, moments, acceptance)
                owns.append(_cumulant("o" + "+" * (k - 1) + "-" * k, moments, acceptance))
                weights.append(numbers[1:, k - 1, k] @ g)
            return {"cumulant": whole, "own": np.average(owns, axis=0, weights=weights)}

        return measure

    return {order: of_order(order) for order in FLOW_FACTOR}


def flow_of_order(order):
    """Return what turns the cumulants of the reference and of the bins into flow."""

    def root(found):
        flow = (found["cumulant"] / FLOW_FACTOR[order]) ** (1 / order)
        return {"value": flow, "bins": flow * found["own"] / found["cumulant"]}

    return root


# Two subevents


def scalar_product(sample):
    s, sides = sample, (sample.side < 0, sample.side > 0)
    totals = [(abs(s.w) * side).sum(axis=1) for side in sides]
    a, b = ((s.w * s.z * side).sum(axis=1) / n for side, n in zip(sides, totals, strict=True))
    far = sides[0] * b[:, None] + sides[1] * a[:, None]
    products, objects = s.by_bin((s.u * s.own * far.conj()).real), s.by_bin(abs(s.u * s.side))

    def measure(g):
        square = np.average((a * b.conj()).real, weights=g * sum(totals))
        return {"cumulant": square, "own": g @ products / (g @ objects)}

    return measure


def _resolution(chi):
    x = chi**2 / 2
    return np.sqrt(np.pi) / 2 * chi * np.exp(-x) * (special.i0(x) + special.i1(x))


def event_plane(sample):
    s, terms, flattened = sample, sample.w * sample.z, _flattener(sample)
    a, b = (
        flattened((terms * half).sum(axis=1, keepdims=True))[:, 0] for half in (s.half, ~s.half)
    )
    others = flattened(terms.sum(axis=1, keepdims=True) - terms).conj()
    whole, bins = (terms * others).real.sum(axis=1), s.by_bin((s.u * s.own * others).real)
    total, objects = s.total, s.by_bin(abs(s.u))

    def measure(g):
        of_half = np.sqrt(np.average((a * b.conj()).real, weights=g * total))
        chi = np.sqrt(2) * optimize.brentq(lambda x: _resolution(x) - of_half, 0, 20)
        resolution = _resolution(chi)
        return {
            "value": g @ whole / (g @ total) / resolution,
            "chi": chi,
            "resolution": resolution,
            "bins": g @ bins / (g @ objects) / resolution,
        }

    return measure
