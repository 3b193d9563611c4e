// The round-by-round player: who was asked, how far apart each tie was, and the messages themselves.

const TASK_MEANINGS = {
  relax: "Schedule, with units partly on",
  commit: "Switch units on or off",
  dispatch: "Schedule, with units fixed",
  settle: "Meet the target, or come near",
  offer: "Answer a ladder of prices",
  switch: "Try switching a unit",
  compare: "Compare the costs",
  key: "Send a key for masking",
  advance: "Keep this window's schedule",
  repeat: "Mask the last answer again",
  open: "Show the flows",
  bound: "Send masked terms of the bound",
};
const FLAG_MEANINGS = { steady: "Objective at rest", cheaper: "Cheaper", cut_short: "Stopped by its time limit" };
const CODE_MEANINGS = {
  infeasible: "no feasible schedule",
  islanded: "schedules itself alone",
  solver_failed: "its solver failed",
  refused: "refuses to answer",
};
const HEAT_STEPS = [0.001, 0.1, 1, 10]; // MW; tiles darken at each
const NAMED_TILES = 48;
const ROUND_MS = 1200;

function transport(talks, frame) {
  const last = talks.rounds.length - 1;
  const go = (round) => talks.turnTo(round);
  let timer = null;
  const setPlaying = (playing) => {
    clearInterval(timer);
    const step = () => (talks.chosen.round < last ? go(talks.chosen.round + 1) : setPlaying(false));
    timer = playing ? setInterval(step, last > 60 ? ROUND_MS / 4 : ROUND_MS) : null;
    if (playing && talks.chosen.round === last) go(0);
    fill(play, playing ? "Pause" : "Play");
    frame.classList.toggle("playing", playing);
  };
  const seek = (round) => {
    setPlaying(false);
    go(round);
  };
  const play = el("button", { class: "primary", click: () => setPlaying(timer === null) }, "Play");
  const back = el("button", { "aria-label": "Previous round", click: () => seek(talks.chosen.round - 1) }, "‹");
  const next = el("button", { "aria-label": "Next round", click: () => seek(talks.chosen.round + 1) }, "›");
  const slider = el("input", {
    type: "range",
    min: 0,
    max: last,
    "aria-label": "Round",
    input: () => seek(Number(slider.value)),
  });
  const stretches = stretchesOf(talks.rounds).map(({ stage, rounds }) =>
    el("i", { title: capitalised(stage), style: `flex: ${rounds.length}; background: ${stageColour(stage)}` }),
  );
  talks.follow(["round"], () => {
    slider.value = talks.chosen.round;
    back.disabled = talks.chosen.round === 0;
    next.disabled = talks.chosen.round === last;
  });
  const timeline = el("div", { class: "timeline" }, slider, el("div", {}, stretches));
  return el("div", { class: "controls transport" }, play, back, next, timeline);
}

function roundLine(talks) {
  const line = el("p", { id: "round-line", "aria-live": "polite" });
  talks.follow(["round"], () => {
    const round = talks.rounds[talks.chosen.round];
    const facts = [`${counted(round.messages, "message")}, ${byteSize(round.bytes)}`, `${number(round.seconds, 2)} s`];
    if (talks.windows > 1) facts.unshift(`window ${round.window + 1}, ${round.steps.map(stepName).join(" to ")}`);
    if (round.probing) facts.push("a probe, which does not show how far apart the sides are");
    if (round.furthest) {
      const { tie, step } = round.furthest;
      const where = `${talks.hasTotal && tie === talks.ties[0] ? "the total" : tie} in ${stepName(step)}`;
      const { highest } = round.apart;
      facts.push(highest < HEAT_STEPS[0] ? "the targets are met" : `furthest from its target: ${where}, by ${apartMw(highest)}`);
    }
    const heading = el("b", {}, `Round ${round.number} of ${talks.rounds.at(-1).number}`);
    fill(line, heading, stageKey(round.stage), el("span", { class: "muted" }, facts.join(" · ")));
  });
  return line;
}

function wires(talks, key) {
  const holder = el("div", { class: `wires ${key}` });
  talks.follow(["round"], () => {
    const side = talks.rounds[talks.chosen.round][key];
    const wire = (kind, count, noun, bytes) =>
      el(
        "div",
        { class: `wire ${kind} ${count ? "" : "idle"}` },
        count ? `${counted(count, noun)}, ${byteSize(bytes)}` : `no ${noun}`,
      );
    fill(
      holder,
      wire("out", side?.asked, "request", side?.askedBytes),
      wire("back", side?.answered, "response", side?.answeredBytes),
    );
  });
  return holder;
}

