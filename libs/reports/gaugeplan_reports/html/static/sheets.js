// The crew's pages: their small maps, and the field sheet as a file.

const LOCATOR = { width: 340, height: 208, margin: 18, junctions: 14 };

/** Return a frame that holds this box of the network, and how a point gets into it. */
function framed([y, x], [height, width], label) {
  const { margin } = LOCATOR;
  const scale = Math.min(
    (LOCATOR.width - 2 * margin) / (width || 1),
    (LOCATOR.height - 2 * margin) / (height || 1),
  );
  const at = (point) => [
    Math.round(10 * (LOCATOR.width / 2 + (point[1] - x) * scale)) / 10,
    Math.round(10 * (LOCATOR.height / 2 - (point[0] - y) * scale)) / 10,
  ];
  const viewBox = `0 0 ${LOCATOR.width} ${LOCATOR.height}`;
  return [svg("svg", { viewBox, role: "img", "aria-label": label }), at];
}

const traced = (paths, at) => paths.map((path) => `M${path.map(at).join(" ")}`).join("");
const dot = ([cx, cy], r, fill) => svg("circle", { cx, cy, r, fill, stroke: "#fff" });
const ring = ([cx, cy]) =>
  svg("circle", { cx, cy, r: 7, fill: "none", stroke: "#b8430a", "stroke-width": 3 });

function wholeNetwork(network, hydrants, instruments) {
  const [width, height] = network.size;
  const [frame, at] = framed([height / 2, width / 2], [height, width], "The whole network");
  if (!byId("all-pipes")) {
    const d = traced(network.paths, at);
    const path = svg("path", { id: "all-pipes", d, fill: "none", "stroke-width": 0.6 });
    document.body.append(
      svg("svg", { style: "position: absolute; height: 0" }, svg("defs", {}, path)),
    );
  }
  frame.append(svg("use", { href: "#all-pipes", stroke: "#8a95a1" }));
  frame.append(...instruments.map((point) => dot(at(point), 3.2, "#000")), ...hydrants.map(at).map(ring));
  return frame;
}

function closeUp(network, site, instruments) {
  const centre = network.pointOf(site);
  const reaches = network.points.map((point) => apart(point, centre));
  const sorted = Float64Array.from(reaches).sort();
  const reach = sorted[Math.min(LOCATOR.junctions, Math.ceil(sorted.length / 4))] || 1000;
  const [frame, at] = framed(centre, [2 * reach, 2 * reach], `Around ${site}`);
  const near = network.paths.filter((_, link) =>
    [0, 1].some((end) => reaches[network.ends[2 * link + end]] < 8 * reach),
  );
  frame.append(svg("path", { d: traced(near, at), fill: "none", stroke: "#6b7682" }));
  const crowd = new Crowd();
  const nodes = [...reaches.keys()].filter((node) => reaches[node] <= 1.5 * reach);
  const own = network.nodeIndex.get(site);
  nodes.sort((a, b) => (b === own) - (a === own) || reaches[a] - reaches[b]);
  frame.append(...nodes.map((node) => dot(at(network.points[node]), 2.2, "#6b7682")));
  frame.append(...instruments.map((point) => dot(at(point), 4, "#000")), ring(at(centre)));
  crowd.boxes.push([LOCATOR.width / 2 - 9, LOCATOR.height / 2 - 9, 18, 18]);
  for (const node of nodes.slice(0, 2 * LOCATOR.junctions)) {
    const [[x, y], id] = [at(network.points[node]), network.nodes[node]];
    const gap = node === own ? 10 : 4;
    const offset = crowd.place(x, y, 6.4 * id.length, 11, gap, [LOCATOR.width, LOCATOR.height]);
    const style = node === own ? { "font-weight": 700, fill: "#a63c06" } : { fill: "#39434f" };
    if (offset) frame.append(svg("text", { x: x + offset[0], y: y + offset[1] + 9, ...style }, id));
  }
  return frame;
}

/** Draws a page's maps only once it is seen or printed: on a large network they are slow. */
class Locators {
  stale = new Set();

  constructor(network) {
    this.network = network;
    this.watcher = new IntersectionObserver(
      (entries) => entries.forEach((entry) => entry.isIntersecting && this.draw(entry.target)),
      { rootMargin: "600px" },
    );
    window.addEventListener("beforeprint", () => this.stale.forEach((sheet) => this.draw(sheet)));
  }

  show(instruments) {
    this.points = instruments.map((instrument) => this.network.pointOf(instrument.site, instrument.kind));
    this.stale = new Set(all(".sheet"));
    this.watcher.disconnect();
    for (const sheet of this.stale) this.watcher.observe(sheet);
  }

  draw(sheet) {
    if (!this.stale.delete(sheet)) return;
    const { network, points } = this;
    const sites = data.loads[sheet.dataset.load].hydrants.map((hydrant) => hydrant.site);
    const hydrants = sites.map((site) => network.pointOf(site));
    const closeUps = sites.slice(0, 3).map((site) => closeUp(network, site, points));
    sheet
      .querySelector(".locators")
      .replaceChildren(wholeNetwork(network, hydrants, points), ...closeUps);
  }
}

function saveFieldSheet(instruments) {
  const rows = [data.columns];
  data.loads.forEach((load, column) => {
    const add = (site, quantity, kind, value) => {
      const { name: unit, size, digits } = units[kind];
      const predicted = Number((value / size).toFixed(digits + 2));
      const row = { load: load.cell, site: site.cell, quantity, unit, predicted };
      rows.push(data.columns.map((name) => row[name] ?? ""));
    };
    for (const hydrant of load.hydrants) add(hydrant, "hydrant flow", "flow", hydrant.flow);
    for (const instrument of instruments) {
      if (instrument.during[column] !== null) add(instrument, instrument.kind, instrument.kind, instrument.during[column]);
    }
  });
  // Excel reads UTF-8 only after a byte-order mark.
  const text = `\ufeff${rows.map((row) => `${row.join(",")}\r\n`).join("")}`;
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  html("a", { href, download: "field-sheet.csv" }).click();
}
