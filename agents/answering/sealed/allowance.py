"""How much an operator lets a run reveal, and the words in which its agent says no."""

from dataclasses import dataclass

from agents.answering.options import AgentOptions
from protocol.terms import Terms
from protocol.wire.messages import Objection
from protocol.wire.sums import FEWEST_DISCOS

_OPENINGS = 3
_ROUNDS = 5000
_COVER = 0.3


class Refusing(Exception):
    def __init__(self, objection: Objection, reason: str) -> None:
        super().__init__(reason)
        self.objection = objection


def insist(holds: object, objection: Objection, reason: str) -> None:
    if not holds:
        raise Refusing(objection, reason)


@dataclass(frozen=True)
class Allowance:
    """Openings and rounds count by step, in whichever windows it is kept."""

    openings: int
    rounds: int
    partners: int  # the fewest others in a sum
    certify: bool
    goes_on: bool  # without a DISCO that is lost
    cover: float  # of its peak flow: the usual offset of its terms until it opens

    @classmethod
    def of(cls, terms: Terms, options: AgentOptions) -> "Allowance":
        # With more than half of the DISCOs in every sum, they cannot be split into groups.
        usual = len(terms.discos) // 2 if terms.sealed else 0
        fewest = FEWEST_DISCOS - terms.sealed  # of a sum of costs the ISO is a part too
        goes_on = options.on_lost == "island"
        return cls(
            _OPENINGS if options.max_openings is None else options.max_openings,
            _ROUNDS if options.max_sealed_rounds is None else options.max_sealed_rounds,
            max(usual if options.min_partners is None else options.min_partners, fewest),
            not options.no_certify,
            goes_on,
            goes_on * _COVER if options.cover is None else options.cover,
        )
