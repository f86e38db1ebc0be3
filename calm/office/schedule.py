"""An office's contract cash flows as a schedule, for use as a fund's liabilities."""

import numpy as np
import pandas as pd

from calm.office.book import Business


def cash_flow_schedule(business: Business, years: int) -> pd.DataFrame:
    """Premiums less benefits, commission and expenses, at each year from today.

    `fixed` is in money and `indexed` at today's prices. The size of policies still to be sold
    follows the basis's inflation, since a schedule cannot follow prices only up to a sale.
    """
    prices = (1 + business.basis.inflation) ** np.arange(years + 1.0)[:, None]
    in_force = business.on(prices)
    flows = {
        "fixed": -in_force.fixed(business.fixed_outgo)[:, 0],
        "indexed": -(in_force.linked(business.linked_outgo) / prices)[:, 0],
    }
    return pd.DataFrame(flows).rename_axis("year")
