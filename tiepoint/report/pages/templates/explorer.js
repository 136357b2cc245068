// The controls round a Drawing: search, states, levels, pan and zoom. Labels go in as text alone.
const MOST_MATCHES = 10, MOST_SCALE = 20;
const ROLES = { closes: "the plan closes", opens: "the plan opens", isolates: "opened to isolate" };
const FOUND_PIXELS = 110; // the length of a branch that is found, or of the shortest at a bus

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function button(text, onclick) {
  return Object.assign(element("button", text), { type: "button", onclick });
}

class Explorer {
  constructor(root) {
    this.data = JSON.parse(root.querySelector("script").textContent);
    this.part = (name) => root.querySelector(name);
    root.hidden = false;
    root.closest("section").classList.add("explored");
    this.drawing = new Drawing(this.part("canvas"), this.data);
    this.addStates();
    this.addLevels();
    this.addSearch();
    this.addPointer();
    this.addKeys();
    this.addKey();
    for (const one of root.querySelectorAll("[data-zoom]")) {
      one.onclick = () => (+one.dataset.zoom ? this.zoom(+one.dataset.zoom) : this.showAll());
    }
    this.showAll();
    new ResizeObserver(() => this.redraw()).observe(this.drawing.canvas);
  }

  redraw() {
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      this.drawing.draw();
    });
  }

  showAll() {
    const { drawing, data } = this;
    const points = drawing.shown("branches").flatMap((at) => drawing.routes[at]);
    drawing.view = drawing.viewOf(points.length ? points : data.buses.at, 0.9);
    this.leastScale = drawing.view.scale / 4;
    this.redraw();
  }

  // The point (x, y) of the canvas stays where it is.
  zoom(factor, x, y) {
    const { view, canvas } = this.drawing;
    const scale = Math.max(this.leastScale, Math.min(MOST_SCALE, view.scale * factor));
    const shift = 1 / view.scale - 1 / scale;
    view.x += (x === undefined ? 0 : x - canvas.clientWidth / 2) * shift;
    view.y += (y === undefined ? 0 : y - canvas.clientHeight / 2) * shift;
    view.scale = scale;
    this.redraw();
  }

  pan(right, down) {
    const { view } = this.drawing;
    view.x -= right / view.scale;
    view.y -= down / view.scale;
    this.redraw();
  }

  title({ kind, at }) {
    const { name, short } = this.data[kind];
    return name[at] || `${NOUNS[kind]} ${short[at]}`;
  }

  // What it is and where, which tells namesakes apart.
  whereabouts({ kind, at }) {
    const { buses, branches, switches, levels } = this.data;
    if (kind === "switches") {
      const [on, bus] = [["branches", switches.branch[at]], ["buses", switches.bus[at]]].map(([kind, at]) => this.title({ kind, at }));
      return [`Switch on ${switches.on[at] ?? on}, at ${bus}`];
    }
    const { id, name } = this.data[kind];
    const place = kind === "buses" ? levels[buses.level[at]].name : branches.ends[at].map((bus) => buses.short[bus]).join(" to ");
    return name[at] ? [`${NOUNS[kind]}, label ${id[at]}`, place] : [place];
  }

  // Fill a card with an element's figures in every state. A switch has those of its branch.
  describe(card, chosen) {
    card.hidden = !chosen;
    if (!chosen) return;
    const { switches, states } = this.data, rows = new Map();
    const { kind, at } = chosen.kind === "switches" ? { kind: "branches", at: switches.branch[chosen.at] } : chosen;
    const stateOf = (list, one) => states.map((state) => (state[list].includes(one) ? "open" : "closed"));
    if (chosen.kind === "switches") rows.set("State", stateOf("openSwitches", chosen.at));
    const supply = states.map(({ tints }) => tints.findLast(({ buses }) => kind === "buses" && buses.includes(at))?.name);
    if (supply.some(Boolean)) rows.set("Supply", supply.map((name) => name ?? "on"));
    if (chosen.kind === "branches") {
      rows.set("State", stateOf("open", at));
      switches.branch.forEach((branch, one) => {
        if (branch === at && switches.name[one]) rows.set(`${switches.name[one]}, at ${this.title({ kind: "buses", at: switches.bus[one] })}`, stateOf("openSwitches", one));
      });
    }
    states.forEach((state, column) => {
      for (const { title, unit, decimals, values } of state.figures[kind]) {
        if (!values[at] && (kind === "buses" || values[at] == null)) continue;
        const name = `${title}, ${unit}`, digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
        if (!rows.has(name)) rows.set(name, states.map(() => "–"));
        rows.get(name)[column] = values[at].toLocaleString("en", digits);
      }
    });
    const table = element("table", "");
    const header = states.length > 1 ? [["", states.map((state) => state.title)]] : [];
    for (const [name, cells] of [...header, ...rows]) {
      table.insertRow().append(element("td", name), ...cells.map((cell) => element("td", cell, "r")));
    }
    const text = this.whereabouts(chosen).map((line) => element("div", line));
    if (this.data[kind].remarks[at]) text.push(element("div", this.data[kind].remarks[at], "finding"));
    card.replaceChildren(element("strong", this.title(chosen)), ...text, table);
  }

  pick(chosen) {
    this.drawing.picked = chosen && { kind: chosen.kind, at: chosen.at };
    this.describe(this.part(".picked"), chosen);
    this.redraw();
  }

  // Unfold an element's level, and show it with its neighbours.
  goTo(chosen) {
    const { drawing, data } = this, { kind, at } = chosen;
    const branch = kind === "switches" ? data.switches.branch[at] : at;
    const buses = kind === "buses" ? [at] : data.branches.ends[branch];
    for (const bus of buses) this.fold(data.buses.level[bus], false);
    const near = drawing.routes.filter((_, other) => data.branches.ends[other].some((bus) => buses.includes(bus)));
    const lengths = near.map((route) => Math.hypot(...route[0].map((from, k) => route.at(-1)[k] - from)));
    const own = kind !== "buses" && lengths[near.indexOf(drawing.routes[branch])];
    const length = own || Math.min(...lengths.filter(Boolean)), [x, y] = data[kind].at[at];
    drawing.view = { x, y, scale: Math.min(MOST_SCALE, Math.max(FOUND_PIXELS / length, 4 * this.leastScale)) };
    this.pick(chosen);
  }

  addSearch() {
    const input = this.part("input[type=search]"), list = this.part(".matches");
    let finder, matches = { found: [], sure: 0 };
    const offer = (entries) => list.replaceChildren(...entries.map((one) => {
      const choice = button(this.title(one), () => {
        list.replaceChildren();
        this.goTo(one);
      });
      choice.append(" ", element("span", this.whereabouts(one).join(", ")));
      return choice;
    }));
    input.oninput = () => {
      finder ??= new Finder(this.data);
      const { found, sure } = (matches = finder.find(input.value));
      const most = Math.max(MOST_MATCHES, sure), more = found.length - most;
      offer(found.slice(0, most));
      if (more > 0 || (!found.length && input.value.trim())) list.append(element("span", more > 0 ? `and ${more} more` : "Nothing has that name"));
    };
    input.onkeydown = ({ key }) => {
      const { found, sure } = matches;
      if (key === "Escape") list.replaceChildren();
      if (key !== "Enter") return;
      if (!found.length) return this.pick(null); // the card of an earlier search is no answer
      offer(sure > 1 ? found.slice(0, sure) : []); // namesakes stay on offer
      this.goTo(found[0]);
    };
  }

  addStates() {
    const { states } = this.data;
    const buttons = states.map((state) => button(state.title, () => show(state)));
    const show = (state) => {
      buttons.forEach((one, at) => one.setAttribute("aria-pressed", states[at] === state));
      this.drawing.state = state;
      this.redraw();
    };
    if (states.length > 1) this.part(".states").append(...buttons);
    show(states.at(-1));
  }

  addLevels() {
    this.boxes = this.data.levels.map(({ name, folded }, level) => {
      const box = Object.assign(element("input", ""), { type: "checkbox", checked: !folded });
      box.onchange = () => this.fold(level, !box.checked);
      const label = element("label", name);
      label.prepend(box);
      if (this.data.levels.length > 1) this.part(".levels").prepend(label);
      return box;
    });
  }

  fold(level, folded) {
    this.data.levels[level].folded = folded;
    this.boxes[level].checked = !folded;
    this.redraw();
  }

  addPointer() {
    const { canvas } = this.drawing, card = this.part(".hovered"), down = new Map();
    let dragged = 0;
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      down.set(event.pointerId, [event.offsetX, event.offsetY]);
      dragged = 0;
    };
    canvas.onpointermove = ({ pointerId, offsetX: x, offsetY: y }) => {
      const last = down.get(pointerId);
      this.describe(card, last ? null : this.drawing.nearest(x, y));
      if (!last) {
        card.style.left = `${Math.max(0, x + 300 > canvas.clientWidth ? x - card.offsetWidth - 14 : x + 14)}px`;
        card.style.top = `${Math.max(0, Math.min(y + 14, canvas.clientHeight - card.offsetHeight))}px`;
        return;
      }
      down.set(pointerId, [x, y]);
      dragged += Math.hypot(x - last[0], y - last[1]);
      const other = [...down].find(([id]) => id !== pointerId)?.[1];
      if (!other) return this.pan(x - last[0], y - last[1]);
      const apart = ([u, v]) => Math.max(1, Math.hypot(u - other[0], v - other[1]));
      this.zoom(apart([x, y]) / apart(last), ...other);
    };
    canvas.onpointerup = canvas.onpointercancel = ({ pointerId }) => down.delete(pointerId);
    canvas.onpointerleave = () => this.describe(card, null);
    canvas.onclick = ({ offsetX, offsetY }) => {
      this.part(".matches").replaceChildren();
      if (dragged < 4) this.pick(this.drawing.nearest(offsetX, offsetY));
    };
    canvas.ondblclick = ({ offsetX, offsetY }) => this.zoom(2, offsetX, offsetY);
    // The wheel alone scrolls the page, until the map has been clicked.
    canvas.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && document.activeElement !== canvas) return;
      event.preventDefault();
      this.zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.08 : 0.003)), event.offsetX, event.offsetY);
    }, { passive: false });
  }

  addKeys() {
    const steps = { ArrowLeft: [80, 0], ArrowRight: [-80, 0], ArrowUp: [0, 80], ArrowDown: [0, -80] };
    const factors = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 };
    this.drawing.canvas.onkeydown = (event) => {
      if (event.ctrlKey || event.metaKey || event.altKey) return;
      if (steps[event.key]) this.pan(...steps[event.key]);
      else if (factors[event.key]) this.zoom(factors[event.key]);
      else return;
      event.preventDefault();
    };
  }

  addKey() {
    const { scale, states, roles, solid } = this.data, entries = new Map([["source", INK]]);
    for (const state of states) {
      for (const [role, switches] of Object.entries(state.roles)) if (switches.length) entries.set(ROLES[role], roles[role]);
      for (const { name, colour } of state.tints) entries.set(name, colour);
      if (state.broken.buses.length + state.broken.branches.length) entries.set("outside a limit", "#fca5a5");
    }
    const swatch = (background, className = "") => {
      const one = element("span", "", `swatch ${className}`);
      one.style.background = background;
      return one;
    };
    const entry = (...parts) => this.part(".key").appendChild(element("span", "")).append(...parts);
    entry(swatch(WIRE, "line"), solid);
    entry(swatch("white", "hollow"), "open");
    for (const [name, colour] of entries) entry(swatch(colour), name);
    if (scale) entry(`${scale.title}: ${scale.ends[0]}`, swatch(`linear-gradient(to right, ${scale.colours})`, "bar"), scale.ends[1]);
  }
}

for (const root of document.querySelectorAll(".explorer")) root.explorer = new Explorer(root);
