import pytest
import torch
from numpy.testing import assert_array_equal

import skopf
from tests.estimators.cases import X, Y, make


@pytest.mark.parametrize("kind", ["anchored", "margins", "paper", "affine", "lp"])
def test_torchs_default_precision_changes_nothing(kind, tmp_path):
    def fit():
        return (make(kind) if kind in ("affine", "lp") else make("network", architecture=kind)).fit(
            X
        )

    def answers(est):
        return [*est.predict(X[:3]).ravel(), *est.predict_recourse(X[:3], Y[:3]).adjustment.ravel()]

    expected, path = answers(fit()), tmp_path / "model.skopf"
    torch.set_default_dtype(torch.float64)
    try:
        skopf.save(est := fit(), path)
        assert_array_equal(answers(est), expected)
        assert_array_equal(answers(skopf.load(path)), expected)
        assert torch.get_default_dtype() is torch.float64
    finally:
        torch.set_default_dtype(torch.float32)
    assert_array_equal(answers(skopf.load(path)), expected)
