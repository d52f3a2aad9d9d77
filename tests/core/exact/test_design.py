import numpy as np
import pytest

from hingeprox import Model
from hingeprox.model.engine.kept import Kept


@pytest.mark.parametrize("count", [30_011, 100_003])
def test_the_rounding_of_a_long_sum_does_not_hide_that_columns_are_collinear(count):
    random = np.random.default_rng(0)
    fine = random.geometric(0.4, count).clip(max=12)
    model = Model({"target": "y", "features": {"x": {}} | {key: {"type": "category"} for key in "ab"}})
    model.learn({"x": random.normal(size=count), "a": fine, "b": fine // 3, "y": random.normal(size=count)})
    design = Kept(model._engine).records[0]
    seen = design.squares(np.full(count, 1 / count)).whitening().shape[1]
    assert seen == np.linalg.matrix_rank(design.dense()) == 13
