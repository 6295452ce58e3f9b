"""What a cumulant of four or more tracks makes of a wide class."""

from math import comb, factorial

import numpy as np

from lyzflow._checks import wide
from lyzflow._checks.evidence import Subject
from lyzflow._checks.slices import Slices
from lyzflow._checks.wide import mean_of_slices
from lyzflow._common.types import Array
from lyzflow._estimates.moments import FLOW_FACTOR, cumulant_of, differential_cumulant_of


def model(subject: Subject, slices: Slices, flows: Array) -> wide.Model:
    k = subject.order // 2
    factor = FLOW_FACTOR[subject.order]
    size = slices.total / slices.total.max()

    def moments(flow: Array, counts: Array) -> dict[int, Array]:
        """⟨v^2j⟩ over tuples of one of the objects with 2j − 1 tracks."""
        rest, means = slices.correlation - flow**2, {}
        for j in range(1, k + 1):
            terms = [
                comb(j, i) ** 2 * factorial(i) * rest**i * flow ** (2 * (j - i))
                for i in range(j + 1)
            ]
            means[j] = mean_of_slices(np.sum(terms, axis=0), counts * size ** (2 * j - 1))
        return means

    def reference(flow: Array) -> dict[tuple[int, int], Array]:
        return {(j, j): moment for j, moment in moments(flow, slices.tracks).items()}

    power = subject.flow**subject.order
    flow = wide.solved(flows, power - cumulant_of(reference(flows), k) / factor)

    solved = reference(flow)

    def for_objects(counts: Array) -> Array:
        differential_moments = {(j - 1, j): moment for j, moment in moments(flow, counts).items()}
        cumulant = differential_cumulant_of(differential_moments, solved, k)
        return np.asarray(subject.flow * cumulant / (factor * power))

    return subject.flow, flow, for_objects
