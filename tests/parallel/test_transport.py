"""Sums, parcels and waiting, which need no cluster."""

from functools import reduce
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from fwi.parallel import parcels
from fwi.parallel.cluster import ClusterWorkers
from fwi.parallel.sums import merged, subtotals, total_of


@pytest.mark.parametrize("count", [1, 5, 8, 23])
def test_a_sum_has_the_same_bits_however_it_is_shared_out(count):
    rng = np.random.default_rng(count)
    terms = [(1, rng.standard_normal(50, np.float32), None) for _ in range(count)]
    whole = total_of(subtotals(terms))
    assert whole[::2] == (count, None)
    assert np.allclose(whole[1], sum(term[1] for term in terms), atol=1e-5)
    for _ in range(10):
        cuts = np.unique([0, count, *rng.integers(count, size=4)]).tolist()
        parts = [subtotals(terms[first:stop], first) for first, stop in pairwise(cuts)]
        rng.shuffle(parts)
        assert np.array_equal(total_of(reduce(merged, parts))[1], whole[1])


def test_anything_arrives_whole_in_small_pieces_of_any_order(monkeypatch):
    monkeypatch.setattr(parcels, "PIECE_BYTES", 256)
    large = np.random.default_rng(0).random((30, 40))
    sent = [large, large.T, large[::2, ::3], large > 0.5, np.zeros((0, 3)), lambda: 7]
    arrays, parcel = parcels.packed(sent), parcels.Parcel()
    assert any(np.shares_memory(large, array) for array in arrays)
    pieces = list(enumerate(parcels.pieces(arrays)))
    assert max(sum(part.values.nbytes for part in piece) for _, piece in pieces) <= 256
    for number, piece in [*pieces[::-1], pieces[3]]:
        parcel.add(number, piece)
    *values, function = parcel.unpacked()
    assert all(map(np.array_equal, values, sent)) and function() == 7


def test_a_wait_that_dask_cancels_is_taken_up_again():
    """Dask then raises what follows from its own variable being unset."""
    answers = [7, UnboundLocalError(), TimeoutError()]

    def wait(timeout):
        if isinstance(answer := answers.pop(), Exception):
            raise answer
        return answer

    workers = SimpleNamespace(_addresses=lambda: ["one"])
    assert ClusterWorkers._patiently(workers, wait) == 7
