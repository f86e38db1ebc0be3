"""What 1 grows to over a year in each of Wilkie's assets (Ong 1995, section 3.6.2).

Yields are fractions. There is no tax and no lag in indexation.
"""

import numpy as np

from scenario_trees.arrays import Floats

INDEX_LINKED_COUPON = 0.025
INDEX_LINKED_TERM = 10


def index_linked_price(real_yield: Floats, years: int) -> Floats:
    """The real price of 1 nominal of an index-linked gilt, just after its yearly coupon."""
    discount_less_one = np.expm1(-years * np.log1p(real_yield))
    return np.asarray(1 + discount_less_one * (1 - INDEX_LINKED_COUPON / real_yield))


def index_linked_real_growth(old: Floats, new: Floats) -> Floats:
    """A ten-year gilt is bought, and sold as a nine-year one."""
    proceeds = INDEX_LINKED_COUPON + index_linked_price(new, INDEX_LINKED_TERM - 1)
    return proceeds / index_linked_price(old, INDEX_LINKED_TERM)


def perpetuity_growth(old: Floats, new: Floats) -> Floats:
    """A level income for ever, paid at the year end: Consols, and shares before dividend growth."""
    return old * (1 + 1 / new)
