"""Messages to bytes and back: the msgpack array [version, type, {field: value}].

The dataclasses in `messages` drive both directions, so a field that is not declared there cannot pass.
A message has one encoding: fields at their defaults are left out.
"""

import math
from collections.abc import Callable, Container
from dataclasses import MISSING, fields, is_dataclass
from enum import Enum
from functools import cache
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import msgpack
import numpy as np

from protocol.terms import Array
from protocol.wire.messages import VERSION, Message, Packed

MAX_MESSAGE_BYTES = 64 * 2**20
MAX_NAME_BYTES = 255
MAX_BLOB_BYTES = 1024  # digests, keys and masked numbers
MAX_ITEMS = 100_000
MAX_INTEGER = 2**31 - 1
MAX_MAGNITUDE = 1e30  # far above any flow or multiplier, and its square is still finite

_FLOAT64 = np.dtype("<f8")
_Reader = Callable[[Any], Any]


class BadMessage(ValueError):
    """Outside the schema. The text never quotes the sender's content."""


class OtherVersion(BadMessage):
    def __init__(self, version: int) -> None:
        super().__init__(f"protocol version {version}, not {VERSION}")
        self.version = version


def type_name(message: Message | type) -> str:
    kind = message if isinstance(message, type) else type(message)
    return kind.__name__.removeprefix("Earlier").lower()  # those of `stored` go by today's names


def encode(message: Message) -> bytes:
    """Raises `BadMessage` for anything that `decode` would refuse."""
    name, body = type_name(message), _body(message)
    read_fields(type(message), body)
    wire: bytes = msgpack.packb([VERSION, name, body])
    _check_size(wire)
    return wire


def decode(wire: bytes) -> Message:
    _, name, body = unpack(wire, (VERSION,))
    message: Message = read_fields(MESSAGE_TYPES[name], body)
    return message


def unpack(wire: bytes, versions: Container[int]) -> tuple[int, str, object]:
    """The version, the type's name and the fields, which are still unchecked."""
    _check_size(wire)
    try:
        envelope = msgpack.unpackb(
            wire, max_array_len=MAX_ITEMS, max_map_len=64, max_ext_len=0, object_pairs_hook=_unique_keys
        )
    except (ValueError, TypeError, msgpack.UnpackException):
        raise BadMessage("not one whole msgpack value") from None
    if type(envelope) is not list or not envelope or type(envelope[0]) is not int:
        raise BadMessage("no version")
    if envelope[0] not in versions:
        raise OtherVersion(envelope[0])
    if len(envelope) != 3 or type(envelope[1]) is not str or envelope[1] not in MESSAGE_TYPES:
        raise BadMessage("unknown message type")
    return envelope[0], envelope[1], envelope[2]


def _body(part: Any) -> dict[str, Any]:
    kind: type = type(part)
    unsent, given = defaults_of(kind), ((field, getattr(part, field)) for field in _readers(kind))
    body = {field: _plain(value) for field, value in given if value is not unsent.get(field, MISSING)}
    return {field: value for field, value in body.items() if value != unsent.get(field, MISSING)}


@cache
def defaults_of(kind: type) -> dict[str, object]:
    return {field.name: _plain(field.default) for field in fields(kind) if field.default is not MISSING}


def _check_size(wire: bytes) -> None:
    if len(wire) > MAX_MESSAGE_BYTES:
        raise BadMessage(f"larger than {MAX_MESSAGE_BYTES // 2**20} MiB")


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(body := dict(pairs)) != len(pairs):
        raise BadMessage("a field twice")
    return body


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray):
        return [*value.shape, value.astype(_FLOAT64, copy=False).tobytes()]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Enum):
        return value.value
    if is_dataclass(value):
        return _body(value)
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def read_fields(kind: type, body: object) -> Any:
    name, readers, defaults = type_name(kind), _readers(kind), defaults_of(kind)
    if not isinstance(body, dict) or not readers.keys() - defaults.keys() <= body.keys() <= readers.keys():
        raise BadMessage(f"{name}: missing or unknown fields")
    values = {}
    for field, value in body.items():
        try:
            values[field] = readers[field](value)
        except BadMessage as error:
            raise BadMessage(f"{name}.{field}: {error}") from None
        if value == defaults.get(field, MISSING):
            raise BadMessage(f"{name}.{field}: sent at its default")
    return kind(**values)


def _checked(rule: str, holds: Callable[[Any], bool], convert: _Reader = lambda value: value) -> _Reader:
    def read(value: Any) -> Any:
        if not holds(value):
            raise BadMessage(f"not {rule}")
        return convert(value)

    return read


def _read_array(value: Any) -> Array:
    if type(value) is not list or list(map(type, value)) != [int, int, bytes]:
        raise BadMessage("not [rows, columns, bytes]")
    *shape, raw = value
    if not all(0 <= size <= MAX_ITEMS for size in shape) or math.prod(shape) * 8 != len(raw):
        raise BadMessage("the shape does not fit the bytes")
    array = np.frombuffer(raw, _FLOAT64).reshape(shape).astype(np.float64)
    if not (np.abs(array) <= MAX_MAGNITUDE).all():
        raise BadMessage("NaN, infinite or out of range")
    return array


_SIMPLE: dict[object, _Reader] = {
    bool: _checked("a flag", lambda v: type(v) is bool),
    int: _checked("a count", lambda v: type(v) is int and 0 <= v <= MAX_INTEGER),
    float: _checked("a finite number", lambda v: type(v) in (int, float) and abs(v) <= MAX_MAGNITUDE, float),
    str: _checked("a name", lambda v: type(v) is str and 0 < len(v.encode()) <= MAX_NAME_BYTES),
    bytes: _checked("a short byte string", lambda v: type(v) is bytes and len(v) <= MAX_BLOB_BYTES),
    Packed: _checked("a byte string", lambda v: type(v) is bytes),
    Array: _read_array,
}


def _reader(hint: Any) -> _Reader:
    if hint in _SIMPLE:
        return _SIMPLE[hint]
    if get_origin(hint) in (Union, UnionType):
        (present,) = (_reader(option) for option in get_args(hint) if option is not NoneType)
        return lambda value: None if value is None else present(value)
    if get_origin(hint) is tuple:
        item = _reader(get_args(hint)[0])
        return _checked("a list", lambda v: type(v) is list, lambda v: tuple(map(item, v)))
    if isinstance(hint, type) and is_dataclass(hint):
        return lambda value: read_fields(hint, value)
    known = {member.value for member in hint}
    return _checked(f"a known {hint.__name__.lower()}", lambda v: type(v) is str and v in known, hint)


@cache
def _readers(kind: type) -> dict[str, _Reader]:
    return {field: _reader(hint) for field, hint in get_type_hints(kind).items()}


MESSAGE_TYPES: dict[str, type[Message]] = {type_name(kind): kind for kind in get_args(Message)}
