"""A time limit is shared between windows, and half of each share is left for coming to a schedule."""

from dataclasses import replace

import pytest

from coordinator.service.pace import Pace
from coordinator.service.replay import replay
from coordinator.table.settings import Settings
from protocol.wire.trace import Event, EventKind
from tests.coordinator.service.test_session import HEADER, Bench


@pytest.mark.parametrize(("window", "due"), [(None, 5), (1, 2.5)])
def test_the_hurry_comes_once_is_in_the_trace_and_is_lifted_by_a_restart(window, due):
    header = replace(HEADER, settings=Settings(window=window).as_json())
    bench = Bench(time_limit=10, header=header).join()
    bench.wait(due - 0.1)
    assert not bench.session.negotiation.hurried
    bench.wait(0.2)
    bench.wait(0.2)
    records = bench.trace.records
    assert [record.kind for record in records if isinstance(record, Event)] == [EventKind.HURRY]
    assert replay(header, records).negotiation.hurried
    assert not replay(header, [*records, Event(0.0, EventKind.RESTART)]).negotiation.hurried


@pytest.mark.parametrize(
    ("rounds_began", "due"),
    [(range(100), 51), (range(0, 100, 7), 31), ([0, 20, *range(21, 100)], 51)],
    ids=["quick", "slow", "one long round"],
)
def test_slow_rounds_bring_the_hurry_forward(rounds_began, due):
    pace, windows = Pace(), Bench().session.negotiation.windows
    rounds = (sum(began <= second for began in rounds_began) for second in range(100))
    assert [pace.is_short(windows, round_, second, 100) for second, round_ in enumerate(rounds)].index(
        True
    ) == due
