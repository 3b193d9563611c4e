// Charts by round: how the sides closed in, the paper's Fig. 6, and where a failed run stalled.

function roundsLayout(shown, unit, yaxis = {}) {
  const [first, last] = [shown[0].number, shown.at(-1).number];
  const windows = shown
    .filter((round, index) => index > 0 && round.window !== shown[index - 1].window)
    .map(({ number }) => ({
      type: "line",
      x0: number - 0.5,
      x1: number - 0.5,
      yref: "paper",
      y0: 0,
      y1: 1,
      line: { color: colour("muted"), width: 1, dash: "dot" },
    }));
  const bands = stretchesOf(shown).map(({ stage, rounds }) => {
    const across = { x0: rounds[0].number - 0.5, x1: rounds.at(-1).number + 0.5, yref: "paper", y0: 0, y1: 1 };
    const roomy = rounds.length / (last - first + 1) > (innerWidth > 600 ? 0.12 : 0.2);
    const name = {
      text: roomy ? capitalised(stage) : "",
      textposition: "top center",
      yanchor: "bottom",
      padding: 2,
      font: { size: 10, color: colour("muted") },
    };
    return {
      type: "rect",
      ...across,
      label: name,
      fillcolor: faded(stageColour(stage), 0.08),
      line: { width: 0 },
      layer: "below",
    };
  });
  return {
    xaxis: { ...countingAxis("Round", first, last), unifiedhovertitle: { text: "Round %{x}" } },
    yaxis: { title: { text: unit }, hoverformat: ",.3f", zeroline: false, ...yaxis },
    shapes: [...bands, ...windows],
    legend: { y: 1.08 },
    hovermode: "x unified",
    showlegend: true,
  };
}

function roundsLine(talks, name, valueOf, shade, { dash, symbol } = {}) {
  const points = talks.rounds.map((round) => [round.number, valueOf(round)]).filter(([, y]) => Number.isFinite(y));
  return {
    name,
    x: points.map(([x]) => x),
    y: points.map(([, y]) => y),
    mode: points.length > 80 ? "lines" : "lines+markers",
    line: { color: colour(shade), width: 2, dash },
    marker: { size: symbol ? 8 : 5, symbol },
  };
}

function stageKey(stage) {
  return el("span", { class: "key" }, el("i", { style: `background: ${stageColour(stage)}` }), capitalised(stage));
}

function mismatchCard(talks) {
  const apart = (figure) => (round) => (round.apart && !round.probing ? Math.max(round.apart[figure], FLOOR_MW) : null);
  const stages = stretchesOf(talks.rounds.filter((round) => !round.window))
    .map((stretch) => stretch.stage)
    .join();
  const again = /settle,(commit|offer|improve)/.test(stages) ? " After Settle, other commitments were tried." : "";
  const what = talks.hasTotal
    ? "total flows are, and once opened, their single flows"
    : `flows are, over all ties and ${STEP}s`;
  const windows = talks.windows > 1 ? " A dotted line begins a window." : "";
  const note = `How far apart the two sides' ${what}.${again}${windows}`;
  return chartCard("convergence", "Convergence", note, () => ({
    traces: [
      roundsLine(talks, "Largest", apart("highest"), "ink"),
      roundsLine(talks, "Mean", apart("mean"), "grey", { dash: "dot" }),
    ],
    layout: roundsLayout(talks.rounds, "Mismatch, MW", {
      type: "log",
      hoverformat: ".3~g",
      tickformat: ",~r",
      dtick: 1,
    }),
  }));
}

function stagesCard(talks) {
  const rows = stretchesOf(talks.rounds).map(({ stage, window, rounds }) => {
    const [first, last] = [rounds[0].number, rounds.at(-1).number];
    const apart = rounds.findLast((round) => round.apart && !round.probing)?.apart.highest;
    const total = (figure) => sum(rounds.map((round) => round[figure]));
    const span = first === last ? `${first}` : `${first}–${last}`;
    return [
      stageKey(stage),
      ...(talks.windows > 1 ? [window + 1] : []),
      span,
      number(total("seconds"), 2),
      byteSize(total("bytes")),
      number(apart, 3),
    ];
  });
  const listed = table(
    ["Stage", ...(talks.windows > 1 ? ["Window"] : []), "Rounds", "Seconds", "Sent", "MW apart"],
    rows,
  );
  const stages = new Set(talks.rounds.map((round) => round.stage));
  const meanings = [...stages].map((stage) =>
    el("li", {}, el("b", {}, capitalised(stage)), ` ${STAGE_MEANINGS[stage] ?? ""}`),
  );
  return card(
    "stages",
    "Stages",
    "With the largest mismatch at the end of each.",
    listed,
    el("ul", { class: "meanings" }, meanings),
  );
}

const STAGE_MEANINGS = {
  price: "finds prices while units may be partly on.",
  iterate: "repeats Steps 2 to 5 of the paper.",
  offer: "asks the DISCOs how their flows would follow a ladder of prices.",
  commit: "switches each unit on or off.",
  dispatch: "refines the flows with those units fixed.",
  settle: "seeks one flow per tie that both sides can hold.",
  improve: "tries other commitments, and keeps those that cost less.",
  open: "shows each DISCO's own flows, which were masked until then.",
  certify: "adds up masked terms to bound the optimum.",
};

/** One side's flow in a round: its answer, or else the target that the other side was given. */
function flowOf(talks, round, side, cell) {
  const other = round[side === "iso" ? "disco" : "iso"];
  const madeUp = other?.standsIn && !talks.isTotal(cell?.tie); // only the sums of a stand-in are real
  const implied = madeUp || talks.value(other, "flows", cell) === null ? null : talks.value(other, "target", cell);
  return talks.value(round[side], "flows", cell) ?? implied;
}

