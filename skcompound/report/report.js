// Names from the data reach the page only as text nodes and attribute values, never as markup.
const INK = "#1d242b", GREY = "#9aa3ad", BLUE = "#1b6ca8", ORANGE = "#d1570b";
const SHAPES = [
  "M-4.5 0a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0 -9 0", "M0 -5.5L5 4H-5Z", "M-4 -4H4V4H-4Z",
  "M0 -5.5L5.5 0L0 5.5L-5.5 0Z", "M0 5.5L5 -4H-5Z",
];
const MOST_NAMED = 12, MOST_IN_LEGEND = 24;

function add(parent, tag, attributes = {}, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  parent?.append(node);
  return node;
}

const short = (text, most) => (text.length > most ? text.slice(0, most - 1) + "…" : text);
const number = (value) => String(Number(value.toPrecision(8)));

// A scale from the values' range, with a margin, to the span between two pixels.
function scale(values, from, to) {
  let low = Math.min(...values), high = Math.max(...values);
  const margin = (high - low || 1) * 0.08;
  low -= margin;
  high += margin;
  const place = (value) => from + ((value - low) / (high - low)) * (to - from);
  const unit = 10 ** Math.floor(Math.log10((high - low) / 4));
  const step = unit * [1, 2, 5, 10].find((each) => (high - low) / (unit * each) <= 7);
  const first = Math.ceil(low / step);
  place.ticks = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, at) => (first + at) * step);
  return place;
}

function frame(width, height, box, title, across, up) {
  const svg = add(null, "svg", {
    viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title,
    "font-family": "sans-serif", "font-size": 12, fill: INK,
  });
  add(svg, "rect", { width, height, fill: "white" });
  add(svg, "path", { d: `M${box.left} ${box.top}V${box.bottom}H${box.right}`, fill: "none", stroke: INK });
  add(svg, "text", { x: (box.left + box.right) / 2, y: height - 6, "text-anchor": "middle" }, across);
  const turned = `translate(13 ${(box.top + box.bottom) / 2}) rotate(-90)`;
  add(svg, "text", { transform: turned, "text-anchor": "middle" }, up);
  return svg;
}

function offer(figure, address, name) {
  const link = figure.querySelector(".save");
  link.href = address;
  link.download = `${name.replace(/[^\p{L}\p{N}]+/gu, "_")}.svg`;
  link.hidden = false;
}

function show(figure, svg, name) {
  figure.querySelector(".drawing").replaceChildren(svg);
  const text = new XMLSerializer().serializeToString(svg);
  offer(figure, "data:image/svg+xml;charset=utf-8," + encodeURIComponent(text), name);
}

function drawRow(figure, data, index) {
  const values = data.values[index], name = data.names[index];
  const seen = [...values.keys()].filter((at) => values[at] !== null);
  const tilted = data.groups.join("").length > 30;
  const box = { left: 58, right: 352, top: 28, bottom: tilted ? 250 : 290 };
  const svg = frame(360, 330, box, `The values of ${name}`, short(data.axis, 44), "Value");
  add(svg, "text", { x: 205, y: 16, "text-anchor": "middle", "font-weight": "bold", class: "name" }, short(name, 40));
  const x = scale(data.groups.length ? [-0.4, data.groups.length - 0.6] : data.x, box.left, box.right);
  const y = scale(seen.map((at) => values[at]), box.bottom, box.top);
  for (const tick of y.ticks) {
    add(svg, "text", { x: box.left - 5, y: y(tick) + 4, "text-anchor": "end" }, number(tick));
  }
  const ticks = data.groups.length ? data.groups.entries() : x.ticks.map((tick) => [tick, number(tick)]);
  for (const [at, text] of ticks) {
    const transform = `translate(${x(at)} ${box.bottom + 14})` + (tilted ? " rotate(-40)" : "");
    add(svg, "text", { transform, "text-anchor": tilted ? "end" : "middle" }, short(text, tilted ? 13 : 24));
  }
  for (const owner of new Set(data.owners ?? [])) {
    const own = seen.filter((at) => data.owners[at] === owner).sort((a, b) => data.x[a] - data.x[b]);
    const points = own.map((at) => `${x(data.x[at])},${y(values[at])}`).join(" ");
    if (own.length > 1) add(svg, "polyline", { points, fill: "none", stroke: GREY });
  }
  for (const at of seen) {
    const dot = add(svg, "circle", { cx: x(data.x[at]), cy: y(values[at]), r: 3.5, fill: BLUE, stroke: "white" });
    add(dot, "title", {}, `${data.samples[at]}: ${values[at]}`);
  }
  for (const group of data.groups.keys()) {
    const own = seen.filter((at) => data.position[at] === group);
    const height = y(own.reduce((sum, at) => sum + values[at], 0) / own.length);
    const line = { x1: x(group - 0.3), x2: x(group + 0.3), y1: height, y2: height };
    if (own.length) add(svg, "line", { ...line, stroke: ORANGE, "stroke-width": 2 });
  }
  show(figure, svg, name);
}

