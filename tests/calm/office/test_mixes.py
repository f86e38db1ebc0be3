from itertools import product

import numpy as np
import pytest

from calm.errors import InputError
from calm.office.mixes import MixSpace


def space(lowest, highest):
    return MixSpace(tuple("abcdefghijkl")[: len(lowest)], np.array(lowest), np.array(highest))


@pytest.mark.parametrize(
    ("lowest", "highest"),
    [([0] * 4, [1] * 4), ([0.25, 0, 0.1], [1, 0.3, 0.55]), ([0], [1]), ([0, 0], [0.7, 0.3])],
)
def test_the_grid_is_every_allowed_mix_in_order(lowest, highest):
    every = (np.array(each) for each in product(range(10, -1, -1), repeat=len(lowest)))
    mixes = [each / 10 for each in every if each.sum() == 10]
    allowed = [mix for mix in mixes if np.all((mix >= lowest) & (mix <= highest))]
    assert np.array_equal(space(lowest, highest).grid(0.1), allowed)


def test_grids_that_cannot_be_run():
    with pytest.raises(InputError, match="step: 12 assets in steps of 0.01 make 473,239,787,"):
        space([0] * 12, [1] * 12).grid(0.01)
    with pytest.raises(InputError, match="no mix in steps of 0.5"):
        space([0.1, 0.6], [1, 1]).grid(0.5)