/** An agent's own trace has the other side's flows only as its targets, and so has a sealed round. */
function flowsOf(talks, side) {
  const isTold = (round) => talks.sides.includes(side) && !(side === "disco" && round.iso?.standsIn);
  return (round) => {
    // The ISO answered for a stand-in, so what counts for one DISCO is the target that it was given.
    if (side === "iso" && !talks.isTotal() && (round.disco?.masked || round.iso?.standsIn) && talks.sides.includes("disco"))
      return talks.value(round.disco, "target");
    return isTold(round) ? talks.value(round[side], "flows") : flowOf(talks, round, side);
  };
}

/** What the coordinator made of the sums, in place of one tie's flow. */
function standIn(talks, round) {
  return round.iso?.standsIn && round.disco?.masked ? talks.value(round.iso, "target") : null;
}

function exchangeCard(talks) {
  const [flows, prices] = [el("div", { id: "exchange-flows" }), el("div", { id: "exchange-prices" })];
  const offered = (round) => {
    const side = [round.disco, round.iso].find((side) => PRICED_TASKS.includes(side?.task));
    const alpha = talks.value(side, "alpha");
    return alpha === null ? null : -alpha;
  };
  talks.follow(["tie", "hour"], () => {
    const covering = talks.rounds.filter((round) => talks.covers(round));
    const shown = covering.length ? covering : talks.rounds;
    plot(flows, () => ({
      traces: [
        roundsLine(talks, "Target (ISO)", flowsOf(talks, "iso"), "blue"),
        roundsLine(talks, "Response (DISCO)", flowsOf(talks, "disco"), "orange", {
          dash: "dot",
          symbol: "circle-open",
        }),
        ...(talks.hasTotal && !talks.isTotal()
          ? [roundsLine(talks, "Coordinator's stand-in", (round) => standIn(talks, round), "grey", { dash: "dash" })]
          : []),
      ],
      layout: roundsLayout(shown, "Tie flow, MW"),
    }));
    plot(prices, () => ({
      traces: [
        roundsLine(talks, "Price here (−α)", offered, "green"),
        roundsLine(talks, `Mean of all ties and ${STEP}s`, (round) => round.price?.mean, "grey", { dash: "dot" }),
      ],
      layout: roundsLayout(shown, "Price, $/MWh"),
    }));
  });
  const sealed = talks.hasTotal ? " Until it is opened, a DISCO's flow comes from its own record, if at hand. The coordinator saw only sums." : "";
  const note = `The flow that each side asked for, and the price on offer.${sealed}${talks.omissions}`;
  return card("exchange", "Targets and responses", note, talks.controls(), cards(flows, prices));
}

function lastWords(talks) {
  const last = talks.rounds.at(-1);
  const sides = present([last.disco, last.iso]);
  const silent = sides.flatMap((side) => side.silent);
  const codes = sides.flatMap((side) => side.codes).map(([name, code]) => `${name} (${code.replace("_", " ")})`);
  return present([
    `It ended in round ${last.number}, in the ${capitalised(last.stage)} stage.`,
    silent.length > 0 && `No answer came from ${someOf(silent)}.`,
    codes.length > 0 && `Unable to go on: ${someOf(codes)}.`,
  ]).join(" ");
}

function stallCards(talks) {
  const rows = unpack(talks.lastApart);
  const worst = rows.map(highest);
  const told = el("p", { id: "last-words" }, lastWords(talks));
  if (highest(worst) < 0) return [told];
  const cells = rows
    .flatMap((row, tie) => row.map((apart, hour) => ({ apart, tie, hour })))
    .filter((cell) => cell.apart !== null);
  const furthest = cells.filter((cell) => cell.apart >= 1e-3).sort((a, b) => b.apart - a.apart);
  const answered = talks.rounds.findLast((round) => round.apart && !round.probing);
  const jump = ({ tie, hour }) => {
    talks.choose({ tie, hour });
    byId("exchange").scrollIntoView();
  };
  const listed = furthest.slice(0, 8).map((cell) => {
    const link = el("button", { class: "link", click: () => jump(cell) }, talks.ties[cell.tie]);
    const flows = ["iso", "disco"].map((side) => flowOf(talks, answered, side, cell));
    return [link, stepLabel(talks.hours[cell.hour]), ...[...flows, cell.apart].map((value) => number(value, 3))];
  });
  const note = `In round ${answered.number}, ${number(furthest.length, 0)} of ${counted(cells.length, "tie flow")} differed by 0.001 MW or more.`;
  const map = () => ({
    ...heatMap(talks.ties, rows, (tie, hour) => (rows[tie][hour] === null ? "no answer" : apartMw(rows[tie][hour])), {
      hours: talks.hours,
      colorscale: shades("red"),
      zmin: 0,
      zmax: Math.max(highest(worst), 1e-3),
    }),
    onClick: (point) => jump({ tie: point.y, hour: point.x - 1 }),
  });
  return [
    told,
    cards(
      card(
        "furthest",
        "Furthest apart",
        note + talks.omissions,
        listed.length > 0 && table(["Tie", CLOCK.labels ? "Time" : "Hour", "ISO, MW", "DISCO, MW", "MW apart"], listed),
      ),
      cells.length > 1 && chartCard("stall-map", "Last mismatch", `MW by tie and ${STEP}.`, map),
    ),
  ];
}
