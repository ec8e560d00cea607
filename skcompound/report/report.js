const PAGE = 100, MOST_PRINTED = 500, NEAR = 15;
const find = (selector, within = document) => within.querySelector(selector);
const count = (value) => value.toLocaleString("en");
const fold = (text) => text.normalize("NFKC").trim().toLowerCase();
const brief = (value) => (value === null || isNaN(value) ? "" : value && Math.abs(value) < 0.001 ? value.toExponential(1) : number(Number(value.toPrecision(3))));

function make(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}
const line = (...cells) => make("tr", {}, ...cells.map((cell) => make("td", {}, cell)));

// The page's data, with each compressed part as an array again.
async function unpacked(value) {
  if (value?.packed !== undefined) {
    const text = atob(value.packed), bytes = new Uint8Array(text.length);
    for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
    const content = new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate")));
    return value.as ? new window[`${value.as}Array`](await content.arrayBuffer()) : content.json();
  }
  const keys = Object.keys(typeof value === "object" ? value ?? {} : {}).filter((key) => typeof value[key] === "object");
  await Promise.all(keys.map(async (key) => { value[key] = await unpacked(value[key]); }));
  return value;
}

// Two names may differ only in signs that a file's name cannot hold, so those get a number.
const fileNames = new Map();
function fileName(name, ending) {
  const plain = name.replace(/[^\p{L}\p{N}]+/gu, "_").replace(/^_|_$/g, "").slice(0, 150);
  const alike = fileNames.get(plain.toLowerCase()) ?? [];
  fileNames.set(plain.toLowerCase(), alike.includes(name) ? alike : [...alike, name]);
  const place = fileNames.get(plain.toLowerCase()).indexOf(name);
  return `${plain}${place ? `_${place + 1}` : ""}.${ending}`;
}

const offer = (figure, href, name) => Object.assign(find(".save", figure), { href, download: fileName(name, "svg"), hidden: false });

function show(figure, svg, name) {
  find(".drawing", figure).replaceChildren(svg);
  offer(figure, "data:image/svg+xml;charset=utf-8," + encodeURIComponent(new XMLSerializer().serializeToString(svg)), name);
}

// A table that sorts by any column, and lists a page at a time. A column has a `title`, each item's
// `value`, and perhaps another way to `show` it.
class Listing {
  items = [];
  sorting = null;

  constructor(root, columns, choose) {
    Object.assign(this, { root, columns, choose, body: find("tbody", root), size: PAGE });
    this.titles = columns.map((column) => make("th", { className: column.isText ? "text" : "" }, make("button", { type: "button", onclick: () => this.sortBy(column) }, column.title)));
    find("thead", root).append(make("tr", {}, ...this.titles));
    find(".more", root).onclick = () => this.draw(this.size + 5 * PAGE);
    addEventListener("beforeprint", () => this.draw(this.items.length <= MOST_PRINTED ? Math.max(this.size, MOST_PRINTED) : this.size));
    if (!choose) return;
    this.body.addEventListener("focusin", (event) => this.mark(this.items[event.target.closest("tr").sectionRowIndex]));
    this.body.onkeydown = (event) => {
      const at = event.target.sectionRowIndex;
      const next = { ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: this.body.rows.length - 1 }[event.key];
      if (next === undefined) return;
      event.preventDefault();
      if (next === this.size) this.draw(this.size + PAGE);
      this.body.rows[next]?.focus();
    };
  }

  sortBy(column) {
    this.sorting = { column, sign: this.sorting?.column === column ? -this.sorting.sign : 1 };
    this.titles.forEach((title, at) => {
      title.ariaSort = this.columns[at] !== column ? null : this.sorting.sign > 0 ? "ascending" : "descending";
    });
    this.list(this.items);
  }