// The colour and shape of each value of a column, and the entries of its legend.
function styles(values, colours) {
  const known = values.filter((value) => value !== null);
  if (known.length && typeof known[0] === "number") {
    const low = Math.min(...known), high = Math.max(...known);
    const style = (value) => ({
      d: SHAPES[0],
      fill: value === null ? GREY : `hsl(215 70% ${82 - (64 * (value - low)) / (high - low || 1)}%)`,
    });
    return [style, [low, (low + high) / 2, high].map((value) => Number(value.toPrecision(3)))];
  }
  const levels = [...new Set(known)].sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  const style = (value) => {
    const at = levels.indexOf(value);
    return at < 0 ? { d: SHAPES[0], fill: GREY } : { d: SHAPES[at % SHAPES.length], fill: colours[at % colours.length] };
  };
  return [style, levels];
}

function drawMap(figure, data) {
  const version = data.versions[Number(figure.querySelector("input")?.checked ?? 0)];
  const [column, values] = data.columns[figure.querySelector("select").selectedIndex] ?? ["", data.names.map(() => "")];
  const [style, legend] = styles(values, data.colours);
  const box = { left: 24, right: 400, top: 8, bottom: 352 };
  const [across, up] = version.shares.map((share, at) => `Component ${at + 1} (${Math.round(100 * share)}% of the variance)`);
  const svg = frame(520, 380, box, `Map of the samples, coloured by ${column}`, across, up);
  const x = scale(version.places.map((place) => place[0]), box.left, box.right);
  const y = scale(version.places.map((place) => place[1]), box.bottom, box.top);
  version.places.forEach(([first, second], at) => {
    const transform = `translate(${x(first)} ${y(second)})`;
    const point = add(svg, "path", { ...style(values[at]), transform, stroke: "white", class: "sample" });
    add(point, "title", {}, `${data.names[at]}: ${values[at] ?? "no value"}`);
    if (data.names.length <= MOST_NAMED) {
      const left = x(first) > 300;
      const beside = { x: left ? -8 : 8, y: 3, "text-anchor": left ? "end" : "start" };
      add(svg, "text", { transform, ...beside, "font-size": 10 }, short(data.names[at], 16));
    }
  });
  add(svg, "text", { x: 408, y: 18, "font-weight": "bold" }, short(column, 15));
  if (legend.length <= MOST_IN_LEGEND && column) {
    legend.forEach((value, at) => {
      add(svg, "path", { ...style(value), transform: `translate(414 ${32 + 14 * at})` });
      add(svg, "text", { x: 424, y: 36 + 14 * at, "font-size": 11, class: "level" }, short(String(value), 15));
    });
  }
  figure.querySelector("figcaption span").textContent = version.rows;
  show(figure, svg, `samples by ${column}`);
}

const dataOf = (figure) => JSON.parse(figure.querySelector("script").textContent);

for (const image of document.querySelectorAll("figure img")) offer(image.parentNode, image.src, image.alt);

for (const figure of document.querySelectorAll("figure.map")) {
  const data = dataOf(figure);
  figure.querySelector("select").append(...data.columns.map(([name]) => new Option(name)));
  figure.addEventListener("change", () => drawMap(figure, data));
  drawMap(figure, data);
}

for (const section of document.querySelectorAll("section")) {
  const body = section.querySelector(".rows tbody"), rows = [...body.rows];
  const texts = rows.map((row) => [...row.cells].map((cell) => cell.textContent).join("\t").toLowerCase());
  const figure = section.querySelector("figure.row"), data = figure && dataOf(figure);
  const shown = () => rows.filter((row) => !row.hidden);

  // Only the chosen row is a stop for the tab key. The arrow keys move between rows.
  function choose(chosen) {
    if (!figure || !chosen) return;
    for (const row of rows) {
      row.tabIndex = row === chosen ? 0 : -1;
      row.ariaCurrent = row === chosen ? "true" : null;
    }
    drawRow(figure, data, rows.indexOf(chosen));
  }

  section.querySelector("input[type=search]").addEventListener("input", (event) => {
    const wanted = event.target.value.trim().toLowerCase();
    rows.forEach((row, index) => { row.hidden = !texts[index].includes(wanted); });
    section.querySelector(".shown").textContent = wanted ? `${shown().length} of ${rows.length} match` : "";
    choose(shown()[0]);
  });
  body.addEventListener("focusin", (event) => choose(event.target.closest("tr")));
  body.addEventListener("keydown", (event) => {
    const visible = shown(), at = visible.indexOf(event.target);
    const next = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: visible.length - 1 }[event.key];
    if (next === undefined) return;
    event.preventDefault();
    visible[next]?.focus();
  });
  choose(rows[0]);
}
