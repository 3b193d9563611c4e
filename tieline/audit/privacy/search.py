"""Looking for private names and values in a message's bytes, whether the schema admits it or not.

Short names and round numbers occur by chance. So they count where nothing should be at all, and elsewhere
only if chance is no good explanation.
"""

import math
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import fields, is_dataclass
from enum import EnumType
from typing import Any, NamedTuple

import msgpack
import numpy as np

from protocol.terms import COORDINATOR, Array
from protocol.wire import messages, stored
from protocol.wire.codec import MESSAGE_TYPES
from protocol.wire.trace import Header
from tieline.audit.privacy.private_data import Secrets
from tieline.audit.traces.entries import Entry

_KINDS = [kind for module in (messages, stored) for kind in vars(module).values() if is_dataclass(kind)]
_DECLARED = {field.name for kind in _KINDS for field in fields(kind)}
_FLOW_FIELDS = ("flows", "target")
_OFFER_FIELDS = ("amounts", "offer", "errors")  # made of capacities and prices, which the audit tells of
_CHANCE = 1e-4  # of finding any name in as many random bytes
_TELLING = 2.5  # one value of three significant digits, two of two, or five of one
_WORD = re.compile(r"[\w.\-]+")


class Hit(NamedTuple):
    field: str
    operator: str
    what: str


