// One operator's grid in one step, as a chart.

const LOADING_CLASSES = [
  { name: "under 50%", from: 0, shade: "grey", width: 1 },
  { name: "50–75%", from: 0.5, shade: "gold", width: 1.5 },
  { name: "75–100%", from: 0.75, shade: "orange", width: 2 },
  { name: "at the limit", from: AT_LIMIT, shade: "red", width: 3 },
];
const UNLIMITED = { name: "no limit", shade: "sky", width: 1 };
const OPEN = { name: "open", shade: "grey", width: 1, dash: "dot" };
const OUTLINE = { color: colour("muted"), width: 0.7 };
const PRICE_SCALE = ["#e6f4f1", "#8fd0d6", "#3f97cb", "#3460b8", "#3d2c92"];
const VOLTAGE_SCALE = ["#5e2a8c", "#b39ad1", "#f4f4f0", "#7fc29b", "#146c43"];
const NARROWEST_PRICES = 0.05; // of the price, so that a solver's rounding gets no colour
const MOST_MARKS = 1000; // beyond that, lightly loaded lines answer to the pointer only after zooming in
const PIXELS_PER_ARROW = 2; // of the chart's width
const ROOM_FOR_ARROWS = 16; // pixels between a tree's buses; with less, arrows would hide the buses' colours

const evenly = (colours) => colours.map((shade, index) => [index / (colours.length - 1), shade]);
const classOf = (share) =>
  share === null ? UNLIMITED : (LOADING_CLASSES.findLast(({ from }) => share >= from) ?? OPEN);
const coordinates = (points) => ({ x: points.map((point) => point[0]), y: points.map((point) => point[1]) });
const segments = (pairs) => coordinates(pairs.flatMap((pair) => [...pair, [null, null]]));
const between = ([a, b], share) => a.map((value, axis) => value + share * (b[axis] - value));

