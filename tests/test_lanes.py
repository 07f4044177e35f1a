"""The vector operations that reach an array's end, against NumPy."""

import numba
import numpy as np
import pytest

from ucsim.lanes import WIDTH, is_not, load_within, store_within, total, where


@numba.njit
def chosen(flags, counts, amounts, flags_out, counts_out):
    summed = 0.0
    for i in range(0, len(flags), WIDTH):
        is_set, count, amount = load_within(flags, i), load_within(counts, i), load_within(amounts, i)
        store_within(flags_out, i, (is_set & (count < 3.0)) | is_not(amount > 0.0))
        store_within(counts_out, i, where(is_set, count + 1.0, 7.0))
        summed += total(amount)
    return summed


@pytest.mark.parametrize("size", [1, 7, 8, 9, 16, 21])
def test_nothing_past_the_end_is_read_or_written(size):
    rng = np.random.default_rng(size)
    flags, counts, amounts = rng.random(32) < 0.5, rng.choice([0, 2, 5, 2**40], 32), rng.normal(size=32)
    flags_out, counts_out = np.ones(32, bool), np.full(32, -1)
    summed = chosen(*(array[:size] for array in (flags, counts, amounts, flags_out, counts_out)))
    is_inside = np.arange(32) < size
    assert summed == pytest.approx(amounts[:size].sum())
    assert (flags_out == (flags & (counts < 3) | (amounts <= 0) | ~is_inside)).all()
    assert (counts_out == np.where(is_inside, np.where(flags, counts + 1, 7), -1)).all()
