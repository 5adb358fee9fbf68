"""A saved run notices a change in any part that a user gave it."""

import fwi
from fwi.app.runs.fingerprint import fingerprint

LIMIT = 1.0


def of(**keys):
    return fingerprint(invert=fwi.Settings(**keys))


def capped(image):
    return LIMIT, 0 * image.sound_speed


def test_a_class_attribute_a_weight_and_a_global_of_a_term_all_count(monkeypatch):
    class Mine(fwi.priors.Prior):
        radius = 0.02

    def whole(weight=0.1):
        return of(regulariser=fwi.priors.SmoothedTotalVariation() + weight * Mine() + capped)

    first = whole()
    assert whole() == first != whole(0.2)
    with monkeypatch.context() as patch:
        patch.setattr(Mine, "radius", 0.005)
        assert whole() != first
    monkeypatch.setitem(globals(), "LIMIT", 2.0)
    assert whole() != first


def test_the_kind_of_a_built_in_part_counts_and_its_code_does_not(monkeypatch):
    assert of(optimiser=fwi.optimisers.Sgd) != of(optimiser=fwi.optimisers.DualAveraging)
    first = of(misfit=fwi.misfits.Normalised())
    assert first != of(misfit=fwi.misfits.LeastSquares())
    monkeypatch.setattr(fwi.misfits.Normalised, "__call__", lambda *_: None)
    assert of(misfit=fwi.misfits.Normalised()) == first
