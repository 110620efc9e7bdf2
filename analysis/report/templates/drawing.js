// Draws one frame of a replay.
const MARGIN = 36, NAMED_NODES = 30, LABEL_HEIGHT = 13, CLICK_REACH = 16, STRIPE = 9;
const POWER_SHADES = ["#a5dab8", "#5fc0c0", "#2a9dc1", "#2268ad", "#243893", "#081d58"]; // a factor of ten each
const LABEL_SIDES = [[0, -1], [0, 1], [1, 0], [-1, 0], [1, -1], [-1, -1], [1, 1], [-1, 1]]; // the first is preferred

class Drawing {
  constructor(svg, data) {
    Object.assign(this, { svg, data, zoom: 1, panX: 0, panY: 0, points: [] });
    this.reach = [0, 1].map((axis) => largest(data.xy.map((xy) => largest(xy.filter((_, k) => k % 2 === axis).map(Math.abs)))) || 1);
    this.mostQueued = largest(data.queues.map(largest));
    const pairs = data.slots.flatMap((_, frame) => byPair(linksIn(data, frame)));
    [this.mostCarried, this.mostPower] = ["carried", "power"].map((field) => largest(pairs.map((pair) => sum(pair, field))));
    this.exchanged = data.nodes.map(() => new Map()); // for each node, the packets to and from each other node
    for (const { tx, rx, carried } of pairs.flat()) {
      for (const [node, other] of [[tx, rx], [rx, tx]]) this.exchanged[node].set(other, carried + (this.exchanged[node].get(other) ?? 0));
    }
    this.drawnNearer = new Set(data.drawn_nearer);
    this.pen = document.createElement("canvas").getContext("2d"); // measures the labels
    this.pen.font = `12px ${getComputedStyle(svg).fontFamily}`;
  }

  // One unit of the drawing is one pixel, so that the labels can be read on a narrow screen too.
  fit() {
    this.width = this.svg.clientWidth || 760;
    this.height = Math.round(Math.min(Math.max(0.75 * this.width, 340), 560));
    this.svg.setAttribute("viewBox", `0 0 ${this.width} ${this.height}`);
    this.radius = Math.max(4, Math.min(24, (0.15 * this.width) / Math.sqrt(this.data.nodes.length))); // of the fullest queue
    this.scale = this.zoom * Math.min((this.width / 2 - MARGIN) / this.reach[0], (this.height / 2 - MARGIN) / this.reach[1]);
  }

  draw(frame, links, chosen, colourBy) {
    this.fit();
    const { data, scale } = this, xy = data.xy[data.xy.length > 1 ? frame : 0], slot = data.slots[frame];
    const points = (this.points = data.nodes.map((_, node) => ({
      x: this.width / 2 + this.panX + xy[2 * node] * scale,
      y: this.height / 2 + this.panY - xy[2 * node + 1] * scale,
      size: Math.max(this.radius / 4, node in data.sources || node in data.destinations ? 5 : 2),
    })));
    const queues = points
      .map(({ x, y }, node) => ({ class: "queue", cx: x, cy: y, r: this.radius * Math.sqrt(data.queues[frame][node] / (this.mostQueued || 1)) }))
      .filter(({ r }) => r > 0.5).map((circle) => element("circle", circle));
    const cuts = failuresIn(data, slot).filter(({ nodes }) => nodes.length === 2).map(({ nodes: [a, b] }) =>
      element("path", { class: "cut", d: `M${points[a].x} ${points[a].y}L${points[b].x} ${points[b].y}` }));
    const failed = failedNodes(data, slot);
    this.svg.replaceChildren(
      ...queues, ...cuts, ...byPair(links).map((pair) => this.arrow(pair, colourBy)).reverse(), ...this.labels(chosen),
      ...points.map((_, node) => this.node(node, frame, failed.has(node), node === chosen)),
      ...(data.step_m ? this.ruler(data.step_m / scale) : []),
    );
  }

  // The node nearest to a point of the drawing, or -1 if none is near.
  nodeAt(x, y) {
    const distances = this.points.map((point) => Math.hypot(point.x - x, point.y - y));
    const nearest = distances.indexOf(Math.min(...distances));
    return distances[nearest] <= CLICK_REACH ? nearest : -1;
  }

