"""What the methods of zeros have in common."""

from collections.abc import Iterator

from lyzflow._checks import wide
from lyzflow._checks.acceptance import SeenOffsets
from lyzflow._checks.distortions import Distortion
from lyzflow._checks.evidence import Subject
from lyzflow._checks.slices import Slices
from lyzflow._common.types import Array
from lyzflow._observables.method import Method
from lyzflow._observables.zeros import checks


class Zeros(Method):
    self_terms = True  # whether G has the terms of each track with itself

    def distortions(self, subject: Subject) -> Iterator[Distortion]:
        yield from super().distortions(subject)
        if self.self_terms:
            yield from checks.double_harmonic(subject)

    def in_a_wide_class(self, subject: Subject, slices: Slices) -> Iterator[wide.Model]:
        for flows in wide.candidates(slices, subject.flow):
            yield checks.in_a_wide_class(subject, slices, flows, self.self_terms)

    def shift_by_offsets(self, subject: Subject, offsets: SeenOffsets) -> Array:
        return checks.shift_by_offsets(subject, offsets)
