// The Network section: the ISO's grid, a chosen DISCO's feeder, and the slider that both follow.

const STEP_MS = 700;
const WIDE_FROM_BUSES = 300;

function timeSlider(network, go) {
  const last = network.steps.length - 1;
  const shown = el("output", { id: "network-time" });
  const slider = el("input", { type: "range", min: 0, max: last, "aria-label": "Time of the picture" });
  const show = (column) => {
    slider.value = column;
    fill(shown, capitalised(stepName(network.steps[column])));
    slider.setAttribute("aria-valuetext", shown.textContent);
    go(column);
  };
  let timer = null;
  const setPlaying = (playing) => {
    clearInterval(timer);
    timer = playing ? setInterval(() => show((slider.valueAsNumber + 1) % (last + 1)), STEP_MS) : null;
    fill(play, playing ? "Stop" : "Animate");
  };
  const play = el("button", { class: "primary", click: () => setPlaying(timer === null) }, "Animate");
  slider.addEventListener("input", () => {
    setPlaying(false);
    show(slider.valueAsNumber);
  });
  show(network.opening);
  return el(
    "div",
    { class: "controls transport sticky" },
    last > 0 && [play, el("div", { class: "timeline" }, slider)],
    shown,
  );
}

/** The step in a sentence or two, for those who cannot hover. */
function gridFacts(grid, column) {
  const [prices, load] = [grid.at(grid.price, column), sum(grid.at(grid.load, column))];
  const [least, most] = [lowest(prices), highest(prices)];
  const tight = tightest(grid.branches(column));
  const [fullest] = tight;
  const full = tight.filter((branch) => branch.share >= AT_LIMIT);
  const called = ({ kind, name }) => `${kind.toLowerCase()} ${name}`;
  const voltages = grid.voltage && grid.at(grid.voltage.pu, column);
  return present([
    `${grid.isIso ? "Own load" : "Load"} ${mw(load)} MW.`,
    Number.isFinite(least) &&
      (money(least) === money(most) ? `Price ${perMwh(most)}.` : `Prices ${money(least)} to ${perMwh(most)}.`),
    voltages && `Voltages ${number(lowest(voltages), 3)} to ${pu(highest(voltages))}`,
    full.length > 0
      ? `At the limit: ${someOf(full.slice(0, 3).map(called), full.length)}.`
      : fullest && `Fullest: ${called(fullest)}, at ${number(100 * fullest.share)}%.`,
  ]).join(" ");
}

/** A grid's picture with its buttons. `draw(column, chosen)` shows a step. */
function gridView(grid, onDisco) {
  const [chart, facts] = [el("div", { class: "map" }), el("p", { class: "facts" })];
  const state = {};
  const onClick = (point) => point.data.name === "DISCO" && onDisco?.(grid.ties.discos[point.pointIndex]);
  const ranges = () => ["xaxis", "yaxis"].map((axis) => [...chart.layout[axis].range]);
  const showPart = (part) => {
    state.part = part;
    redraw();
  };
  const onRelayout = (change) => showPart("xaxis.range[0]" in change ? ranges() : change.autosize && state.part);
  const redraw = () =>
    plot(chart, () => {
      const size = { width: chart.clientWidth, height: chart.clientHeight };
      const drawn = gridChart(grid, state.column, { ...state, ...size });
      fill(namesButton, drawn.isNamed ? "Hide names" : "Show names");
      state.isNamed = drawn.isNamed;
      return { ...drawn, onClick, onRelayout };
    });
  const halved = ([from, to]) => [(3 * from + to) / 4, (from + 3 * to) / 4];
  const zoomIn = () => chart.layout && showPart(ranges().map(halved));
  const showAll = () => showPart(null);
  const toggleNames = () => {
    state.names = !state.isNamed;
    redraw();
  };
  const namesButton = el("button", { click: toggleNames }, "Show names");
  const tools = el(
    "div",
    { class: "tools" },
    namesButton,
    el("button", { click: zoomIn }, "Zoom in"),
    el("button", { click: showAll }, "Show all"),
  );
  const draw = (column, chosen) => {
    Object.assign(state, { column, chosen });
    fill(facts, gridFacts(grid, column));
    redraw();
  };
  return { parts: [facts, chart, tools], draw };
}

function feederView(name, grid, showOperator) {
  if (!grid) {
    const note = "This feeder is not in the page. Use tieline report RUN --as NAME.";
    return { parts: el("p", { class: "facts" }, note), draw: () => {} };
  }
  const view = gridView(grid);
  const profile = grid.voltage && el("div", { id: "voltage-profile", class: grid.voltage.phases ? "phases" : "" });
  const model = grid.voltage ? "" : "Its power flow is DC, so it has no voltages. ";
  const link = el("button", { class: "link", click: () => showOperator(name) }, "See its schedule");
  return {
    parts: [view.parts, profile, el("p", { class: "facts" }, model, link)],
    draw: (column) => {
      view.draw(column);
      if (profile) plot(profile, () => profileChart(grid, column));
    },
  };
}

function networkCards(network, showOperator) {
  const gridOf = (name) =>
    network.names.includes(name) ? new Grid(name, load(`grid-${network.names.indexOf(name)}`), network.prices) : null;
  const iso = gridOf("iso");
  const discos = !network.feeder ? [] : iso ? [...new Set(iso.ties.discos)] : network.names;
  const holder = el("div", { class: "feeder" });
  let [column, chosen, feeder] = [network.opening, null, null];
  const draw = () => [isoView, feeder].forEach((view) => view?.draw(column, chosen));
  const open = (name) => {
    [chosen, feeder] = [name, feederView(name, gridOf(name), showOperator)];
    picker.querySelector("select").selectedIndex = discos.indexOf(name);
    refill(holder, feeder.parts);
    draw();
  };
  const fromMap = (name) => {
    open(name);
    if (holder.getBoundingClientRect().top > innerHeight - 200) feederCard.scrollIntoView({ behavior: "smooth" });
  };
  const picker = choice("DISCO", discos, 0, (position) => open(discos[position]));
  const isoView = iso && gridView(iso, discos.length > 0 ? fromMap : null);
  const isoCard = iso && card("iso-grid", "The ISO's grid", null, isoView.parts);
  const title = discos.length > 1 ? "Feeder" : `Feeder of ${discos[0]}`;
  const feederCard = discos.length > 0 && card("feeder", title, null, holder);
  if (discos.length > 1) feederCard.querySelector("figcaption").append(picker);
  if (feederCard) open(network.feeder);
  const slider = timeSlider(network, (to) => {
    column = to;
    draw();
  });
  const key = [
    "Lines are coloured by loading: the flow and its risk margin, as a share of the limit. Squares are buses that generate.",
    iso &&
      (discos.length > 0
        ? " Choose a DISCO (◇) to open its feeder."
        : iso.tieSpots.length > 0 && " A diamond is a DISCO."),
    partial(network.steps.length, network.stepCount, `${STEP}s, evenly spaced`),
  ];
  const shape =
    !iso || !feederCard
      ? ""
      : iso.buses.length >= WIDE_FROM_BUSES
        ? "wide"
        : iso.buses.length > 14
          ? "pair"
          : "pair even";
  return [el("p", {}, key), el("div", {}, slider, el("div", { class: `maps ${shape}` }, isoCard, feederCard))];
}
