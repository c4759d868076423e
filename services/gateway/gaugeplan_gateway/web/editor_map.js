// The editor's map: junctions and pipes are picked by a click, a lasso, the keyboard or their id.

const MARK_DOTS = {
  exclude: { color: "#c4161c", weight: 9 },
  pinned: { color: "#0b62a4", weight: 11 },
  existing: { color: "#117733", weight: 11 },
};
const PICKED = { color: "#f2a900", opacity: 0.8 };
const MOST_JUNCTION_DOTS = 3000; // in view: any more would hide the pipes
const MOST_LABELS = 60;

function isInside([y, x], ring) {
  let inside = false;
  ring.forEach(([v, u], index) => {
    const [lastV, lastU] = ring.at(index - 1);
    if (v > y !== lastV > y && x < u + ((y - v) * (lastU - u)) / (lastV - v)) inside = !inside;
  });
  return inside;
}

class EditorMap extends NetworkMap {
  /** `onPick` is given "junctions" or "pipes", their ids, and whether to add to those picked. */
  constructor(preview, onPick) {
    // Without the animation of a zoom, the street tiles and the pipes always move together.
    super(new Network(preview.network), {}, "editor-", { zoomAnimation: false, boxZoom: false });
    Object.assign(this, { onPick, pipeCount: preview.pipes });
    const { nodes, sources } = this.network;
    this.junctions = [...nodes.keys()].slice(0, nodes.length - sources.length);
    const dots = (style, zIndex) => {
      const pane = `layer-${zIndex}`;
      this.map.createPane(pane).style.zIndex = zIndex;
      const renderer = L.svg({ pane, padding: 0.2 });
      return L.polyline([], { interactive: false, renderer, ...style }).addTo(this.map);
    };
    this.pickedPipes = dots({ ...PICKED, weight: 9 }, 390);
    this.plainDots = dots({ color: "#55606c", weight: 4, smoothFactor: 0 }, 410);
    this.hydrantDots = dots({ color: "#b8430a", weight: 6, smoothFactor: 0 }, 411);
    this.pickedDots = dots({ ...PICKED, weight: 20, smoothFactor: 0 }, 412);
    this.markDots = MARKS.map((mark, n) => dots({ ...MARK_DOTS[mark], smoothFactor: 0 }, 413 + n));
    this.setDots(this.hydrantDots, preview.hydrants);
    this.streets = preview.network.tiles && new StreetTiles(this.map, preview.network.tiles);
    this.map.on("moveend", () => this.drawJunctions());
    this.drawJunctions();
    this.listen();
  }

  remove() {
    this.life.abort();
    this.map.remove();
  }

  /** A line of no length is a dot, and thousands of them make one path. */
  setDots(layer, ids) {
    const points = ids.map((id) => this.network.pointOf(id)).filter(Boolean);
    layer.setLatLngs(points.map((point) => [point, point]));
  }

  drawJunctions() {
    const view = this.map.getBounds();
    const seen = this.junctions.filter((node) => view.contains(this.network.points[node]));
    const shown = seen.length <= MOST_JUNCTION_DOTS ? seen : [];
    this.setDots(
      this.plainDots,
      shown.map((node) => this.network.nodes[node]),
    );
  }

  /** `plan` has the `loggers` and the `tests` of the plan that is being changed. */
  showMarks(edits, plan) {
    MARKS.forEach((mark, index) => this.setDots(this.markDots[index], edits.marked(mark)));
    const markOf = (id) => edits.now.marks.get(id) ?? "";
    const named = [...edits.now.marks].filter(([, mark]) => mark !== "exclude").map(([id]) => id);
    const loggers = new Set([...plan.loggers, ...named.slice(0, MOST_LABELS)]);
    const pins = [
      ...plan.tests.flatMap(({ hydrants }, index) =>
        hydrants.map((id) => ({ id, mark: html("i", { class: "mark test" }, `${index + 1}`) })),
      ),
      ...[...loggers].map((id) => ({
        id,
        mark: html("i", { class: `mark pressure ${markOf(id)}` }),
        label: id,
      })),
    ];
    this.pin(pins.map((pin) => ({ ...pin, point: this.network.pointOf(pin.id) })));
  }

