"""What earlier releases stored still opens. tests/fixtures/record.py made the fixtures."""

import base64
import json
from pathlib import Path

import pytest

from harness.servers import RedisServer
from hingeprox import Model
from hingeprox.model.events.batch import Batch
from tests.api.support import Remote
from tests.fixtures.record import rows
from tests.store.support import Worker, synchronous

FIXTURES = Path(__file__).parents[1] / "fixtures"


def read(folder, name):
    return json.loads((folder / f"{name}.json").read_text())


def assert_same_estimate(found, recorded, figures=("coefficients", "iterate", "metrics")):
    # Another processor may round differently as it folds the log and solves.
    for key in ("version", "records", "constraints", "status", "waiting"):
        assert found[key] == recorded[key]
    for key in figures:
        assert {name: found[key][name] for name in recorded[key]} == pytest.approx(recorded[key], rel=1e-6, abs=1e-6)
    assert found["journal"]["complete"] == recorded.get("journal", {}).get("complete", False)


def restore(redis, folder, name, model_id):
    fields = read(folder, "redis")[f"hingeprox:model:{{{name}}}"]
    assert "t:0" not in fields and any(field.startswith("e:") for field in fields)
    key = f"hingeprox:model:{{{model_id}}}"
    redis.hset(key, mapping={field: base64.b64decode(value) for field, value in fields.items()})
    return key


@pytest.mark.parametrize(
    ("format_name", "name"),
    [(folder.name, name) for folder in sorted(FIXTURES.glob("format-*")) for name in read(folder, "expected")],
)
def test_a_stored_model_and_its_export_open_and_continue(server, http, model_id, format_name, name):
    folder = FIXTURES / format_name
    recorded = read(folder, "expected")[name]
    with server.store() as redis:
        restore(redis, folder, name, model_id)
    stored, imported = Remote(http, model_id), Remote(http, f"{model_id}-imported")
    assert http.put(f"{imported.path}/import", json=read(folder, f"{name}.export")).status_code == 201
    assert stored.get("rejected")["counts"] == {"not_a_number": 1}
    assert stored.get("rejected")["rows"][0]["field"] == "a"

    # The first repeat also clears out keys that have aged, so only it can be checked.
    key = "logged" if name == "huber" else "settled"
    assert stored.learn(recorded["requests"][key], key=key) == recorded["answers"][key]
    for model in (stored, imported):
        assert_same_estimate(model.get(), recorded["estimate"])
        gained = model.learn(rows(30_000, 50))["version"] - recorded["estimate"]["version"]
        assert gained > 50 if name == "windowed" else gained == 50  # closing a window counts too
        if name == "late":
            assert model.learn([{"n": 20_000, "y": 0}, *rows(3, 1)])["duplicates"] == 1
            assert model.get()["waiting"] == 0
    # Until the next checkpoint, only the one whose log was folded here scores by the served estimate.
    assert_same_estimate(stored.get(), imported.get(), ("coefficients", "iterate"))


@pytest.mark.parametrize(("first", "second"), [(0, "16MiB"), ("1MiB", 0)])
@synchronous
async def test_the_first_write_upgrades_format_1_and_settles_its_retain_for_every_worker(tmp_path, first, second):
    with RedisServer(tmp_path, appendonly="no") as store, store.client() as redis:
        key = restore(redis, FIXTURES / "format-1", "huber", "m")
        redis.zadd("hingeprox:models", {"m": 0})
        before = redis.hgetall(key)
        writer, other = Worker(store.url, retain=first), Worker(store.url, retain=second)
        records = await writer.records("m")
        assert (await other.listing(None, 1))[0]["m"].summary.records == records
        assert redis.hgetall(key).items() >= before.items()

        for count in (50, 9000):
            await writer.learn("m", rows(100_000 * count, count))
            assert redis.hget(key, "format") == b"2"
            assert await writer.state("m") == await other.state("m") == await Worker(store.url).state("m")
            model = await other.actor("m").read(lambda replica: replica.model.copy())
            assert (model.spec.retain, model.estimate()["journal"]["bytes"] > 0) == (first, first != 0)
        assert model.records == records + 9050


@pytest.mark.parametrize("history", ["tolerance_came_later", "grew_wide_in_the_log"])
def test_what_format_1_would_now_learn_otherwise_keeps_its_estimate(history):
    recorded = read(FIXTURES / "format-1", "histories")[history]
    model, batches = Model.load(recorded["export"]), map(base64.b64decode, recorded["logged"])
    for batch in batches:
        model.fold([Batch.from_bytes(batch)], [0.0])
    for each in (model, Model.load(model.export())):
        assert each.estimate()["coefficients"] == pytest.approx(recorded["coefficients"], abs=1e-9)
