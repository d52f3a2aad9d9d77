import json

import numpy as np
from scipy.signal import lfilter


def test_init_and_the_route_draft_the_same_curve(cli, server, tmp_path):
    random = np.random.default_rng(0)
    body = "x,y\n" + "".join(f"{x},{np.sin(x) + random.normal(0, 0.1)}\n" for x in random.uniform(-4, 4, 300))
    (tmp_path / "rows.csv").write_text(body)
    done = cli("init", "rows.csv", "--target", "y", "--auto")
    assert json.loads(done.out)["features"] == {"x": {"curve": True}}
    with server.client() as http:
        for query in ({"target": "y"}, {"spec": json.dumps({"target": "y", "features": ["x"], "screen": True})}):
            answer = http.post("/v1/draft", params=query, content=body).json()
            assert answer["spec"] == json.loads(done.out)
            assert f"line {answer['line_rmse']:.4g}, draft {answer['draft_rmse']:.4g}" in done.err
        for query in ({"target": "z"}, {"spec": "[]"}, {"spec": "{}"}, {"spec": "{}", "target": "y"}):
            assert http.post("/v1/draft", params=query, content=body).status_code == 422


def test_send_drafts_lags_and_can_be_rerun(cli, model, tmp_path):
    valve = np.random.default_rng(0).normal(size=400)
    rows = zip(valve, lfilter([0, 1], [1, -0.8], valve), strict=True)
    (tmp_path / "rows.csv").write_text("valve,y\n" + "".join(f"{x:.3f},{y:.3f}\n" for x, y in rows))
    given = ("rows.csv", "--target", "y", "--feature", "valve", "--auto")
    assert json.loads(cli("init", *given, "--no-lags").out)["features"] == {"valve": {}}
    assert "valve[-1]" in cli("send", *given, "--model", f"{model}-auto").out
    assert "keeps its spec" in cli("send", *given, "--model", f"{model}-auto").err
    assert "needs --target" in cli("send", "rows.csv", "--auto", status=1).err


def test_a_curve_is_printed_on_one_line(cli, client, model_id):
    features = {"x": {"curve": True}, "z": {"curve": True}, "probe#1": {}, "probe#2": {}}
    client.create(model_id, {"target": "y", "features": features, "interactions": [["x", "z"]]})
    rows = np.random.default_rng(0).normal(size=(200, 5)).tolist()
    client.learn(model_id, [dict(zip([*features, "y"], row, strict=True)) for row in rows])
    printed = dict(map(str.split, cli("show", model_id).out.partition("coefficient ")[2].splitlines()[1:]))
    assert [printed.pop(name) for name in ("x", "z", "x:z")] == ["curve", "curve", "surface"]
    assert list(printed) == ["probe#1", "probe#2", "intercept"]
    assert "x curve, z curve, probe#1 " in cli("watch", model_id, "--count", 1).out
