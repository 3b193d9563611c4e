"""The coordinator's subfolder of a run, as the disk under its journal."""

import logging
from contextlib import suppress
from pathlib import Path

from coordinator.service.ledger import Ledger
from coordinator.service.replay import Replay, follows_todays_rules, replay, settings_of
from coordinator.table.interface import OwnMethod
from protocol import durability
from protocol.errors import InputError
from protocol.party_folder import LEDGER_FILE
from protocol.wire.codec import BadMessage
from protocol.wire.trace import OTHER_RELEASE, TRACE_FILE, Header, TraceReader, TraceWriter

log = logging.getLogger("coordinator")


class CoordinatorFolder:
    def __init__(self, folder: Path) -> None:
        self._ledger, self._trace = folder / LEDGER_FILE, folder / TRACE_FILE

    def check_resumable(self, wanted: Header, method: OwnMethod | None) -> None:
        """Raises `InputError` if the run here is not the wanted one. Damage is no objection."""
        try:
            with TraceReader(self._trace) as reader:
                found = reader.header
        except InputError:
            return
        if not follows_todays_rules(found):
            raise InputError(OTHER_RELEASE)
        if found.terms.digest != wanted.terms.with_sealing(found.terms.sealed).digest:
            raise InputError("it has other public terms")
        if found.settings.get("earlier") != wanted.settings.get("earlier"):
            raise InputError("it revises another run")
        if changed := [key for key, value in found.settings.items() if wanted.settings.get(key) != value]:
            flags = " ".join(f"--{key.replace('_', '-')} {found.settings[key]}" for key in changed)
            raise InputError(f"it was started with {flags}")
        if added := [key for key in wanted.settings if key not in found.settings]:
            raise InputError(f"it was started without --{added[0].replace('_', '-')}")
        if found.terms.sealed != wanted.terms.sealed:
            raise InputError(f"it was started {'sealed' if found.terms.sealed else 'with --unsealed'}")
        settings_of(found, method)
        if method and (number := self._first_other_round(Replay(found, method))):
            raise InputError(
                f"the method asks something else in round {number} than it did before; "
                "it has been changed, or it draws random numbers without a seed"
            )

    def _first_other_round(self, state: Replay) -> int | None:
        with suppress(InputError, BadMessage), TraceReader(self._trace) as reader:
            for record in reader:
                if not state.asks_the_same(record):
                    return state.negotiation.round or 1
                state.apply(record)
        return None

    def read_ledger(self) -> Ledger | None:
        try:
            (record,) = durability.checked_records(self._ledger)
            return Ledger.from_record(record)
        except FileNotFoundError:
            return None
        except (durability.DamageError, ValueError, TypeError, KeyError):
            log.warning(
                "%s is damaged; it is kept as %s", self._ledger, durability.keep_aside(self._ledger).name
            )
            return None

    def write_ledger(self, ledger: Ledger) -> None:
        durability.replace_file(self._ledger, durability.checked_record(ledger.as_record()), forced=True)

    def resume_trace(self, method: OwnMethod | None) -> tuple[Replay, TraceWriter] | None:
        if not (trace := TraceWriter.resume(self._trace, log)):
            return None
        with suppress(InputError), TraceReader(self._trace) as reader:
            if (state := replay(reader.header, reader, method)).follows_its_record():
                return state, trace
        trace.close()
        aside = durability.keep_aside(self._trace)
        log.warning("%s contradicts itself; it is kept as %s", self._trace, aside.name)
        return None

    def begin_trace(self, header: Header) -> TraceWriter:
        if self._trace.exists():
            durability.keep_aside(self._trace, "earlier")
        return TraceWriter.create(self._trace, header)
