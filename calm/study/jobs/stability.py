"""`calm stability`: how much of the plan is the sampling error of its tree."""

from pathlib import Path

from calm.evaluation.stability.result import DecisionStability, measure_stability
from calm.execution.checkpoints import Checkpoints, fingerprint_of
from calm.execution.executor import Executor
from calm.study.job import job
from calm.study.study import Study


@job
def run(
    study: Study, *, executor: Executor | None = None, checkpoints: Path | None = None
) -> DecisionStability:
    settings, tree = study.section("stability"), study.tree_settings
    if tree.file is not None:
        return measure_stability(study.fund, study.tree, settings)
    fingerprint = fingerprint_of("stability", study.fingerprint)
    saved = None if checkpoints is None else Checkpoints(checkpoints, fingerprint)
    return measure_stability(study.fund, tree, settings, study.market, executor, saved)
