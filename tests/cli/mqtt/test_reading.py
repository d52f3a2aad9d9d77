"""URLs, payloads and joining, with no broker."""

import json
import random
from contextlib import suppress

import pytest

from hingeprox import InvalidInput
from hingeprox.cli.mqtt.address import parse_address
from hingeprox.cli.mqtt.joining import Joiner
from hingeprox.cli.mqtt.payloads import Columns, read_payload, seconds_of
from hingeprox.ingest import ReadOptions
from hingeprox.model.spec.spec import parse_spec


def test_a_url_keeps_its_topics_as_written():
    address = parse_address("mqtts://me%40home:p@ss@[::1]//a//+/#?topic=b%20c/+&client_id=x")
    assert (str(address), address.user, address.password) == ("mqtts://[::1]:8883", "me@home", "p@ss")
    assert address.topics == ("/a//+/#", "b c/+")
    assert "p@ss" not in repr(address)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("mqtt://u:hush@h", "name a topic"),
        ("mqtt://u:hush@h/a/#/b", "not a topic filter"),
        ("mqtt://u:hush@h/a+", "not a topic filter"),
        ("mqtt://u:hush@h/a%00", "UTF-8"),
        ("mqtt://u:hush@h:70000/a", "should look like"),
        ("mqtt://u:12/hush@h/a", "should look like"),
        ("tcp://u:hush@h/a", "should look like"),
        ("mqtt://:hush@h/a", "needs a user"),
        ("mqtt://h/a?password=hush", "takes NAME=VALUE"),
        ("mqtt://u:hush@h/a?cafile=ca.pem", "need mqtts://"),
    ],
)
def test_a_bad_url_is_explained_without_its_password(url, cause, cli):
    said = cli("send", url, "--model", "m", status=1).err
    assert cause in said
    assert "hush" not in said


def columns_of(*features):
    return Columns(parse_spec({"target": "y", "features": list(features)}).document(), ReadOptions())


@pytest.mark.parametrize(
    ("topic", "payload", "name", "value"),
    [
        ("node/sensor/temp/state", "21.5", "temp", "21.5"),
        ("node/sensor/temp/state", "21.5", "node/sensor/temp", "21.5"),
        ("node/sensor/temp/state", "21.5", "node/sensor/temp/state", "21.5"),
        ("node/sensor/temp/command", "21.5", "temp", None),
        ("node/sensor/outer_temp/state", "21.5", "temp", None),
        ("home/Temp", '"21.5"', "temp", "21.5"),
        ("node/binary_sensor/door/state", "ON", "door", 1),
        ("tele/plug/SENSOR", '{"ENERGY": {"Power": [4, 5]}}', "ENERGY.Power.1", 5),
        ("tele/plug/SENSOR", '{"ENERGY": {"Power": 4}}', "plug/SENSOR.ENERGY.Power", 4),
        ("zigbee2mqtt/roof", '{"temperature": 3}', "roof.temperature", 3),
        ("zigbee2mqtt/cellar", '{"temperature": 3}', "roof.temperature", None),
    ],
)
def test_what_a_spec_may_call_a_value(topic, payload, name, value):
    (row,) = read_payload(payload.encode())
    reading = columns_of(name).reading(topic, row)
    assert (reading and reading.values) == (None if value is None else {name: value})


def test_mangled_urls_and_payloads_are_read_or_refused():
    draw, columns = random.Random(0), columns_of("a.b", "c")

    def mangled(text):
        letters = list(text)
        for _ in range(draw.randint(1, 3)):
            letters[draw.randrange(len(letters))] = draw.choice(["", *'{}[]":,\\/@#+?%&=.\0é9', "%ff", "\udcff"])
        return "".join(letters)

    for _ in range(5000):
        with suppress(InvalidInput):
            assert parse_address(mangled("mqtts://u:p@host:1/a/+/#?topic=b&cafile=c")).topics
        with suppress(InvalidInput):
            payload = mangled('[{"a": {"b": 1}, "c": [2], "y": "3", "Time": 4}]').encode(errors="surrogateescape")
            for row in read_payload(payload):
                reading = columns.reading("t", row)
                assert reading is None or set(reading.values) <= {"a.b", "c", "y"}


