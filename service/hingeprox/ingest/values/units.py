"""Numbers as reports print them: with a unit, a minus at the end, or a negative in brackets."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any

from hingeprox.errors import InvalidInput
from hingeprox.ingest.values.cells import parse_float, shown
from hingeprox.ingest.values.decimals import is_numeric

_CURRENCY = "[$€£¥₹]"
_UNIT = rf"(?:\*(?=[CFK])|1?/)?(?:(?:[^\W\d_]|[%％‰°℃℉]|{_CURRENCY})(?:\^?-?[123]|⁻?[¹²³])?[/·*^ ]?){{1,12}}+"
_QUANTITY = re.compile(
    rf"(?P<open>\( ?)?(?P<sign>[-+−])?(?:(?P<before>{_CURRENCY}) ?(?P<inner>-)?)?"
    r"(?P<number>[.,]?[0-9](?:[0-9.,'’]|[ \xa0\u202f](?=[0-9](?!/)))*+(?:[eE][-+]?[0-9]++)?+)(?P<after> ?[-−])?"
    rf"(?P<early>\))?\s?(?P<unit>{_UNIT})?(?P<late>\))?"
)
_MAYBE_DRESSED = re.compile(rf"[0-9](?:[^-0-9.,eE\s]|[eE][^-+0-9]|-(?![0-9])|[^\S\n]+(?:[^0-9\s]|1/))|{_CURRENCY}")
KNOWN_UNIT = (
    r"(?:[pnµμumcdhkKMGT]i?|da)?(?:V|A|W|Wh|VA|VAr|var|Ah|J|Pa|bar|Hz|Ω|ohms?|F|S|N|Nm|g|t|m|l|L|s|B|b|bit|lx|lux|mol)"
    r"[²³23]?(?:/\w{1,4})?|[°º*] ?[CFK]?|[℃℉CK%‰$€£¥₹]|% ?RH|deg ?[CF]?|pp[mbt]|psi|rpm|dB[AmV]?|mins?|h|hours?|days?"
    r"|in|inHg|mmHg|ft|mi|mph|kph|kn|kts?|lbs?|oz|gal|[kKM]|Mil|Bil|EUR|USD|GBP"
)
_KNOWN_UNIT = re.compile(KNOWN_UNIT)
_LONGEST = 64
# Dashboards shorten 1010 to 1.01 K, and leave 645 as it is.
_MULTIPLIERS = frozenset({"k", "K", "M", "G", "B", "T", "Mil", "Bil", "Tri", "bn"})
_ZERO_OR_CODE = re.compile(r"-?(0+[.,]?0*|9{3,}([.,]9*0*)?)")


def is_known_unit(unit: str) -> bool:
    return _KNOWN_UNIT.fullmatch(unit) is not None


def split_quantity(cell: str) -> tuple[str, str] | None:
    """The number, with its sign in front, and the unit, which may be empty.

    >>> [split_quantity(cell) for cell in ("21,5 °C", "4.2-", "($1,200.50)", "3 or 4")]
    [('21,5', '°C'), ('-4.2', ''), ('-1,200.50', '$'), None]
    """
    if len(cell) > _LONGEST or not (found := _QUANTITY.fullmatch(cell.strip())):
        return None
    signs = [sign for sign in found.group("open", "sign", "inner", "after") if sign]
    closed = sum(map(bool, found.group("early", "late")))
    number = found["number"]
    if len(signs) > 1 or closed != bool(found["open"]) or (parse_float(number) is None and not is_numeric(number)):
        return None
    unit = unicodedata.normalize("NFKC", (found["before"] or "") + (found["unit"] or "").replace("º", "°")).strip()
    return ("-" if signs and signs != ["+"] else "") + number, unit


class Units:
    """Each column's unit: the one that most of its first numbers carry, if any. Units are never converted."""

    def __init__(self, fewest: float = 2) -> None:
        """`fewest` cells must show a unit. One alone cannot show that the next body will have the same."""
        self.found: dict[str, str] = {}
        self._fewest = fewest
        self._signs: dict[str, set[bool]] = {}  # of the numbers that carry what may be a multiplier

    def settle_as_plain(self, name: str) -> None:
        self.found.setdefault(name, "")

    def may_be_scaled(self, name: str) -> bool:
        """Whether the column's unit could be a multiplier, so that even its plain numbers must be given to `bare`."""
        return self.found.get(name) in _MULTIPLIERS

    def bare(self, name: str, cells: Sequence[Any], missing: frozenset[str] = frozenset()) -> Sequence[Any]:
        """The cells without their column's unit, and with signs in front. The same list if none changes.

        The `missing` words, such as "-999 mv", stay as they are.
        """
        texts = [cell for cell in cells if type(cell) is str]
        if words := {word for word in missing if split_quantity(word) and parse_float(word) is None}:
            texts = [cell for cell in texts if cell.strip().casefold() not in words]
        if not _MAYBE_DRESSED.search(joined := "\n".join(texts)) and not self.may_be_scaled(name):
            if name not in self.found and re.search("[0-9]", joined):
                self.settle_as_plain(name)
            return cells
        parts = {cell: split for cell in dict.fromkeys(texts) if (split := split_quantity(cell))}
        if name not in self.found:
            units = Counter(parts[cell][1] for cell in texts if cell in parts)
            plain = units.pop("", 0) + sum(isinstance(cell, int | float) and cell == cell for cell in cells)
            if units.total() > plain and units.total() >= self._fewest:
                self.found[name] = units.most_common(1)[0][0]
            elif plain:
                self.settle_as_plain(name)
        unit = self.found.get(name, "")
        for cell, (_, other) in parts.items():
            if unit and other != unit and is_known_unit(other):
                raise InvalidInput(
                    f"the column {shown(name)} mixes the units {shown(unit)} and {shown(other)}, as in {shown(cell)}: "
                    "export it in one unit",
                    name,
                )
        if self.may_be_scaled(name):
            numbers = [(str(cell), "") for cell in cells if isinstance(cell, int | float) and cell == cell]
            self._check_not_scaled(name, [*parts.values(), *numbers])
        bare = {
            cell: number for cell, (number, own) in parts.items() if own in ("", unit) and parse_float(cell) is None
        }
        bare = {cell: number for cell, number in bare.items() if number != cell.strip()}
        return [bare.get(cell, cell) if type(cell) is str else cell for cell in cells] if bare else cells

    def _check_not_scaled(self, name: str, quantities: list[tuple[str, str]]) -> None:
        """A plain number of another sign than the rest, such as −1 among kelvins, is more likely a code."""
        unit, signs = self.found[name], self._signs.setdefault(name, set())
        signs.update(number[0] == "-" for number, own in quantities if own == unit)
        for number, own in quantities:
            if not own and (number[0] == "-") in signs and not _ZERO_OR_CODE.fullmatch(number):
                raise InvalidInput(
                    f"the column {shown(name)} mixes plain numbers, such as {shown(number)}, with numbers in "
                    f"{shown(unit)}, which may be a multiplier: export it as plain numbers",
                    name,
                )
