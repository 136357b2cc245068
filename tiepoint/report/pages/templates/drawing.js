// Draws one state of the data in explorer.py on a canvas. A label is only ever drawn as text.
const INK = "#1e293b", WIRE = "#475569", FAINT = "#a3afc0", MUTED = "#64748b";
const BROKEN = "#b91c1c", PICKED = "#f59e0b";
const MOST_CALLOUTS = 160, MOST_NAMED_SWITCHES = 20, MOST_LETTERS = 700;
const SWITCH_PIXELS = 14; // a closed switch is drawn once it is this far from its bus
const DIRECTIONS = [3, 9, 1, 5, 7, 11, 2, 4, 8, 10, 0, 6].map((hour) => [Math.cos, Math.sin].map((part) => part(-hour * Math.PI / 6)));

class Drawing {
  constructor(canvas, data) {
    Object.assign(this, { canvas, data, pen: canvas.getContext("2d") });
    const { buses, branches } = data;
    this.routes = branches.ends.map((ends, at) => branches.routes[at] ?? ends.map((bus) => buses.at[bus]));
    this.view = { x: 0, y: 0, scale: 1 }; // the middle, and pixels to a unit
    this.state = data.states.at(-1);
    this.picked = null;
    this.measure();
  }

  // Asking the browser for these is slow, so it is done once a picture.
  measure() {
    [this.width, this.height] = [this.canvas.clientWidth, this.canvas.clientHeight];
    this.font = getComputedStyle(this.canvas).fontFamily;
  }

  isShown(kind, at) {
    return !this.data.levels[this.data[kind].level[at]].folded;
  }

  shown(kind) {
    return [...this.data[kind].at.keys()].filter((at) => this.isShown(kind, at));
  }

  onScreen([x, y]) {
    const { view } = this;
    return [(x - view.x) * view.scale + this.width / 2, (y - view.y) * view.scale + this.height / 2];
  }

  inView(point) {
    const [x, y] = this.onScreen(point);
    return x >= 0 && y >= 0 && x <= this.width && y <= this.height;
  }

  // The middle of some points, and the scale at which they fill this share of the canvas.
  viewOf(points, share) {
    const low = [Infinity, Infinity], high = [-Infinity, -Infinity];
    for (const point of points) for (const k of [0, 1]) {
      low[k] = Math.min(low[k], point[k]);
      high[k] = Math.max(high[k], point[k]);
    }
    const room = [this.width, this.height];
    const scale = share * Math.min(...room.map((pixels, k) => pixels / Math.max(high[k] - low[k], 50)));
    return { x: (low[0] + high[0]) / 2, y: (low[1] + high[1]) / 2, scale };
  }

  // The closed switches that have room beside their bus.
  roomySwitches() {
    const { buses, switches } = this.data;
    const apart = (at) => Math.hypot(...switches.at[at].map((own, k) => own - buses.at[switches.bus[at]][k]));
    return this.shown("switches").filter((at) => switches.bus[at] !== null && apart(at) * this.view.scale > SWITCH_PIXELS);
  }

  // What is under the pointer. A bus or a switch wins over the branch that it stands at.
  nearest(x, y) {
    let found = null, least = 8;
    const marked = [...this.state.openSwitches, ...Object.values(this.state.roles).flat()];
    const switches = [...marked, ...this.roomySwitches()].filter((at) => this.data.switches.name[at] && this.isShown("switches", at));
    for (const [kind, places] of [["buses", this.shown("buses")], ["switches", switches]]) for (const at of places) {
      const [u, v] = this.onScreen(this.data[kind].at[at]), distance = Math.hypot(u - x, v - y) - 4;
      if (distance < least) [found, least] = [{ kind, at }, distance];
    }
    for (const at of this.shown("branches")) {
      const route = this.routes[at].map((point) => this.onScreen(point));
      for (let k = 1; k < route.length; k++) {
        const [[a, b], [c, d]] = [route[k - 1], route[k]];
        const along = ((x - a) * (c - a) + (y - b) * (d - b)) / ((c - a) ** 2 + (d - b) ** 2 || 1);
        const t = Math.max(0, Math.min(1, along));
        const distance = Math.hypot(a + t * (c - a) - x, b + t * (d - b) - y);
        if (distance < least) [found, least] = [{ kind: "branches", at }, distance];
      }
    }
    return found;
  }