  // One arrow for all that a node sends to another. It is striped if it has several flows, or bands.
  arrow(pair, colourBy) {
    const { data } = this, [{ tx, rx }] = pair, from = this.points[tx], to = this.points[rx];
    const length = Math.hypot(to.x - from.x, to.y - from.y) || 1, size = Math.sqrt(this.radius / 24);
    const ux = (to.x - from.x) / length, uy = (to.y - from.y) / length;
    const carried = sum(pair, "carried"), power = sum(pair, "power"), share = carried / (this.mostCarried || 1);
    const width = (0.9 + 6 * share) * size, head = Math.min(5 * size + 1.6 * width, length / 2), gap = Math.min(10 * size, length / 4);
    // A place along the link, and to its right, so that the two directions of a pair lie apart.
    const at = (along, aside = 0) => `${from.x + ux * along - uy * (aside + 2)} ${from.y + uy * along + ux * (aside + 2)}`;
    const neck = length - gap - head, idle = share < 0.001;
    const colors = [...new Set({
      flow: () => pair.flatMap(({ flows }) => flows.map(({ flow }) => colorOf(data, flow))),
      band: () => pair.map(({ band }) => colorOf(data, band)),
      power: () => [POWER_SHADES[Math.max(POWER_SHADES.length - 1 - Math.floor(Math.log10(this.mostPower / power)), 0)]],
    }[colourBy]())];
    const stripe = idle ? 3 : Math.min(STRIPE, (neck - gap) / colors.length), pitch = idle ? 7 : stripe;
    const shafts = colors.map((color, k) => element("path", {
      class: "shaft", d: `M${at(gap)}L${at(neck)}`, stroke: color, "stroke-width": width, "stroke-dashoffset": -k * pitch,
      "stroke-dasharray": idle || colors.length > 1 ? `${stripe} ${colors.length * pitch - stripe}` : "none",
    }));
    const middle = length / 2, lost = pair.some((link) => link.lost);
    return element("g", { class: "link", opacity: idle && !lost ? 0.35 : 0.9 },
      element("title", {}, `${data.nodes[tx]} → ${data.nodes[rx]}: ${number(power)} W, ` +
        `a rate of ${number(sum(pair, "rate"))} packets, and ${number(carried)} carried`),
      ...shafts,
      element("path", { d: `M${at(length - gap)}L${at(neck, head / 2)}L${at(neck, -head / 2)}Z`, fill: colors[0] }),
      ...(lost ? [element("path", { class: "lost", d: `M${at(middle - 2, 7)}L${at(middle - 2, -7)}M${at(middle + 2, 7)}L${at(middle + 2, -7)}` })] : []));
  }

  node(node, frame, failed, chosen) {
    const { nodes, queues, sources, destinations } = this.data, { x, y, size } = this.points[node];
    const group = element("g", { class: `node${chosen ? " chosen" : ""}`, "data-node": node, transform: `translate(${x} ${y})` },
      element("title", {}, `${nodes[node]}: ${number(queues[frame][node])} packets${failed ? ", failed" : ""}`));
    if (node in destinations) group.append(element("path", { fill: destinations[node], d: `M${-size} ${-size}H${size}V${size}H${-size}Z` }));
    if (node in sources) group.append(element("path", { fill: sources[node], d: `M0 ${-1.2 * size}L${1.2 * size} ${size}H${-1.2 * size}Z` }));
    if (!(node in sources || node in destinations)) group.append(element("circle", { r: size }));
    if (failed) group.append(element("path", { class: "down", d: "M-9 -9L9 9M9 -9L-9 9" }));
    return group;
  }

  // The sides of a node, starting with those where its arrows are least often. They do not change with the slot.
  quietSides(node) {
    const from = this.points[node];
    const traffic = ([dx, dy]) => [...this.exchanged[node]].reduce((total, [other, packets]) => {
      const x = this.points[other].x - from.x, y = this.points[other].y - from.y;
      return total + (x * dx + y * dy > 0.6 * Math.hypot(x, y) * Math.hypot(dx, dy) ? packets : 0);
    }, 0);
    return [...LABEL_SIDES].sort((a, b) => traffic(a) - traffic(b));
  }