  list(items) {
    if (this.sorting) {
      const { column, sign } = this.sorting, compare = new Intl.Collator("en", { numeric: true }).compare;
      const keyed = items.map((item) => [column.value(item) ?? NaN, item]), isEmpty = ([key]) => Number.isNaN(key) || key === "";
      const filled = keyed.filter((each) => !isEmpty(each)).sort(([a], [b]) => sign * (typeof a === "string" ? compare(a, b) : a - b));
      items = [...filled, ...keyed.filter(isEmpty)].map(([, item]) => item);
    }
    [this.items, this.chosen] = [items, items[0]];
    find(".scroll", this.root).scrollTop = 0;
    this.draw(PAGE);
  }

  draw(size) {
    this.size = size;
    this.body.replaceChildren(...this.items.slice(0, size).map((item) => make("tr", {}, ...this.columns.map((column) => {
      const value = column.value(item), shown = column.show?.(item) ?? [typeof value === "string" ? value : brief(value)];
      const cell = make("td", { className: column.isText ? "text" : "" }, make("span", {}, ...shown));
      cell.dataset.title = column.title;
      return cell;
    }))));
    const isCut = size < this.items.length;
    find(".listed", this.root).textContent = isCut ? `The first ${count(size)} of ${count(this.items.length)} are listed.` : this.items.length ? "" : "None.";
    find(".more", this.root).hidden = !isCut;
    if (this.choose) this.mark(this.chosen);
  }

  // Only the chosen line is a stop for the tab key. The arrow keys move between lines.
  mark(item) {
    this.chosen = item;
    [...this.body.rows].forEach((row, at) => {
      row.tabIndex = this.items[at] === item ? 0 : -1;
      row.ariaCurrent = this.items[at] === item ? "true" : null;
    });
    this.choose(item);
  }

  searching(items, textOf) {
    const input = find("input", this.root);
    input.oninput = () => this.list(items.filter((item) => fold(textOf(item)).includes(fold(input.value))));
    this.list(items);
  }
}

const data = await unpacked(JSON.parse(find("#data").textContent));
const form = find("#filters"), fields = form.elements, everyRow = [...data.ids.keys()];
const labels = data.labels ?? data.ids, current = () => data.comparisons[fields.comparison.value];
const alpha = () => (isNaN(fields.alpha.valueAsNumber) ? current().alpha : fields.alpha.valueAsNumber);

// The rows that go by each name, and all that a search looks through. Both are made on first use.
let byName, texts;
function rowsNamed(name) {
  if (!byName) {
    byName = new Map();
    for (const row of everyRow) {
      const whole = [data.ids[row], labels[row], data.names?.[row] ?? ""];
      for (const key of new Set([...whole, ...whole.join(";").split(/\/\/\/|[;,|]/)].map(fold))) byName.get(key)?.push(row) ?? byName.set(key, [row]);
    }
    byName.delete("");
  }
  return byName.get(fold(name)) ?? [];
}

function is(way, row, comparison) {
  const found = comparison.q[row] <= alpha(), sign = comparison.signed * Math.sign(comparison.effect[row]);
  const tested = !isNaN(comparison.q[row]);
  return way === "found" ? found : way === "up" ? found && sign > 0 : way === "down" ? found && sign < 0 : way === "not" ? tested && !found : !tested;
}

function valuesOf(row, { layout }) {
  return layout && data.matrices[layout.matrix].subarray(row * layout.samples.length, (row + 1) * layout.samples.length);
}

function verdict(row, comparison = current()) {
  const note = comparison.notes[comparison.note[row]];
  if (!note) return ["up", "down", "found"].find((way) => is(way, row, comparison)) ?? "not found";
  return note === "too few values" && valuesOf(row, comparison)?.every(isNaN) ? "not measured" : `not tested: ${note}`;
}

