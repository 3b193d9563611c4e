"""The public terms: their file, their digest, their plain form and their clock."""

import hashlib
from dataclasses import replace

import msgpack
import pytest

from protocol.errors import InputError
from protocol.files.terms_file import read_terms, write_terms
from protocol.terms import Terms, Tie

PLAIN = Terms("case", 2, (Tie("town", 20.0, 0.05),))
FULL = Terms(
    "case",
    1.5,
    (Tie("a", 20.0, 0.05, (1.0, 2.0, 3.0), "iso"), Tie("b", 5.0, 0.1, (0.5,))),
    30,
    "2025-03-30T01:00",
    "Europe/Berlin",
    True,
)


def with_tie(terms, **changes):
    return replace(terms, ties=(replace(terms.ties[0], **changes),))


def test_terms_without_additions_keep_their_digest_and_their_file(tmp_path):
    assert PLAIN.digest == hashlib.sha256(msgpack.packb(["case", 2, [["town", 20.0, 0.05]]])).digest()
    write_terms(PLAIN, tmp_path / "s.toml")
    text = 'format = 1\nname = "case"\nhours = 2\n\n[ties.town]\nlimit_mw = 20.0\ntlop = 0.05\n'
    assert (tmp_path / "s.toml").read_text() == text


def test_every_term_counts_in_the_digest():
    start = replace(PLAIN, start="2025-01-01T00:00")
    others = [
        PLAIN,
        start,
        replace(start, start="2025-01-02T00:00"),
        replace(start, timezone="UTC"),
        replace(start, timezone="Europe/London"),
        replace(PLAIN, step_minutes=15),
        replace(PLAIN, sealed=True),
        with_tie(PLAIN, error_mw=(0.0,)),
        with_tie(PLAIN, error_mw=(1.0,)),
        with_tie(PLAIN, error_mw=(1.0, 2.0)),
        with_tie(PLAIN, error_mw=(1.0,), reserve="iso"),
    ]
    assert len({terms.digest for terms in others}) == len(others)


def test_the_spelling_of_a_term_does_not_count():
    assert replace(FULL, start="2025-03-30T00:00:00Z", ties=FULL.ties[::-1]).digest == FULL.digest
    assert with_tie(PLAIN, error_mw=(1, 1)).digest == with_tie(PLAIN, error_mw=(1.0,)).digest
    assert replace(PLAIN, hours=2.0).digest == PLAIN.digest


@pytest.mark.parametrize("terms", [PLAIN, FULL, Terms("alone", 1)])
def test_terms_survive_a_file_and_msgpack(tmp_path, terms):
    write_terms(terms, tmp_path / "s.toml")
    assert read_terms(tmp_path / "s.toml") == terms
    assert Terms.from_dict(msgpack.unpackb(msgpack.packb(terms.as_dict()))) == terms


@pytest.mark.parametrize(
    "change", [{"hours": "2"}, {"ties": 3}, {"start": "noon"}, {"timezone": "Mars"}, {"x": 1}, {"sealed": 1}]
)
def test_a_damaged_plain_form_is_refused(change):
    with pytest.raises(ValueError, match=r"terms|isoformat|time zone"):
        Terms.from_dict(FULL.as_dict() | change)


@pytest.mark.parametrize(
    "typed", ["2025-03-30 06:00:00", "2025-03-30T06:00", "30.03.2025 6:00", "'3/30/25 6 AM'"]
)
def test_a_start_as_typed(tmp_path, typed):
    (tmp_path / "s.toml").write_text(f"format = 1\nname = 'x'\nhours = 1\nstart = {typed}\n")
    assert read_terms(tmp_path / "s.toml").timestamp(0) == "2025-03-30T06:00:00"


def test_steps_are_equally_long_across_a_clock_change():
    stamps = [FULL.timestamp(step)[11:] for step in range(FULL.steps)]
    assert stamps == ["01:00:00+01:00", "01:30:00+01:00", "03:00:00+02:00"]
    assert (PLAIN.timestamp(0), PLAIN.step_name(1)) == (None, "hour 2")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("hours = 1.5", "not a whole number of 60-minute steps"),
        ("hours = 1\nstep_minutes = 1", "at least 5"),
        ("hours = 1\nstart = '01/03/2025'", "key start: must be a time such as.*two ways"),
        ("hours = 1\ntimezone = 'Berlin'", "did you mean 'Europe/Berlin'"),
        ("hours = 1\ntimezone = '../../etc/passwd'", "not a known time zone"),
        ("hours = 1\nstart = 2025-03-30T02:30:00\ntimezone = 'Europe/Berlin'", "skip"),
        ("hours = 1\nstart = 2025-10-26T02:30:00\ntimezone = 'Europe/Berlin'", "twice"),
        ("hours = 3\n[ties.a]\nlimit_mw = 1\ntlop = 0.1\nerror_mw = [1, 2]", "has 2 values"),
    ],
)
def test_mistakes(tmp_path, keys, cause):
    (tmp_path / "s.toml").write_text(f"format = 1\nname = 'x'\n{keys}\n")
    with pytest.raises(InputError, match=cause):
        read_terms(tmp_path / "s.toml")


def test_a_disco_with_several_ties_is_one_party():
    ties = Tie("west", 8, 0.05, disco="town"), Tie("mill", 5, 0.05), Tie("east", 8, 0.05, disco="town")
    terms = Terms("x", 2, ties)
    assert (terms.operators, terms.ties_of("town")) == (("iso", "town", "mill"), ties[::2])
    assert Terms.from_dict(terms.as_dict()) == terms
    assert terms.digest != replace(terms, ties=(*ties[:2], replace(ties[2], disco="mill"))).digest
    assert Tie("mill", 5, 0.05, disco="mill") == ties[1]
