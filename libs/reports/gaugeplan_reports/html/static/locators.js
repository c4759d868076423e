// Where the crew goes: the pins of the large map, and the small maps of the crew's pages.

const LOCATOR = { width: 340, height: 208, margin: 22, junctions: 14 };
const INSTALLATION = { width: 560, height: 270, margin: 22 };
const [FLOWING, WATCHED, PLAIN] = ["#b8430a", "#0b62a4", "#39434f"];

/** Return the large map's pins: the tests, these loggers and meters, and the carried gauges. */
function fieldPins(network, instruments) {
  const testsAt = new Map();
  data.visits
    .filter((visit) => visit.hydrants.length)
    .forEach((visit, index) => {
      for (const site of visit.hydrants)
        testsAt.set(site, [...(testsAt.get(site) ?? []), index + 1]);
    });
  const logged = instruments.filter(({ kind }) => kind === "pressure");
  const gauges = new Set(data.visits.flatMap((visit) => visit.gauges));
  for (const { site } of logged) gauges.delete(site);
  return [
    ...[...testsAt].map(([site, numbers]) => ({
      point: network.pointOf(site),
      mark: html("i", { class: "mark test" }, numbers.join(", ")),
    })),
    ...instruments.map(({ site, kind, existing }) => ({
      point: network.pointOf(site, kind),
      mark: html("i", { class: `mark ${kind}${existing ? " existing" : ""}` }),
      label: site,
    })),
    ...[...gauges].map((site) => ({
      point: network.pointOf(site),
      mark: html("i", { class: "mark carried" }),
    })),
  ];
}

/** A drawing that holds a box of the network. No label in it covers a mark or another label. */
class Sketch {
  crowd = new Crowd();
  labels = new Map();

  constructor(network, [y, x], [height, width], label, size = LOCATOR) {
    this.size = size;
    this.network = network;
    this.scale = Math.min(
      (size.width - 2 * size.margin) / (width || 1),
      (size.height - 2 * size.margin) / (height || 1),
    );
    this.at = (point) => [
      Math.round(10 * (size.width / 2 + (point[1] - x) * this.scale)) / 10,
      Math.round(10 * (size.height / 2 - (point[0] - y) * this.scale)) / 10,
    ];
    const viewBox = `0 0 ${size.width} ${size.height}`;
    this.frame = svg("svg", { viewBox, role: "img", "aria-label": label });
  }

  /** Draw the shape that `shapeAt` gives. The first mark at a site decides its label's style. */
  mark({ site, kind }, radius, shapeAt, style) {
    const [x, y] = this.at(this.network.pointOf(site, kind));
    if (x < 0 || y < 0 || x > this.size.width || y > this.size.height) return;
    this.frame.append(shapeAt(x, y));
    this.crowd.boxes.push([x - radius, y - radius, 2 * radius, 2 * radius]);
    const key = JSON.stringify([site, kind === "flow"]);
    if (!this.labels.has(key)) this.labels.set(key, { site, x, y, radius, style });
  }

  markVisit({ hydrants, watched, gauges }, instruments) {
    const outline = (stroke) => ({ fill: "none", stroke, "stroke-width": 2.5 });
    const bold = (fill) => ({ fill, "font-weight": 700 });
    const square = (half, style) => (x, y) =>
      svg("rect", { x: x - half, y: y - half, width: 2 * half, height: 2 * half, ...style });
    for (const site of hydrants) {
      const ring = (cx, cy) => svg("circle", { cx, cy, r: 7, class: "flowing", ...outline(FLOWING) });
      this.mark({ site }, 8.5, ring, bold(FLOWING));
    }
    if (watched) {
      const box = square(5.5, { class: "watched", ...outline(WATCHED) });
      this.mark({ site: watched }, 7, box, bold(WATCHED));
    }
    for (const site of gauges) this.mark({ site }, 3, square(3, { fill: WATCHED }), bold(WATCHED));
    for (const instrument of instruments) this.mark(instrument, 3.5, dot(3.5, "#000"), bold("#000"));
  }