function describe(row) {
  const panel = find("#chosen"), comparison = current(), figure = find("figure", panel);
  panel.hidden = row === undefined;
  if (panel.hidden) return;
  const name = labels[row] === data.ids[row] ? labels[row] : `${labels[row]} (${data.ids[row]})`;
  const values = valuesOf(row, comparison) ?? [];
  find("h3", panel).textContent = name;
  figure.hidden = values.every(isNaN);
  if (!figure.hidden) show(figure, drawRow(values, labels[row], comparison.layout, data.colours), `${name} ${comparison.name}`);
  find(".results tbody", panel).replaceChildren(...data.comparisons.map((each) => line(each.name, brief(each.effect[row]), brief(each.q[row]), verdict(row, each))));
  find(".facts tbody", panel).replaceChildren(
    ...Array.from(figure.hidden ? [] : values, (value, at) => line(comparison.layout.samples[at], isNaN(value) ? "missing" : String(Number(value.toPrecision(6))))),
    ...data.annotation.map(([title, cells]) => line(title, cells[row])),
  );
}

const end = (row, sign) => current().effect[row] + sign * current().reach[row];
const rows = new Listing(find(".listing.rows"), [
  { title: data.labels ? "Name" : "Id", value: (row) => labels[row], isText: true },
  { title: "Estimate", value: (row) => current().effect[row] },
  { title: "q-value", value: (row) => current().q[row] },
  { title: "Result", value: verdict, isText: true },
  ...(data.labels ? [{ title: "Id", value: (row) => data.ids[row], isText: true }] : []),
  { title: "p-value", value: (row) => current().p[row] },
  { title: "Shrunken estimate", value: (row) => current().shrunken[row] },
  { title: "95% interval", value: (row) => end(row, -1), show: (row) => [isNaN(end(row, 1)) ? "" : `${brief(end(row, -1))} to ${brief(end(row, 1))}`] },
], describe);

// The same sum as Result.at_least.
function realAtLeast(shown, ranks) {
  const sorted = Int32Array.from(shown, (row) => ranks[row]).filter(Boolean).sort();
  return sorted.reduce((best, rank, at) => Math.max(best, at + 2 - rank), 0);
}

// The rows of a pasted list, and its names that no row has. A name may hold spaces or commas.
function pasted(text) {
  const lines = text.split(/[\n\t]/).map((each) => each.trim().replace(/^"(.*)"$/, "$1"));
  const names = [...new Set(lines.flatMap((each) => (rowsNamed(each).length ? [each] : each.split(/[\s,;]+/))))].filter(Boolean);
  return [new Set(names.flatMap(rowsNamed)), names.filter((name) => !rowsNamed(name).length)];
}

function filter() {
  const comparison = current(), other = data.comparisons[fields.other.value], size = fields.size.valueAsNumber;
  const wanted = fold(fields.search.value), tests = [], told = [];
  const absent = data.whole ? "Not measured" : "Not measured, or left out of this page";
  let matching = (comparison.strongest ??= everyRow.toSorted((a, b) => comparison.order[a] - comparison.order[b]));
  if (wanted) {
    texts ??= everyRow.map((row) => fold([data.ids[row], data.names?.[row], ...data.annotation.map(([, cells]) => cells[row])].join("\n")));
    const exact = new Set(rowsNamed(wanted));
    matching = [...matching.filter((row) => exact.has(row)), ...matching.filter((row) => !exact.has(row) && texts[row].includes(wanted))];
    if (!matching.length) told.push(`${absent}: no row is called "${fields.search.value.trim()}".`);
    else if (!exact.size) told.push("No row has just that name; these have it in their name or annotation.");
  }
  if (fields.way.value) tests.push((row) => is(fields.way.value, row, comparison));
  if (other) tests.push((row) => is(fields.otherWay.value, row, other));
  if (size > 0) tests.push((row) => Math.abs(comparison.effect[row]) >= size);
  if (fields.set.value) {
    const at = data.sets.names.indexOf(fields.set.value);
    const members = new Set(at < 0 ? [] : data.sets.members.subarray(data.sets.starts[at], data.sets.starts[at + 1]));
    tests.push((row) => members.has(row));
    if (at < 0) told.push("No tested set has that name.");
  }
  if (fields.list.value.trim()) {
    const [listed, unknown] = pasted(fields.list.value);
    tests.push((row) => listed.has(row));
    if (unknown.length) told.push(`${absent} (${count(unknown.length)}): ${unknown.slice(0, 30).join(", ")}${unknown.length > 30 ? " and more" : ""}.`);
  }
  const shown = tests.reduce((left, test) => left.filter(test), matching);
  if (wanted && shown.length < matching.length) told.push(`The filters hide ${count(matching.length - shown.length)} that match the search.`);
  const words = (name) => (fields[name].selectedOptions?.[0].text ?? fields[name].value);
  const terms = [
    fields.way.value && `${words("way")} at alpha ${alpha()}`, other && `${words("otherWay")} in ${other.name}`, size > 0 && `with an effect of at least ${size}`,
    fields.set.value && `in ${fields.set.value}`, fields.list.value.trim() && "in the list", wanted && shown.length && `matching "${fields.search.value.trim()}"`,
  ].filter(Boolean);
  const subject = `${count(shown.length)} ${shown.length === 1 ? "row" : "rows"}${data.comparisons[1] ? ` of ${comparison.name}` : ""}`;
  find("#shown").textContent = [`${subject}${terms.length ? ": " : ""}${terms.join("; ")}.`, ...told].join(" ");
  find("#bound").textContent = !shown.length ? "" : comparison.noBound || `With 90% confidence, at least ${count(realAtLeast(shown, comparison.ranks))} of them are real.`;
  const isLog2 = comparison.effectName.endsWith("log2 fold change");
  find("#size-name").textContent = `${comparison.effectName} of at least (${isLog2 ? "" : "for log2 values, "}1 is two-fold)`;
  find("button", rows.titles[1]).textContent = comparison.effectName;
  rows.list(shown);
}

