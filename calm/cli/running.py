"""The course of every command that computes: check the outputs, work, save and show."""

import json
import os
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calm.cli.outputs import check_not_an_input, check_writable
from calm.cli.progress import progress_on_stderr
from calm.report.saving import REPORT_SUFFIXES, check_suffix, save_report
from calm.report.text import printable
from calm.study.job_names import job_named

if TYPE_CHECKING:
    from calm.report.document import Report
    from calm.report.result import Result
    from calm.study.study import Study


class Run:
    """Making one refuses any output that could not be written, before the work starts."""

    def __init__(
        self, out: list[Path] | None, as_json: bool, written_by_job: tuple[str, ...] = ()
    ) -> None:
        self._as_json = as_json
        self._outputs = list(dict.fromkeys(out or ()))
        self._written_by_job = written_by_job
        # By suffix, what writes the job's own product in place of its report.
        self.products: dict[str, Callable[[Any, Path], None]] = {}
        for path in self._outputs:
            check_suffix(path, written_by_job + REPORT_SUFFIXES)
            check_writable(path)

    def protect(self, inputs: Iterable[Path]) -> None:
        for source in inputs:
            for path in self._outputs:
                check_not_an_input(path, source, has_companions=not self._is_product(path))

    def on_study(self, job: str, path: Path, assignments: list[str] | None, **options: Any) -> None:
        study = self._load(path, assignments)
        self.finish(lambda: job_named(job)(study, **options))

    def on_executor(
        self,
        job: str,
        path: Path,
        assignments: list[str] | None,
        workers: int | None,
        scheduler: str | None,
        **options: Any,
    ) -> None:
        study = self._load(path, assignments)
        self.finish(lambda: _with_executor(job, study, workers, scheduler, **options))

    def resumably(
        self,
        job: str,
        path: Path,
        assignments: list[str] | None,
        workers: int | None,
        scheduler: str | None,
        checkpoints: Path | None,
    ) -> None:
        """Checkpoints that the user did not ask to keep are removed once the results are out."""
        study = self._load(path, assignments)
        temporary = None
        if checkpoints is None and os.access(study.folder, os.W_OK):
            temporary = study.folder / f".calm-{job}-{study.fingerprint[:16]}"
        folder = checkpoints or temporary
        is_done = False
        try:
            self.finish(lambda: _with_executor(job, study, workers, scheduler, checkpoints=folder))
            is_done = True
        finally:
            if temporary and (is_done or not any(temporary.rglob("*.json"))):
                shutil.rmtree(temporary, ignore_errors=True)

    def finish(self, work: Callable[[], "Result"]) -> None:
        try:
            with _stdout_sent_to_stderr(), progress_on_stderr():
                result = work()
                report = result.full_report()
        except Exception as error:
            # A backtest that stops on the way still has its earlier dates to give.
            if (earlier := getattr(error, "earlier", None)) is not None:
                self._deliver(earlier, earlier.full_report())
            raise
        self._deliver(result, report)

    def _deliver(self, result: "Result", report: "Report") -> None:
        try:
            self._save(result, report)
        finally:  # a full disk must not cost the answer too
            self._show(report)
        for path in self._outputs:
            print(printable(f"Wrote {path}"), file=sys.stderr if self._as_json else sys.stdout)

    def _load(self, path: Path, assignments: list[str] | None) -> "Study":
        from calm.study.study import load_study

        study = load_study(path, assignments)
        self.protect(study.files)
        return study

    def _is_product(self, path: Path) -> bool:
        return path.suffix.lower() in self.products and not path.stem.endswith(".report")

    def _save(self, result: "Result", report: "Report") -> None:
        for path in self._outputs:
            if self._is_product(path):
                self.products[path.suffix.lower()](result, path)
            elif path.suffix.lower() not in self._written_by_job:
                save_report(report, path)

    def _show(self, report: "Report") -> None:
        if self._as_json:
            from calm.report.stored import strict_json

            for warning in report.warnings:
                print(printable(f"Warning: {warning}"), file=sys.stderr)
            print(json.dumps(strict_json(report.values), indent=2), flush=True)
        else:
            from calm.report.terminal import print_report

            print_report(report)
            print(end="\n" if self._outputs else "")


def _with_executor(
    job: str, study: "Study", workers: int | None, scheduler: str | None, **options: Any
) -> "Result":
    from calm.execution.pools import open_executor

    run = job_named(job)
    with open_executor(workers, scheduler) as executor:
        result: Result = run(study, executor=executor, **options)
    return result


@contextmanager
def _stdout_sent_to_stderr() -> Iterator[None]:
    """Solvers' banners and users' own print calls must not mix with the result."""
    sys.stdout.flush()
    with ExitStack() as stack:
        with suppress(OSError):  # compiled code and workers write to the descriptor itself
            kept = os.dup(1)
            stack.callback(os.close, kept)
            stack.callback(os.dup2, kept, 1)
            os.dup2(2, 1)
        stack.enter_context(redirect_stdout(sys.stderr))
        yield
