"""Bursts: stretches of records that follow another law than the rest, such as a unit that slipped for a while.

Suspects are cheap to find, by their values or their residuals. Only when there are some is the rest fitted without
them, and each record then judged by that fit.
"""

from typing import NamedTuple

import numpy as np

from hingeprox.core import wild
from hingeprox.core.compile.jit import Floats, Ints, kernel
from hingeprox.core.exact.records.design import Design
from hingeprox.core.exact.records.explained import explained
from hingeprox.core.exact.records.plain import MOST_COEFFICIENTS, Plain, sampled
from hingeprox.core.exact.sources import Mask
from hingeprox.core.layout import FEATURES, LOW

ENDED = 24  # so many usual records in a row end a burst
BRIEF = 0.1  # a share of the records
_FEWEST, _LONG = 3, 16  # records
_VAST = 20.0  # ranges, for a short burst to be wild by its values alone
_MOST_SHARE, _MOST_STRETCHES, _ROUNDS, _PROBES = 0.45, 32, 4, 16
# Squared errors, in units of the usual one: those that begin to count, and those of a burst.
_SUSPECT, _ODD, _ALIEN, _GROSS = 3.0, 9.0, 16.0, 150.0
# The fit's squared move: in standard errors, for a long burst and for a short one; and against a record's variance.
_DECISIVE, _MATTERS = (60.0, 225.0), 0.04


class Burst(NamedTuple):
    first: int  # a place among the records
    stop: int
    column: int  # among the watched values: the one that lies farthest out, or else the target
    distance: float  # of the farthest value, in ranges of the other records
    decides: bool  # whether the bursts together move the fit


@kernel
def _stretches(squares: Floats, bar: float, out: Ints) -> int:
    """List the (first, stop) of each stretch in which the squares are mostly above the bar, until `out` is full."""
    found, first, stop, total, best = 0, 0, 0, 0.0, 0.0
    for at in range(len(squares)):
        # The cap keeps a lone spike from being a stretch.
        total += min(squares[at], 4.0 * bar) - bar
        if total > best:
            best, stop = total, at + 1
        if total <= 0.0 or total < best - ENDED * bar or at + 1 == len(squares):
            if best > 6.5 * bar and found < len(out):
                out[found, 0], out[found, 1] = first, stop
                found += 1
            first, total, best = at + 1, 0.0, 0.0
    return found


@kernel
def _visits(values: Floats, weights: Floats, line: float, side: float, out: Ints) -> int:
    """List the stretches in which the values pass the line on this side, or none unless those are few and short."""
    found, covered, last, members, most = 0, 0, -2 * ENDED, 0, 0
    for at in range(len(values)):
        if side * (values[at] - line) > 0.0 and weights[at] > 0.0:
            if at - last > ENDED:
                if found == len(out):
                    return 0
                out[found, 0], found, last, members = at, found + 1, at - 1, 0
            covered, members = covered + at - last, members + 1
            out[found - 1, 1], last, most = at + 1, at, max(most, members)
            if covered > _MOST_SHARE * len(values):
                return 0
    return found if most >= _FEWEST else 0


@kernel
def _rare_sides(entries: Floats, fences: Floats, out: Ints) -> int:
    """List each (watched column, end of its fence) whose half of the range is missing from many samples of the rows."""
    found, step = 0, len(entries) // _PROBES
    for column in range(len(fences)):
        cell = FEATURES + column if column < len(fences) - 1 else LOW
        middle = (fences[column, wild.LOWEST] + fences[column, wild.HIGHEST]) / 2.0
        for end in range(2):
            visited = 0
            for probe in range(_PROBES):
                for at in range(probe * step, probe * step + min(step, ENDED)):
                    if (entries[at, cell] - middle) * (end - 0.5) > 0.0:
                        visited += 1
                        break
            if visited <= 0.7 * _PROBES:
                out[found, 0], out[found, 1] = column, end
                found += 1
    return found


