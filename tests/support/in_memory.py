"""The coordinator and real agents joined without sockets."""

from agents.answering.horizon import Horizon
from agents.answering.options import AgentOptions
from coordinator.service.negotiation import Negotiation
from coordinator.table.settings import Settings
from grid.data.schedule import schedule_costs
from protocol.wire.messages import Status
from tests.support.sealed import Guarded


def negotiate(scenario, solver=None, **settings):
    """The outcome, the schedules and their total cost."""
    if scenario.terms.sealed or settings.get("certify"):
        options = dict.fromkeys(scenario.operators, AgentOptions(solver=solver))
        return Guarded(scenario, options).negotiate(**settings)
    negotiation = Negotiation(scenario.terms, Settings(**settings))
    agents = {
        name: Horizon(scenario.terms, data, AgentOptions(solver=solver))
        for name, data in scenario.operators.items()
    }
    while negotiation.outcome is None:
        party, request = next(iter(negotiation.pending.items()))
        assert negotiation.receive(party, agents[party].answer(request))
    if negotiation.outcome.status is not Status.AGREED:
        return negotiation.outcome, {}, None
    schedules = {name: agent.conclude(negotiation.finish(name)) for name, agent in agents.items()}
    costs = [schedule_costs(scenario.operators[name], s).total for name, s in schedules.items()]
    return negotiation.outcome, schedules, sum(costs)