  finish() {
    const { width, height } = this.size;
    const [drawing, reach] = bearings(this.network.ground, this.scale);
    drawing.setAttribute("transform", `translate(0 ${height - BEARINGS_HEIGHT})`);
    this.crowd.boxes.push([0, height - BEARINGS_HEIGHT, reach, BEARINGS_HEIGHT]);
    for (const { site, x, y, radius, style } of this.labels.values()) {
      const wide = (style["font-weight"] ? 7 : 6.4) * site.length;
      const at = (gap) => this.crowd.place(x, y, wide, 11, radius + gap, [width, height]);
      const offset = at(1) ?? (style["font-weight"] && (at(6) ?? at(12)));
      if (offset) {
        const corner = { x: x + offset[0], y: y + offset[1] + 9 };
        this.frame.append(svg("text", { class: "site", ...corner, ...style }, site));
      }
    }
    this.frame.append(drawing);
    return this.frame;
  }
}

const dot = (r, fill) => (cx, cy) => svg("circle", { cx, cy, r, fill, stroke: "#fff" });
const traced = (paths, at) => paths.map((path) => `M${path.map(at).join(" ")}`).join("");

function wholeNetwork(network, visit, instruments, size = LOCATOR) {
  const [width, height] = network.size;
  const middle = [height / 2, width / 2];
  const sketch = new Sketch(network, middle, [height, width], "The whole network", size);
  const id = `all-pipes-${size.width}`;
  if (!byId(id)) {
    const d = traced(network.paths, sketch.at);
    const path = svg("path", { id, d, fill: "none", "stroke-width": 0.6 });
    document.body.append(
      svg("svg", { style: "position: absolute; top: 0; height: 0" }, svg("defs", {}, path)),
    );
  }
  sketch.frame.append(svg("use", { href: `#${id}`, stroke: "#8a95a1" }));
  sketch.markVisit(visit, instruments);
  return sketch.finish();
}

/** The streets around a hydrant, and as far as its gauges unless they are across the town. */
function closeUp(network, site, visit, instruments) {
  const centre = network.pointOf(site);
  const reaches = network.points.map((point) => apart(point, centre));
  const sorted = Float64Array.from(reaches).sort();
  const around = sorted[Math.min(LOCATOR.junctions, Math.ceil(sorted.length / 4))] || 1000;
  const toGauges = [visit.watched, ...visit.gauges].map((id) => reaches[network.nodeIndex.get(id)]);
  const reach = Math.max(around, ...toGauges.filter((distance) => distance < 3 * around));
  const sketch = new Sketch(network, centre, [2 * reach, 2 * reach], `Around ${site}`);
  const near = network.paths.filter((_, link) =>
    [0, 1].some((end) => reaches[network.ends[2 * link + end]] < 8 * reach),
  );
  sketch.frame.append(svg("path", { d: traced(near, sketch.at), fill: "none", stroke: "#6b7682" }));
  sketch.markVisit(visit, instruments);
  const nodes = [...reaches.keys()].filter((node) => reaches[node] <= 1.5 * reach);
  nodes.sort((a, b) => reaches[a] - reaches[b]);
  const marked = new Set([...sketch.labels.values()].map((label) => label.site));
  for (const id of nodes.slice(0, 2 * LOCATOR.junctions).map((node) => network.nodes[node])) {
    if (!marked.has(id)) sketch.mark({ site: id }, 2, dot(2.2, "#6b7682"), { fill: PLAIN });
  }
  return sketch.finish();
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
    onChoice("units", () => this.show(this.instruments));
  }

  show(instruments = []) {
    this.instruments = instruments;
    this.stale = new Set(all(".sheet"));
    this.watcher.disconnect();
    for (const sheet of this.stale) this.watcher.observe(sheet);
  }

  draw(sheet) {
    if (!this.stale.delete(sheet)) return;
    const { network, instruments } = this;
    const visit = data.visits[sheet.dataset.load];
    const maps = visit
      ? [
          wholeNetwork(network, visit, instruments),
          ...visit.hydrants.slice(0, 3).map((site) => closeUp(network, site, visit, instruments)),
        ]
      : [wholeNetwork(network, { hydrants: [], gauges: [] }, instruments, INSTALLATION)];
    sheet.querySelector(".locators").replaceChildren(...maps);
  }
}
