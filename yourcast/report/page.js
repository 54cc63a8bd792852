"use strict";
// Labels come from users' files, so text enters the page only as text nodes.
const WIDTH = 370, HEIGHT = 250, LEFT = 54, RIGHT = 14, TOP = 8, BOTTOM = 24;
const byId = (id) => document.getElementById(id);
const overview = byId("overview"), rows = [...overview.tBodies[0].rows];

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function inflated(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).json();
}

async function unpack(text) {
  const charts = await inflated(text);
  for (const chart of charts) {
    chart.x = accumulated(chart.x, 1);
    for (const line of chart.lines) line.series = line.series.map((steps) => accumulated(steps, line.quantum));
  }
  return charts;
}

function accumulated(steps, quantum) {
  let total = 0;
  return steps.map((step) => (step === null ? null : (total += step) * quantum));
}

function shown(value) {
  if (value === null) return "";
  const places = value >= 120 ? 0 : value >= 1 ? 1 : 2;
  return value.toLocaleString("en", { minimumFractionDigits: places, maximumFractionDigits: places });
}

function ticks(low, high, leastStep = 0) {
  const rough = (high - low) / 6, unit = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max([1, 2, 5, 10].map((n) => n * unit).find((n) => n >= rough), leastStep);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step + 0);
}

// Rates are stored as logarithms, and labelled as rates.
function levels(chart, low, high) {
  const label = (value) => value.toLocaleString("en", {
    maximumSignificantDigits: 4, notation: value >= 1e6 ? "compact" : value && Math.abs(value) < 1e-5 ? "scientific" : "standard",
  });
  if (!chart.log) return ticks(low, high).map((value) => [value, label(value)]);
  const rates = high - low > 2 * Math.LN10
    ? ticks(low / Math.LN10, high / Math.LN10, 1).map((power) => 10 ** power)
    : ticks(Math.exp(low), Math.exp(high));
  return rates.map((rate) => [Math.log(rate), label(rate)]);
}

// The range of the lines, and as much of the intervals as leaves them legible.
function extent(chart) {
  const range = (pick) => {
    const values = chart.lines.flatMap((line) => pick(line.series).flat()).filter((value) => value !== null);
    return values.length ? [Math.min(...values), Math.max(...values)] : [0, 1];
  };
  const [low, high] = range((series) => series.slice(0, 2)), [lowest, highest] = range((series) => series);
  const span = high - low || Math.abs(high) / 10 || 1, reach = chart.listed ? 3 * span : span / 3;
  const bottom = Math.max(lowest, low - reach), top = Math.min(highest, high + reach);
  const pad = 0.04 * (top - bottom || span);
  return [bottom - pad, top + pad];
}

// The stretches of positions at which none of the series is missing.
function runs(...series) {
  const found = [[]];
  series[0].forEach((_, i) => (series.every((s) => s[i] !== null) ? found.at(-1).push(i) : found.push([])));
  return found.filter((run) => run.length);
}

function picture(chart) {
  const first = chart.x[0] - 0.5, last = chart.x.at(-1) + 0.5, [low, high] = extent(chart);
  const x = (value) => LEFT + ((value - first) / (last - first)) * (WIDTH - LEFT - RIGHT);
  const y = (value) => TOP + ((high - Math.min(Math.max(value, low), high)) / (high - low)) * (HEIGHT - TOP - BOTTOM);
  const points = (values, run) => run.map((i) => `${x(chart.x[i]).toFixed(1)},${y(values[i]).toFixed(1)}`);
  const root = svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": chart.title });
  const upright = (at, style) => svg("path", { d: `M${x(at)},${TOP}V${HEIGHT - BOTTOM}`, ...style });
  for (const [value, label] of levels(chart, low, high)) {
    root.append(svg("path", { d: `M${LEFT},${y(value)}H${WIDTH - RIGHT}`, stroke: "#e8eaed" }));
    root.append(svg("text", { x: LEFT - 5, y: y(value) + 4, "text-anchor": "end" }, label));
  }
  for (const value of ticks(first, last, 1)) {
    root.append(upright(value, { stroke: "#e8eaed" }));
    root.append(svg("text", { x: x(value), y: HEIGHT - 7, "text-anchor": "middle" }, value));
  }
  if (chart.start !== null && chart.start < chart.x.at(-1)) {
    root.append(upright(chart.start + 0.5, { stroke: "#555", "stroke-dasharray": "1 3" }));
  }
  for (const { colour, series: [observed, expected, ...ends] } of chart.lines) {
    for (let n = 0; n < ends.length; n += 2) {
      for (const run of runs(ends[n], ends[n + 1])) {
        const outline = [...points(ends[n], run), ...points(ends[n + 1], run).reverse()];
        root.append(svg("polygon", { points: outline.join(" "), fill: colour, opacity: 0.17 }));
      }
    }
    const pen = { stroke: colour, fill: "none", "stroke-linecap": "round", "stroke-linejoin": "round" };
    const dots = points(observed, runs(observed).flat()).map((point) => `M${point}h0`);
    root.append(svg("path", { d: dots.join(""), ...pen, "stroke-width": 3, opacity: 0.75 }));
    const path = runs(expected).map((run) => `M${points(expected, run).join("L")}h0`);
    root.append(svg("path", { d: path.join(""), ...pen, "stroke-width": 1.5 }));
  }
  return root;
}

