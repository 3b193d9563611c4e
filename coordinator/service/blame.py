"""Why a run stopped short, and what to do next, in words."""

from coordinator.service.roster import Roster
from coordinator.table.outcome import Gap
from protocol.phrases import some
from protocol.terms import ISO
from protocol.wire.messages import Reason, Status

REFUSED_FOR = {
    Reason.VERSION: "it runs another release of tieline, and all parties need the same",
    Reason.NAME: "its key was used under another name",
    Reason.TERMS: "its public terms differ from the coordinator's",
    Reason.SEALING: "only one of it and the coordinator seals the rounds; open ones need --unsealed at both",
    Reason.REPLACED: "two processes use its key",
}


def out_of_time(roster: Roster, now: float, number: int, gap: Gap | None) -> tuple[str | None, str]:
    """The party that held the run up, if one did, and the message."""
    head, more_time = f"The time limit came in round {number}, before any agreement", "Resume with more time"
    missing = [name for name, seat in roster.items() if seat.route is None and not seat.absent]
    if missing:
        return missing[0], f"{head}: {some(missing)} had not joined. {more_time}."
    for name, wait in roster.slow(now, now).items():
        island = "" if name == ISO else f", or island {name}"
        return name, f"{head}: {name} is slow, and took {wait:.1f} of {now:.1f} s. {more_time}{island}."
    apart = f" The two sides of tie {gap.tie} were still {gap.mw:.3g} MW apart." if gap else ""
    return None, f"{head}, and no one party held the run up.{apart} {more_time}."


def best_so_far(cause: Status, rounds: int) -> str:
    what = "The time limit" if cause is Status.TIME_LIMIT else "An interruption"
    return f"Agreed. {what} ended the search in round {rounds}, so this is the best agreement so far."
