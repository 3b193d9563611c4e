"""The results of a replay, a cross-check and a diff, in a terminal."""

from protocol.phrases import counted, some
from tieline.audit.traces.cross_check import CrossCheck
from tieline.audit.traces.diff import Diff
from tieline.audit.traces.difference import Difference
from tieline.audit.traces.replay import Replayed
from tieline.cli.console import say

_MOST_SHOWN = 5


def show_replay(result: Replayed) -> None:
    say(
        f"{'Read' if result.left_out else 'Recomputed'} {counted(result.requests, 'request')} in "
        f"{counted(result.rounds, 'round')}, with {counted(result.responses, 'recorded response')}."
    )
    if result.difference:
        _show(result.difference, "First difference, in ")
        return
    if result.left_out:
        say(f"They are in order, and {counted(result.updates, 'update')} of α within a stage follow (20).")
        say("Any agreed flows are those that both ends answered with, and both were told the same.")
        say(f"Left out: {result.left_out}.")
    else:
        say(
            f"All {result.numbers:,} targets, α and β are as recorded, {_closeness(result.widest_deviation)}."
        )
        say("So is every choice of stage, and every decision to stop or go on.")
    if result.outcome:
        say(f"Recomputed outcome: {result.outcome}")
    if result.ties_file_checked:
        say("ties.csv holds the agreed flows and prices.")
    for decision in result.on_trust:
        say(f"Taken on trust, as no response decides it: {decision}")
    if not result.complete:
        say("The trace breaks off before the run's end, so this says nothing of what came after.")


def show_cross_checks(checks: list[CrossCheck], absent: list[str]) -> None:
    if agreeing := [check for check in checks if not check.difference]:
        say(
            f"The records of the coordinator and of {some((check.party for check in agreeing), 4)} match "
            f"byte for byte in {counted(sum(check.matched for check in agreeing), 'message')}."
        )
    if lost := sum(check.undelivered for check in agreeing):
        say(f"Sent but never received, as happens when a connection breaks: {counted(lost, 'message')}.")
    if short := [check for check in agreeing if check.unchecked]:
        count = counted(sum(check.unchecked for check in short), "message")
        say(f"Not checked, since one record breaks off: {count} of {some(check.party for check in short)}.")
    if absent:
        say(f"Not compared: the own records of {some(absent)}.")
    differences = [check.difference for check in checks if check.difference]
    for difference in differences[:_MOST_SHOWN]:
        _show(difference, "The records disagree, in ")
    if len(differences) > _MOST_SHOWN:
        say(f"So do those of {some(str(d.party) for d in differences[_MOST_SHOWN:])}.")


def show_diff(diff: Diff) -> None:
    for line in diff.preconditions[: 2 * _MOST_SHOWN]:
        say(f"Set up differently, {line}")
    if len(diff.preconditions) > 2 * _MOST_SHOWN:
        say(f"and {len(diff.preconditions) - 2 * _MOST_SHOWN:,} more such differences, which --json lists")
    same = f"{counted(diff.equal_messages, 'message')}, {_closeness(diff.widest_deviation)}"
    if diff.difference:
        say(f"The runs agree in their first {same}.")
        _show(diff.difference, "First divergence, in ")
    else:
        say(f"No divergence: the runs agree in all {same}.")


def _closeness(deviation: float) -> str:
    return f"to within {deviation:.1e} of their size" if deviation else "to the last bit"


def _show(difference: Difference, lead: str) -> None:
    say(lead + "\n".join(difference.lines()))
