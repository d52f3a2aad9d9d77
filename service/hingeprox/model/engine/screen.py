"""The records with wild values: which they are, and whether they were kept out of the fit."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from hingeprox.core import wild
from hingeprox.core.compile.jit import Floats, Ints
from hingeprox.core.entries import RECORDS
from hingeprox.core.exact.nearest import NUMERICAL_FAILURES
from hingeprox.core.exact.records import bursts, hindsight
from hingeprox.core.exact.records.design import Design
from hingeprox.core.exact.records.explained import explained
from hingeprox.core.exact.records.plain import MOST_COEFFICIENTS
from hingeprox.core.exact.sources import Mask
from hingeprox.core.layout import EXTRA, FEATURES, GRADIENT, KIND, RECORD
from hingeprox.errors import require
from hingeprox.model.terms.columns import Columns
from hingeprox.model.terms.inputs import Inputs

# A review looks at this many of the latest rows. While they are all there are, it may condemn a record in hindsight.
REVIEWED = 4096
_FIRST_REVIEW, _FIRST_SURE = 8, 16
_MOST_LISTED, _MOST_CELLS = 4096, 2**17
_MOST_WITHOUT_JOURNAL = 128  # of a model's first records, kept until they have been judged
_MOST_GROUPS = 16  # of far columns
_MOST_BURSTS = 16  # with `screen`, each costs a refold
_FIRST, _STOP, _COLUMN = range(3)  # of a burst, by the records' numbers
LONGEST_WATCH = 16_384  # records, after a range has leapt
_SOONEST = 32  # records between looks
_EARLY = 128  # records, within which a sound range often doubles
_NEVER = -1


class Verdict(NamedTuple):
    released: Floats  # the entries that were kept out, and are sound after all
    condemned: bool  # whether some wild ones are in the fit


def _has_come_back(lately: Floats, before: Floats) -> bool:
    if not len(before):
        return False
    low, high = before.min(axis=0), before.max(axis=0)
    return bool((np.maximum(low - lately, lately - high) <= (high - low) / 2).all())


class Screen:
    def __init__(self, inputs: Inputs) -> None:
        self._numbers = len(inputs.numbers)
        self.fences, self._counts = wild.no_fences(self._numbers), np.array([_FIRST_REVIEW, 1, 0])
        # The latest wild records, and which of them are kept out. `unlisted` counts the older ones that are.
        self.entries, self.held = np.zeros((0, inputs.width + 2)), np.zeros(0, dtype=bool)
        self.unlisted = 0
        # Stretches that passed for a new level, and then ended. All their records are wild.
        self._bursts = np.zeros((_MOST_BURSTS, 3), dtype=np.int64)
        # The records at which a range first and last leapt, while that may yet prove a burst.
        self._watch = np.array([_NEVER, _NEVER])
        self.settled = False  # the fences are known, as when folding again after a review
        self.coming: int | None = None  # the next record's number, while folding again with the bursts known

    @property
    def is_due(self) -> bool:
        due, patience, run = self._counts.tolist()
        return not self.settled and (due == 0 or patience == 0 or run == wild.LASTING)

    @property
    def count(self) -> int:
        """Of the records that are kept out."""
        return int(self.held.sum()) + self.unlisted

    @property
    def bursts(self) -> Ints:
        return self._bursts[self._bursts[:, _STOP] > 0]

    def outside(self, entries: Floats) -> Mask:
        """Which of their watched values are wild: those beyond their fences, and those of a burst."""
        found = self._beyond(entries)
        for first, stop, column in self.bursts.tolist():
            inside = (first <= entries[:, RECORDS]) & (entries[:, RECORDS] < stop)
            found[inside] = np.arange(self._numbers + 1) == column
        return found

    def wildest(self, entries: Floats) -> Ints:
        """Each one's column whose value lies farthest out. A wild record's other values may be just outside."""
        values, (low, high) = wild.watched(entries, self._numbers), self.fences[:, : wild.USUAL].T
        with np.errstate(all="ignore"):
            distances = np.nan_to_num(np.maximum(low - values, values - high) / (high - low))
        return np.asarray(np.where(self.outside(entries), distances, -np.inf).argmax(axis=1))

    def extremes(self, width: int) -> Floats:
        """Rows of records whose numbers span those that were learned."""
        rows, ends = np.zeros((2, width)), self.fences[:-1, [wild.LOWEST, wild.HIGHEST]].T
        rows[:, EXTRA], rows[:, FEATURES : FEATURES + self._numbers] = 1.0, np.where(np.isfinite(ends), ends, np.nan)
        return np.vstack([rows, self.entries[~self.held, :width]])

    def is_held(self, entries: Floats, by_fences: bool) -> Mask:
        """Which records are kept out. Only the fences tell those that are no longer listed."""
        held = np.isin(entries[:, RECORDS], self.entries[self.held, RECORDS])
        if self.unlisted and by_fences:
            listed_from = self.entries[:, RECORDS].min(initial=np.inf)
            held |= (entries[:, RECORDS] < listed_from) & self.outside(entries).any(axis=1)
        return held

    def stands_in(self, records: int) -> bool:
        """Whether it lists all of a model's first `records`, sound or not, as it does where there is no journal."""
        return len(self.entries) == records and self._counts[wild.DUE] >= 0

    def inspect(self, table: Floats) -> tuple[int, Ints]:
        """How many rows come before the next review, and which of those are wild."""
        if self.coming is None:
            return self._inspect(table)
        counted = np.cumsum(np.isin(table[:, KIND], (RECORD, GRADIENT)))
        known = (table[:, KIND] == RECORD) & (table[:, EXTRA] > 0) & self._in_a_burst(self.coming + counted - 1)
        others = table.copy()
        others[known, EXTRA] = 0.0
        seen, found = self._inspect(others)
        self.coming += int(counted[seen - 1])
        return seen, np.union1d(found, np.flatnonzero(known[:seen]))

    def note(self, entries: Floats, held: bool) -> None:
        others = ~np.isin(self.entries[:, RECORDS], entries[:, RECORDS])
        self._keep(np.vstack([self.entries[others], entries]), np.r_[self.held[others], np.full(len(entries), held)])

    def review(self, latest: Floats, is_everything: bool, design: Columns) -> Verdict:
        """Draw the fences again from the `latest` records, given as they were sent."""
        older = ~np.isin(self.entries[:, RECORDS], latest[:, RECORDS]) if len(self.entries) else self.held
        entries = np.vstack([self.entries[older], latest]) if older.any() else latest
        if len(self.bursts):
            entries = entries[~self._in_a_burst(entries[:, RECORDS])]
        values = wild.watched(entries, self._numbers)
        # Hindsight is for what the first values hid, and comes each time that their count has doubled.
        doubled = 1 << len(values).bit_length()
        doubtful = hindsight.doubtful(values[:_FIRST_SURE]) if is_everything else np.zeros(0, dtype=np.int64)
        doubtful = doubtful[hindsight.doubtful(values[:, doubtful])] if len(doubtful) else doubtful
        columns = set(doubtful.tolist() if doubled == 2 * len(values) or len(self.entries) else ())
        if len(self.entries):
            listed = self.entries[~self._in_a_burst(self.entries[:, RECORDS])]
            columns.update(np.flatnonzero(self._beyond(listed).any(axis=0)).tolist())
        for column in columns:
            fence = self.fences[column, : wild.ALARM]
            known = None if is_everything else fence
            fence[:] = hindsight.fence_of(values[:, column], entries[:, RECORDS], known, column < self._numbers)
        if columns:
            self._admit_explained(entries, values, design)

        due, _, run = self._counts.tolist()
        stands_in = len(self.entries) >= len(latest) > 0 and is_everything
        if due == 0:
            most = _MOST_WITHOUT_JOURNAL if stands_in else REVIEWED
            goes_on = is_everything and (len(doubtful) or len(columns) or len(values) < _FIRST_SURE) and doubled <= most
            due = doubled - len(values) if goes_on else _NEVER
        verdict = Verdict(self.entries[:0], False)
        if len(columns) or len(self.entries):
            verdict = self._judge(latest if is_everything else latest[:0], keeps_all=stands_in and due > 0)
        # A run that is not yet a level is looked at again as it grows, but ever less often.
        self._counts[:] = due, max(len(self.entries) // 4, 1), run + (run == wild.LASTING)
        return verdict

    def is_watching(self, records: int, from_the_start: bool) -> bool:
        """After a review: whether a burst may have ended, and is to be looked for. This plans the next look."""
        spans = self.fences[:, wild.HIGHEST] - self.fences[:, wild.LOWEST]
        if (spans > self.fences[:, wild.ALARM]).any():
            self._watch[:] = self._watch[0] if self._is_watched(records) else records, records
        self._set_alarms(2.0 if records > _EARLY else 3.0)
        since = int(self._watch[1])
        gaps = [(records - since) // 4] if self._is_watched(records) else []
        if from_the_start and records < LONGEST_WATCH:
            gaps.append(records // 2)
        if not gaps or len(self.bursts) == _MOST_BURSTS:
            return False
        due, gap = int(self._counts[wild.DUE]), max(min(gaps), _SOONEST)
        self._counts[wild.DUE] = min(due, gap) if due > 0 else gap
        return records > max(since, _SOONEST)

    def ended_bursts(self, records: Design, least_distance: float) -> Ints:
        """Look among the latest records, and stop watching unless some far stretch is still going on."""
        numbers = records.entries[:, RECORDS]
        weights = records.entries[:, EXTRA] * ~(np.isin(numbers, self.entries[:, RECORDS]) | self._in_a_burst(numbers))
        groups, found = bursts.far_stretches(records.entries, weights, self.fences), []
        with np.errstate(all="ignore"), suppress(*NUMERICAL_FAILURES):
            found = bursts.find(records, weights, groups)
        values, is_earlier = wild.watched(records.entries, self._numbers), numbers < self._watch[0] - _SOONEST
        if _has_come_back(values[-2 * bursts.ENDED :], values[is_earlier & (weights > 0)]):
            self._watch[:] = _NEVER
        # With few others to go by, a part of a burst can pass for the whole.
        if 3 * sum(each.stop - each.first for each in found) > len(numbers):
            found = []
        # What differs from the start is more likely the time before a lasting change, unless it was brief.
        from_the_start = not (self.bursts[:, _STOP] == numbers[0]).any()
        ended = [
            (numbers[first], numbers[stop - 1] + 1, column)
            for first, stop, column, distance, decides in found
            if distance >= (least_distance if decides else wild.REACH) and stop <= len(numbers) - bursts.ENDED
            if first >= bursts.ENDED * from_the_start or numbers[stop] <= bursts.BRIEF * numbers[-1]
        ]
        return np.array(ended[: _MOST_BURSTS - len(self.bursts)], dtype=np.int64).reshape(-1, 3)

    def condemn(self, ended: Ints, learned: Floats) -> None:
        """List these bursts' records as wild, and take back the room that they gave the fences."""
        earlier = self.bursts
        self._know(np.vstack([earlier, ended]))
        inside = self._in_a_burst(learned[:, RECORDS])
        is_listed = np.isin(learned[:, RECORDS], self.entries[:, RECORDS])
        sound, odd = (wild.watched(learned[which & ~is_listed], self._numbers) for which in (~inside, inside))
        for end, extreme, start in ((wild.LOWEST, np.min, np.inf), (wild.HIGHEST, np.max, -np.inf)):
            was_theirs = extreme(odd, axis=0, initial=start) == self.fences[:, end]
            self.fences[was_theirs, end] = extreme(sound, axis=0)[was_theirs]
        # While a burst made up most of the records, the sound ones may have been taken for one.
        numbers, beyond = self.entries[:, RECORDS], self._beyond(self.entries)
        shares = [beyond[(first <= numbers) & (numbers < stop), column] for first, stop, column in earlier.tolist()]
        self._know(np.vstack([earlier[[not len(far) or far.mean() > 0.1 for far in shares]], ended]))
        self.note(learned[inside & ~is_listed], held=False)
        self._set_alarms()

    def foresee(self, known: Ints, records: int) -> None:
        """For folding again from so many records: these bursts are wild as they come."""
        self._know(known)
        self.coming = records

    def rewind(self, records: int) -> None:
        """A mark that was made while foreseeing knows of bursts that had not yet come."""
        past = self.bursts[self.bursts[:, _FIRST] < records]
        past[:, _STOP] = np.minimum(past[:, _STOP], records)
        self._know(past)

    def release_all(self) -> Floats:
        released, self.held = self.entries[self.held], np.zeros_like(self.held)
        return released

    def continue_from(self, reviewed: "Screen") -> None:
        self._counts, self._watch, self.settled = reviewed._counts, reviewed._watch, False
        self._judge(self.entries[:0], keeps_all=len(reviewed.entries) == len(self.entries))

    def make_room(self, count: int) -> None:
        """For arrays that are about to be restored."""
        self.entries, self.held = np.zeros((count, self.entries.shape[1])), np.zeros(count, dtype=bool)

    def arrays(self) -> dict[str, Any]:
        listed = {"wild": self.entries, "held": self.held, "bursts": self._bursts}
        return listed | {"fences": self.fences, "screen_counts": self._counts, "screen_watch": self._watch}

    def check(self) -> None:
        require(not np.isnan(self.fences).any() and np.isfinite(self.entries).all(), "its wild records are garbled")
        require(self._counts[wild.PATIENCE] > 0 and (self.entries[:, KIND] == RECORD).all(), "its screen is garbled")
        require((self._bursts >= 0).all() and self._bursts[:, _COLUMN].max() <= self._numbers, "a burst is garbled")

    def _inspect(self, table: Floats) -> tuple[int, Ints]:
        if self.settled:
            is_record = (table[:, KIND] == RECORD) & (table[:, EXTRA] > 0)
            return len(table), np.flatnonzero(is_record & self._beyond(table).any(axis=1))
        out = np.empty(len(table), dtype=np.int64)
        seen, found = wild.inspect(table, self.fences, self._counts, out)
        return seen, out[:found]

    def _know(self, known: Ints) -> None:
        self._bursts[:] = 0
        self._bursts[: len(known)] = known

    def _beyond(self, rows: Floats) -> Mask:
        values = wild.watched(rows, self._numbers)
        return np.asarray((values < self.fences[:, wild.LOWEST]) | (values > self.fences[:, wild.HIGHEST]))

    def _in_a_burst(self, numbers: Floats | Ints) -> Mask:
        firsts, stops, _ = self.bursts.T
        return np.asarray(((firsts <= numbers[:, None]) & (numbers[:, None] < stops)).any(axis=1))

    def _set_alarms(self, factor: float = 2.0) -> None:
        spans = self.fences[:, wild.HIGHEST] - self.fences[:, wild.LOWEST]
        self.fences[:, wild.ALARM] = np.where(self.fences[:, wild.VARIED] >= wild.SETTLED, factor * spans, np.inf)

    def _is_watched(self, records: int) -> bool:
        return bool(self._watch[0] != _NEVER and records < self._watch[1] + LONGEST_WATCH)

    def _admit_explained(self, entries: Floats, values: Floats, columns: Columns) -> None:
        whole = ~np.isnan(values).any(axis=1)
        entries, values = entries[whole], values[whole]
        sides = np.hstack([values < self.fences[:, wild.LOWEST], values > self.fences[:, wild.HIGHEST]])
        if not (groups := [side for side in sides.T if side.any()]) or len(columns) > MOST_COEFFICIENTS:
            return
        records = Design(columns.layout, entries, len(columns))
        codes = hindsight.is_code(values[:, -1], self.fences[-1])
        with np.errstate(all="ignore"), suppress(*NUMERICAL_FAILURES):
            sound = values[explained(records, groups[:_MOST_GROUPS], codes)]
            self.fences[:, wild.LOWEST] = np.vstack([sound, self.fences[:, wild.LOWEST]]).min(axis=0)
            self.fences[:, wild.HIGHEST] = np.vstack([sound, self.fences[:, wild.HIGHEST]]).max(axis=0)

    def _judge(self, open_to_doubt: Floats, keeps_all: bool) -> Verdict:
        is_wild = self.outside(self.entries).any(axis=1)
        released, stays, held = self.entries[self.held & ~is_wild], is_wild | keeps_all, self.held & is_wild
        new = self.outside(open_to_doubt).any(axis=1) & ~np.isin(open_to_doubt[:, RECORDS], self.entries[:, RECORDS])
        entries = np.vstack([self.entries[stays], np.nan_to_num(open_to_doubt[new])])
        self._keep(entries, np.r_[held[stays], np.zeros(new.sum(), dtype=bool)])
        return Verdict(released, bool(new.any() or (is_wild & ~held).any()))

    def _keep(self, entries: Floats, held: Mask) -> None:
        order = np.argsort(entries[:, RECORDS], kind="stable")
        entries, held = entries[order], held[order]
        excess = max(len(entries) - max(min(_MOST_LISTED, _MOST_CELLS // entries.shape[1]), 2 * wild.LASTING), 0)
        self.entries, self.held = entries[excess:], held[excess:]
        self.unlisted += int(held[:excess].sum())
