// The replay's controls and tables, and the tabs between runs.
const FIRST_ROWS = { ".queues": 6, ".links": 8 }; // a button shows the rest

class Replay {
  constructor(root) {
    this.find = (selector) => root.querySelector(selector);
    const { find } = this, data = (this.data = JSON.parse(find("script").textContent));
    [this.slider, this.typed] = [find(".slider"), find(".slot")];
    this.drawing = new Drawing(find(".network"), data);
    this.unfolded = new Set();
    find("select.node").append(...data.nodes.map((name, node) => element("option", { value: node }, `node ${name}`)));
    find(".colour").value = data.flows.length > 1 ? "flow" : "power";
    this.drawTimeline(find(".timeline svg"));

    find("select.node").oninput = find(".colour").oninput = () => this.show();
    find(".play").onclick = () => this.play(!this.timer);
    find(".speed").oninput = () => this.play(Boolean(this.timer));
    find(".back").onclick = () => this.step(this.frame - 1);
    find(".next").onclick = () => this.step(this.frame + 1);
    this.slider.oninput = () => this.step(this.frame);
    this.slider.onkeydown = (event) => {
      if (event.key !== " ") return;
      event.preventDefault();
      this.play(!this.timer);
    };
    this.typed.onfocus = () => this.play(false);
    this.typed.onchange = () => this.seek(this.typed.value === "" ? this.slot : this.typed.valueAsNumber);
    find(".closer").onclick = () => this.look(1.5);
    find(".farther").onclick = () => this.look(1 / 1.5);
    find(".whole").onclick = () => this.look(0);
    for (const table of Object.keys(FIRST_ROWS)) {
      find(`${table} .more button`).onclick = () => {
        if (!this.unfolded.delete(table)) this.unfolded.add(table);
        this.show();
      };
    }
    this.followPointer(find(".network"));
    addEventListener("resize", () => root.offsetParent && this.show());
    this.slider.value = this.frameFrom(data.opening_slot);
  }

  get frame() { return this.slider.valueAsNumber; }
  get slot() { return this.data.slots[this.frame]; }

  // The first frame at or after a slot, or else the last. A thinned replay lacks some slots.
  frameFrom(slot) {
    const frame = this.data.slots.findIndex((held) => held >= slot);
    return frame < 0 ? this.data.slots.length - 1 : frame;
  }

  // Above the slider: the total backlog, the failures and the changes of traffic.
  drawTimeline(svg) {
    const { data } = this, { backlog } = data.totals, most = largest(backlog) || 1, step = 1000 / Math.max(backlog.length - 1, 1);
    const x = (slot) => this.frameFrom(slot) * step;
    svg.append(
      element("path", { class: "outline", d: `M0 100${backlog.map((value, k) => `L${k * step} ${100 - (96 * value) / most}`).join("")}V100Z` },
        element("title", {}, "The total backlog")),
      element("g", { opacity: 0.25 }, ...data.failures.map((failure) =>
        element("rect", { class: "failure", x: x(failure.start), width: Math.max(x(failure.stop) - x(failure.start), 1), height: 100 },
          element("title", {}, this.inWords(failure))))),
      ...data.traffic_changes.map((slot) =>
        element("path", { class: "change", d: `M${x(slot)} 0V100` }, element("title", {}, `The traffic changes in slot ${number(slot)}.`))),
    );
  }

  inWords({ nodes, start, stop }) {
    const names = nodes.map((node) => this.data.nodes[node]).join("–");
    return `${nodes.length === 1 ? "Node" : "Link"} ${names} is down in slots ${number(start)} to ${number(stop - 1)}.`;
  }

  // A drag pans the drawing, and a click chooses the nearest node.
  followPointer(svg) {
    let dragged = null; // pixels, while a button is held
    svg.onpointerdown = (event) => {
      dragged = 0;
      svg.setPointerCapture(event.pointerId);
    };
    svg.onpointermove = ({ movementX, movementY }) => {
      if (dragged === null) return;
      dragged += Math.abs(movementX) + Math.abs(movementY);
      this.look(1, movementX, movementY);
    };
    svg.onpointerup = ({ clientX, clientY }) => {
      const { left, top } = svg.getBoundingClientRect();
      if (dragged !== null && dragged < 4) this.find("select.node").value = this.drawing.nodeAt(clientX - left, clientY - top);
      dragged = null;
      this.show();
    };
    svg.onpointercancel = () => (dragged = null);
    svg.onkeydown = (event) => {
      const pan = { ArrowLeft: [40, 0], ArrowRight: [-40, 0], ArrowUp: [0, 40], ArrowDown: [0, -40] }[event.key];
      if (!pan) return;
      event.preventDefault();
      this.look(1, ...pan);
    };
  }

  // Zoom by a factor, or back to the whole network with 0, and pan.
  look(factor, dx = 0, dy = 0) {
    const { drawing } = this, zoom = Math.max(drawing.zoom * factor, 1), grown = factor && zoom / drawing.zoom;
    Object.assign(drawing, { zoom, panX: drawing.panX * grown + dx, panY: drawing.panY * grown + dy });
    this.show();
  }

  play(on) {
    const last = this.data.slots.length - 1;
    clearInterval(this.timer);
    this.find(".play").textContent = on ? "Pause" : "Play";
    if (on && this.frame === last) this.go(0);
    const advance = () => (this.frame < last ? this.go(this.frame + 1) : this.play(false));
    this.timer = on ? setInterval(advance, 1000 / this.find(".speed").value) : null;
  }

