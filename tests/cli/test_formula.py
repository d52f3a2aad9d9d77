"""`hingeprox formula`, and through it the client and the route."""

import json

import pytest

from hingeprox import Model
from hingeprox_client import ClientError

SPEC = {"target": "°C", "features": {"ohms": {"transform": "log"}, "probe": {"type": "category"}}}
ROWS = [{"ohms": 1000 + 90 * k, "probe": ["steel", "glass"][k % 2], "°C": 80 - k + k % 3} for k in range(40)]


def test_each_language_is_as_in_process(cli, client, model_id):
    model = client.create(model_id, SPEC).id
    client.learn(model, ROWS)
    local = Model(SPEC)
    local.learn(ROWS)
    for language in ("c", "python"):
        assert cli("formula", model, "--language", language).out == local.formula(language)
    assert json.loads(cli("formula", model, "--language", "json").out) == local.formula("json")
    assert "--language" in cli("formula", model, "--language", "rust", status=2).err
    with pytest.raises(ClientError, match="language"):
        client.formula(model, "rust")