class Grid {
  constructor(name, data, priceRange) {
    Object.assign(this, data, { name, priceRange, isIso: name === "iso" });
    const paired = (packed) => {
      const [x = [], y] = unpack(packed);
      return x.map((value, index) => [value, y[index]]);
    };
    [this.spots, this.tieSpots] = [paired(data.points), paired(data.ties.points)];
    this.mostMade = highest(this.#rows(this.made).map(highest));
    if (this.voltage) {
      const voltages = (this.voltage.phases ?? [this.voltage.pu]).flatMap((packed) => this.#rows(packed));
      const known = [...voltages, ...unpack(this.voltage.limits)];
      this.voltageRange = [lowest(known.map(lowest)), highest(known.map(highest))];
    }
  }

  #rows(packed) {
    return (packed.views ??= views(packed));
  }

  /** Every item's value in one of the kept steps. */
  at(packed, column) {
    return this.#rows(packed).map((row) => (Number.isFinite(row[column]) ? row[column] : null));
  }

  /** Lines, DC lines and ties alike, each running the way that its power flows. */
  branches(column) {
    const bus = (row) => ({ spot: this.spots[row], name: `bus ${this.buses[row]}` });
    const tieEnds = (tie) => {
      const far = { spot: this.tieSpots[tie], name: this.isIso ? this.ties.names[tie] : "the ISO" };
      return this.isIso ? [bus(this.ties.buses[tie]), far] : [far, bus(this.ties.buses[tie])];
    };
    const listed = (kind, items, endsOf = (row) => items.ends[row].map(bus)) => {
      const shares = items?.share && this.at(items.share, column);
      return (items ? this.at(items.flow, column) : []).map((flow, row) => {
        const ends = flow < 0 ? endsOf(row).reverse() : endsOf(row);
        const spots = ends.map((end) => end.spot);
        return { kind, name: items.names[row], flow: Math.abs(flow), share: shares?.[row] ?? null, ends, spots };
      });
    };
    return [...listed("Line", this.lines), ...listed("DC line", this.dcLines), ...listed("Tie of", this.ties, tieEnds)];
  }

  voltageColours(values) {
    const reach = Math.max(...this.voltageRange.map((value) => Math.abs(value - 1)), 0.01);
    return { color: values, colorscale: evenly(VOLTAGE_SCALE), cmin: 1 - reach, cmax: 1 + reach };
  }

  priceColours(values) {
    if (!Number.isFinite(highest(values))) return { color: colour("card"), showscale: false };
    const [least, most] = this.priceRange;
    const middle = (least + most) / 2;
    const reach = Math.max(most - least, NARROWEST_PRICES * Math.abs(middle), 0.1) / 2;
    return { color: values, colorscale: evenly(PRICE_SCALE), cmin: middle - reach, cmax: middle + reach };
  }
}

/** The branches at their limits, or else the fullest. */
function tightest(branches) {
  const limited = branches.filter(({ share }) => share !== null && share >= 0).sort((a, b) => b.share - a.share);
  return limited.filter(({ share }, place) => place === 0 || share >= AT_LIMIT);
}

/** A glow under each of them, and a label on the first. */
function tightMarks(tight, xRange) {
  const shade = colour(tight[0]?.share >= AT_LIMIT ? "red" : "grey");
  const line = { color: faded(shade, 0.3), width: 13 };
  const glow = { name: "Fullest", mode: "lines", hoverinfo: "skip", showlegend: false, line };
  const labels = tight.slice(0, 1).map(({ kind, name, share, spots }) => {
    const [x, y] = between(spots, 0.5);
    const text = `${kind} ${label(name, 16)}: ${number(100 * share)}%`;
    const look = { font: { size: 11 }, bgcolor: colour("card"), bordercolor: shade, arrowcolor: shade };
    return { x, y, text, ax: 2 * x > xRange[0] + xRange[1] ? -60 : 60, ay: -44, arrowwidth: 1, ...look };
  });
  return [{ ...glow, ...segments(tight.map(({ spots }) => spots)) }, labels];
}

function branchTraces(branches, scale, inView, mostArrows) {
  const stroke = (name, chosen, line) => ({
    name,
    mode: "lines",
    hoverinfo: "skip",
    line,
    ...(chosen.length ? segments(chosen.map((branch) => branch.spots)) : { x: [null], y: [null] }),
  });
  const [direct, others] = [true, false].map((is) => branches.filter(({ kind }) => (kind === "DC line") === is));
  const strokes = [OPEN, UNLIMITED, ...LOADING_CLASSES].map((style) => {
    const chosen = others.filter((branch) => classOf(branch.share) === style);
    const line = {
      color: colour(style.shade),
      dash: style.dash,
      width: style.width * Math.min(Math.max(1.4 * scale, 0.8), 1.8),
    };
    return (chosen.length > 0 || LOADING_CLASSES.includes(style)) && stroke(style.name, chosen, line);
  });
  const dashed = direct.length > 0 && stroke("DC line", direct, { color: colour("green"), width: 2, dash: "dash" });
  return [
    strokes,
    dashed,
    branchMarks(
      branches.filter((branch) => branch.spots.some(inView)),
      scale,
      mostArrows,
    ),
  ];
}

/** A mark on each branch to hover over, shaped as an arrow if there is room. Parallel lines get one each. */
function branchMarks(inView, scale, mostArrows) {
  const branches = inView.length > MOST_MARKS ? inView.filter((branch) => branch.share >= 0.5) : inView;
  const seen = new Map();
  const marks = branches.map((branch) => {
    const pair = branch.ends
      .map((end) => end.name)
      .sort()
      .join("\n");
    seen.set(pair, (seen.get(pair) ?? -1) + 1);
    return between(branch.spots, 0.55 - 0.12 * (seen.get(pair) % 4));
  });
  const hovertext = branches.map(({ kind, name, flow, share, ends }) => {
    const loading = share === null || share < 0 ? "" : `<br>${number(100 * share)}% of its limit, with the risk margin`;
    return `${kind} ${label(name)}<br>${mw(flow)} MW from ${label(ends[0].name)} to ${label(ends[1].name)}${loading}`;
  });
  const common = { mode: "markers", showlegend: false };
  const hover = {
    ...common,
    ...coordinates(marks),
    name: "Branches",
    hovertext,
    hoverinfo: "text",
    marker: { size: 4, opacity: 0 },
  };
  if (inView.length > mostArrows) return hover;
  // Plotly turns each arrow away from the point before it, which is not drawn.
  const marker = {
    symbol: "triangle-up",
    angleref: "previous",
    opacity: 1,
    line: { width: 0 },
    size: branches.flatMap(({ flow, share }) => [
      0,
      flow < 1e-3 ? 0 : (6 + classOf(share).width * 1.5) * Math.max(scale ** 0.5, 0.8),
    ]),
    color: branches.flatMap(({ kind, share }) =>
      Array(2).fill(colour(kind === "DC line" ? "green" : classOf(share).shade)),
    ),
  };
  const points = branches.flatMap((branch, index) => [branch.spots[0], marks[index]]);
  return [{ ...common, ...coordinates(points), hoverinfo: "skip", marker }, hover];
}

function busTrace(grid, column, named, dot, narrow) {
  const [prices, made, load] = [grid.price, grid.made, grid.load].map((packed) => grid.at(packed, column));
  const voltages = grid.voltage && grid.at(grid.voltage.pu, column);
  const hovertext = grid.buses.map((name, bus) =>
    present([
      `Bus ${label(name)}`,
      prices[bus] !== null && perMwh(prices[bus]),
      voltages && pu(voltages[bus]),
      Math.abs(made[bus]) > 1e-3 && `Generation ${mw(made[bus])} MW`,
      Math.abs(load[bus]) > 1e-3 && `Load ${mw(load[bus])} MW`,
    ]).join("<br>"),
  );
  const font = { size: 10, color: colour("muted") };
  const title = { text: voltages ? "Voltage, p.u." : "Price, $/MWh", side: "top", font: { ...font, size: 11 } };
  const bar = {
    orientation: "h",
    x: 0.5,
    y: 0,
    yanchor: "top",
    len: narrow ? 0.8 : 0.5,
    ypad: 0,
    nticks: 7,
    tickangle: 0,
  };
  return {
    name: "Buses",
    mode: named ? "markers+text" : "markers",
    ...coordinates(grid.spots),
    text: named ? grid.buses.map((name) => label(name, 12)) : undefined,
    textposition: "top center",
    textfont: { ...font, shadow: "auto" },
    hovertext,
    hoverinfo: "text",
    showlegend: false,
    marker: {
      size: made.map((power) => dot * (power > 1e-3 ? 1.1 + 1.1 * Math.sqrt(power / grid.mostMade) : 1)),
      symbol: made.map((power) => (power > 1e-3 ? "square" : "circle")),
      opacity: 1,
      line: { ...OUTLINE, width: dot > 4 ? OUTLINE.width : 0.3 },
      showscale: true,
      colorbar: { ...bar, thickness: 8, outlinewidth: 0, tickfont: font, title },
      ...(voltages ? grid.voltageColours(voltages) : grid.priceColours(prices)),
    },
  };
}

/** The far ends of the ties: the DISCOs on the ISO's grid, and the ISO on a feeder. */
function tieTrace(grid, column, named, chosen, count, narrow) {
  const names = grid.ties.discos.map((disco) => (grid.isIso ? disco : "ISO"));
  const flows = grid.at(grid.ties.flow, column);
  const size = count > 60 ? 6 : count > 12 ? (narrow ? 8 : 11) : 15;
  const xs = [...grid.spots, ...grid.tieSpots].map(([x]) => x);
  const [left, right] = [lowest(xs), highest(xs)];
  const edge = grid.isIso ? (right - left) / 12 : -1; // names there turn inwards
  const namePlace = ([x, y], tie) => {
    const side = x < left + edge ? "right" : x > right - edge ? "left" : "center";
    return `${y > grid.spots[grid.ties.buses[tie]][1] ? "top" : "bottom"} ${side}`;
  };
  const takes = (flow) => (flow >= 0 === grid.isIso ? "takes" : "supplies");
  return {
    name: grid.isIso ? "DISCO" : "ISO",
    mode: "markers+text",
    ...coordinates(grid.tieSpots),
    // Plotly never draws a text again that was once empty.
    text: names.map((name) => (name === chosen ? `<b>${label(name, 16)}</b>` : named ? label(name, 16) : " ")),
    textposition: grid.tieSpots.map(namePlace),
    textfont: { size: 11, color: colour("ink"), shadow: "auto" },
    hovertext: names.map((name, tie) => `${label(name)} ${takes(flows[tie])} ${mw(Math.abs(flows[tie]))} MW`),
    hoverinfo: "text",
    showlegend: false,
    marker: {
      symbol: "diamond",
      size: names.map((name) => (name === chosen ? size + 4 : size)),
      color: names.map((name) => colour(name === chosen || !grid.isIso ? "ink" : "card")),
      opacity: 1,
      line: { color: colour("ink"), width: 1.3 },
    },
  };
}

/** The x and y ranges that hold the whole grid. A tree is stretched to fill the chart, within reason. */
function wholeOf(grid, width, height) {
  const { x, y } = coordinates([...grid.spots, ...grid.tieSpots]);
  const span = (values) => highest(values) - lowest(values);
  const padded = (values, pad) => [lowest(values) - pad, highest(values) + pad];
  if (grid.placed !== "tree") {
    const pad = (grid.buses.length <= 14 ? 0.1 : 0.04) * Math.max(span(x), span(y));
    const forNames = (28 * span(y)) / Math.max(height - 136, 60); // 28 pixels
    return [padded(x, pad), padded(y, Math.max(pad, forNames))];
  }
  const rows = (height - 80) / Math.min(Math.max((1.3 * width) / (span(x) + 1), 45), 90);
  return [padded(x, Math.max(0.04 * span(x), 0.5)), padded(y, Math.max(0.1 * span(y), 0.5, (rows - span(y)) / 2))];
}

/** `part` holds the ranges that the reader has zoomed to, and `names` whether they have asked for names. */
function gridChart(grid, column, { width, height, names, chosen, part }) {
  const [narrow, isTree] = [width < 520, grid.placed === "tree"];
  const whole = wholeOf(grid, width, height);
  const [xRange, yRange] = part || whole;
  const inView = ([x, y]) => !part || (x >= xRange[0] && x <= xRange[1] && y >= yRange[0] && y <= yRange[1]);
  const shown = grid.spots.filter(inView).length;
  const scale = Math.min(Math.max(Math.min(height / 55, 9) / Math.sqrt(shown), 0.3), 1.7); // of dots and strokes
  const spacing = Math.min(width / (xRange[1] - xRange[0]), (height - 80) / (yRange[1] - yRange[0]));
  const roomy = isTree ? spacing > 22 : shown <= (narrow ? 14 : 40);
  const short = shown <= 14 || grid.buses.every((name) => name.length <= 4);
  const axis = (range) => ({ visible: false, range: [...range], fixedrange: TOUCH && !part });
  const discos = grid.tieSpots.filter(inView).length;
  const mostArrows = isTree && spacing < ROOM_FOR_ARROWS ? 0 : width / PIXELS_PER_ARROW;
  const dot = Math.max(scale * (narrow && shown > 20 ? 6.5 : 9), isTree ? Math.min(0.6 * spacing, 8) : 0);
  const branches = grid.branches(column);
  const [glow, annotations] = tightMarks(tightest(branches), xRange);
  const isNamed = names ?? (roomy && short);
  return {
    isNamed,
    traces: [
      glow,
      branchTraces(branches, scale, inView, mostArrows),
      busTrace(grid, column, isNamed, dot, narrow),
      grid.tieSpots.length > 0 && tieTrace(grid, column, names ?? discos <= 12, chosen, discos, narrow),
    ],
    layout: {
      annotations,
      xaxis: axis(xRange),
      yaxis: { ...axis(yRange), ...(isTree ? {} : { scaleanchor: "x" }) },
      dragmode: part ? "pan" : !TOUCH && "zoom",
      hovermode: "closest",
      showlegend: true,
      legend: { y: 1, itemclick: false, itemdoubleclick: false, font: { size: narrow ? 10 : 11 } },
      margin: { l: 4, r: 4, t: 28, b: 50 },
    },
  };
}