class Search:
    def __init__(self, secrets: dict[str, Secrets], header: Header, trace_bytes: int) -> None:
        self._secrets, terms = secrets, header.terms
        self.coincidences: set[float] = set()  # equal to a private value, and innocently so
        self._public_words = {
            *_schema_words(),
            COORDINATOR,
            *terms.operators,
            *(tie.name for tie in terms.ties),
        }
        self.names: dict[str, list[str]] = {}  # the operators that use each
        self.values: dict[float, list[str]] = {}
        for operator, own in secrets.items():
            for name in own.names.keys() - self._public_words:
                self.names.setdefault(name, []).append(operator)
            for value in own.values:
                self.values.setdefault(value, []).append(operator)
        given = [value for value in header.settings.values() if isinstance(value, float)]
        for public in (1.0, *given, *(tie.limit_mw for tie in terms.ties)):
            self.values.pop(abs(public), None)
        self._sorted_values = np.array([*sorted(self.values), np.inf])
        self._answered: set[float] = set()
        self._targets: dict[str, Array] = {}

        tries = max(len(self.names), 1) * max(trace_bytes, 1)
        self.shortest_in_numbers = min(math.ceil(math.log(tries / _CHANCE, 256)), 7)
        long = [name.encode() for name in self.names if len(name.encode()) >= self.shortest_in_numbers]
        self._by_opening: dict[int, list[bytes]] = {}
        for encoded in long:
            opening = int.from_bytes(encoded[: self.shortest_in_numbers], "little")
            self._by_opening.setdefault(opening, []).append(encoded)
        self._openings = np.array([*sorted(self._by_opening), 2**62], dtype=np.int64)

    def hits(self, entry: Entry, suspect: Collection[str]) -> list[Hit]:
        """`suspect` names the fields that break the schema; "" stands for the message as a whole."""
        found: list[Hit] = []
        for field, value in _leaves(entry.wire):
            stray = field in suspect or (field not in _DECLARED and bool(suspect))
            if isinstance(value, str):
                if value not in self._public_words:
                    found += self._in_text(entry, field, value)
            elif isinstance(value, bytes):
                found += self._in_bytes(entry, field, value, stray)
            elif isinstance(value, float) or (stray and field and type(value) is int):
                found += self._in_numbers(entry, field, np.array([value], dtype=float), stray)
        if isinstance(entry.message, messages.Request):
            self._targets[entry.party] = entry.message.target
        return list(dict.fromkeys(found))

    def _in_text(self, entry: Entry, field: str, text: str) -> Iterator[Hit]:
        words = {text, *_WORD.findall(text), *re.findall(r"[^\W\d]\w*", text)}
        for name in self.names:
            if name in words if len(name) < 4 else name in text:
                yield self._name_hit(entry, field, name)
        for word in _WORD.findall(text):
            with suppress(ValueError):
                yield from self._in_numbers(entry, field, np.array([float(word)]), stray=True)

    def _in_bytes(self, entry: Entry, field: str, blob: bytes, stray: bool) -> Iterator[Hit]:
        if stray:
            for run in re.findall(r"[^\x00-\x1f\ufffd]{3,}", blob.decode(errors="replace")):
                if len(run) > min(8, len(blob) // 4):  # too long for random bytes: it is text
                    yield from self._in_text(entry, field, run)
                else:
                    found = (name for name in self.names if len(name) >= 3 and name in run)
                    yield from (self._name_hit(entry, field, name) for name in found)
        for name in self._long_names_in(blob):
            yield self._name_hit(entry, field, name)
        if len(blob) % 8 == 0:
            yield from self._in_numbers(entry, field, np.frombuffer(blob, "<f8"), stray)

    def _long_names_in(self, blob: bytes) -> Iterator[str]:
        windows = np.ndarray(len(blob), "<i8", blob + bytes(8), strides=(1,))
        openings = windows & (256**self.shortest_in_numbers - 1)
        for start in np.flatnonzero(self._openings[np.searchsorted(self._openings, openings)] == openings):
            for name in self._by_opening[int(openings[start])]:
                if blob.startswith(name, start):
                    yield name.decode()

    def _in_numbers(self, entry: Entry, field: str, numbers: Array, stray: bool) -> Iterator[Hit]:
        sizes = np.unique(np.abs(numbers[np.isfinite(numbers)]))
        matches = self._matches(sizes)
        if matches and not stray:
            matches = self._telling(entry, field, sizes, matches)
        for value in matches:
            operator = _likeliest(self.values[value], entry)
            yield Hit(field, operator, f"{value:.10g}, {self._secrets[operator].values[value]}")

    def _matches(self, sizes: Array) -> list[float]:
        """Bit for bit, but for the day's costs, which the run folder holds to six decimals."""
        candidates = np.concatenate([sizes, np.round(sizes[(sizes > 1e3) & (sizes < 1e15)], 6)])
        nearest = self._sorted_values[np.searchsorted(self._sorted_values, candidates)]
        return sorted(set(candidates[nearest == candidates].tolist()))

    def _telling(self, entry: Entry, field: str, sizes: Array, matches: list[float]) -> list[float]:
        """The matches that nothing explains, if together they have too many digits to be chance."""
        odd = [value for value in matches if not self._is_natural(entry, field, value)]
        if entry.from_agent:
            self._answered.update(matches)
        weight = 0.0
        for value in odd:
            # There are many more values to hit by chance among those of all the other operators.
            foreign = field in _FLOW_FIELDS and entry.party not in self.values[value]
            weight += max(_digits(value) - (2.5 if foreign else 0.5), 0)
        if weight >= _TELLING:
            longest = max(map(_digits, odd))
            as_round = sum(_digits(size) <= longest for size in set(sizes.tolist()) - {0.0, *odd})
            if weight - math.log10(1 + as_round) >= _TELLING:
                return odd
        self.coincidences.update(value for value in matches if entry.party in self.values[value])
        return []

    def _is_natural(self, entry: Entry, field: str, value: float) -> bool:
        """An offer, what is passed on, or a flow that meets its target or that the balance brings about."""
        if field in _OFFER_FIELDS or (not entry.from_agent and value in self._answered):
            return True
        if field not in _FLOW_FIELDS:
            return False
        if not entry.from_agent:
            return len(self._secrets) == 1
        own = self._secrets.get(entry.party)
        flows = (self._targets.get(entry.party), own.natural_flows if own else None)
        return any(np.isclose(np.abs(known), value, 1e-9, 0).any() for known in flows if known is not None)

    def _name_hit(self, entry: Entry, field: str, name: str) -> Hit:
        operator = _likeliest(self.names[name], entry)
        return Hit(field, operator, f'"{name}", the name of {self._secrets[operator].names[name]}')


def _likeliest(operators: list[str], entry: Entry) -> str:
    return entry.party if entry.party in operators else operators[0]


def _digits(value: float) -> int:
    return len(f"{value:.14e}".partition("e")[0].replace(".", "").rstrip("0"))


def _schema_words() -> Iterator[str]:
    yield from (*MESSAGE_TYPES, *_DECLARED)
    for kind in vars(messages).values():
        if isinstance(kind, EnumType):
            yield from map(str, kind.__members__.values())


def _leaves(wire: bytes) -> Iterator[tuple[str, Any]]:
    """Every key and plain value under its outermost key. What is not msgpack comes as one run of bytes."""
    try:
        whole = msgpack.unpackb(wire, strict_map_key=False, object_pairs_hook=_Pairs, use_list=False)
    except msgpack.ExtraData as error:
        whole = error.unpacked, error.extra
    except (ValueError, TypeError, msgpack.UnpackException):
        whole = wire
    stack = [("", whole)]
    while stack:
        field, value = stack.pop()
        if isinstance(value, _Pairs):
            stack += [(field or str(key), part) for key, item in value for part in (key, item)]
        elif isinstance(value, msgpack.ExtType):
            yield field, value.data
        elif isinstance(value, tuple):
            is_array = list(map(type, value)) == [int, int, bytes]
            stack += [(field, item) for item in (value[2:] if is_array else value)]
        else:
            yield field, value


class _Pairs(list[tuple[Any, Any]]):
    """A map with its repeated keys kept."""