  draw() {
    const { canvas, pen, state, data } = this;
    this.measure();
    [canvas.width, canvas.height] = [this.width * devicePixelRatio, this.height * devicePixelRatio];
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.lineCap = pen.lineJoin = "round";
    const buses = this.shown("buses").filter((at) => this.inView(data.buses.at[at]));
    const size = Math.max(1.4, Math.min(5, 60 / Math.sqrt(buses.length + 1)));
    const open = new Set(state.open);

    for (const tint of state.tints) {
      this.lines(tint.branches, tint.colour, 2.6 * size + 1);
      this.marks("buses", tint.buses, "dot", 1.6 * size, tint.colour);
    }
    this.lines(state.broken.branches, "#fca5a5", size + 6);
    if (this.picked?.kind === "branches") this.lines([this.picked.at], PICKED, size + 7);
    const closed = this.shown("branches").filter((at) => !open.has(at));
    for (const width of new Set(state.width)) {
      this.lines(closed.filter((at) => state.width[at] === width), WIRE, Math.max(0.6, size / 4) * (1 + width / 2.5));
    }
    this.lines(state.open, FAINT, 1.2, [4, 4]);
    for (const [shade, colour] of [[-1, FAINT], ...(data.scale?.colours.entries() ?? [])]) {
      const own = buses.filter((at) => state.shade[at] === shade);
      this.marks("buses", own, "dot", data.scale ? size : 0.6 * size, colour, size > 2.5 && INK, 0.6);
    }
    this.marks("buses", state.broken.buses, "dot", 1.7 * size, null, BROKEN, 1.1);
    this.marks("buses", data.buses.sources, "square", 6, INK, "white");
    const parted = new Set(state.openSwitches);
    this.marks("switches", this.roomySwitches().filter((at) => !parted.has(at)), "square", 2.8, WIRE, "white");
    this.marks("switches", state.openSwitches, "square", Math.max(2.2, 0.8 * size), "white", MUTED);
    for (const [role, switches] of Object.entries(state.roles)) {
      this.marks("switches", switches.filter((at) => parted.has(at)), "square", 4.5, "white", data.roles[role], 2);
      this.marks("switches", switches.filter((at) => !parted.has(at)), "square", 5, data.roles[role], "white");
    }
    if (this.picked && this.picked.kind !== "branches") this.marks(this.picked.kind, [this.picked.at], "dot", size + 6, null, PICKED, 3);
    this.labels(buses);
  }

  lines(branches, colour, width, dashes = []) {
    const { pen } = this;
    pen.beginPath();
    for (const at of branches) {
      if (!this.isShown("branches", at)) continue;
      this.routes[at].forEach((point, k) => pen[k ? "lineTo" : "moveTo"](...this.onScreen(point)));
    }
    Object.assign(pen, { strokeStyle: colour, lineWidth: width });
    pen.setLineDash(dashes);
    pen.stroke();
    pen.setLineDash([]);
  }

  marks(kind, places, shape, size, fill, edge, width = 1) {
    const { pen } = this;
    pen.beginPath();
    for (const at of places) {
      if (shape !== "ring" && !this.isShown(kind, at)) continue;
      const [x, y] = this.onScreen(this.data[kind].at[at]);
      const path = (...steps) => steps.forEach(([u, v], k) => pen[k ? "lineTo" : "moveTo"](x + u * size, y + v * size));
      if (shape === "square") pen.rect(x - size, y - size, 2 * size, 2 * size);
      if (shape === "diamond") path([0, -1], [1, 0], [0, 1], [-1, 0], [0, -1]);
      if (shape === "cross") for (const side of [-1, 1]) path([-1, side], [1, -side]);
      if (shape === "dot" || shape === "ring") {
        path([1, 0]);
        pen.arc(x, y, size, 0, 2 * Math.PI);
      }
    }
    Object.assign(pen, { fillStyle: fill || "white", strokeStyle: edge || "white", lineWidth: width });
    if (fill) pen.fill();
    if (edge) pen.stroke();
  }