def _marked(stretches: Ints, count: int, margin: int = 0) -> Mask:
    marks = np.zeros(count, dtype=bool)
    for first, stop in stretches.tolist():
        marks[max(first - margin, 0) : stop + margin] = True
    return marks


def far_stretches(entries: Floats, weights: Floats, fences: Floats) -> list[Mask]:
    """Where a half or more of a column's range is visited only now and then, those visits and their edges."""
    sides, out, found = np.empty((2 * len(fences), 2), dtype=np.int64), np.empty((8, 2), dtype=np.int64), []
    for column, end in sides[: _rare_sides(entries, fences, sides)].tolist():
        values = entries[:, FEATURES + column if column < len(fences) - 1 else LOW]
        near, far = fences[column, 1 - end], fences[column, end]
        for share in (0.5, 0.25, 0.125):
            if not (count := _visits(values, weights, near + share * (far - near), far - near, out)):
                break
            found.append(_marked(out[:count], len(entries), min(ENDED, len(entries) // 32)))
    return found


def _heavy(sizes: Floats, bar: float, least_excess: float) -> Ints:
    out, mean = np.empty((_MOST_STRETCHES, 2), dtype=np.int64), float(sizes.mean())
    stretches = out[: _stretches(sizes, bar * mean, out)]
    return stretches[[(sizes[first:stop] - mean).sum() > least_excess for first, stop in stretches.tolist()]]


def ill_fitted(squares: Floats) -> list[Mask]:
    """Stretches with enough of the weighted squared residuals to matter."""
    return (
        [_marked(heavy, len(squares))] if len(heavy := _heavy(squares, _SUSPECT, _MATTERS / 2 * squares.sum())) else []
    )


def pulling(leverages: Floats) -> list[Mask]:
    """Stretches that have much of a coefficient to themselves, and so can hide their residuals. The margin is wide,
    since any part that stayed in the fit would hide them still."""
    return [_marked(each[None], len(leverages), (each[1] - each[0]) // 4) for each in _heavy(leverages, 1.6, 0.4)]


def _is_a_fault(errors: Floats, first: int, stop: int) -> bool:
    """What a model merely fails to explain, such as a peak of a process, builds up and fades. A fault is abrupt."""
    if np.mean(errors[first:stop] ** 2) > _GROSS:
        return True
    size, edges = np.median(np.abs(errors[first:stop])), [at for at in (first, stop) if 2 < at < len(errors) - 2]
    steps = [np.abs(np.diff(errors[at - 3 : at + 3])).max() for at in edges]
    return bool(stop - first >= _LONG and size**2 > _ALIEN and min(steps, default=0.0) > size / 2)


def _trimmed(errors: Floats, first: int, stop: int) -> tuple[int, int]:
    """Without neighbours whose errors happen to be large, but are nothing like the burst's."""
    sizes = np.abs(errors[first:stop])
    alike = np.flatnonzero(sizes >= min(np.median(sizes) / 6, 2 * np.sqrt(_ODD)))
    return first + int(alike[0]), first + int(alike[-1]) + 1


def _alien(records: Design, weights: Floats, suspects: Mask) -> tuple[Mask, bool]:
    """The stretches that the fit of the other records misses by far, and whether together they move it."""
    out = np.empty((_MOST_STRETCHES, 2), dtype=np.int64)
    for round_ in range(_ROUNDS):
        rest = Plain.of(records, weights * ~suspects)
        errors = rest.errors() * (weights > 0)
        # The first fit may still hold a part of the burst.
        found = out[: _stretches(errors**2, _ODD if round_ else _SUSPECT, out)]
        if round_:
            faults = [_trimmed(errors, *each) for each in found.tolist() if _is_a_fault(errors, *each)]
            found = np.array(faults, dtype=np.int64).reshape(-1, 2)
        before, suspects = suspects, _marked(found, len(weights))
        if not 0 < suspects.mean() <= _MOST_SHARE:
            return np.zeros_like(suspects), False
        if round_ and (before == suspects).all():
            break
    least = max(_DECISIVE[int(np.diff(found).max() < _LONG)] + records.size, _MATTERS * rest.weights.sum())
    return suspects, rest.moved_by(weights) > least


def _distances(values: Floats, sound: Mask, least_varied: float = wild.SETTLED) -> Floats:
    """How far each lies beyond the sound values of its column, in their range. 0 where too few of those vary."""
    usual = values[sound]
    low, high = usual.min(axis=0), usual.max(axis=0)
    has_varied = np.minimum((usual > low).sum(axis=0), (usual < high).sum(axis=0)) >= least_varied
    return np.asarray(np.where(has_varied, np.maximum(low - values, values - high) / (high - low), 0.0))


def _sheer(records: Design, distances: Floats, suspects: Mask) -> Mask:
    """The suspects whose values are wild in hindsight, though too many came in a row to seem so then."""
    found = np.zeros(len(suspects), dtype=bool)
    for column in np.flatnonzero((distances[suspects] > wild.REACH).sum(axis=0) >= _FEWEST).tolist():
        beyond = np.flatnonzero(suspects & (distances[:, column] > 0.5))
        for run in np.split(beyond, np.flatnonzero(np.diff(beyond) > ENDED) + 1):
            length, far = run[-1] + 1 - run[0], distances[run, column]
            is_wild = length >= _FEWEST and np.median(far) > (wild.REACH if length >= _LONG else _VAST)
            is_wild &= 2 * len(run) > length
            has_ended = run[-1] < len(found) - ENDED and (run[0] >= ENDED or run[-1] < BRIEF * len(found))
            found[run[0] : run[-1] + 1] |= is_wild and has_ended
    return found & (found.any() and not explained(records, [found], np.zeros_like(found)).any())


def _merit_a_look(records: Design, weights: Floats, suspects: Mask) -> bool:
    """Going by a sample, which spares nearly every read of sound data the full fits."""
    records, weights, suspects = sampled(records, weights, suspects)
    values = wild.watched(records.entries, records.layout.numbers)
    if (_distances(values, ~suspects, (~suspects).sum() / 2) > wild.REACH).any():
        return True
    return bool(Plain.of(records, weights * ~suspects).moved_by(weights) > _MATTERS / 2 * weights.sum())


def find(records: Design, weights: Floats, groups: list[Mask]) -> list[Burst]:
    """The bursts among records in their order, given groups of suspects. A record of weight 0 has no say."""
    if not groups:
        return []
    count, suspects = np.count_nonzero(weights), np.zeros(len(weights), dtype=bool)
    for group in sorted(groups, key=np.count_nonzero):
        if (suspects | group).mean() <= _MOST_SHARE:
            suspects |= group
    spare = count - _MOST_SHARE * len(weights) - 2 * records.size
    if not suspects.any() or spare < ENDED or records.size > MOST_COEFFICIENTS:
        return []
    weights, counts = weights * (count / weights.sum()), weights > 0
    if not _merit_a_look(records, weights, suspects):
        return []
    (marks, decide), values = _alien(records, weights, suspects), wild.watched(records.entries, records.layout.numbers)
    # The range of a column that mostly rests, as rain does, says little.
    sound = counts & ~suspects & ~marks
    sheer = _sheer(records, _distances(values, sound, sound.sum() / 2), counts & suspects)
    marks |= sheer
    if not marks.any():
        return []
    distances, found = _distances(values, counts & ~marks) * counts[:, None], []
    for first, stop in np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2).tolist():
        farthest = distances[first:stop].max(axis=0)
        # A lag of the target lies as far out as the target.
        column = int(farthest.argmax()) if farthest.max() > max(0.25, 1.5 * farthest[-1]) else len(farthest) - 1
        found.append(Burst(first, stop, column, float(farthest.max()), decide or bool(sheer[first:stop].any())))
    return found
