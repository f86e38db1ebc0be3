"""`calm guarantee`: the cheapest strategy that meets a guaranteed rate with a stated confidence."""

from pathlib import Path

from calm.design.guarantee.offer import find_guarantee
from calm.design.guarantee.result import Guarantee
from calm.execution.checkpoints import Checkpoints, fingerprint_of
from calm.execution.executor import Executor
from calm.study.job import job
from calm.study.study import Study


@job
def run(
    study: Study, *, executor: Executor | None = None, checkpoints: Path | None = None
) -> Guarantee:
    settings = study.section("guarantee")
    if study.tree_settings.file is not None:
        return find_guarantee(study.fund, study.tree, settings)

    def checkpoints_of(trial: str) -> Checkpoints | None:
        name = fingerprint_of("guarantee", study.fingerprint, trial)
        return Checkpoints(checkpoints, name) if checkpoints else None

    return find_guarantee(
        study.fund,
        study.tree,
        settings,
        study.stressed_market,
        tree_settings=study.tree_settings,
        executor=executor,
        checkpoints=checkpoints_of,
    )
