"""Takes a batch of messages, writes down the request that it makes, posts that, and only then acknowledges it."""

import hashlib
import json
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NoReturn, TypeVar

from hingeprox.cli.interrupts import stop_like_ctrl_c
from hingeprox.cli.mqtt.address import Address
from hingeprox.cli.mqtt.joining import ROUND_SECONDS, Joined, Joiner
from hingeprox.cli.mqtt.notes import Notes, open_notes
from hingeprox.cli.mqtt.payloads import Columns, Reading, names_of, read_payload, seconds_of
from hingeprox.cli.mqtt.subscription import Message, Subscription
from hingeprox.cli.output import count, warn
from hingeprox.cli.sending.ledger import make_folder
from hingeprox.errors import HingeproxError, InvalidInput
from hingeprox.ingest import ReadOptions
from hingeprox.ingest.columns.names import listed
from hingeprox_client import Client, InvalidRequest, ModelInfo, RowsRejected, Unavailable

T = TypeVar("T")

_TICK_SECONDS = 0.25
_MAX_NOTICES = 20
_MAX_TOPICS = 10_000


def follow_broker(address: Address, client: Client, model: ModelInfo, options: ReadOptions) -> None:
    """Runs until Ctrl-C."""
    # The same command resumes the same session. Every broker must take a client id of 23 letters and digits.
    session = hashlib.sha256(json.dumps([model.id, model.created, address.topics]).encode()).hexdigest()[:14]
    broker = hashlib.sha256(str(address).encode()).hexdigest()[:10]
    with open_notes(make_folder(model) / f"mqtt-{broker}-{session}.sqlite") as notes:
        follower = Follower(client, model, notes, options)
        try:
            with stop_like_ctrl_c(), Subscription(address, f"hingeprox{session}") as subscription:
                follower.run(subscription)
        except KeyboardInterrupt:
            warn(follower.summary())


