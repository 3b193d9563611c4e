"""Before anything is priced: DISCOs whose lines join their ties and the ISO tell each other their grids."""

from coordinator.table.rounds import NegotiatingTable, Steps
from protocol.terms import ISO, Terms
from protocol.through_flows import all_fit
from protocol.wire.messages import Request, Response, Task


def declare_equivalents(table: NegotiatingTable) -> Steps[None]:
    zero = table.full(0)
    discos = [disco for disco in table.discos if table.part_of(disco)[0][1:]]
    responses = yield from table.ask(discos, Task.DECLARE, zero, zero, zero)
    declared = {disco: own for disco in discos for own in responses[disco].equivalents}
    responses = yield from table.ask(
        (ISO,), Task.DECLARE, zero, zero, zero, equivalents={ISO: (*declared.values(),)}
    )
    told = {disco: (each,) for disco, each in zip(declared, responses[ISO].equivalents, strict=True)}
    yield from table.ask(told, Task.DECLARE, zero, zero, zero, equivalents=told)


def declares_as_asked(terms: Terms, party: str, request: Request, response: Response) -> bool:
    given = response.equivalents
    if request.task is not Task.DECLARE:
        return not given
    is_whole = party != ISO or [each.ties for each in given] == [each.ties for each in request.equivalents]
    return is_whole and all_fit(given, terms.ties_of(party), terms.steps)
