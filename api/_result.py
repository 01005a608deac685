"""What the public results add to the drivers' own."""

from typing import Self

from voltway.algorithms.results import Result
from voltway.instances.base import Instance
from voltway.reports.files import write_result
from voltway.reports.folder import Folder


class PublicResult(Result):
    """A result that can write itself. The drivers' results cannot: they know nothing of files."""

    case: Instance

    @classmethod
    def _from_driver(cls, result: Result, **changes: object) -> Self:
        public = object.__new__(cls)
        vars(public).update(vars(result), **changes)
        return public

    def write(self, out: Folder) -> None:
        """Write `summary.json` and the tables to a folder, in place of any earlier results."""
        write_result(out, self, self.case)

    def __repr__(self) -> str:
        status = f"{self.status} ({self.message})" if self.message else self.status
        return (
            f"<{type(self).__name__}: {status}, objective {self.objective:.10g}, "
            f"gap {self.gap:.2g}, {self.solver} in {self.seconds:.2f} s>"
        )