  // Each label takes the emptiest free place near its element, and a line leads from it to there.
  labels(busesInView) {
    const { pen, data } = this, placeOf = ({ kind, at }) => this.onScreen(data[kind].at[at]);
    // A broken limit is ringed even on a level that is folded away.
    const callouts = this.state.callouts.filter(({ kind, at, mark }) => (mark === "ring" || this.isShown(kind, at)) && this.inView(data[kind].at[at]));
    const sizes = { cross: 5, diamond: 9, ring: 12 }, buses = busesInView.map((at) => placeOf({ kind: "buses", at }));
    for (const { kind, at, colour, mark } of callouts) if (mark) this.marks(kind, [at], mark, sizes[mark], null, colour, 2.4);
    const taken = callouts.slice(0, MOST_CALLOUTS).map((one) => [...placeOf(one), sizes[one.mark] ?? 5, sizes[one.mark] ?? 5]);
    const overlap = (one, other) => [0, 1].every((k) => Math.abs(one[k] - other[k]) < one[k + 2] + (other[k + 2] ?? 3));
    this.placed = [];
    const put = (label, boxed) => {
      pen.font = `${boxed ? 12 : 10}px ${this.font}`;
      const [x, y] = placeOf(label), half = [pen.measureText(label.text).width / 2 + (boxed ? 4 : 1), boxed ? 9 : 6];
      const near = buses.filter(([u, v]) => Math.abs(u - x) < 2 * half[0] + 80 && Math.abs(v - y) < 100);
      let best, least = Infinity;
      for (const gap of boxed ? [18, 30, 48, 72] : [10, 16]) for (const [right, down] of DIRECTIONS) {
        const reach = gap + 1 / Math.max(Math.abs(right) / half[0], Math.abs(down) / half[1]);
        const box = [x + right * reach, y + down * reach, ...half], along = (length) => [x + right * length, y + down * length];
        const inside = [this.width, this.height].every((room, k) => box[k] > half[k] && box[k] < room - half[k]);
        if (gap / 8 >= least || !inside || taken.some((other) => overlap(box, other))) continue;
        const covered = near.filter((bus) => overlap(box, bus)).length;
        // A line that passes under another label, or under this one, would seem to belong to it.
        const start = label.mark === "ring" ? 12 : 4, line = [0, 1, 2, 3, 4, 5, 6].map((k) => along(start + (gap - start) * k / 6));
        const crossed = this.placed.some((other) => line.some((point) => overlap(other.box, point)) || other.line.some((point) => overlap(box, point)));
        const passed = taken.filter((other) => !overlap(other, [x, y]) && line.some((point) => overlap(other, point))).length;
        const cost = gap / 8 + Math.min(covered, 12) + 5 * passed;
        if (cost < least && !crossed && (boxed || !covered)) [best, least] = [{ ...label, box, line }, cost];
      }
      if (!best) return;
      taken.push(best.box);
      this.placed.push({ ...best, boxed });
    };
    const crowded = callouts.filter(({ kind }) => kind === "switches").length > MOST_NAMED_SWITCHES;
    for (const one of callouts.slice(0, MOST_CALLOUTS)) if (one.text && !(crowded && one.kind === "switches")) put(one, true);
    const names = busesInView.slice(0, MOST_LETTERS).map((at) => [...data.buses.short[at]].slice(0, 28).join(""));
    if (names.join("").length < MOST_LETTERS) busesInView.forEach((at, k) => put({ kind: "buses", at, text: names[k], colour: MUTED }, false));
    for (const { line, colour, boxed } of this.placed) {
      Object.assign(pen, { strokeStyle: colour, lineWidth: boxed ? 1.2 : 0.6 });
      pen.beginPath();
      for (const point of line) pen.lineTo(...point);
      pen.stroke();
    }
    for (const { box: [x, y, wide, high], text, colour, boxed } of this.placed) {
      Object.assign(pen, { font: `${boxed ? 12 : 10}px ${this.font}`, fillStyle: "#ffffffe6", strokeStyle: colour, lineWidth: 0.8, textAlign: "center", textBaseline: "middle" });
      for (const paint of boxed ? ["fillRect", "strokeRect"] : ["fillRect"]) pen[paint](x - wide, y - high, 2 * wide, 2 * high);
      pen.fillStyle = colour;
      pen.fillText(text, x, y);
    }
  }
}
