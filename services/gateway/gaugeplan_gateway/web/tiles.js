// A street map under the editor's network. It loads nothing until it is added to the map.

const TILE_PX = 256;
const CLOSEST_TILES = 19;

/** The network is drawn in its own coordinates, so each tile is turned and stretched to fit them. */
class StreetTiles {
  images = new Map();

  /** `placed` takes a point [u, v, 1] of the world's one tile to the network's [x, y]. */
  constructor(map, placed) {
    Object.assign(this, { map, placed });
    this.pane = map.createPane("streets");
    this.pane.style.zIndex = 200;
  }

  show(isShown) {
    this.map[isShown ? "on" : "off"]("moveend", this.draw, this);
    if (isShown) this.draw();
    else this.keep(new Map());
  }

  draw() {
    const [[a, b], [c, d], [e, f]] = this.placed;
    const scale = 2 ** this.map.getZoom();
    const origin = this.map.latLngToLayerPoint([0, 0]);
    const toWorld = new DOMMatrix([a, b, c, d, e, f]).inverse();
    const level = Math.round(Math.log2((Math.hypot(a, b) * scale) / TILE_PX));
    const z = Math.min(Math.max(level, 0), CLOSEST_TILES);
    const view = this.map.getBounds();
    const corners = ["getNorthWest", "getNorthEast", "getSouthWest", "getSouthEast"]
      .map((corner) => view[corner]())
      .map(({ lat, lng }) => toWorld.transformPoint({ x: lng, y: lat }));
    const [columns, rows] = ["x", "y"].map((axis) => {
      const places = corners.map((corner) => Math.floor(corner[axis] * 2 ** z));
      const first = Math.max(Math.min(...places), 0);
      const last = Math.min(Math.max(...places), 2 ** z - 1);
      return Array.from({ length: last - first + 1 }, (_, index) => first + index);
    });
    const wanted = new Map();
    for (const [x, y] of columns.flatMap((column) => rows.map((row) => [column, row]))) {
      const src = data.tiles.replace("{z}", z).replace("{x}", x).replace("{y}", y);
      const image = this.images.get(src) ?? html("img", { src, alt: "", class: "tile" });
      const [u, v, pixel] = [x / 2 ** z, y / 2 ** z, scale / 2 ** z / TILE_PX];
      const corner = [origin.x + scale * (a * u + c * v + e), origin.y - scale * (b * u + d * v + f)];
      image.style.transform = `matrix(${[a * pixel, -b * pixel, c * pixel, -d * pixel, ...corner]})`;
      wanted.set(src, image);
    }
    this.keep(wanted);
  }

  keep(images) {
    this.images = images;
    this.pane.replaceChildren(...images.values());
  }
}
