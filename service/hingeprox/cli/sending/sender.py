"""Sends the rows of a file so that each is learned once, wherever an earlier run stopped."""

import os
import time
import uuid
from collections.abc import Iterator
from datetime import datetime
from enum import StrEnum
from itertools import chain
from pathlib import Path

from hingeprox.cli.data_source import encoder_for
from hingeprox.cli.output import Tally, count, warn
from hingeprox.cli.sending.blocks import Block
from hingeprox.cli.sending.ledger import Ledger, Place, Shipment, open_ledger
from hingeprox.cli.sending.resume import FileChanged, Trail, after, furthest_place
from hingeprox.cli.sending.sends import Send
from hingeprox.errors import HingeproxError, InvalidInput
from hingeprox_client import Client, InvalidRequest, ModelInfo, Receipt, RowsRejected, TooLarge

# The service keeps an idempotency key for a day, and a model's latest 100,000 at most.
_KEY_TRUSTED_SECONDS = 23 * 3600
_KEY_TRUSTED_EVENTS = 90_000


class Unconfirmed(StrEnum):
    RESEND = "resend"
    SKIP = "skip"


class Sender:
    def __init__(
        self, client: Client, model: ModelInfo, unconfirmed: Unconfirmed | None, send: Send, tally: Tally
    ) -> None:
        self._client = client
        self._model = model
        self._unconfirmed = unconfirmed
        self._send = send
        self._tally = tally

    def send_stream(self, blocks: Iterator[Block]) -> None:
        trail = Trail(b"")
        with open_ledger(self._model, None) as ledger:
            for block in blocks:
                self._ship(block, ledger, trail)

    def send_file(
        self, path: Path, first: Block, rest: Iterator[Block], reread: Iterator[Block], *, again: bool
    ) -> None:
        """`reread` is the same file again, for comparing with what was sent before."""
        name = os.fsencode(path.resolve())
        blocks: Iterator[Block] = chain([first], rest)
        trail = Trail(name)
        with open_ledger(self._model, first.opening()) as ledger:
            confirmed = ledger.places()
            settled = self.settle(ledger)
            sent = None if again else self._reached(path, name, ledger, reread)
            if sent is not None:
                # The rows just settled are counted in this run.
                self._tally.sent_before += sent.rows - (0 if sent in confirmed else settled)
                blocks = after(sent, blocks, trail)
            for block in blocks:
                self._ship(block, ledger, trail)

    def _reached(self, path: Path, name: bytes, ledger: Ledger, blocks: Iterator[Block]) -> Place | None:
        """How far the file was sent before. Refuses it if other options would have the same readings learned twice."""
        try:
            sent = furthest_place(ledger.places(), blocks, name)
        except FileChanged:
            if others := self._other_manners(path):
                raise _sent_otherwise(path, next(iter(others))) from None
            raise
        for change, overlaps in self._other_manners(path).items() if sent is None else ():
            if overlaps:
                raise _sent_otherwise(path, change)
            warn(f"{path} was also sent {change}, and those rows stay; --replace would take them out")
        return sent

    def _other_manners(self, path: Path) -> dict[str, bool]:
        """How earlier runs' options for this file differed, and whether they could take the same readings."""
        now = self._send.manner
        earlier = (send.manner for send in Send.of_file(self._model, path) if send.run != self._send.run)
        return {change: then.overlaps(now) for then in earlier if then and now and (change := then.change_to(now))}

    def _ship(self, block: Block, ledger: Ledger, trail: Trail) -> None:
        if not block.rows:
            return
        shipment = Shipment(
            trail.place_after(block.rows),
            trail.rows,
            block.content_type,
            block.body(),
            uuid.uuid4().hex,
            time.time(),
            self._version(),
        )
        self._send.begin(ledger, shipment.place.path)
        ledger.begin(shipment)
        try:
            self._post(shipment, ledger)
        except TooLarge:
            if len(block.rows) == 1:
                raise
            for half in block.halves():
                self._ship(half, ledger, trail)
        else:
            trail.add(block.rows)

    def _post(self, shipment: Shipment, ledger: Ledger) -> None:
        try:
            receipt = self._client.learn(
                self._model.id, shipment.body, content_type=shipment.content_type, key=shipment.key
            )
        except RowsRejected as error:
            receipt = error.receipt
        except InvalidRequest:
            ledger.finish(None)
            raise
        before = shipment.version if receipt.after is None else receipt.after
        if before < receipt.version or receipt.waiting:
            self._send.add(before, receipt.version)
        ledger.finish(shipment.place._replace(last_rejected=self._last_was_rejected(shipment, receipt)))
        self._tally.add(receipt, shipment.first_row)

    def _last_was_rejected(self, shipment: Shipment, receipt: Receipt) -> bool:
        if receipt.rejected == len(receipt.errors):
            return any(error.row == shipment.rows - 1 for error in receipt.errors)
        # The service lists only the first errors, so the row is judged here as it was there.
        from hingeprox.cli.files import Chunk, chunk_table

        header = b"".join(line + b"\n" for line in shipment.body.split(b"\n")[: -shipment.rows - 1])
        alone = Chunk(header + shipment.place.last_row, shipment.content_type, 1, 0, 0)
        encoder = encoder_for(self._model)
        try:
            return encoder.records(chunk_table(alone, encoder.wanted)).rejected > 0
        except InvalidInput:
            return False

    def settle(self, ledger: Ledger) -> int:
        """Ends the request that an earlier run left unanswered. Returns how many rows it posted."""
        shipment = ledger.in_flight()
        if shipment is None:
            return 0
        self._send.begin(ledger, shipment.place.path)
        rows = shipment.rows
        since = self._version() - shipment.version
        remembered = abs(time.time() - shipment.time) < _KEY_TRUSTED_SECONDS and since - rows < _KEY_TRUSTED_EVENTS
        if not remembered and self._arrived(shipment, since):
            if since == rows:
                self._send.add(shipment.version, shipment.version + rows)
            ledger.finish(shipment.place)
            return 0
        try:
            self._post(shipment, ledger)
        except TooLarge:
            return 0
        return rows

    def _arrived(self, shipment: Shipment, since: int) -> bool:
        """With its key forgotten, only the number of events `since` can tell."""
        if self._unconfirmed is not None:
            return self._unconfirmed is Unconfirmed.SKIP
        if since in (0, shipment.rows):
            return since > 0
        sent = f"{datetime.fromtimestamp(shipment.time):%Y-%m-%d %H:%M}"
        raise HingeproxError(
            f"cannot tell whether rows {shipment.first_row} to {shipment.place.rows - 1}, sent {sent}, arrived: "
            f"the model has had {count(since, 'event')} since; add --unconfirmed resend or --unconfirmed skip"
        )

    def _version(self) -> int:
        now = self._client.info(self._model.id)
        if now.created != self._model.created:
            raise HingeproxError(f"{now.id} was replaced while rows were being sent; run the command again")
        return now.version


def _sent_otherwise(path: Path, change: str) -> InvalidInput:
    return InvalidInput(
        f"{path} was sent before {change}; run this command with --replace to take those rows out first, "
        "or with --again to learn the file on top of them"
    )
