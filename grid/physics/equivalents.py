"""What the ISO tells a DISCO whose lines join its ties, so that the DISCO's margins are the merged grid's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from grid.data.operator import Operator
from grid.physics.margins import LineErrors
from grid.physics.mesh import Mesh, own_equivalents
from protocol.terms import ISO, Terms, Tie
from protocol.through_flows import Equivalent


def completed(iso: Operator, ties: Sequence[Tie]) -> tuple[Equivalent, ...]:
    """The ISO's equivalents, each with how the rest of the grid answers and errs."""
    mesh, errors, found = Mesh(iso), LineErrors(iso, ties), []
    buses = [iso.buses[bus] for bus in errors.buses]
    for equivalent in iso.equivalents:
        rows = [mesh.ties.index(tie) for tie in equivalent.ties]
        factors, count = mesh.through_flows()[rows], len(rows)
        is_foreign = [True] * len(iso.forecasts) + [tie not in equivalent.ties for tie in errors.ties]
        weights = factors[:, buses] * is_foreign
        covariance = errors.covariance(np.repeat(weights, count, axis=0), np.tile(weights, (count, 1)))
        found.append(replace(equivalent, rerouted=-factors[:, mesh.buses[rows]], covariance=covariance))
    return tuple(found)


def with_equivalents(terms: Terms, operators: Mapping[str, Operator]) -> dict[str, Operator]:
    """As the first rounds of a run leave them, for whoever holds all data. `terms` have their errors."""
    declared = {name: own for name in terms.discos for own in own_equivalents(operators[name])}
    if not declared:
        return dict(operators)
    iso = replace(operators[ISO], equivalents=tuple(declared.values()))
    told = zip(declared, completed(iso, terms.ties), strict=True)
    return {**operators, ISO: iso} | {
        name: replace(operators[name], equivalents=(own,)) for name, own in told
    }
