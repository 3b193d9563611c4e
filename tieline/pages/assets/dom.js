// Elements, controls and numbers. Strings only ever become text nodes, never markup.

const loaded = new Map();

/** The value that write_page embedded under this key, or null. */
function load(key) {
  if (!loaded.has(key)) {
    const holder = document.getElementById(`data-${key}`);
    loaded.set(key, holder && JSON.parse(holder.textContent));
  }
  return loaded.get(key);
}

const byId = (id) => document.getElementById(id);
const range = (count, first = 0) => Array.from({ length: count }, (_, index) => first + index);
const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** Characters that could reorder or hide their neighbours, spelt out. */
function visible(text) {
  const spelt = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return String(text).replace(/[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g, spelt);
}

/** Attributes that are functions become listeners: { click: () => ... }. */
function configure(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== undefined) element.setAttribute(name, value);
  }
  return fill(element, ...children);
}

function fill(element, ...children) {
  element.replaceChildren(...present(children).map((child) => (child instanceof Node ? child : visible(child))));
  return element;
}

function el(name, attributes = {}, ...children) {
  return configure(document.createElement(name), attributes, children);
}

const formats = new Map();

function number(value, decimals = 1) {
  if (!Number.isFinite(value)) return "–";
  if (!formats.has(decimals)) {
    const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
    formats.set(decimals, new Intl.NumberFormat("en-US", digits));
  }
  return formats
    .get(decimals)
    .format(Math.abs(value) < 0.5 * 10 ** -decimals ? 0 : value)
    .replace("-", "−");
}

const counted = (count, one, many = `${one}s`) => `${number(count, 0)} ${count === 1 ? one : many}`;

/** A labelled list to choose from; `onChange` gets the position of the choice. */
function choice(label, options, chosen, onChange) {
  const items = options.map((option, index) => el("option", { value: index }, option));
  const list = el("select", { "aria-label": label, change: () => onChange(list.selectedIndex) }, items);
  list.selectedIndex = chosen;
  return el("label", { class: "choice" }, el("span", {}, label), list);
}

/** The same layout as the table of parts.jinja. */
function table(header, rows, textColumns = 1) {
  const row = (kind, cells) =>
    el(
      "tr",
      {},
      cells.map((cell, index) => el(kind, index < textColumns ? {} : { class: "number" }, cell)),
    );
  const body = el(
    "tbody",
    {},
    rows.map((cells) => row("td", cells)),
  );
  return el("div", { class: "table", tabindex: 0 }, el("table", {}, el("thead", {}, row("th", header)), body));
}
