import numpy as np

from fwi.solve.line_search import backtrack


def search(limit, **keys):
    tried = []
    trial = backtrack(np.atleast_1d, lambda x: tried.append(x[0]) or x[0] < limit, **keys)
    return trial, tried


def test_the_first_length_that_will_do_is_taken():
    trial, tried = search(0.7, tries=6, longest=4.0)
    assert tried == [4, 2, 1, 0.5] and trial.is_accepted and trial.length == trial.point == 0.5


def test_a_search_that_runs_out_says_so_and_gives_its_last_point():
    trial, tried = search(0.1, tries=2, shrinkage=0.4)
    assert tried == [1, 0.4] and not trial.is_accepted and trial.point == 0.4