  // Each label takes the first side of its node where it covers no node and no earlier label.
  // One that finds no room is left out, until zooming in makes some.
  labels(chosen) {
    const { data, points, width, height } = this, few = (nodes) => (nodes.length <= NAMED_NODES / 2 ? nodes.map(Number) : []);
    const inView = [...points.keys()].filter((node) => [[points[node].x, width], [points[node].y, height]].every(([at, end]) => at >= 0 && at <= end));
    const named = new Set([chosen, ...few(Object.keys(data.destinations)), ...few(Object.keys(data.sources)), ...few(data.drawn_nearer),
      ...(inView.length <= NAMED_NODES * Math.min(this.zoom, 3) ? inView : [])].filter((node) => inView.includes(node)));
    const taken = inView.map((node) => ({ ...points[node], halfWidth: 1.2 * points[node].size + 1, halfHeight: 1.2 * points[node].size + 1 }));
    const overlap = (a, b) => Math.abs(a.x - b.x) < a.halfWidth + b.halfWidth && Math.abs(a.y - b.y) < a.halfHeight + b.halfHeight;
    return [...named].flatMap((node) => {
      const id = data.nodes[node], { x, y, size } = points[node], clear = 1.2 * size + 2;
      const name = (id.length > 18 ? `${id.slice(0, 8)}…${id.slice(-9)}` : id) + (this.drawnNearer.has(node) ? "*" : "");
      const halfWidth = this.pen.measureText(name).width / 2 + 1, halfHeight = LABEL_HEIGHT / 2 + 1;
      const box = this.quietSides(node).map(([dx, dy]) => ({ x: x + dx * (halfWidth + clear), y: y + dy * (halfHeight + clear), halfWidth, halfHeight }))
        .find((side) => side.x >= halfWidth && side.x <= width - halfWidth && !taken.some((other) => overlap(side, other)));
      if (!box) return [];
      taken.push(box);
      return [element("text", { class: "label", x: box.x, y: box.y }, name)];
    });
  }

  ruler(metresPerPixel) {
    const decade = 10 ** Math.floor(Math.log10(120 * metresPerPixel));
    const metres = decade * [5, 2, 1].find((times) => times * decade <= 120.001 * metresPerPixel);
    const length = metres / metresPerPixel;
    return [element("path", { class: "ruler", d: `M12 ${this.height - 10}v4h${length}v-4` }),
      element("text", { x: 12 + length / 2, y: this.height - 16 }, `${number(metres)} m`)];
  }

  key(colourBy) {
    const { data } = this, { flows, colors, units } = data;
    const mark = (color, sign, text) => element("span", {}, element("i", { style: `color:${color}` }, sign), text);
    const named = (names) => [
      ...names.slice(0, colors.length).map((name, k) => element("span", {}, swatch(colors[k]), name)),
      ...(names.length > colors.length ? ["the others repeat these colours"] : []),
    ];
    const colours = {
      flow: () => named(flows.map((flow) => `flow ${flow}`)),
      band: () => named(Array.from({ length: data.bands }, (_, band) => `band ${band}`)),
      power: () => [element("span", {}, `≤ ${number(this.mostPower / 10 ** (POWER_SHADES.length - 1))} W `,
        ...POWER_SHADES.map((shade) => element("i", { class: "shade", style: `background:${shade}` })), ` ${number(this.mostPower)} W`)],
    };
    const physical = units ? ` (${number(this.mostCarried * units.mbps)} Mbit/s)` : "";
    return [
      mark("#556", "△", "source"), mark("#556", "□", "destination"),
      mark("#b9c1cc", "●", `backlog, by area, up to ${number(this.mostQueued)} packets`),
      mark("#556", "➝", `carried, by width, up to ${number(this.mostCarried)} packets${physical}; dashed: next to none`),
      ...(data.failures.length ? [mark("#b3261e", "✕", "failed")] : []),
      ...(data.links.outage ? [mark("#b3261e", "‖", "send lost")] : []),
      ...colours[colourBy](),
    ];
  }
}
