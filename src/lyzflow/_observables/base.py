"""What the core knows of any observable, whether it is built in or a user's."""

from abc import ABC, abstractmethod
from typing import Protocol

from lyzflow._checks.evidence import Evidence
from lyzflow._estimates.labels import Kind, Label
from lyzflow._estimates.records import Estimate
from lyzflow._plan import Analysis
from lyzflow._plan.layout import Table
from lyzflow._plan.terms import Term
from lyzflow._sums import BlockSums, Tables


class Summing(Protocol):
    """Whatever fills tables: an observable, or sums that several of them share."""

    def terms(self, analysis: Analysis) -> list[Term]: ...

    def tables(self, analysis: Analysis) -> list[Table]: ...

    def fill(self, sums: BlockSums, tables: Tables) -> None: ...


class Estimator(ABC):
    """Sums over events, and a checked estimate from them."""

    kind: Kind  # where a class's result holds it
    name: str
    label: Label

    def label_in(self, analysis: Analysis) -> Label:
        return self.label

    def terms(self, analysis: Analysis) -> list[Term]:
        """Return the terms that it needs besides Q, so that one pass can sum them all."""
        return []

    def tables(self, analysis: Analysis) -> list[Table]:
        """Return what it sums for each class and subsample, besides the shared sums."""
        return []

    def prepare(self, sums: BlockSums) -> None:  # noqa: B027 (few need it)
        """Do whatever may refuse a block. Nothing has been added yet."""

    def fill(self, sums: BlockSums, tables: Tables) -> None:  # noqa: B027
        """Add a block of events to its tables, whose first dimension is `sums.group`."""

    @abstractmethod
    def result(self, evidence: Evidence) -> Estimate:
        """Return its estimate for one class, held to its assumptions."""
