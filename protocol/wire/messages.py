"""The closed wire schema: these classes and their fields are all that can be sent.

Arrays hold one row per name in `ties` and one column per step. No field holds free text, or any of an
operator's data but what it declares: the size of its errors, and an `Equivalent`.

A change here needs a new `VERSION`. A field that a release has sent moves to `stored.py`, and a member of an
enumeration stays, so that old traces still open.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import NewType

import numpy as np

from protocol.terms import Array
from protocol.through_flows import Equivalent
from protocol.wire.offers import STORE_ROWS, offer_rows

VERSION = 3

Packed = NewType("Packed", bytes)  # whole numbers side by side; may be longer than other byte strings


class Stage(StrEnum):
    """Where the negotiation stands. Agents act on the `Task`; the stage is for people."""

    PRICE = "price"
    ITERATE = "iterate"  # Steps 2 to 5 of the paper
    OFFER = "offer"
    COMMIT = "commit"
    DISPATCH = "dispatch"
    SETTLE = "settle"
    IMPROVE = "improve"
    CERTIFY = "certify"
    OPEN = "open"  # a sealed run shows single flows


class Task(StrEnum):
    """What an agent is to solve. The first three minimise cost plus the penalty of (10) or (13)."""

    RELAX = "relax"  # commitments anywhere in [0, 1]
    COMMIT = "commit"  # mixed-integer
    DISPATCH = "dispatch"  # commitments fixed
    SETTLE = "settle"  # commitments fixed, flows at the target or else as near as can be
    OFFER = "offer"  # how the flows would change at each rung of the ladder, and the range of the stores
    SWITCH = "switch"  # dispatch, perhaps with a unit switched in the stretch; no basis: the revised run's
    COMPARE = "compare"  # how much more the last answer costs than the first that was compared
    KEY = "key"  # send a public key for masking
    BOUND = "bound"  # --certify: send masked terms of the cost and of its lower bound
    ADVANCE = (
        "advance"  # the target is the window's agreed flows: keep its schedule, and answer with no flows
    )
    REPEAT = "repeat"  # mask the last terms again, with the keys that followed someone's restart
    OPEN = "open"  # sealed: show the flows of the last answer
    DECLARE = "declare"  # take these equivalents; a DISCO that is given none declares its own


class Code(StrEnum):
    """How an agent's task ended. The details stay in its own log."""

    OK = "ok"
    INFEASIBLE = "infeasible"
    ISLANDED = "islanded"  # the DISCO refuses the multipliers and schedules itself
    SOLVER_FAILED = "solver_failed"
    REFUSED = "refused"  # answering would reveal more than the operator allows


class Objection(StrEnum):
    """Why an agent refuses."""

    UNSEALED = "unsealed"  # the request does not follow the rules of sealed rounds
    PARTNERS = "partners"  # too few others in the sum
    LOSS = "loss"  # it does not go on without a DISCO
    SINGLED_OUT = "singled_out"  # the sums would all but determine its flow
    OPENINGS = "openings"
    ROUNDS = "rounds"
    KEYS = "keys"  # a masking key without its owner's tag
    CERTIFY = "certify"  # the operator turns it down


class Status(StrEnum):
    """How a run ended. Only `AGREED` comes with schedules."""

    AGREED = "agreed"
    INFEASIBLE = "infeasible"
    NO_AGREEMENT = "no_agreement"
    ROUND_LIMIT = "round_limit"
    TIME_LIMIT = "time_limit"
    SOLVER_FAILED = "solver_failed"
    PARTY_LOST = "party_lost"
    INTERRUPTED = "interrupted"
    PROVISIONAL = "provisional"  # never sent: an operator holds a schedule, and has not heard the decision

    @property
    def exit_code(self) -> int:
        special = {Status.AGREED: 0, Status.SOLVER_FAILED: 4, Status.PARTY_LOST: 4, Status.INTERRUPTED: 130}
        return 5 if self is Status.PROVISIONAL else special.get(self, 3)


@dataclass(frozen=True)
class PartnerKey:
    """A partner's masking key, with the tag that only the partner and the receiver can compute."""

    key: bytes
    tag: bytes


@dataclass(frozen=True, eq=False)
class Tender:
    """How the DISCOs' offers are to be put together for the ISO."""

    ladder: Array  # as they were asked
    scarcity: float  # the premium on a MW that nobody has offered
    size: float  # how many such MW there are
    with_stores: bool

    @property
    def premiums(self) -> Array:
        """Of the segments between the rungs, and beyond them."""
        rungs = self.ladder[0]
        return np.concatenate([[-self.scarcity], (rungs[1:] + rungs[:-1]) / 2, [self.scarcity]])