  // Go to a frame by hand, which pauses.
  step(frame) {
    this.play(false);
    this.go(frame);
  }

  seek(slot) {
    this.step(this.frameFrom(slot));
    if (this.slot !== slot) this.find(".status").prepend(`The replay has no slot ${slot}, and shows slot ${number(this.slot)}. `);
  }

  go(frame) {
    this.moved = true;
    this.slider.value = frame;
    this.show();
  }

  show() {
    const { data, find, frame, slot, drawing } = this;
    const chosen = Number(find("select.node").value), colourBy = find(".colour").value;
    const links = linksIn(data, frame).filter(({ tx, rx }) => chosen < 0 || tx === chosen || rx === chosen);
    drawing.draw(frame, links, chosen, colourBy);
    find(".key").replaceChildren(...drawing.key(colourBy));
    this.slider.setAttribute("aria-valuetext", `slot ${slot}`);
    this.typed.value = slot;
    if (data.units) find(".clock").textContent = `${number(slot * data.units.ms)} ms`;
    const failures = failuresIn(data, slot);
    find(".status").textContent = [
      ...(failures.length > 3 ? [`${failures.length} nodes or links are down.`] : failures.map((failure) => this.inWords(failure))),
      ...(data.traffic_changes.includes(slot) ? ["The traffic changes in this slot."] : []),
    ].join(" ");
    for (const [key, values] of Object.entries(data.totals)) {
      find(`[data-show=${key}]`).replaceChildren(...(key === "backlog" ? [number(values[frame])] : this.amount(values[frame])));
    }
    this.showQueues(chosen);
    this.showLinks(links, chosen < 0 ? data.links_on[frame] : links.length);
  }

  // Packets in this slot, over the same in Mbit/s if the run has physical units.
  amount(packets) {
    const { units } = this.data;
    return [number(packets), ...(units ? [element("small", {}, `${number(packets * units.mbps)} Mbit/s`)] : [])];
  }

  showQueues(chosen) {
    const { data } = this, queues = data.queues[this.frame], failed = failedNodes(data, this.slot);
    const nodes = chosen < 0 ? [...data.nodes.keys()] : [chosen];
    if (nodes.length > FIRST_ROWS[".queues"]) nodes.sort((a, b) => queues[b] - queues[a]);
    this.fill(".queues", nodes, (shown) => (shown < nodes.length ? `The ${shown} fullest of ${number(nodes.length)} nodes.` : ""), (node) => [
      element("td", { class: "text" }, data.nodes[node] + (failed.has(node) ? " (failed)" : "")),
      element("td", {}, number(queues[node])),
    ]);
  }

  showLinks(links, linksOn) {
    const { data } = this, cell = (...children) => element("td", {}, ...children);
    const caption = (shown) => {
      if (shown < linksOn) return `The ${shown} busiest of ${number(linksOn)} links with power.`;
      return linksOn ? "" : "No link has power in this slot.";
    };
    this.fill(".links", links, caption, (link) => [
      element("td", { class: "text" }, `${data.nodes[link.tx]} → ${data.nodes[link.rx]}`),
      ...(data.bands > 1 ? [cell(String(link.band))] : []),
      element("td", { class: "text" }, ...link.flows.map(({ flow, carried }) =>
        element("div", {}, swatch(colorOf(data, flow)), data.flows[flow] + (link.flows.length > 1 ? `: ${number(carried)}` : "")))),
      cell(number(link.power)),
      ...(data.links.sinr ? [cell(link.sinr > 0 ? (10 * Math.log10(link.sinr)).toFixed(1) : "−∞")] : []),
      cell(...this.amount(link.rate)),
      link.lost ? element("td", { class: "lost" }, "lost") : cell(...this.amount(link.carried)),
    ]);
  }

  // A table's first rows, or all if it is unfolded, and under them a caption that says how many are shown.
  fill(table, items, caption, cells) {
    const unfolded = this.unfolded.has(table), shown = unfolded ? items : items.slice(0, FIRST_ROWS[table]);
    this.find(`${table} tbody`).replaceChildren(...shown.map((item) => element("tr", {}, ...cells(item))));
    this.find(`${table} .more span`).textContent = caption(shown.length);
    Object.assign(this.find(`${table} .more button`), {
      hidden: items.length <= FIRST_ROWS[table], textContent: unfolded ? "Show fewer" : "Show all",
    });
  }
}

const panels = [...document.querySelectorAll(".run")], tabs = [...document.querySelectorAll("[role=tab]")];
const replays = [];
let current = null;

// A replay is built when its run is first shown, and takes up any slot that the reader chose in the one before.
function select(index) {
  panels.forEach((panel, k) => (panel.hidden = k !== index));
  tabs.forEach((tab, k) => Object.assign(tab, { ariaSelected: k === index, tabIndex: k === index ? 0 : -1 }));
  current?.play(false);
  const root = panels[index]?.querySelector(".replay");
  if (!root) return;
  replays[index] ??= new Replay(root);
  if (current?.moved) replays[index].seek(current.slot);
  replays[index].show();
  current = replays[index];
}

tabs.forEach((tab, index) => {
  tab.parentNode.hidden = false;
  tab.onclick = () => select(index);
  tab.onkeydown = ({ key }) => {
    const step = { ArrowLeft: tabs.length - 1, ArrowRight: 1 }[key];
    if (!step) return;
    select((index + step) % tabs.length);
    tabs[(index + step) % tabs.length].focus();
  };
});
select(0);