function tieTiles(talks) {
  const named = talks.ties.length <= NAMED_TILES;
  const apart = unpack(talks.apartByTie);
  const tiles = talks.ties.map((name, tie) =>
    el("button", { click: () => talks.choose({ tie }), tabindex: -1 }, named && (talks.isTotal(tie) ? "Total" : name)),
  );
  talks.follow(["round", "tie"], () => {
    const { disco: side, probing } = talks.rounds[talks.chosen.round];
    const codes = (side?.codes ?? []).map(([name, code]) => [name, CODE_MEANINGS[code]]);
    const troubled = new Map([...codes, ...(side?.silent ?? []).map((name) => [name, "no answer"])]);
    tiles.forEach((tile, tie) => {
      const [name, value] = [talks.ties[tie], probing ? null : apart[talks.chosen.round][tie]];
      const state = troubled.get(name) ?? (value === null ? (side?.masked ? "masked" : "not compared") : apartMw(value));
      tile.dataset.heat = troubled.has(name)
        ? "trouble"
        : value === null
          ? "none"
          : HEAT_STEPS.filter((step) => value >= step).length;
      tile.title = visible(`${name}: ${state}`);
      tile.setAttribute("aria-pressed", tie === talks.chosen.tie);
    });
  });
  const steps = ["met", ...HEAT_STEPS.map((step) => `≥ ${step}`)];
  const legend = steps.map((text, heat) => el("span", { class: "key" }, el("i", { "data-heat": heat }), text));
  return [
    el("div", { class: named ? "tiles named" : "tiles" }, tiles),
    el("div", { class: "heat-legend" }, "MW apart:", legend),
  ];
}

function diagram(talks) {
  const node = (name, ...children) => el("div", { class: "node" }, el("b", {}, name), ...children);
  const [hasIso, hasDiscos] = ["iso", "disco"].map((side) => talks.sides.includes(side));
  return el(
    "div",
    { class: "diagram" },
    hasIso && [node("ISO", !hasDiscos && tieTiles(talks)), wires(talks, "iso")],
    node("Coordinator"),
    hasDiscos && [wires(talks, "disco"), node(talks.tieCount > 1 ? "DISCOs" : "DISCO", tieTiles(talks))],
  );
}

function flagLine(flag, value) {
  if (flag === "same_as") return ["Commitment", value ? `as in round ${value}` : "new"];
  return [FLAG_MEANINGS[flag], value ? "yes" : "no"];
}

function messageCards(talks, key) {
  const side = talks.rounds[talks.chosen.round][key];
  const party = key === "iso" ? "iso" : talks.isTotal() ? "DISCOs" : talks.ties[talks.chosen.tie];
  const value = (field) => talks.value(side, field);
  const shown = (heading, fields, otherwise) => {
    const rows = fields.map(([name, text]) => el("div", {}, el("dt", {}, name), el("dd", {}, text)));
    return el(
      "div",
      { class: `message ${key}` },
      el("h4", {}, heading),
      rows.length ? el("dl", {}, rows) : el("p", { class: "muted" }, otherwise),
    );
  };
  const [request, response] = [[], []];
  const asked = side && !side.unasked.includes(party);
  const add = (list, name, field, text) => value(field) !== null && list.push([name, text(value(field))]);
  const inMw = (power) => `${number(power, 3)} MW`;
  if (asked) {
    request.push(["Task", TASK_MEANINGS[side.task] ?? side.task]);
    if (side.masked && key === "disco") request.push(["Target", "a shift from its own flow"]);
    const target = side.masked ? "In its own record" : side.standsIn && !talks.isTotal() ? "Stand-in target" : "Target";
    add(request, target, "target", inMw);
    if (side.offered) request.push(["Offer", "the DISCOs' supply curve"]);
    add(request, "Multiplier α", "alpha", (alpha) => `${number(alpha, 3)} $/MWh`);
    add(request, "Penalty weight β", "beta", (beta) => number(beta, beta < 0.01 ? 5 : 3));
    if (!talks.covers(talks.rounds[talks.chosen.round])) request.push([capitalised(STEP), "outside this window"]);
  }
  if (asked && !side.silent.includes(party)) {
    response.push(["Outcome", CODE_MEANINGS[new Map(side.codes).get(party)] ?? "done"]);
    if (side.masked) response.push([key === "iso" ? "Terms" : "Flow", "masked"]);
    add(response, side.masked ? "In its own record" : "Flow", "flows", inMw);
    const { iso } = talks.rounds[talks.chosen.round];
    const total = key === "disco" && side.masked && iso?.standsIn ? talks.value(iso, "target", { ...talks.chosen, tie: 0 }) : null;
    if (total !== null) response.push(["Total of all, as seen", inMw(total)]);
    const flags = key === "disco" && talks.isTotal() ? [] : Object.entries(side.flags);
    for (const [flag, raised] of flags) response.push(flagLine(flag, new Map(raised).get(party)));
  }
  return [
    shown(`Coordinator → ${party}`, request, "Not asked in this round."),
    shown(`${party} → coordinator`, response, asked ? "No answer came." : "Nothing to answer."),
  ];
}

function player(talks) {
  const messages = el("div", { class: "message-list" });
  talks.follow(["round", "tie", "hour"], () =>
    fill(
      messages,
      talks.sides.flatMap((side) => messageCards(talks, side)),
    ),
  );
  const frame = el("div", { class: "card", id: "player" });
  const note = el(
    "p",
    { class: "muted" },
    `This round's messages in order. Each carries every ${STEP}${talks.windows > 1 ? " of its window" : ""}; these are its numbers for:`,
  );
  return fill(frame, transport(talks, frame), roundLine(talks), diagram(talks), note, talks.controls(), messages);
}
