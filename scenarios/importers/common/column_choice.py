"""Which columns of a --profile are read, and what each stands for."""

import re
import shlex
from collections.abc import Collection, Sequence
from pathlib import Path

from grid.files.series import split_unit
from protocol.errors import InputError
from protocol.files.fields import fold
from protocol.files.findings import quoted
from protocol.files.writing import undo_defuse
from protocol.phrases import some

_MOST_LISTED = 30
_HAS_OWN = "a generator's name, since the file has its own hourly values for the rest"
_KIND_WORDS = {
    "load": r"(?<!down)load|demand|consum|verbrauch|last\b|lastgang|consomm|carga|carico",
    "solar": r"solar|photovolt|fotovolt|(?<![a-z])pv(?![a-z])",
    "wind": r"wind(?!ow)|[eé]olien|e[oó]lic",
}
# Weather, money, and what looks like the name of one element.
_NO_KIND = r"speed|direction|radia|temp|price|preis|cost|m/s|/m[2²]|[€$£]|^[a-z]+[ _]?\d+$"
_NEUTRAL = r"(values?|wert|factors?|faktor|profile?|shape|share|scale|multiplier|pu|[kmg]?wh?)?"


def choose_columns(
    path: Path, headings: list[str], picks: Sequence[str], known: Collection[str]
) -> dict[str, str]:
    """The name that each chosen heading goes by. `known` are the folded names that something follows."""
    bare = {heading: split_unit(undo_defuse(heading))[0] or heading for heading in headings}
    if picks:
        return _picked(path, bare, picks, known)
    if any(fold(name) in known for name in bare.values()):
        return bare
    kinds = {heading: kind for heading in bare if (kind := _kind_of(bare[heading])) in known}
    if kinds and len(set(kinds.values())) == len(kinds):
        return kinds
    is_neutral = len(bare) == 1 and re.fullmatch(_NEUTRAL, fold(bare[headings[0]]))
    if is_neutral and "load" in known and "solar" not in known and "wind" not in known:
        return {headings[0]: "load"}
    raise _refusal(path, "no column is named for what is to follow it", [*kinds, *headings], known)


def _kind_of(name: str) -> str:
    kinds = [kind for kind, words in _KIND_WORDS.items() if re.search(words, name, re.IGNORECASE)]
    return kinds[0] if len(kinds) == 1 and not re.search(_NO_KIND, name, re.IGNORECASE) else ""


def _picked(path: Path, bare: dict[str, str], picks: Sequence[str], known: Collection[str]) -> dict[str, str]:
    chosen: dict[str, str] = {}
    for pick in picks:
        name, _, wanted = ("", "", pick) if pick in bare or "=" not in pick else pick.partition("=")
        found = _matching(bare, wanted)
        if len(found) != 1:
            count = f"{len(found):,} columns fit" if found else "no column fits"
            raise _refusal(path, f"{count} --column {quoted(pick)}", found or list(bare), known)
        own = bare[found[0]]
        name = name.strip() or (own if fold(own) in known else _kind_of(own))
        if fold(name) not in known:
            raise _refusal(path, f"nothing would follow --column {quoted(pick)}", found, known)
        if chosen.setdefault(found[0], name) != name:
            raise InputError(f"{path}: --column picks {quoted(found[0])} twice")
    return chosen


def _matching(bare: dict[str, str], wanted: str) -> list[str]:
    """The heading itself, with or without its unit, or else all that have its words."""

    def words(text: str) -> set[str]:
        return set(map(fold, re.split(r"[\s|/]+", text))) - {""}

    return (
        [heading for heading in bare if wanted == heading]
        or [heading for heading, name in bare.items() if fold(wanted) in (fold(heading), fold(name))]
        or [heading for heading in bare if words(wanted) <= words(heading)]
    )


def _refusal(path: Path, cause: str, headings: list[str], known: Collection[str]) -> InputError:
    kinds = [kind for kind in _KIND_WORDS if kind in known]
    example = f"{_kind_of(headings[0]) if _kind_of(headings[0]) in kinds else 'NAME'}={headings[0]}"
    names = ", ".join([*kinds, "or an element's name"]) if kinds else _HAS_OWN
    listed = some([repr(heading[:200]) for heading in dict.fromkeys(headings)], _MOST_LISTED)
    return InputError(
        f"{path}: {cause}. To choose from: {listed}. Give --column NAME=HEADING, where NAME is {names}, "
        f"as in --column {shlex.quote(example[:200])}"
    )
