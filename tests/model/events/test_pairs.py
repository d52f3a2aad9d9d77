"""A residual constraint that skips pydantic gets the verdict that pydantic would give."""

import itertools
import json
import math
import random
import re

import numpy as np
import pytest

from hingeprox import Model
from hingeprox.ingest import read_json
from hingeprox.ingest.json import pieces
from hingeprox.model.events import pairs

ABSENT = object()
NUMBERS = [ABSENT, None, 2, -2.5, 0, True, "2", 1e30, -1.1e30, 10**400, math.nan, math.inf, np.float64(2), [2]]


def test_the_short_cut_agrees_with_the_schema(monkeypatch):
    features = [{"x": 1}, [1], [1, 2], {"x": "?"}, {1: 1}, {"x": 1, 5: 2}, "x", None, ABSENT]
    given = [
        {"kind": "residual"} | {key: value for key, value in values.items() if value is not ABSENT} | extra
        for inputs, target, tolerance in itertools.product(features, NUMBERS, NUMBERS)
        for values in [{"features": inputs, "target": target, "tolerance": tolerance}]
        for extra in ({}, {"name": 3}, {"kind": "prediction"})
    ]
    encoder = Model({"target": "y", "features": ["x"]}).encoder

    def verdicts():
        batch, rejected, _, reasons = encoder.constraints(given)
        return batch.to_bytes(), rejected, reasons

    quick = verdicts()
    monkeypatch.setattr(pairs, "_plain_residual", lambda *_: None)
    assert quick == verdicts()
    assert 0 < quick[1] < len(given)


@pytest.mark.parametrize("lines", [False, True])
@pytest.mark.parametrize(
    "more", [{}, {"missing": [2.5]}, {"features": {"x": {"lags": [0]}, "c": {"type": "category"}}}]
)
def test_a_long_body_of_residuals_is_read_as_its_objects_would_be(monkeypatch, lines, more):
    monkeypatch.setattr(pieces, "PIECE_BYTES", 2000)
    encoder = Model({"target": "y", "features": {"x": {}, "c": {"type": "category"}}} | more).encoder
    cells = ["null", "2.5", "-1", "0", "true", '"2"', "1e30", "1.1e30", "1e999", "NaN", "[2]", '"a:b"', "9" * 40]
    changes = [(key, f"{key}:{cell}") for key in ('"X"', '"c"', '"target"', '"tolerance"') for cell in cells]
    changes += [('"kind"', '"kind":"prediction"'), ('"kind"', '"name":"n"'), ('"X"', '"X":1,"X":2'), ('"X"', '"z":1')]
    changes += [('"target"', '"target":1,"target":2'), ('"target"', '"target":1,"name":"n"')]
    draw, taken = random.Random(0), 0
    for (key, changed), tolerance in itertools.product(changes, ("", ',"tolerance":0.5')):
        rows = [
            f'{{"kind":"residual","features":{{"X":{at / 2},"c":{at % 3}}},"target":{at / 4}{tolerance}}}'
            for at in range(90)
        ]
        at = draw.choice([0, 40, 89])
        rows[at] = re.sub(f"{key}:[^,}}]+", changed, rows[at])
        body = ("\n".join(rows) if lines else f"[{','.join(rows)}]").encode()
        if alike := encoder.residuals(body, lines=lines):
            (table, quick), general = alike, encoder.constraints(read_json(body, lines=lines))
            assert (quick.batch.to_bytes(), *quick[1:]) == (general.batch.to_bytes(), *general[1:]), rows[at]
            assert json.loads(table.source(50)) == json.loads(rows[50])
            taken += 1
    assert len(changes) // 2 < taken < 2 * len(changes)
