// The map. It follows page.js in one script, and uses its helpers and its table.
const map = byId("map"), tip = byId("map-tip"), frame = tip.parentNode, atlas = JSON.parse(map.dataset.contents);
const areas = [...byId("map-areas").children].sort((a, b) => a.dataset.index - b.dataset.index);
const menus = Object.fromEntries(["measure", "sex", "cause", "view"].map((name) => [name, byId(`map-${name}`)]));
let wanted, drawn, tabStop = areas[0];

// A menu keeps its choice if that is still on offer, and is hidden if it offers none.
function offer(menu, names, fallback = names[0]) {
  const kept = names.includes(menu.value) ? menu.value : fallback;
  menu.replaceChildren(...names.map((name) => new Option(name, name, false, name === kept)));
  menu.parentNode.hidden = names.length === 1 && names[0] === "all";
}

function chosenLayer() {
  let layers = atlas.layers;
  for (const key of ["measure", "sex", "cause"]) {
    const names = [...new Set(layers.map((layer) => layer[key]))];
    offer(menus[key], names, names.includes(map.dataset[key]) ? map.dataset[key] : names[0]);
    layers = layers.filter((layer) => layer[key] === menus[key].value);
  }
  return layers[0];
}

function valueText(view, value) {
  if (value === null) return "No forecast";
  const sign = value < 0 ? "−" : view.suffix && value > 0 ? "+" : "";
  return `${sign}${shown(Math.abs(value))}${view.suffix ?? ""}`;
}

function drawLegend({ low, high, palette, unit, values, suffix }) {
  const label = (value) => value.toLocaleString("en", {
    maximumSignificantDigits: 6, notation: value >= 1e5 ? "compact" : "standard", signDisplay: suffix ? "exceptZero" : "auto",
  }).replace("-", "−");
  const marks = ticks(low, high).map((value) => html("span", { style: `left:${(100 * (value - low)) / (high - low)}%` }, label(value)));
  const bar = html("div", { class: "bar", style: `background:linear-gradient(to right,${atlas.palettes[palette]})` }, ...marks);
  const blank = html("span", {}, html("i", { style: `background:${atlas.grey}` }), "No forecast");
  byId("map-legend").replaceChildren(html("span", {}, unit), bar, ...(values.includes(null) ? [blank] : []));
}

async function drawMap() {
  const layer = (wanted = chosenLayer());
  map.setAttribute("aria-busy", "true");
  const [positions, views] = await inflated(layer.data);
  if (layer !== wanted) return;
  const names = views.map((view) => view.name);
  offer(menus.view, names, names[Math.min(1, names.length - 1)]);
  const view = views[menus.view.selectedIndex], colours = atlas.palettes[view.palette];
  drawn = { positions, view };
  areas.forEach((area, index) => {
    const value = view.values[index], step = Math.floor((colours.length * (value - view.low)) / (view.high - view.low));
    area.setAttribute("fill", value === null ? atlas.grey : colours[Math.min(Math.max(step, 0), colours.length - 1)]);
    area.setAttribute("aria-label", `${area.dataset.area}: ${valueText(view, value)}`);
  });
  drawLegend(view);
  outlineChosen();
  map.setAttribute("aria-busy", "false");
}

const outline = (id, area) => byId(id).setAttribute("d", area?.getAttribute("d") ?? "");
const outlineChosen = () => outline("map-chosen", areas[drawn?.positions.indexOf(rows.indexOf(chosen))]);

// The tip sits above the pointer or, without one, above the middle of the area.
function point(area, pointer) {
  outline("map-pointed", area);
  if ((tip.hidden = !area)) return;
  tip.textContent = area.getAttribute("aria-label");
  const room = frame.getBoundingClientRect(), box = area.getBoundingClientRect();
  const x = (pointer?.clientX ?? box.x + box.width / 2) - room.x, y = (pointer?.clientY ?? box.y) - room.y;
  tip.style.left = `${Math.max(0, Math.min(x - tip.offsetWidth / 2, room.width - tip.offsetWidth))}px`;
  tip.style.top = `${y - tip.offsetHeight - 10}px`;
}

function chartArea(area) {
  const row = rows[drawn?.positions[area.dataset.index]];
  if (!row) return;
  choose(row);
  if (row.hidden) {
    byId("search").value = "";
    search();
  }
  reveal(row);
}

// The map is one stop for the Tab key, however many areas it has.
function holdTabStop(area) {
  if (area !== tabStop) tabStop.removeAttribute("tabindex");
  (tabStop = area).setAttribute("tabindex", 0);
}

const areaOf = (event) => event.target.closest("[data-area]");
frame.addEventListener("pointermove", (event) => point(areaOf(event), event));
frame.addEventListener("pointerleave", () => point(null));
frame.addEventListener("focusin", (event) => point(areaOf(event)));
frame.addEventListener("focusout", () => point(null));
frame.addEventListener("click", (event) => {
  const area = areaOf(event);
  if (!area) return;
  holdTabStop(area);
  area.focus({ preventScroll: true });
  point(area, event);
  chartArea(area);
});
frame.addEventListener("keydown", (event) => {
  const at = areas.indexOf(tabStop);
  const to = { ArrowRight: at + 1, ArrowDown: at + 1, ArrowLeft: at - 1, ArrowUp: at - 1, Home: 0, End: -1 }[event.key];
  if (to !== undefined) {
    const next = areas.at(to % areas.length);
    next.setAttribute("tabindex", 0);
    next.focus();
    holdTabStop(next);
  } else if (event.key === "Enter" || event.key === " ") chartArea(tabStop);
  else if (event.key === "Escape") point(null);
  else return;
  event.preventDefault();
});
map.addEventListener("change", drawMap);
overview.addEventListener("chosen", outlineChosen);
holdTabStop(tabStop);
map.hidden = false;
drawMap();