@dataclass(frozen=True, eq=False)
class Question:
    """What a request adds when its answer is to be masked, or is given to the ISO in a sealed run.

    All DISCOs then get the same target, α and β, and the target is a shift from each one's own flows.
    `protocol.wire.sums` says how a DISCO reads them. All but `keys` goes into the masks.
    """

    absent: tuple[str, ...] = ()  # DISCOs that take no part
    terms: int = 0  # how many masked numbers the answer holds
    keys: tuple[PartnerKey, ...] = ()  # once after a KEY, in the order of the partners' names
    # Weighted sums beside the totals: how many, and the weights and steps of the last few, which are new.
    rows: int = 0
    new_weights: Packed = Packed(b"")
    new_steps: tuple[int, ...] = ()
    alpha: Array | None = None  # one column for each weighted sum
    shift: Array | None = None
    since: int = 0  # the settlement to start from; 0 for the last answer
    openings_left: int = 0  # the fewest that any DISCO allows, which then binds all
    opening: bool = False  # the arrays and the answer are a tie's real ones
    # For the ISO, with all weighted sums: the sum of this round's offers, under a mask that only it can lift.
    tender: Tender | None = None
    offers: Packed = Packed(b"")


@dataclass(frozen=True, eq=False)
class Curve:
    """A supply curve of some DISCOs together."""

    spread: Array  # how a MW of it divides among the ties
    mw: Array  # by segment and step


@dataclass(frozen=True, eq=False)
class Offer:
    """The DISCOs' summed offers, for the ISO. Its flows may leave the target only along these."""

    premiums: Array  # one column for each segment: above the price a flow falls, and below it rises
    curves: tuple[Curve, ...]
    store: Array | None = None  # the rows of `protocol.wire.offers.StoreRange`
    store_spread: Array | None = None

    def fits(self, shape: tuple[int, ...]) -> bool:
        """Whether its arrays go with a request for so many ties and steps."""
        segments = self.premiums.shape[1], shape[1]
        store = [None if part is None else part.shape for part in (self.store, self.store_spread)]
        return (
            len(self.premiums) == 1
            and {(curve.spread.shape, curve.mw.shape) for curve in self.curves} == {(shape, segments)}
            and store in ([None, None], [(STORE_ROWS, shape[1]), shape])
        )


@dataclass(frozen=True, eq=False)
class Request:
    """Coordinator to agent. A party gets at most one per round: DISCOs first, then the ISO."""

    round: int
    stage: Stage
    task: Task
    ties: tuple[str, ...]  # the ISO holds any tie left out at zero flow
    target: Array  # the other side's latest flows, MW
    alpha: Array
    beta: Array
    basis: int = 0  # the round whose commitment to use; 0 for none
    eps2: float | None = None  # asks the agent to judge (19)
    ladder: Array | None = None  # with OFFER: one column for each premium on the price, rising through zero
    offer: Offer | None = None  # for the ISO, in place of β
    stretch: tuple[int, ...] = ()  # with SWITCH: steps of the window
    # A rolling horizon: the arrays cover one window, and have its number of columns.
    window: int = 0  # counted from 0
    first_step: int = 0  # where it begins in the horizon, counted from 0
    keep_steps: int = 0  # how many of its steps are kept; the rest look ahead. 0: the run does not roll
    sealed: Question | None = None
    equivalents: tuple[Equivalent, ...] = ()  # with DECLARE
    only_through: bool = False  # a DISCO holds its other rows at the target, and moves only through flows

    @property
    def stands_in(self) -> bool:
        """Whether the ISO's target only has the sums of the real flows, so that tie limits do not apply."""
        return self.sealed is not None and not self.sealed.opening

    @property
    def buys(self) -> bool:
        """Whether it holds the DISCOs' offers, masked or not."""
        return bool(self.offer or (self.sealed and self.sealed.tender))

    def stray_fields(self, is_iso: bool) -> list[str]:
        """Those that belong to another task or party, or do not fit."""
        ladder, steps = self.ladder, self.target.shape[1]
        is_ladder = ladder is not None and len(ladder) == 1 and ladder.size > 0
        sound = {
            "offer": not self.offer or (is_iso and self.offer.fits(self.target.shape)),
            "sealed": is_iso or not (self.sealed and (self.sealed.tender or self.sealed.offers)),
            "ladder": is_ladder and not is_iso if self.task is Task.OFFER else ladder is None,
            "stretch": not self.stretch or (self.task is Task.SWITCH and max(self.stretch) < steps),
            "equivalents": not self.equivalents or self.task is Task.DECLARE,
        }
        return [field for field, fits in sound.items() if not fits]

    def is_answered_by(self, response: "Response") -> bool:
        """Whether an answer in the clear has the arrays that the task calls for."""
        flows, amounts = (None if part is None else part.shape for part in (response.flows, response.amounts))
        if self.task is Task.DECLARE:
            return (flows, amounts) == (None, None)
        if self.task is Task.COMPARE:
            return (flows, amounts) == (None, (1, 1))
        offered = (
            (offer_rows(self.ladder) * len(self.ties), self.target.shape[1])
            if self.task is Task.OFFER
            else None
        )
        return (flows, amounts) == (self.target.shape, self.target.shape if self.buys else offered)


