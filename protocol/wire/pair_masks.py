"""Masks that cancel in a sum, shared between pairs of agents that know each other's keys.

An agent makes a masking key for the occasion, and tags it for each partner with a secret from their two
lasting keys, so whoever carries it cannot swap it. A pair's masks come from the two masking keys and the
question: with another question at either end, the sum is noise. The masking secret never leaves memory.
"""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import msgpack
import numpy as np
from cryptography.exceptions import InvalidKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher
from cryptography.hazmat.primitives.ciphers.algorithms import ChaCha20
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from numpy.typing import NDArray

from protocol.errors import TielineError
from protocol.terms import ISO, Array
from protocol.wire.messages import Packed, PartnerKey

KEY_BYTES = 32
TAG_BYTES = 16
TERM_BYTES = 8
MOST_PARTNERS = 64  # so an agent's work does not grow with the number of the others
MONEY = 2.0**10  # money is masked in units of this, since it may be far larger than any flow

_STEPS = 2.0**24  # per unit; terms are fixed-point numbers modulo 2**64
_HALF_RANGE = 2.0**62 / _STEPS  # of a total: one half is for the ISO's term, and one for all the DISCOs'
_MOST_DISCOS = 2**13
_WORD = np.dtype("<u8")


class TooLargeError(TielineError):
    pass


@dataclass(frozen=True)
class Keyring:
    """An operator's own lasting secret key, and a way to the others' public ones."""

    secret: bytes
    public_key: Callable[[str], bytes]


def partners_of(name: str, discos: Sequence[str]) -> list[str]:
    """All others, or among many DISCOs its neighbours on a ring. The ring's first few are also the ISO's."""
    ring, places = _ring(tuple(discos))
    if name == ISO:
        return sorted(ring[:MOST_PARTNERS])
    place, reach = places[name], MOST_PARTNERS // 2
    near = {ring[(place + step) % len(ring)] for step in range(-reach, reach + 1)} - {name}
    return sorted(near | {ISO} if place < MOST_PARTNERS else near)


@lru_cache(maxsize=4)
def _ring(discos: tuple[str, ...]) -> tuple[list[str], dict[str, int]]:
    """Every place depends on all names, so a party that picks its own only shuffles the ring anew.

    If half of the DISCOs collude, about one shuffle in 2**64 surrounds a given other.
    """
    everyone = digest_of(sorted(discos))
    ring = sorted(discos, key=lambda disco: digest_of(everyone, disco))
    return ring, {disco: place for place, disco in enumerate(ring)}


def digest_of(*parts: object) -> bytes:
    return hashlib.sha256(msgpack.packb(parts)).digest()


class Masks:
    """One agent's side of every pair. `occasion` is what all must agree on for the keys to be accepted."""

    def __init__(self, name: str, partners: Sequence[str], keyring: Keyring, occasion: bytes) -> None:
        self._name, self._partners, self._occasion = name, partners, occasion
        lasting = X25519PrivateKey.from_private_bytes(keyring.secret)
        self._lasting = {partner: _shared(lasting, keyring.public_key(partner)) for partner in partners}
        self._secret = X25519PrivateKey.generate()
        self._pairs: dict[str, bytes] = {}
        self._round = 0  # of the last masks
        discos = len(partners) if len(partners) < MOST_PARTNERS else _MOST_DISCOS
        self._largest = _HALF_RANGE / (1 if name == ISO else discos)  # so that no total wraps around
        self.key = self._secret.public_key().public_bytes_raw()

    @property
    def is_ready(self) -> bool:
        return bool(self._pairs)

    def tags(self) -> tuple[bytes, ...]:
        return tuple(self._tagger(self._name, p, self.key).derive(self._lasting[p]) for p in self._partners)

    def accept(self, keys: Sequence[PartnerKey]) -> None:
        """Raises `ValueError` unless each key comes from its partner, for this agent and this occasion."""
        if len(keys) != len(self._partners):
            raise ValueError(f"{len(keys)} masking keys came for {len(self._partners)} partners")
        pairs = {}
        for partner, sent in zip(self._partners, keys, strict=True):
            try:
                self._tagger(partner, self._name, sent.key).verify(self._lasting[partner], sent.tag)
            except InvalidKey:
                raise ValueError(
                    f"the masking key of {partner} does not bear its tag: it was swapped on the way, or "
                    f"one of you holds a wrong public key of the other"
                ) from None
            both = _shared(self._secret, sent.key) + self._lasting[partner]
            pairs[partner] = _derivation(32, "pair", self._occasion, sorted((self.key, sent.key))).derive(
                both
            )
        self._pairs = pairs

    def masked(
        self, terms: Array, round_: int, question: bytes, *, with_iso: bool, for_iso: int = 0
    ) -> Packed:
        """Rounds must rise. The ISO is not told the DISCOs' question: its masks rest on the round alone.

        The last `for_iso` terms get one more mask, which stays on their sum until the ISO lifts it.
        """
        if round_ <= self._round:
            raise ValueError("a mask is never used twice")
        if not np.all(np.abs(terms) < self._largest):
            raise TooLargeError(f"a term of {np.abs(terms).max():.3g} is too large for a masked sum")
        self._round = round_
        words = np.rint(terms * _STEPS).astype(np.int64).view(np.uint64)
        for partner, pair in self._pairs.items():
            if with_iso or partner != ISO:
                asked = b"" if ISO in (self._name, partner) else question
                pad = _pad(pair, len(words), "mask", round_, asked)
                words = words + pad if self._name < partner else words - pad
        if for_iso and ISO in self._pairs:
            words[-for_iso:] += _pad(self._pairs[ISO], for_iso, "offer", round_)
        return Packed(words.astype(_WORD).tobytes())

    def lifted(self, total: bytes, round_: int) -> Array:
        """The ISO's reading of the sum of all terms that were masked for it in that round."""
        count = len(total) // TERM_BYTES
        return totals(
            [total, *((-_pad(pair, count, "offer", round_)).tobytes() for pair in self._pairs.values())]
        )

    def _tagger(self, sender: str, receiver: str, key: bytes) -> HKDF:
        return _derivation(TAG_BYTES, "tag", self._occasion, sender, receiver, key)


def added(masked: Iterable[bytes]) -> Packed:
    words = np.array([np.frombuffer(terms, _WORD) for terms in masked], dtype=np.uint64)
    return Packed(words.sum(axis=0, dtype=np.uint64).astype(_WORD).tobytes())


def totals(masked: Iterable[bytes]) -> Array:
    """The sums of all agents' terms. With any agent missing they are noise."""
    return np.asarray(np.frombuffer(added(masked), "<i8") / _STEPS)


def _pad(pair: bytes, count: int, purpose: str, *context: object) -> NDArray[np.uint64]:
    stream = Cipher(ChaCha20(_derivation(32, purpose, *context).derive(pair), bytes(16)), None)
    return np.frombuffer(stream.encryptor().update(bytes(TERM_BYTES * count)), _WORD)


def _shared(secret: X25519PrivateKey, public: bytes) -> bytes:
    return secret.exchange(X25519PublicKey.from_public_bytes(public))


def _derivation(length: int, purpose: str, *context: object) -> HKDF:
    return HKDF(SHA256(), length, salt=None, info=msgpack.packb(["tieline masks", purpose, *context]))
