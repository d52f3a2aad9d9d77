"""What the service tells whoever is not looking: times in the history, and each model's gauges."""

import csv
import re
import shutil
import subprocess
import time
from datetime import datetime

from prometheus_client.parser import text_string_to_metric_families

from harness.servers import Server
from hingeprox.store.survey import MOST_LOADS
from tests.api.support import LONGEST_LOGGED, Remote, records
from tests.clients.test_alert_rules import RULES


def scrape(http, path="/metrics/models"):
    families = text_string_to_metric_families(http.get(path).raise_for_status().text)
    return [sample for family in families for sample in family.samples]


def gauges(remote):
    """By name, and any label other than the model."""
    own = (sample for sample in scrape(remote.http) if sample.labels.pop("model", None) == remote.id)
    return {(name.removeprefix("hingeprox_model_"), *labels.values()): value for name, labels, value, *_ in own}


def test_history_carries_the_log_s_times_on_every_worker(on_each_worker):
    first, second = on_each_worker
    first.create()
    spans = []
    for remote, count in ((first, 300), (second, LONGEST_LOGGED + 1), (first, 300)):
        started = time.time()
        version = remote.learn(records(count))["version"]
        spans.append((version, started - 0.001, time.time()))
    history = first.get("history")
    assert history == second.get("history")
    for row, stamp in zip(history["rows"], history["times"], strict=True):
        _, earliest, latest = next(span for span in spans if row[1] <= span[0])
        assert earliest <= datetime.fromisoformat(stamp).timestamp() <= latest
    table = csv.reader(first.http.get(f"{first.path}/history?format=csv&times=true").text.splitlines())
    assert [row[-1] for row in table] == ["time", *history["times"]]


def test_gauges_follow_a_sensor_that_fails_and_recovers(on_each_worker):
    writer, reader = on_each_worker
    writer.create()
    assert gauges(reader)["status", "warming_up"] == 1
    started = time.time()
    writer.learn([*records(300), {"a": "broken", "b": 1, "y": 1}])
    found, estimate = gauges(reader), reader.get()
    assert 0 <= found.pop(("last_record_age_seconds",)) <= time.time() - started
    assert {key: value for key, value in found.items() if value} == {
        ("status", "ok"): 1,
        ("up_to_date",): 1,
        ("records",): 300,
        ("rejected_rows_total",): 1,
        ("recent_rmse",): estimate["recent"]["rmse"],
        **{("coefficient", name): value for name, value in estimate["coefficients"].items()},
    }
    writer.learn([row | {"a": 0.5} for row in records(50, seed=1)])
    assert gauges(reader).items() >= {("warning", "stuck"): 1, ("warning", "error_jumped"): 1, ("warnings",): 2}.items()
    exposed = {sample.name for path in ("/metrics", "/metrics/models") for sample in scrape(reader.http, path)}
    assert set(re.findall(r"hingeprox_\w+", RULES.read_text())) <= exposed
    writer.learn(records(1000, seed=2))
    assert gauges(reader).items() >= {("warning", "dominant_record"): 1, ("warnings",): 1}.items()
    writer.http.post(f"{writer.path}/undo", json=reader.get()["warnings"][0]["undo"]).raise_for_status()
    assert gauges(reader)["warnings",] == 0
    writer.http.delete(writer.path)
    assert not gauges(reader)


def test_coefficients_are_bounded_and_their_names_stay_text(remote):
    name = 'a"} 1\nforged{b="\\n'
    remote.create({"target": "y", "features": {name: {}, "site": {"type": "category"}}})
    remote.learn([{name: row["a"], "site": k % 100, "y": row["y"]} for k, row in enumerate(records(400))])
    names = [key[1] for key in gauges(remote) if key[0] == "coefficient"]
    assert (len(names), names[0], names[-1]) == (20, name, "intercept")
    assert "coefficients" not in remote.get("")
    if shutil.which("promtool"):
        subprocess.run(["promtool", "check", "metrics"], input=remote.http.get("/metrics/models").content, check=True)


def test_a_scrape_loads_only_a_few_of_the_models_that_changed(tmp_path):
    count = MOST_LOADS + 8
    with Server(tmp_path, env={"HINGEPROX_CACHE_BYTES": "1"}) as server, server.client() as http:

        def total(name, path):
            return sum(sample.value for sample in scrape(http, path) if sample.name == f"hingeprox_model_{name}")

        for number in range(count):
            Remote(http, f"m{number}").create().learn(records(5))
        before = total("loads_total", "/metrics")
        assert total("up_to_date", "/metrics/models") < count
        assert total("loads_total", "/metrics") - before <= MOST_LOADS + 1
        assert count in (total("up_to_date", "/metrics/models") for _ in range(5))
        before = total("loads_total", "/metrics")
        assert total("records", "/metrics/models") == 5 * count
        assert total("loads_total", "/metrics") == before
