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
    if office.kind == "liabilities":
        return _against_the_plan(study, office)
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


def _against_the_plan(study: Study, office: OfficeSettings) -> Result:
    from calm.design.fixed_mix.benchmark import fixed_mix
    from calm.office.static_mix import StaticMix

    result = StaticMix.of(fixed_mix(study.fund, study.tree, study.section("fixed_mix")))
    liabilities = study.fund.liabilities
    sold = "; ".join(each.describe() for each in office.contracts)
    paid = f"The contracts of {'an open' if office.new_business else 'a closed'} office."
    if liabilities is not None and liabilities.buy_out:
        paid += " Wealth at the horizon is the surplus after buying out what is left of them."
    stated = {"Liabilities": paid, "Sales a year": f"{sold}.", "Basis": office.basis.describe()}
    record_origin(result, assumptions=stated)
    return result
