"""The IEEE test feeders, from a folder with OpenDSS's IEEETestCases, through the installed command.

python -m benchmarks.opendss_feeders FOLDER idle      with nothing to schedule: the tie against OpenDSS's
python -m benchmarks.opendss_feeders FOLDER devices   with solar, a store and a one-phase unit
python -m benchmarks.opendss_feeders FOLDER speed     ten 123-node feeders on the 118-bus grid

OpenDSS here compiles the feeder's own script, and runs the day with its controls on.
"""

import argparse
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.ac_feeders import with_feeders
from benchmarks.measuring import measure_in_turns, tieline
from grid.data.operator import Forecast, Operator, Storage, Unit
from grid.data.schedule import Schedule
from grid.files.schedule_files import read_schedule
from protocol.terms import ISO, Array
from scenarios.importers.attaching import attach
from scenarios.importers.options import ImportOptions
from scenarios.loading import load_scenario
from scenarios.scenario import Scenario
from scenarios.writing import write_scenario

# The script, where solar and the store stand, where the unit does, and limits so tight that they bind.
FEEDERS = {
    "ieee13": ("13Bus/IEEE13Nodeckt.dss", "675", "611.3", (0.965, 1.06)),
    "ieee34": ("34Bus/ieee34Mod1.dss", "890", "822.1", (0.93, 1.06)),
    "ieee37": ("37Bus/ieee37.dss", "741", "740.3", (0.92, 1.05)),
    "ieee123": ("123Bus/IEEE123Master.dss", "65", "114.1", (0.98, 1.052)),
}


def attached(script: Path, name: str, host: Scenario, folder: Path, sigma: float = 0.0) -> Operator:
    write_scenario(host, folder)
    bus, options = host.operators[ISO].reference_bus, ImportOptions(sigma={"load": sigma})
    return attach(folder, script, options, name=name, bus=bus, limit_mw=100).operator


def equipped(feeder: Operator, case: str, price: float) -> Operator:
    _, bus, phase, (lowest, highest) = FEEDERS[case]
    size = round(0.1 * sum(load.mw for load in feeder.forecasts), 2)
    engine = Unit("engine", phase, 0.3 * size, size, 0.2 * price * size, price, 0.1 * price / size)
    engine = replace(
        engine, startup_cost=price * size, min_up_h=2, q_min_mvar=-0.3 * size, q_max_mvar=0.3 * size
    )
    solar = Forecast("roofs", "solar", bus, 6 * size, "solar", feeder.forecasts[0].sigma, curtailable=True)
    return replace(
        feeder,
        units=(engine,),
        storage=(Storage("battery", bus, size, 4 * size, 0.95, 0.95, size, size),),
        forecasts=(*feeder.forecasts, solar),
        profiles={**feeder.profiles, "solar": load_scenario("weak-feeder").operators[ISO].profiles["solar"]},
        v_min_pu=lowest,
        v_max_pu=highest,
    )


def in_opendss(script: Path, feeder: Operator, schedule: Schedule) -> tuple[Array, Array]:
    """The source's MW by step, and the p.u. by phase and step of all buses but the source's."""
    from dss import DSS

    assert feeder.circuit
    assert schedule.ac
    dss, circuit = DSS.NewContext(), feeder.circuit
    dss.AllowChangeDir = dss.AllowEditor = False
    dss.Text.Command = f'redirect "{script}"'
    dss.Text.Command = "set tolerance=1e-7 maxiterations=100 maxcontroliter=100"
    grid, is_load = dss.ActiveCircuit, feeder.forecast_signs < 0
    added = [
        *zip(feeder.units, schedule.output_mw + 1j * schedule.ac.output_mvar, strict=True),
        *zip(feeder.storage, schedule.discharge_mw - schedule.charge_mw, strict=True),
        *(
            pair
            for pair in zip(feeder.forecasts, schedule.forecast_mw, strict=True)
            if pair[0].kind != "load"
        ),
    ]
    parts: list[Array] = []
    for device, mva in added:
        bus, legs = device.bus.partition(".")[0], circuit.places[device.bus]  # type: ignore[attr-defined]
        for leg in legs:
            wiring = f"phases=1 bus1={bus}.{leg[0]}.{leg[1]} kv={circuit.leg_kv(bus, leg)}"
            dss.Text.Command = f"new generator.g{len(parts)} {wiring} vminpu=0.5 vmaxpu=1.5"
            parts.append(1000 * mva / len(legs))
    mw, pu = [], []
    for step in range(feeder.steps):
        for load in np.array(feeder.forecasts)[is_load]:
            kva = 1000 * complex(load.mw, load.mvar) * feeder.profiles[load.profile][step]
            dss.Text.Command = f"edit {load.name} kw={kva.real} kvar={kva.imag}"
        for number, part in enumerate(parts):
            dss.Text.Command = f"edit generator.g{number} kw={part[step].real} kvar={part[step].imag}"
        grid.Solution.Solve()
        volts = dict(zip(grid.AllNodeNames, grid.AllBusVolts.view(complex), strict=True))
        mw.append(-grid.TotalPower[0] / 1000)
        pu.append(
            [
                abs(volts[f"{bus}.{a}"] - volts.get(f"{bus}.{b}", 0)) / 1000 / circuit.leg_kv(bus, (a, b))
                for bus, legs in circuit.legs.items()
                for a, b in legs.values()
                if bus != circuit.source_bus
            ]
        )
    return np.array(mw), np.transpose(pu)


