"""What pandapower's AC power flow knows and a feeder here does not. A DC network loses nothing by it."""

from collections.abc import Iterator

from scenarios.importers.pandapower.attributes import ATTRIBUTES, OPTIONS
from scenarios.importers.pandapower.file import Net
from scenarios.importers.pandapower.injections import rows

REACTIVE_DEVICES = ("svc", "ssc")
_IF_SET = {
    "load": "a load that follows the voltage",
    "sgen": "a range of reactive power that follows the output",
    "gen": "a range of reactive power that follows the output",
    "xward": "the voltage source of an xward",
    "dcline": "the reactive power of a DC line",
    "poly_cost": "a cost on reactive power",
}


def ac_gaps(net: Net) -> Iterator[tuple[str, str]]:
    """Each with the name of its element."""
    options = net.user_pf_options
    for table, what in _IF_SET.items():
        is_off = table == "load" and not options.get("voltage_depend_loads", True)
        for index, row in () if is_off else rows(net, table):
            keys = [key for key in ATTRIBUTES[table].refused.split() if row.get(key)]
            if keys and row.get("in_service", True):
                name = f"{row['et']}{row['element']}" if table == "poly_cost" else f"{table}{index}"
                yield f"{what} ({', '.join(keys)})", name
    for _, row in rows(net, "pwl_cost"):
        if row.get("power_type") == "q":
            yield "a cost on reactive power (power_type)", f"{row['et']}{row['element']}"
    for index, row in rows(net, "impedance"):
        if row["in_service"] and (row["rft_pu"], row["xft_pu"]) != (row["rtf_pu"], row["xtf_pu"]):
            yield "the difference of an impedance by direction (rtf_pu, xtf_pu)", f"impedance{index}"
    for table in REACTIVE_DEVICES:
        for index in net[table].index[net[table].in_service.astype(bool)]:
            yield f"a device that holds a voltage ({table})", f"{table}{index}"
    for option in filter(options.get, OPTIONS.refused.split()):
        yield f"the saved option {option}", "user_pf_options"
