// The negotiation's numbers, and the tie, step and round that its charts and the player share.

const STAGE_COLOURS = {
  price: "blue",
  iterate: "blue",
  offer: "orange",
  commit: "gold",
  dispatch: "green",
  settle: "purple",
  improve: "grey",
  open: "red",
};
const stageColour = (stage) => colour(STAGE_COLOURS[stage] ?? "grey");
const capitalised = (text) => text[0].toUpperCase() + text.slice(1);
const PRICED_TASKS = ["relax", "commit", "dispatch", "offer", "switch"];

class Negotiation {
  #planes;
  #listeners = [];
  #isPinned = false; // the reader has chosen a tie or a step

  constructor(data) {
    Object.assign(this, data);
    this.#planes = views(data.planes)[0];
    this.chosen = { ...data.focus, round: data.agreed ? 0 : data.rounds.length - 1 };
    const last = data.rounds.at(-1).disco;
    const blamed = data.ties.indexOf(last?.codes[0]?.[0] ?? last?.silent[0]);
    if (!data.agreed && blamed >= 0) this.chosen.tie = blamed;
    if (data.agreed)
      this.chosen.round = Math.max(
        data.rounds.findIndex((round) => this.covers(round)),
        0,
      );
  }

  /** A field of one side's messages at the chosen tie and step; null if none passed. */
  value(side, field, { tie, hour } = this.chosen) {
    if (!side) return null;
    const [start, first, width] = this.spans[side[field]];
    const value = hour >= first && hour < first + width && this.#planes[start + tie * width + hour - first];
    return Number.isFinite(value) ? value : null;
  }

  /** In a sealed run, the first row is the total of all ties. */
  isTotal(tie = this.chosen.tie) {
    return this.hasTotal && tie === 0;
  }

  /** Whether a step lies in the round's window. */
  covers({ steps: [first, last] }, hour = this.chosen.hour) {
    return this.hours[hour] >= first && this.hours[hour] <= last;
  }

  /** Goes to a round: to where it was furthest apart, unless the reader has chosen, and else within its window. */
  turnTo(round) {
    const { furthest } = this.rounds[round];
    const cell = { tie: this.ties.indexOf(furthest?.tie), hour: this.hours.indexOf(furthest?.step) };
    const hour = this.hours.findIndex((_, hour) => this.covers(this.rounds[round], hour));
    if (!this.#isPinned && cell.tie >= 0 && cell.hour >= 0) this.choose({ round, ...cell });
    else this.choose(hour < 0 || this.covers(this.rounds[round]) ? { round } : { round, hour });
  }

  choose(change) {
    this.#isPinned ||= !("round" in change);
    Object.assign(this.chosen, change);
    for (const [keys, listener] of this.#listeners) if (keys.some((key) => key in change)) listener();
  }

  /** Calls `listener` now, and whenever one of these is chosen anew. */
  follow(keys, listener) {
    this.#listeners.push([keys, listener]);
    listener();
  }

  controls() {
    const lists = { tie: ["Tie", this.ties], hour: [CLOCK.labels ? "Time" : "Hour", this.hours.map(stepLabel)] };
    const pickers = Object.entries(lists).map(([key, [noun, options]]) => {
      const picker = choice(noun, options, 0, (position) => this.choose({ [key]: position }));
      this.follow([key], () => (picker.querySelector("select").selectedIndex = this.chosen[key]));
      return picker;
    });
    return el("div", { class: "controls" }, pickers);
  }

  get omissions() {
    const ties = partial(this.ties.length, this.tieCount, "ties, the slowest to agree");
    return ties + partial(this.hours.length, this.hourCount, `${STEP}s, the slowest to agree`);
  }
}

/** Runs of rounds in one stage and window. A stage can come back. */
function stretchesOf(rounds) {
  const found = [];
  for (const round of rounds) {
    const { stage, window } = round;
    if (found.at(-1)?.stage !== stage || found.at(-1).window !== window) found.push({ stage, window, rounds: [] });
    found.at(-1).rounds.push(round);
  }
  return found;
}

function byteSize(count) {
  return count >= 1e6 ? `${number(count / 1e6)} MB` : count >= 1e3 ? `${number(count / 1e3)} kB` : `${count} B`;
}

const FLOOR_MW = 1e-5; // a logarithmic axis has no zero
const apartMw = (value) => (value < 1e-3 ? "under 0.001 MW" : `${mw(value)} MW`);