function listing(chart) {
  const [observed, expected, ...ends] = chart.lines[0].series;
  const interval = (n, i) => (ends[n][i] === null ? "" : `${shown(ends[n][i])}–${shown(ends[n + 1][i])}`);
  const row = (tag, cells) => html("tr", {}, ...cells.map((cell) => html(tag, {}, cell)));
  const body = chart.x.map((year, i) => row("td", [year, shown(observed[i]), shown(expected[i]), interval(2, i)]));
  const head = row("th", ["Year", "Observed", "Expected", "95% interval"]);
  const table = html("table", {}, html("thead", {}, head), html("tbody", {}, ...body.reverse()));
  return html("details", {}, html("summary", {}, "Numbers"), html("div", { class: "scroll framed" }, table));
}

function card(chart) {
  const key = ({ name, colour }) => html("span", { class: "key" }, html("i", { style: `background:${colour}` }), name);
  const label = `${chart.label}${chart.log ? " (log scale)" : ""}`;
  const foot = chart.listed ? listing(chart) : html("p", {}, ...chart.lines.map(key));
  return html("div", { class: "chart" }, html("h4", {}, chart.title), html("p", {}, label), picture(chart), foot);
}

let chosen = overview.querySelector("tr[aria-current]");
async function choose(row) {
  chosen.removeAttribute("aria-current");
  (chosen = row).setAttribute("aria-current", "true");
  overview.dispatchEvent(new Event("chosen"));
  const charts = await unpack(row.dataset.charts);
  if (row !== chosen) return;
  byId("chosen").textContent = row.dataset.name;
  byId("charts").replaceChildren(...charts.map(card));
}

function reveal(row) {
  overview.parentNode.scrollTop = row.offsetTop - overview.parentNode.clientHeight / 2;
}

const plain = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").replaceAll("_", " ").toLowerCase();
const words = (text) => plain(text).split(/[\s,()/-]+/).filter(Boolean);
const names = new Map(rows.map((row) => [row, words(row.dataset.name)]));

// Each word typed must start a word of the name, so that "male" does not find "female".
function search() {
  const wanted = words(byId("search").value);
  for (const row of rows) row.hidden = !wanted.every((start) => names.get(row).some((word) => word.startsWith(start)));
  const found = [...overview.tBodies[0].rows].filter((row) => !row.hidden);
  byId("matches").value = wanted.length ? `${found.length.toLocaleString("en")} of ${rows.length.toLocaleString("en")}` : "";
  if (found.length && chosen.hidden) choose(found[0]);
}

function sortBy(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const text = (row) => row.cells[heading.cellIndex].firstChild.textContent;
  const number = (row) => Number(text(row).replaceAll(",", ""));
  const collator = new Intl.Collator("en", { numeric: true });
  const compare = heading.matches(".number") ? (a, b) => number(a) - number(b) : (a, b) => collator.compare(text(a), text(b));
  const sorted = [...rows].sort((a, b) => !text(a) - !text(b) || sign * compare(a, b));
  overview.tBodies[0].replaceChildren();
  for (const row of sorted) overview.tBodies[0].append(row);
  overview.parentNode.scrollTop = 0;
}

overview.addEventListener("click", ({ target }) => {
  const heading = target.closest("thead th"), row = target.closest("tbody tr");
  if (heading) sortBy(heading);
  else if (row) choose(row);
});
byId("search").addEventListener("input", search);
if (chosen) {
  choose(chosen);
  reveal(chosen);
}