def physics(cases: Path, folder: Path, *, with_devices: bool) -> None:
    host = load_scenario("six-bus-case1")
    feeders = [attached(cases / FEEDERS[name][0], name, host, folder / name) for name in FEEDERS]
    feeders = [
        equipped(each, each.name, 15) if with_devices else replace(each, v_min_pu=0.85) for each in feeders
    ]
    write_scenario(with_feeders(host, feeders, ["3"] * len(feeders)), folder / "day")
    subprocess.run(
        tieline("run", folder / "day", "--out", folder / "run"), check=True, stdout=subprocess.DEVNULL
    )
    subprocess.run(tieline("verify", folder / "day", folder / "run"), check=True, stdout=subprocess.DEVNULL)
    print("| feeder | limits, p.u. | voltages in OpenDSS | most past a limit, p.u. | tie's MW off by |")
    print("|---|---|---|---|---|")
    for feeder in feeders:
        schedule = read_schedule(folder / "run" / feeder.name, feeder)
        mw, pu = in_opendss(cases / FEEDERS[feeder.name][0], feeder, schedule)
        past = max(feeder.v_min_pu - pu.min(), pu.max() - feeder.v_max_pu, 0)
        off = np.abs(schedule.tie_mw[feeder.name] - mw).max() / np.abs(mw).max()
        print(
            f"| {feeder.name} | {feeder.v_min_pu} to {feeder.v_max_pu} | {pu.min():.4f} to {pu.max():.4f} "
            f"| {past:.6f} | {100 * off:.4f}% |"
        )


def large_day(cases: Path, folder: Path, count: int) -> Scenario:
    """The bundled day, with these feeders in place of its own."""
    host = load_scenario("ieee118")
    bare = attached(cases / FEEDERS["ieee123"][0], "new", host, folder / "host", sigma=0.03)
    feeders = []
    for number in range(count):
        name, feeder = f"feeder{number + 1}", equipped(bare, "ieee123", 11 + number % 6)
        feeders.append(
            replace(feeder, name=name, tie_buses={name: bare.reference_bus}, v_min_pu=0.97, v_max_pu=1.055)
        )
    return with_feeders(host, feeders, [str(1 + 117 * number // count) for number in range(count)])


def speed(cases: Path, folder: Path, count: int, repeats: int) -> None:
    write_scenario(large_day(cases, folder, count), folder / "day")
    commands = {folder / "bundled": tieline("run", "ieee118"), folder / "run": tieline("run", folder / "day")}
    measured = measure_in_turns(commands, repeats)
    subprocess.run(tieline("verify", folder / "day", folder / "run"), check=True, stdout=subprocess.DEVNULL)
    print("| day | seconds | times the bundled day | peak MB | result |\n|---|---|---|---|---|")
    for name, found in zip(("bundled", f"{count} IEEE 123 feeders"), measured, strict=True):
        ratio, result = found.seconds / measured[0].seconds, found.summary["message"]
        print(f"| {name} | {found.seconds:.1f} | {ratio:.2f} | {found.peak_mb:.0f} | {result} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", type=Path)
    parser.add_argument("what", choices=("idle", "devices", "speed"))
    parser.add_argument("--feeders", type=int, default=10)
    parser.add_argument("--repeats", type=int, default=1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.what == "speed":
            speed(arguments.cases, Path(scratch), arguments.feeders, arguments.repeats)
        else:
            physics(arguments.cases, Path(scratch), with_devices=arguments.what == "devices")


if __name__ == "__main__":
    main()
