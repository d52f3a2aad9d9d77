"""What is remembered of a record's draws never changes which constraints are found violated."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

from harness.oracle import constrained_optimum, drawn, names, rmse, vector, with_ones
from hingeprox import Model
from hingeprox.model.engine.kept import Kept


def noisy_model(kinds, tolerance, count=300, size=12):
    random = np.random.default_rng(0)
    features = random.normal(size=(count, size))
    targets = features @ random.normal(size=size) + random.normal(size=count)
    noise = {name: {"noise": {"kind": kinds[j % len(kinds)], "scale": 0.1}} for j, name in enumerate(names(size))}
    return Model({"target": "y", "features": noise, "tolerance": tolerance}), features, targets


@pytest.mark.parametrize("kinds", [["gaussian"], ["uniform"], ["gaussian", "relative", "uniform"]])
def test_agrees_with_drawing_everything_as_the_point_the_records_and_the_seed_change(kinds):
    model, features, targets = noisy_model(kinds, 2.0)
    model.learn(features, targets)
    random, source = np.random.default_rng(1), Kept(model._engine).whole_task.remembered
    x = np.linalg.lstsq(with_ones(features)[:, np.r_[-1, :12]], targets)[0]
    for step in range(60):
        entries = source.entries.copy()
        if step % 7 == 0:
            entries[:, 4:-2] *= random.uniform(0.5, 2, size=(len(entries), 12))
        if step % 5 == 0:
            entries[:, -1] += random.integers(1000)
        noise = source.noise._replace(seed=step // 20, scales=source.noise.scales * (1 + step % 3))
        changed, near = replace(source, entries=entries, noise=noise), x + random.normal(0, 0.3 ** (step % 4), 13)
        found = changed.violations(near)
        slacks, which = changed.slacks(near)
        assert 0 < len(found.entry) < slacks.size
        np.testing.assert_array_equal([found.entry, found.side], np.nonzero(slacks < 0))
        np.testing.assert_array_equal(found.perturbation, which[slacks < 0])
        np.testing.assert_array_equal(found.slack, slacks[slacks < 0])
        np.testing.assert_array_equal(changed.violations(near, 9).slack, np.sort(found.slack)[:9])
    assert source.shifts.nbytes


def test_reads_between_records_change_nothing():
    model, features, targets = noisy_model(["gaussian"], 3.2)
    model.learn(features[:280], targets[:280])
    for row, target in zip(features[280:], targets[280:], strict=True):
        model.copy().estimate()
        model.learn(row, target)
    estimate = model.estimate()
    assert estimate["status"] == "ok" and estimate["binding"]
    assert Model.from_bytes(model.to_bytes()).estimate() == estimate
    assert model._engine.memory.shifts.nbytes and not deepcopy(model._engine.memory.shifts).nbytes
    best = constrained_optimum(with_ones(features), targets, *drawn(model, features, targets), 3.2)
    assert rmse(with_ones(features) @ vector(model) - targets) ** 2 == pytest.approx(best, rel=1e-6)
