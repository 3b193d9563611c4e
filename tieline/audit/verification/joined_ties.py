"""Where a DISCO's lines join its ties: that flows and margins are those of the merged grid."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from grid.data.operator import Operator
from grid.data.schedule import Schedule
from protocol.terms import ISO, Array, Terms
from protocol.through_flows import Equivalent
from tieline.audit.verification.dc_circuit import merged_circuit, reduced
from tieline.audit.verification.flows import scheduled_angles
from tieline.audit.verification.margins import Margins
from tieline.audit.verification.verdict import Checker, Family


def as_merged(
    terms: Terms, operators: Mapping[str, Operator], islanded: Collection[str]
) -> dict[str, Operator]:
    """With equivalents worked out from everyone's data, in place of those that the run states."""
    own = {name: reduced(operators[name]) for name in terms.discos if name not in islanded}
    joined = {name: equivalent for name, equivalent in own.items() if equivalent}
    iso = replace(operators[ISO], equivalents=tuple(joined.values()))
    told = {
        name: replace(operators[name], equivalents=(_seen(iso, terms, each),))
        for name, each in joined.items()
    }
    return {**operators, ISO: iso, **told}


def _seen(iso: Operator, terms: Terms, equivalent: Equivalent) -> Equivalent:
    circuit, buses = merged_circuit(iso), [iso.tie_buses[tie] for tie in equivalent.ties]
    margins = Margins(iso, [tie for tie in terms.ties if tie.name not in equivalent.ties])

    def through(entering: list[str]) -> Array:
        angles = circuit.angles(buses, entering, np.eye(len(entering))) / iso.base_mva
        return np.asarray(equivalent.mw_per_radian @ angles)

    covariance = margins.second_moments(through(margins.buses)).reshape(-1, iso.steps)
    return replace(equivalent, rerouted=-through(buses), covariance=covariance)


def check_through_flows(
    tally: Checker, disco: Operator, own: Schedule, iso: Operator, theirs: Schedule
) -> None:
    """Both ends of each joined tie must have one angle, or the flows would divide otherwise."""
    for equivalent in disco.equivalents:
        at_iso, at_disco = (
            dict(zip(o.tie_buses, scheduled_angles(o, s), strict=True))
            for o, s in ((iso, theirs), (disco, own))
        )
        apart = np.array([at_iso[tie] - at_disco[tie] for tie in equivalent.ties])
        complaint = "would carry {value} MW more through the DISCO's lines at the ISO's angles"
        names = [f"tie {tie}" for tie in equivalent.ties]
        tally.equal(Family.AGREEMENT, names, complaint, equivalent.mw_per_radian @ apart, 0)
