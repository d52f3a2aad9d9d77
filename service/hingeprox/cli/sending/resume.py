"""Finds where a file left off. Rows are compared by content, so chunk boundaries do not matter."""

import hashlib
from collections.abc import Iterable, Iterator

from hingeprox.cli.output import count, warn
from hingeprox.cli.sending.blocks import Block
from hingeprox.cli.sending.ledger import Place
from hingeprox.errors import InvalidInput


class Trail:
    """A running digest of the rows passed so far."""

    def __init__(self, path: bytes) -> None:
        self._path = path
        self._hash = hashlib.sha256()
        self.rows = 0

    def add(self, rows: list[bytes]) -> None:
        self._hash.update(b"".join(rows))
        self.rows += len(rows)

    def place_after(self, rows: list[bytes]) -> Place:
        ahead = self._hash.copy()
        ahead.update(b"".join(rows[:-1]))
        return Place(self._path, self.rows + len(rows), ahead.hexdigest(), rows[-1])


def _bare(row: bytes) -> bytes:
    """The reader pads a short row with empty cells, and then quotes them all."""
    return row.replace(b'"', b"").rstrip(b"\n,;\t|")


def _continues(now: Place, sent: Place) -> bool:
    completed = _bare(now.last_row).startswith(_bare(sent.last_row))
    return now.digest == sent.digest and (completed or sent.last_rejected)


def furthest_place(places: list[Place], blocks: Iterable[Block], path: bytes) -> Place | None:
    """The longest start of this file that was sent before, under any name."""
    ahead = sorted(places, key=lambda place: place.rows, reverse=True)
    trail = Trail(path)
    found: dict[Place, bool] = {}  # and whether its last row is just as it is now
    for block in blocks if ahead else ():
        while ahead and ahead[-1].rows <= trail.rows + len(block.rows):
            place = ahead.pop()
            now = trail.place_after(block.rows[: place.rows - trail.rows])
            if _continues(now, place):
                found[place] = _bare(now.last_row) == _bare(place.last_row)
        if not ahead:
            break
        trail.add(block.rows)
    for place in places:
        if place.path == path and place not in found:
            raise FileChanged(place)
    return max(found, key=lambda place: (place.rows, found[place]), default=None)


def after(sent: Place, blocks: Iterator[Block], trail: Trail) -> Iterator[Block]:
    """The blocks beyond `sent`. The rows skipped are added to `trail`."""
    for block in blocks:
        if trail.rows + len(block.rows) < sent.rows:
            trail.add(block.rows)
            continue
        skipped = sent.rows - trail.rows
        now = trail.place_after(block.rows[:skipped])
        if not _continues(now, sent):
            raise FileChanged(sent)
        if _bare(now.last_row) != _bare(sent.last_row):
            if sent.last_rejected:
                skipped -= 1
            else:
                warn(f"row {sent.rows - 1} was learned while it was half written, and is not sent again")
        trail.add(block.rows[:skipped])
        yield block.split(skipped)[1]
        yield from blocks


class FileChanged(InvalidInput):
    def __init__(self, sent: Place) -> None:
        super().__init__(
            f"the file has changed within the {count(sent.rows, 'row')} already sent; "
            "take them out with `hingeprox undo` and send it anew, or add --again to learn all of it on top"
        )