@dataclass(frozen=True, eq=False)
class Response:
    """Agent to coordinator."""

    round: int
    code: Code
    flows: Array | None = None  # shaped like the request's target
    steady: bool = False  # (19) holds
    same_as: int = 0  # the earlier round in which it chose the very same commitment; 0 for a new one
    amounts: Array | None = None  # an offer's rows, the ISO's prices against one, or the answer to COMPARE
    cut_short: bool = False  # its own time limit ended the search for this commitment
    mask_key: bytes | None = None
    tags: tuple[bytes, ...] = ()  # with a masking key: one for each partner, in the order of their names
    openings_left: int = 0  # with a masking key
    terms: Packed | None = None  # masked; None from an agent that has lost its keys in a restart
    objection: Objection | None = None
    equivalents: tuple[Equivalent, ...] = ()  # a DISCO's own, or the ISO's completion of those it was given


@dataclass(frozen=True, eq=False)
class Finish:
    """Coordinator to agent: the run is over. With `AGREED`, the flows to schedule and their multipliers."""

    status: Status
    ties: tuple[str, ...] = ()
    flows: Array | None = None
    alpha: Array | None = None
    basis: int = 0


class Reason(StrEnum):
    """Why the coordinator turns an agent away."""

    VERSION = "version"  # another protocol version
    NAME = "name"  # the key belongs to another party
    TERMS = "terms"  # other public terms
    SEALING = "sealing"  # the same terms, but only one side seals the rounds
    REPLACED = "replaced"  # a later process has joined with the same key
    ISLANDED = "islanded"  # given up for lost: the others went on with its tie at zero


@dataclass(frozen=True)
class TieError:
    """A DISCO's one round upper figure for the standard deviation of a tie's flow."""

    tie: str
    mw: float


@dataclass(frozen=True)
class Hello:
    """Agent to coordinator, first on every connection. The name must be that of the connection's key."""

    name: str
    digest: bytes  # of the public terms
    # What the agent remembers, so that a loss of state at either end is noticed.
    run: bytes = b""  # empty before any welcome
    asked: bytes = b""  # the fingerprint of the last request or finish that it took up
    answer: bytes = b""  # the fingerprint of its last response
    errors: tuple[TieError, ...] = ()  # a DISCO's, for each of its ties that has no `error_mw` in the terms


@dataclass(frozen=True)
class Welcome:
    """Coordinator to agent. Whatever the agent still owes an answer to follows it."""

    run: bytes  # random; tells an agent whether its checkpoint belongs to this run
    heartbeat_ms: int


@dataclass(frozen=True)
class Declarations:
    """Coordinator to ISO, before it is asked anything: the errors in the DISCOs' hellos, for its margins."""

    errors: tuple[TieError, ...]  # without those of DISCOs that were lost before they joined


@dataclass(frozen=True)
class Refusal:
    """Coordinator to agent, in place of a welcome."""

    reason: Reason


@dataclass(frozen=True)
class Heartbeat:
    """From an agent that has had nothing else to send for a while. The coordinator echoes it."""

    busy: bool = False  # solving; an idle agent is sent its open request again
    disk_full: bool = False  # it cannot write, and leaves


@dataclass(frozen=True)
class Held:
    """Agent to coordinator: its provisional schedule is forced to its disk."""

    finish: bytes  # the fingerprint of the finish that the schedule is for


@dataclass(frozen=True)
class Decision:
    """Coordinator to agent: every operator holds its schedule, so the one for this finish is final."""

    finish: bytes
    converged: bool = True  # False: the best agreement so far, when the search was cut short


@dataclass(frozen=True)
class Goodbye:
    """From an agent whose part is over; with `OK`, any schedule is on its disk. The coordinator echoes it."""

    code: Code


Message = (
    Hello
    | Welcome
    | Declarations
    | Refusal
    | Heartbeat
    | Request
    | Response
    | Finish
    | Held
    | Decision
    | Goodbye
)