class Follower:
    def __init__(self, client: Client, model: ModelInfo, notes: Notes, options: ReadOptions) -> None:
        self._client, self._model, self._notes, self._options = client, model, notes, options
        for_service = {"timezone": options.timezone, "day_first": options.day_first}
        self._reading = {name: value for name, value in for_service.items() if value is not None}
        self._columns = Columns(model.spec or {}, options)
        self._joiner = Joiner(notes.read("held") or {})
        self._counts: Counter[str] = Counter()
        self._sends_whole: dict[str, bool] = {}  # for each topic heard in this run
        self._first_source: dict[tuple[str, str], str] = {}
        self._noticed: dict[str, set[str]] = {}
        self._hour = 0

    def run(self, subscription: Subscription) -> NoReturn:
        self._deliver()
        while True:
            started, was_connected = time.monotonic(), subscription.is_connected
            messages = subscription.take(_TICK_SECONDS)
            if was_connected:
                self._joiner.clock += time.monotonic() - started
            if messages:
                self._read_spec()
            rows = list(self._joiner.due(self._columns.measured))
            rows += [row for message in messages for row in self._rows(message)]
            self._notice_doubts(rows)
            if messages or rows:
                lines = [(row.topics, json.dumps(self._columns.stamped(row.values, row.arrived))) for row in rows]
                request = {"key": uuid.uuid4().hex, "lines": lines, "reading": self._reading} if lines else None
                self._notes.commit(held=self._joiner.saved(), request=request)
                self._deliver()
                subscription.acknowledge(messages)

    def summary(self) -> str:
        counts = self._counts + Counter(waiting=self._joiner.waiting, unpaired=self._joiner.unpaired)
        others = [f"{amount:,} {what}" for what, amount in sorted(counts.items()) if what != "accepted"]
        return ", ".join([f"{count(counts['accepted'], 'row')} accepted", *others])

    def _read_spec(self) -> None:
        now = _patiently(lambda: self._client.info(self._model.id))
        if now.created != self._model.created:
            raise HingeproxError(f"{now.id} was replaced while it was being sent to; run the command again")
        if now.spec != self._model.spec:
            self._model, self._columns = now, Columns(now.spec or {}, self._options)

    def _rows(self, message: Message) -> Iterator[Joined]:
        topic = message.topic
        try:
            objects = read_payload(message.payload)
            readings = [reading for row in objects if (reading := self._columns.reading(topic, row))]
        except InvalidInput as error:
            self._reject(topic, str(error))
            return
        if not readings:
            self._counts["ignored"] += 1
            if objects and objects[0] and topic not in self._sends_whole:
                has = listed([names_of(topic, key)[0] for key in objects[0]])
                why = f"{'--where does not keep it, or ' if self._options.where else ''}the model reads none of"
                self._notice("ignored", topic, f"{topic}: ignored: {why} {has}")
        elif self._notes.is_repeat(message, any(reading.time for reading in readings)):
            self._counts["duplicate"] += len(readings)
        else:
            for reading in readings:
                yield from self._join(message, reading)

    def _join(self, message: Message, reading: Reading) -> Iterator[Joined]:
        topic, values, measured = reading.source, reading.values, self._columns.measured
        if len(self._sends_whole) > _MAX_TOPICS or len(self._first_source) > _MAX_TOPICS:
            self._sends_whole, self._first_source = {}, {}
        is_new = topic not in self._sends_whole
        # A gap in a topic that sends whole records is for the service to reject, and not for another topic to fill.
        self._sends_whole[topic] = self._sends_whole.get(topic) or not self._columns.needs_joining(values)
        if self._sends_whole[topic]:
            yield Joined(topic, values, message.arrived)
            return
        if is_new:
            gives = [name for name in measured if name in values]
            lacks = listed([name for name in measured if name not in values])
            self._notice("joined", topic, f"{topic} gives {listed(gives)}, and waits for other topics to give {lacks}")
            for name in gives:
                if (first := self._first_source.setdefault((reading.series, name), topic)) != topic:
                    advice = "follow fewer topics, or put more of the topic in the column's name"
                    self._notice("mixed", name, f'both {first} and {topic} give "{name}"; if they differ, {advice}')
        yield from self._joiner.add(reading.series, topic, values, message.arrived, measured, seconds_of(reading.time))

    def _notice_doubts(self, rows: list[Joined]) -> None:
        advice = "to join readings by their times, give the spec a window"
        if self._joiner.unpaired:
            self._notice("unpaired", "", f"a reading had no partner and is left out; if that is common, {advice}")
        for row in rows:
            if row.apart > ROUND_SECONDS:
                doubt = f"joined, though their own times are {row.apart:,.0f} s apart"
                self._notice("apart", row.topics, f"{row.topics}: {doubt}; {advice}")

    def _deliver(self) -> None:
        """Posts the request that is written down, which an earlier run may have left unanswered."""
        if request := self._notes.read("request"):
            self._post(request["key"], request["lines"], request["reading"])
            self._notes.commit(request=None)

    def _post(self, key: str, lines: list[tuple[str, str]], reading: Any) -> None:
        body = "".join(f"{line}\n" for _, line in lines).encode()
        try:
            receipt = _patiently(
                lambda: self._client.learn(
                    self._model.id, body, content_type="application/x-ndjson", key=key, **reading
                )
            )
        except RowsRejected as error:
            receipt = error.receipt
        except InvalidRequest as error:
            # Too large, or spoilt by one row.
            if half := len(lines) // 2:
                self._post(f"{key}<", lines[:half], reading)
                self._post(f"{key}>", lines[half:], reading)
            else:
                self._reject(lines[0][0], str(error))
            return
        unexplained = receipt.rejected - len(receipt.errors)
        self._counts.update(accepted=receipt.accepted, duplicate=receipt.duplicates, rejected=unexplained)
        for fault in receipt.errors:
            self._reject(lines[fault.row][0], f"{fault.field}: {fault.message}" if fault.field else fault.message)

    def _reject(self, topic: str, reason: str) -> None:
        self._counts["rejected"] += 1
        self._notice("rejected", f"{topic}: {reason}", f"{topic}: rejected: {reason}")

    def _notice(self, kind: str, subject: str, text: str) -> None:
        """A follower runs for months, so its log takes only so many lines of a kind; of rejections, each hour."""
        if (hour := int(time.monotonic() // 3600)) != self._hour:
            self._hour = hour
            self._noticed.pop("rejected", None)
        noticed = self._noticed.setdefault(kind, set())
        if subject not in noticed and len(noticed) < _MAX_NOTICES:
            noticed.add(subject)
            warn(text)


def _patiently(call: Callable[[], T]) -> T:
    """The client gives up after some hours, and a follower never does."""
    while True:
        with suppress(Unavailable):
            return call()
