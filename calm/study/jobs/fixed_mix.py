"""`calm fixed-mix`: the best constant mix for a study's fund, on its tree."""

from calm.design.fixed_mix.benchmark import fixed_mix
from calm.design.fixed_mix.result import FixedMix
from calm.study.job import job
from calm.study.study import Study


@job
def run(study: Study) -> FixedMix:
    return fixed_mix(study.fund, study.tree, study.section("fixed_mix"))
