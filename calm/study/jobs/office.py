"""`calm office`: a life office's asset mix, chosen on flat scenarios."""

from calm.errors import InputError
from calm.office.settings import OfficeSettings
from calm.office.simulate import simulate_office
from calm.report.result import Result, record_origin
from calm.report.text import listed
from calm.study.job import job
from calm.study.study import Study


@job
def run(study: Study) -> Result:
    office: OfficeSettings = study.section("office")
    if office.study == "liabilities":
        from calm.study.jobs.fixed_mix import run as against_the_plan

        return against_the_plan(study)
    if office.file is not None and study.stress is not None:
        raise InputError(
            "cannot be applied to scenarios from office.file. Stress the file, or use a [market].",
            key="stress",
        )
    market = study.stressed_market if study.has("market") or office.file is None else None
    objective = study.fund.objective if study.has("objective") else None
    kinds = {name: asset.kind for name, asset in study.assets.items()}
    result = simulate_office(office, market, objective, kinds=kinds)
    if market is not None:
        record_origin(result, warnings=market.warnings(12 * result.years))
    unused = [f"[{name}]" for name in ("fund", "limits", "liabilities") if study.has(name)]
    if unused:
        note = (
            f"This study does not use {listed(unused)}. Its contracts and limits are in [office]."
        )
        record_origin(result, warnings=[note])
    return result
