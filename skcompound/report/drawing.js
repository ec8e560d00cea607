// Names from the data reach the page only as text nodes and attribute values, never as markup.
const INK = "#1d242b", GREY = "#9aa3ad", ORANGE = "#d1570b";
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

const short = (text, most) => (text.length > most ? `${text.slice(0, most / 2 - 1)}…${text.slice(-most / 2)}` : text);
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
  add(svg, "text", { x: width / 2, y: 15, "text-anchor": "middle", "font-weight": "bold", class: "name" }, short(title, width / 8));
  add(svg, "path", { d: `M${box.left} ${box.top}V${box.bottom}H${box.right}`, fill: "none", stroke: INK });
  add(svg, "text", { x: (box.left + box.right) / 2, y: height - 6, "text-anchor": "middle" }, across);
  const turned = `translate(13 ${(box.top + box.bottom) / 2}) rotate(-90)`;
  add(svg, "text", { transform: turned, "text-anchor": "middle" }, up);
  return svg;
}

// One row's values by group, or along times or doses with a curve for each group.
function drawRow(values, name, layout, colours) {
  const seen = [...values.keys()].filter((at) => !isNaN(values[at])), { groups, curves } = layout;
  const tilted = groups.join("").length > 30, colour = (curve) => colours[curve % colours.length];
  const box = { left: 58, right: 352, top: 28 + (curves.length > 1) * 14 * Math.ceil(curves.length / 3), bottom: tilted ? 240 : 290 };
  const svg = frame(360, 330, box, name, short(layout.axis, 44), layout.unit);
  const x = scale(groups.length ? [-0.4, groups.length - 0.6] : layout.x, box.left, box.right);
  const y = scale(seen.map((at) => values[at]), box.bottom, box.top);
  const line = (points, style) => add(svg, "polyline", { points: points.map(([a, b]) => `${x(a)},${y(b)}`).join(" "), fill: "none", ...style });
  for (const tick of y.ticks) {
    add(svg, "text", { x: box.left - 5, y: y(tick) + 4, "text-anchor": "end" }, number(tick));
  }
  for (const [at, text] of groups.length ? groups.entries() : x.ticks.map((tick) => [tick, number(tick)])) {
    const transform = `translate(${x(at)} ${box.bottom + 14})` + (tilted ? " rotate(-40)" : "");
    add(svg, "text", { transform, "text-anchor": tilted ? "end" : "middle", class: "group" }, text);
  }
  for (const owner of new Set(layout.owners ?? [])) {
    const own = seen.filter((at) => layout.owners[at] === owner).sort((a, b) => layout.x[a] - layout.x[b]);
    if (own.length > 1) line(own.map((at) => [layout.x[at], values[at]]), { stroke: GREY, class: "subject" });
  }
  for (const at of seen) {
    const dot = add(svg, "circle", { cx: x(layout.x[at]), cy: y(values[at]), r: 3.5, fill: colour(layout.curve[at]), stroke: "white" });
    add(dot, "title", {}, `${layout.samples[at]}: ${Number(values[at].toPrecision(6))}`);
  }
  const means = layout.means.flatMap(([curve, at, members]) => {
    const own = members.map((each) => values[each]).filter((value) => !isNaN(value));
    return own.length ? [[at, own.reduce((a, b) => a + b) / own.length, curve]] : [];
  });
  for (const [at, mean] of curves.length ? [] : means) line([[at - 0.3, mean], [at + 0.3, mean]], { stroke: ORANGE, "stroke-width": 2 });
  curves.forEach((text, curve) => {
    line(means.filter((mean) => mean[2] === curve), { stroke: colour(curve), "stroke-width": 2, class: "curve" });
    const place = { x: 58 + 100 * (curve % 3), y: 32 + 14 * Math.floor(curve / 3) };
    if (curves.length > 1) add(svg, "text", { ...place, fill: colour(curve), "font-size": 11 }, `● ${text}`);
  });
  return svg;
}

// The colour and shape of each value of a column, and the entries of its legend.
function styles(values, levels, colours) {
  const numbers = values.filter((value) => typeof value === "number");
  if (numbers.length) {
    const low = Math.min(...numbers), high = Math.max(...numbers);
    const style = (value) => ({
      d: SHAPES[0],
      fill: value === null ? GREY : `hsl(215 70% ${82 - (64 * (value - low)) / (high - low || 1)}%)`,
    });
    return [style, [low, (low + high) / 2, high].map((value) => [value, Number(value.toPrecision(3))])];
  }
  const style = (value) => {
    const at = levels.findIndex(([level]) => level === value);
    return at < 0 ? { d: SHAPES[0], fill: GREY } : { d: SHAPES[at % SHAPES.length], fill: colours[at % colours.length] };
  };
  return [style, levels];
}

// The samples on two principal components, with the `chosen` one named in full.
function drawMap(data, version, [column, values, levels], chosen, colours) {
  const [style, legend] = styles(values, levels, colours);
  const box = { left: 24, right: 400, top: 28, bottom: 372 };
  const [across, up] = version.shares.map((share, at) => `Component ${at + 1} (${Math.round(100 * share)}% of the variance)`);
  const svg = frame(530, 400, box, `Map of the samples${column && ", by "}${column}`, across, up);
  const x = scale(version.places.map((place) => place[0]), box.left, box.right);
  const y = scale(version.places.map((place) => place[1]), box.bottom, box.top);
  const names = add(null, "g", { stroke: "white", "stroke-width": 3, "paint-order": "stroke" });
  version.places.forEach(([first, second], at) => {
    const transform = `translate(${x(first)} ${y(second)})`, left = x(first) > 300;
    const point = add(svg, "path", { ...style(values[at]), transform, stroke: "white", class: "sample" });
    add(point, "title", {}, `${data.names[at]}: ${values[at] ?? "no value"}`);
    const beside = { transform, x: left ? -10 : 10, y: 3, "text-anchor": left ? "end" : "start" };
    if (at === chosen) {
      add(names, "circle", { transform, r: 8, fill: "none", stroke: INK, "stroke-width": 1.5 });
      add(names, "text", { ...beside, "font-weight": "bold", class: "chosen" }, data.names[at]);
    } else if (data.names.length <= MOST_NAMED) {
      add(names, "text", { ...beside, "font-size": 10 }, data.short[at]);
    }
  });
  svg.append(names);
  for (const [at, [value, text]] of (legend.length <= MOST_IN_LEGEND ? legend : []).entries()) {
    add(svg, "path", { ...style(value), transform: `translate(414 ${36 + 14 * at})` });
    add(svg, "text", { x: 424, y: 40 + 14 * at, "font-size": 11, class: "level" }, text);
  }
  return svg;
}
