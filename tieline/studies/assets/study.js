// Puts each chart of charts.py in the place kept for it. Colours come as names from the page's palette.

function themed({ tint, users_name, users_x, ...trace }) {
  if (users_x) trace.x = users_x.map((name) => label(name));
  if (users_name !== undefined) trace.name = label(users_name, 40);
  if (!tint) return trace;
  const color = tint.startsWith("#") ? tint : colour(tint);
  const line = trace.type === "bar" ? {} : { line: { ...trace.line, color } };
  return { ...trace, ...line, marker: { ...trace.marker, color } };
}

for (const data of document.querySelectorAll(".chart-data")) {
  const { anchor, title, note, traces, layout } = JSON.parse(data.textContent);
  data.parentNode.replaceWith(chartCard(anchor, title, note, () => ({ traces: traces.map(themed), layout })));
}