def joined(events, restart_at=None):
    """The (x, y) made from each (second, column, value)."""
    joiner, made, started = Joiner({}), [], 0
    for at, (second, name, value) in enumerate([*events, (10**6, "x", None)]):
        if at == restart_at:
            joiner, started = Joiner(json.loads(json.dumps(joiner.saved()))), second
        joiner.clock = second - started
        made += [*joiner.due(["x", "y"]), *joiner.add("", name, {name: value}, second, ["x", "y"])]
    return [(record.values["x"], record.values["y"]) for record in made]


def test_a_lost_message_does_not_shift_the_rounds_after_it():
    rounds = [(60 * at + delay, name, at) for at in range(4) for delay, name in [(0, "x"), (0.1, "y")]]
    for lost in (2, 3):
        assert joined(rounds[:lost] + rounds[lost + 1 :]) == [(0, 0), (2, 2), (3, 3)]


@pytest.mark.parametrize("restart_at", [None, 1, 2, 3])
def test_topics_on_different_clocks(restart_at):
    assert joined([(0, "x", 0), (20, "y", 1), (60, "x", 2), (80, "y", 3)], restart_at) == [(0, 1), (2, 3)]


def test_the_latest_of_a_fast_topic_is_used_and_a_stale_one_is_not():
    assert joined([(0, "x", 0), (5, "x", 1), (10, "x", 2), (12, "y", 3), (15, "x", 4), (700, "y", 5)]) == [(2, 3)]


def backlog(messages, names="xy"):
    """The records made from each (column, value, stamp), all heard at once."""
    joiner, columns = Joiner({}), list(names)
    made = [row for name, value, stamp in messages for row in joiner.add("", name, {name: value}, 0, columns, stamp)]
    joiner.clock = 60
    return [tuple(row.values[name] for name in names) for row in [*made, *joiner.due(columns)]]


@pytest.mark.parametrize("names", ["xy", "xyz"])
@pytest.mark.parametrize("is_stamped", [False, True])
def test_a_lost_message_costs_a_backlog_only_its_own_round(names, is_stamped):
    sent = [(name, at, 60 * at if is_stamped else None) for at in range(5) for name in names]
    # With no stamps, only a whole first round can show the order.
    for lost in range(0 if is_stamped else len(names), len(sent)):
        whole = [(at,) * len(names) for at in range(5) if at != sent[lost][1]]
        assert backlog(sent[:lost] + sent[lost + 1 :], names) == whole


def test_a_changing_order_and_clocks_in_two_zones_lose_nothing():
    orders = ["xy", "yx", "xy", "yx", "yx", "xy"]
    assert backlog([(name, at, None) for at, order in enumerate(orders) for name in order]) == [
        (n, n) for n in range(6)
    ]
    zoned = [(name, at, 60 * at + ahead) for at in range(4) for name, ahead in (("x", 0), ("y", 3600))]
    assert backlog(zoned) == [(n, n) for n in range(4)]


def test_a_payload_gives_its_own_time():
    times = ("2026-01-05T01:00:00+01:00", 1_767_571_200_000, "soon")
    stamps = [seconds_of(columns_of("a").reading("t", {"Time": time, "a": 1}).time) for time in times]
    assert stamps == [1_767_571_200, 1_767_571_200, None]


def test_a_unit_is_judged_by_the_messages_before_it():
    columns, sent = columns_of("a"), [("13.5 °C", 1), ("14 °C", "2 V"), ("287 K", 3)]
    assert [columns.reading("t", {"a": a, "y": y}).values for a, y in sent] == [
        {"a": "13.5", "y": 1},
        {"a": "14", "y": "2 V (earlier values are in no unit)"},
        {"a": "287 K (earlier values are in °C)", "y": 3},
    ]
