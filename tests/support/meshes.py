"""Systems whose DISCOs have several ties."""

from dataclasses import replace

from scenarios.loading import locate

TWO_SUBSTATIONS = locate("two-substations")


def changed(whole, name, **changes):
    return replace(whole, operators=whole.operators | {name: replace(whole.operators[name], **changes)})


def in_ac(whole):
    """With resistances, reactive power, and a higher voltage at each DISCO's second tie."""
    for name in whole.terms.discos:
        disco = whole.operators[name]
        whole = changed(
            whole,
            name,
            lines=tuple(replace(x, r_pu=0.4 * x.x_pu, limit_mw=1.1 * x.limit_mw) for x in disco.lines),
            forecasts=tuple(replace(load, mvar=0.3 * load.mw) for load in disco.forecasts),
            units=tuple(replace(unit, q_min_mvar=-2, q_max_mvar=2) for unit in disco.units),
            tie_voltages_pu={list(disco.tie_buses)[1]: 1.01},
        )
    return whole