// Set some filters, clear the others, and go to the rows.
function goTo(settings) {
  form.reset();
  for (const [name, value] of Object.entries(settings)) fields[name].value = value;
  filter();
  find("#rows").scrollIntoView();
  rows.body.rows[0]?.focus({ preventScroll: true });
}
const link = (text, settings) => make("button", { type: "button", onclick: () => goTo(settings) }, text);

function saveRows() {
  const comparison = current(), [risky, harmless] = [new RegExp(`^(${data.formulas[0]})`), new RegExp(`^(${data.formulas[1]})$`)];
  const columns = [
    ["id", (row) => data.ids[row]], ...(data.labels ? [["label", (row) => labels[row]]] : []), ["comparison", () => comparison.name],
    [comparison.signed ? "estimate" : "largest_estimate", (row) => comparison.effect[row]],
    ...[["ci_low", (row) => end(row, -1)], ["ci_high", (row) => end(row, 1)], ["shrunken_estimate", (row) => comparison.shrunken[row]]]
      .map(([title, value]) => [title, (row) => Number(value(row).toPrecision(6))]),
    ["p_value", (row) => comparison.p[row]], ["q_value", (row) => comparison.q[row]], ["result", verdict], ["alpha", alpha],
    ...data.annotation.map(([title, cells]) => [title, (row) => cells[row]]),
  ];
  // An apostrophe keeps a spreadsheet from running text that begins like a formula.
  const cell = (value) => (typeof value === "string" ? `"${risky.test(value) && !harmless.test(value) ? "'" : ""}${value.replaceAll('"', '""')}"` : isNaN(value) ? "" : value);
  const lines = [columns.map(([title]) => title), ...rows.items.map((row) => columns.map(([, value]) => value(row)))];
  const file = new Blob(["\ufeff", lines.map((each) => each.map(cell).join(",") + "\n").join("")], { type: "text/csv" });
  make("a", { href: URL.createObjectURL(file), download: fileName(`rows ${comparison.name}`, "csv") }).click();
}

form.oninput = (event) => {
  if (event.target === fields.alpha && !fields.way.value) fields.way.value = "found";
  filter();
};
form.onsubmit = (event) => event.preventDefault();
find("[type=reset]", form).onclick = () => setTimeout(filter);
find("#csv").onclick = saveRows;
find("#set-names").append(...(data.sets?.names ?? []).map((name) => new Option(name)));
for (const button of document.querySelectorAll("button[data-way]")) button.onclick = () => goTo(button.dataset);
for (const image of document.querySelectorAll("figure img")) offer(image.parentNode, image.src, image.dataset.name);

