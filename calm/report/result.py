"""The base of every job's result."""

from abc import ABC, abstractmethod

from calm.report.document import Report


class Result(ABC):
    """A result describes itself as a report, and so can be shown and saved."""

    @abstractmethod
    def report(self) -> Report:
        """The answer, the evidence and the assumptions."""
