"""Taking earlier sends out of a model, so that their files can be sent again."""

from contextlib import ExitStack
from pathlib import Path

from hingeprox.cli.output import Tally, count, warn
from hingeprox.cli.sending.ledger import open_ledger
from hingeprox.cli.sending.sender import Sender
from hingeprox.cli.sending.sends import SENDS_KEPT, Send
from hingeprox.errors import InvalidInput
from hingeprox_client import Client, InvalidRequest, ModelInfo


def take_out(client: Client, model: ModelInfo, sends: list[Send]) -> int:
    """`sends` are oldest first. Wherever this is interrupted, running it again finishes the job."""
    undone = 0
    with ExitStack() as held:
        owners = {opening: send for send in sends for opening, _ in send.files()}
        ledgers = {opening: held.enter_context(open_ledger(model, opening)) for opening in owners}
        for opening, send in owners.items():
            Sender(client, model, None, send, Tally()).settle(ledgers[opening])
        # Oldest first: if the journal is too short for any, it is for that one, and then nothing has changed.
        for send in sends:
            for after, through in send.spans():
                try:
                    undone += client.undo(model.id, after, through, key=f"{send.id} {after} {through}").undone
                except InvalidRequest as error:
                    if error.status != 422:  # otherwise they are out already
                        raise
        for send in reversed(sends):
            for opening, before in send.files():
                ledgers[opening].rewind(before)
            send.forget()
    return undone


def take_out_files(client: Client, model: ModelInfo, paths: list[Path]) -> None:
    """All that was sent of these files, with whatever options."""
    found = {path: Send.of_file(model, path) for path in paths}
    for path, sends in found.items():
        if sends and any(before.rows for _, before in sends[0].files()):
            cause = f"only the latest {SENDS_KEPT} sends are on record, and {path} was first sent before them"
            raise InvalidInput(f"{cause}; choose a new id with --model")
    chosen = {send.id for sends in found.values() for send in sends}
    if sends := [send for send in Send.on_record(model) if send.id in chosen]:
        warn(f"took out {count(take_out(client, model, sends), 'event')} of {origins_of(sends)}")


def origins_of(sends: list[Send]) -> str:
    return " and ".join(dict.fromkeys(send.origin for send in sends))