  showGroups(groups, lines, ungrouped) {
    const groupOf = new Map(groups.flatMap(({ pipes }, index) => pipes.map((id) => [id, index])));
    const own = groups.map(({ name }, index) => ({ ...lines[index % lines.length], label: name }));
    const { links } = this.network;
    this.colour([...own, ungrouped], (link) => groupOf.get(links[link]) ?? own.length);
  }

  showPicked({ what, ids }) {
    const { paths, linkIndex } = this.network;
    this.setDots(this.pickedDots, what === "junctions" ? ids : []);
    this.pickedPipes.setLatLngs(what === "pipes" ? ids.map((id) => paths[linkIndex.get(id)]) : []);
  }

  pickAt(at, adds, reachPx = NetworkMap.NEAR_PX) {
    const { nodes, links } = this.network;
    const [node, link] = this.nearest(at, reachPx);
    if (chosen("picks") === "pipes") {
      this.onPick("pipes", link >= 0 && link < this.pipeCount ? [links[link]] : [], adds);
    } else this.onPick("junctions", node in this.junctions ? [nodes[node]] : [], adds);
  }

  pickWhere(isWithin, adds) {
    const { nodes, links, points } = this.network;
    const ids =
      chosen("picks") === "pipes"
        ? links.filter((_, link) => link < this.pipeCount && isWithin(this.network.middle(link)))
        : this.junctions.filter((node) => isWithin(points[node])).map((node) => nodes[node]);
    this.onPick(chosen("picks"), ids, adds);
  }

  pickInView() {
    const view = this.map.getBounds();
    this.pickWhere((point) => view.contains(point), false);
  }

  explain() {} // a click picks, and opens no pop-up

  /** What is found by its id is picked. An id that is a junction's and a pipe's is as chosen. */
  show(node, link) {
    const { nodes, links, points } = this.network;
    const isPipe = link >= 0 && link < this.pipeCount;
    if (node in this.junctions && !(isPipe && chosen("picks") === "pipes")) {
      this.zoomTo(points[node]);
      this.onPick("junctions", [nodes[node]], false);
    } else {
      this.zoomTo(link >= 0 ? this.network.middle(link) : points[node]);
      this.onPick("pipes", isPipe ? [links[link]] : [], false);
    }
  }

  listen() {
    const [frame, { signal }] = [this.map.getContainer(), this.life];
    const isLasso = () => byId("lasso").ariaPressed === "true";
    let lasso = null;
    this.map.on("click", ({ latlng, originalEvent }) => {
      if (!isLasso()) this.pickAt(latlng, originalEvent.shiftKey);
    });
    const listeners = {
      keydown: (event) => {
        if (event.target !== frame || !["Enter", " "].includes(event.key)) return;
        event.preventDefault();
        this.pickAt(this.map.getCenter(), event.shiftKey, Infinity);
      },
      pointerdown: (event) => {
        if (!isLasso() || event.target.closest(".leaflet-control")) return;
        frame.setPointerCapture(event.pointerId);
        lasso = L.polygon([this.map.mouseEventToLatLng(event)], PICKED).addTo(this.map);
      },
      pointermove: (event) => lasso?.addLatLng(this.map.mouseEventToLatLng(event)),
      pointerup: (event) => {
        if (!lasso) return;
        const ring = lasso.getLatLngs()[0].map(({ lat, lng }) => [lat, lng]);
        const box = lasso.getBounds();
        if (ring.length < 4) this.pickAt(this.map.mouseEventToLatLng(event), event.shiftKey);
        else this.pickWhere((at) => box.contains(at) && isInside(at, ring), event.shiftKey);
        listeners.pointercancel();
      },
      pointercancel: () => {
        lasso?.remove();
        lasso = null;
      },
    };
    for (const [name, listener] of Object.entries(listeners)) {
      frame.addEventListener(name, listener, { signal });
    }
  }

  setLasso(isOn) {
    this.map.dragging[isOn ? "disable" : "enable"]();
    this.map.getContainer().classList.toggle("lassoing", isOn);
  }
}
