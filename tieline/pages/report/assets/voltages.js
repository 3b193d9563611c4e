// An AC feeder's voltages and losses.

const LIMIT_LINE = { color: colour("red"), width: 1.5, dash: "dash" };
const PHASE_COLOURS = ["blue", "orange", "green"];
const pu = (value) => `${number(value, 3)} p.u.`;

function voltageCards(voltages, lost) {
  if (!voltages) return null;
  const [[least, most], limits] = [unpack(voltages.range), unpack(voltages.limits)];
  const note = `As expected, without forecast errors: from ${number(lowest(least), 3)} to ${pu(highest(most))} over all buses.`;
  const band = chartCard("voltages", "Voltages", note, () => ({
    traces: [
      hourlyBand("All buses", least, most, colour("purple")),
      hourlyLine("Highest", most, colour("purple"), {}, { showlegend: false }),
      hourlyLine("Lowest", least, colour("purple"), {}, { showlegend: false }),
      limits.map((limit, side) => hourlyLine("Limits", limit, colour("red"), LIMIT_LINE, { showlegend: side === 0 })),
    ],
    layout: hourlyLayout(least.length, "Voltage, p.u.", { hoverformat: ".3f" }),
  }));
  const losses = lost && series(lost).map((value) => -value);
  const bars = () => ({
    traces: [hourlyBars("Losses", losses, colour("grey"))],
    layout: { ...hourlyLayout(losses.length, "MW", { hoverformat: ".3f" }), showlegend: false },
  });
  return [band, lost && chartCard("losses", "Losses", `${mwh(losses)} in lines and shunts.`, bars)];
}

/** The voltage along the feeder in one step, on an axis that holds every step. */
function profileChart(grid, column) {
  const { depths, phases } = grid.voltage;
  const [values, limits] = [grid.at(grid.voltage.pu, column), unpack(grid.voltage.limits)];
  const along = (y) => {
    const ends = grid.lines.ends.filter((buses) => buses.every((bus) => y[bus] !== null));
    const pairs = ends.map((buses) => buses.map((bus) => [depths[bus], y[bus]]).sort());
    const distinct = new Map(pairs.map((pair) => [String(pair), pair]));
    return { mode: "lines", hoverinfo: "skip", ...segments([...distinct.values()]) };
  };
  const [least, most] = grid.voltageRange;
  const curve = (name, y, shade, marker) => [
    { ...along(y), line: { color: shade, width: 1.5 }, legendgroup: name, showlegend: false },
    {
      name,
      legendgroup: name,
      mode: "markers",
      x: depths,
      y,
      hovertext: y.map((value, bus) => value && `Bus ${label(grid.buses[bus])}<br>${name}: ${pu(value)}`),
      hoverinfo: "text",
      marker,
    },
  ];
  const dots = { ...grid.voltageColours(values), showscale: false, size: values.length > 150 ? 4 : 7, line: OUTLINE };
  const curves = phases?.flatMap((packed, phase) => {
    const shade = colour(PHASE_COLOURS[phase]);
    return curve(`Phase ${phase + 1}`, grid.at(packed, column), shade, { color: shade, size: 4 });
  });
  return {
    traces: [
      limits.map((limit) => ({ ...along(limit), line: { ...LIMIT_LINE, dash: "dot" }, showlegend: false })),
      curves ?? curve("Voltage", values, colour("grey"), dots),
    ],
    layout: {
      xaxis: { title: { text: "Lines from the tie" }, tickformat: "d", dtick: Math.ceil(highest(depths) / 8) || 1 },
      yaxis: { title: { text: "Voltage, p.u." }, range: [least - 0.008, most + 0.008], tickformat: ".2f" },
      margin: { t: 8 },
      hovermode: "closest",
      showlegend: Boolean(phases),
    },
  };
}
