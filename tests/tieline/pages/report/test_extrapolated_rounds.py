"""A round in which the ISO answers an extrapolated point draws no dip in mismatch or price."""

from itertools import pairwise

import pytest

from benchmarks.meshed_grids import meshed_system
from tests.support.sealed import Guarded, sealed
from tests.support.tampering import trace_of
from tieline.audit.traces.own_records import OwnRecords
from tieline.audit.traces.rounds import RoundReader
from tieline.pages.report.negotiation import Story


def test_it_shows_no_mismatch_and_keeps_to_the_price_of_energy(tmp_path):
    guarded = Guarded(sealed(meshed_system(105)))
    guarded.negotiate()
    with RoundReader(trace_of(guarded.write_trace(tmp_path))) as reader:
        story = Story(reader, OwnRecords({}))
        for current in reader:
            story.add(current)
    rounds = story.as_json(None)["rounds"]
    pairs = [
        (before, leap)
        for before, leap in pairwise(rounds[10:])
        if not leap["disco"] and leap["iso"] and leap["iso"]["task"] in ("relax", "dispatch")
    ]
    assert pairs
    for before, leap in pairs:
        assert leap["furthest"] is None
        assert leap["price"]["mean"] == pytest.approx(before["price"]["mean"], rel=0.2)
