// What makes and takes power: stacks, commitments, reserve, storage and curtailment.

const hatched = (shade) => ({ pattern: { shape: "/", fgcolor: shade, bgcolor: colour("card"), size: 5, solidity: 0.35 } });

function unitBars(layers) {
  const [blue, sky] = [colour("blue"), colour("sky")];
  const tones = [blue, sky, faded(blue, 0.7), faded(sky, 0.6), faded(blue, 0.45), faded(sky, 0.3), faded(blue, 0.25)];
  return layers.flatMap((layer, index) => {
    const shade = layer.rest ? faded(colour("grey"), 0.55) : tones[index];
    return present([layer.made, layer.taken]).map((part, half) => ({
      ...hourlyBars(label(layer.name, 24), series(part), shade),
      legendgroup: `unit ${index}`,
      showlegend: half === 0,
    }));
  });
}

function stackCard(id, title, stack) {
  const note = `Supply stands above zero; exports, charging and pumping hang below it.`;
  const figure = chartCard(id, title, note, () => {
    const bars = (name, key, shade, marker) => stack[key] && hourlyBars(name, series(stack[key]), shade, marker);
    const load = series(stack.load);
    const traces = present([
      unitBars(stack.units),
      bars("Wind", "wind", colour("green")),
      bars("Solar", "solar", colour("gold")),
      bars("Discharging", "discharged", colour("purple")),
      bars("Charging", "charged", faded(colour("purple"), 0.5)),
      bars("Net import", "imported", faded(colour("orange"), 0.8)),
      bars("Curtailed", "curtailed", colour("green"), hatched(colour("green"))),
      hourlyLine("Load", load, colour("ink")),
    ]);
    return { traces, layout: hourlyLayout(load.length, "MW") };
  });
  figure.classList.add("tall");
  return figure;
}

function commitmentCard(units) {
  if (!units.count) return card("commitment", "Commitment", "This operator has no generating units.");
  const rows = unpack(units.output);
  const running = rows.filter((row) => row.some((value) => value !== null)).length;
  const kept = partial(units.names.length, units.count, "that make the most");
  const note = `Blank is off; darker is nearer the unit's highest output. ${number(running, 0)} of ${counted(rows.length, "unit")} run.${kept}`;
  const height = Math.min(Math.max(12 * rows.length + 60, 36 * Math.min(rows.length, 7) + 70), 760);
  const figure = chartCard("commitment", "Commitment", note, () => {
    const shares = rows.map((row) => {
      const peak = highest(row.map(Math.abs)) || 1;
      return row.map((value) => (value === null ? -1 : Math.abs(value) / peak));
    });
    const describe = (unit, hour) => (rows[unit][hour] === null ? "off" : `on, ${mw(rows[unit][hour])} MW`);
    const colorscale = [[0, colour("page")], [0.49, colour("page")], [0.5, faded(colour("blue"), 0.3)], [1, colour("blue")]];
    return heatMap(units.names, shares, describe, { colorscale, zmin: -1, zmax: 1, showscale: false, room: (height - 60) / 12 });
  });
  figure.querySelector(".chart").style.height = `${height}px`;
  return figure;
}

function reserveCard(reserve) {
  const [held, required] = [series(reserve.held), series(reserve.required)];
  const tight = held.filter((value, hour) => required[hour] > 0 && value <= required[hour] + 1e-3).length;
  const note = `The reserve is no more than required in ${number(tight, 0)} of ${counted(held.length, "hour")}.`;
  return chartCard("reserve", "Reserve against requirement", highest(required) > 0 ? note : "None is required.", () => ({
    traces: [hourlyBars("Held", held, faded(colour("blue"), 0.45)), hourlyLine("Required", required, colour("red"))],
    layout: hourlyLayout(held.length, "MW", { rangemode: "tozero" }),
  }));
}

function storageCard(storage) {
  if (!storage?.count) return null;
  const note = `Bars above zero discharge.${partial(storage.names.length, storage.count, "busiest")}`;
  return itemCard("storage", "Storage", note, "Store", storage.names, (row) => {
    const [net, level] = [unpack(storage.net)[row], unpack(storage.level)[row]];
    const stored = hourlyLine("Stored at the hour's end, MWh", level, colour("ink"), { shape: "linear" });
    return { traces: [hourlyBars("Output, MW", net, colour("purple")), stored], layout: hourlyLayout(net.length, "MW and MWh") };
  });
}

function curtailmentCard(plants, total) {
  if (!plants) return null;
  const kept = partial(plants.names.length, plants.count, "most curtailed");
  const note = `${mw(total ? sum(series(total)) : 0)} MWh of wind and solar go unused, at ${counted(plants.count, "plant")}.${kept}`;
  return itemCard("curtailment", "Curtailment", note, "Plant", plants.names, (row) => {
    const [available, used] = [unpack(plants.available)[row], unpack(plants.used)[row]];
    const spilt = available.map((value, hour) => value - used[hour]);
    const traces = [hourlyBars("Used", used, colour("green")), hourlyBars("Curtailed", spilt, colour("green"), hatched(colour("green")))];
    return { traces, layout: hourlyLayout(used.length, "MW") };
  });
}