// Which of some points is nearest to the pointer, if any is near.
function nearest(event, size, placeOf) {
  let [best, least] = [undefined, NEAR];
  for (let at = 0; at < size; at++) {
    const [x, y] = placeOf(at), distance = Math.hypot(x - event.clientX, y - event.clientY);
    if (distance < least) [best, least] = [at, distance];
  }
  return best;
}

document.querySelectorAll("section").forEach((section, at) => {
  const { places, sets, absent } = data.comparisons[at], image = find(".volcano img", section);
  const pointed = (event, box = image.getBoundingClientRect()) =>
    nearest(event, everyRow.length, (row) => (places[2 * row] ? [box.left + (box.width * places[2 * row]) / 1000, box.bottom - (box.height * places[2 * row + 1]) / 1000] : []));
  image.onpointermove = (event) => { image.title = labels[pointed(event)] ?? ""; };
  image.onclick = (event) => {
    const row = pointed(event);
    if (row === undefined) return;
    goTo({ comparison: at, list: data.ids[row] });
    rows.mark(rows.items.includes(row) ? row : rows.chosen);
  };
  if (sets) {
    new Listing(find(".sets", section), [
      { title: "Set", value: (set) => set.set, show: (set) => [link(set.set, { comparison: at, set: set.set }), ` ${set.description}`], isText: true },
      { title: "Result", value: (set) => (set.discovery ? set.direction || "found" : "not found") },
      { title: "q-value", value: (set) => set.q_value },
      { title: "Standing", value: (set) => set.standing },
      { title: "Rows", value: (set) => set.size },
      { title: "Strongest rows", value: (set) => set.leading, show: (set) => set.leading.split("; ").flatMap((name) => [link(name, { comparison: at, list: name }), " "]), isText: true },
    ]).searching(sets, (set) => [set.set, set.description, set.leading].join("\n"));
  }
  if (absent.length) {
    new Listing(find(".absent", section), [
      { title: "Row", value: ([row]) => labels[row], show: ([row]) => [link(labels[row], { comparison: at, list: data.ids[row] })], isText: true },
      { title: "Seen only in", value: ([, groups]) => groups, isText: true },
      { title: "Values", value: ([, , values]) => values },
    ]).searching(absent, ([row, groups]) => [data.ids[row], data.names?.[row], groups].join("\n"));
  }
});

for (const figure of document.querySelectorAll("figure.map")) {
  const map = JSON.parse(find("script", figure).textContent), [colour, sample] = figure.querySelectorAll("select");
  colour.append(...map.columns.map(([name]) => new Option(name)));
  sample.append(...map.names.map((name) => new Option(name)));
  figure.onchange = () => {
    const isCorrected = find("input", figure)?.checked ?? false, version = map.versions[Number(isCorrected)];
    const column = map.columns[colour.selectedIndex] ?? ["", [], []], part = find("h2", figure.closest("section.comparison") ?? figure);
    find("figcaption span", figure).textContent = version.rows;
    const name = `Samples by ${column[0]} ${isCorrected ? "corrected" : ""} ${part?.textContent ?? ""}`;
    show(figure, drawMap(map, version, column, sample.selectedIndex - 1, data.colours), name);
  };
  find(".drawing", figure).onclick = (event) => {
    const boxes = [...figure.querySelectorAll(".sample")].map((point) => point.getBoundingClientRect());
    sample.selectedIndex = 1 + (nearest(event, boxes.length, (at) => [boxes[at].x + boxes[at].width / 2, boxes[at].y + boxes[at].height / 2]) ?? -1);
    figure.onchange();
  };
  figure.onchange();
}

addEventListener("beforeprint", () => {
  for (const details of document.querySelectorAll(".guarantee, .diagnostics")) details.open = true;
  for (const image of document.images) image.loading = "eager";
});
filter();
document.body.classList.add("ready");
