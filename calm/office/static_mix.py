"""An office's best static mix on a tree, told in the terms of its other studies."""

from dataclasses import fields, replace

import numpy as np

from calm.design.fixed_mix.result import FixedMix
from calm.fund.risk import Distribution
from calm.report.document import Report


class StaticMix(FixedMix):
    """The best constant mix for an office's liabilities, beside the multistage plan."""

    @classmethod
    def of(cls, found: FixedMix) -> "StaticMix":
        return cls(**{field.name: getattr(found, field.name) for field in fields(found)})

    @property
    def ruin(self) -> float:
        """The chance that, at some later date, wealth is below the value of what is still owed."""
        mandate, wealth = self._mandate, self.wealth.to_numpy()
        tree, owed = mandate.tree, mandate.valuation
        ruined = np.zeros(1, dtype=bool)
        for date in range(1, tree.stages + 1):
            is_bought_out = date == tree.stages and owed.liabilities.buy_out
            needed = 0.0 if is_bought_out else owed.value(date)
            ruined = ruined[tree.parents_at(date)] | (wealth[tree.nodes_at(date)] < needed)
        return float(tree.path_probability[tree.nodes_at(tree.stages)] @ ruined)

    def report(self) -> Report:
        report, tree = super().report(), self._mandate.tree
        leaves = tree.nodes_at(tree.stages)
        final = Distribution(self.wealth.to_numpy()[leaves], tree.path_probability[leaves])
        best = {"weights": self.weights.to_dict(), "mean": final.mean, "sd": final.sd}
        said = (
            "Under the fixed mix, assets fall below the value of the liabilities at some date in "
            f"{self.ruin:.1%} of the tree's scenarios."
        )
        values = {
            "kind": "liabilities",
            "mixes": [best | {"ruin": self.ruin}],
            "own_mixes": report.values["mixes"],
        }
        return replace(
            report, job="office", answer=(*report.answer, said), values={**report.values, **values}
        )
