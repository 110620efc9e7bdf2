// Reads a replay's data, and builds elements. Users' names enter the page only as text nodes.
const SVG_TAGS = ["g", "path", "circle", "rect", "text", "title"];

function element(tag, attributes = {}, ...children) {
  const made = SVG_TAGS.includes(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function number(value) {
  if (value >= 1000 && value < 1e15) return Math.round(value).toLocaleString("en");
  const rounded = Number(value.toPrecision(4));
  return rounded !== 0 && Math.abs(rounded) < 1e-3 ? rounded.toExponential() : String(rounded);
}

const largest = (values) => values.reduce((most, value) => Math.max(most, value), 0);
const sum = (items, field) => items.reduce((total, item) => total + item[field], 0);

// The items in groups that have the same key, in the order of each group's first item.
function grouped(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    if (!groups.has(keyOf(item))) groups.set(keyOf(item), []);
    groups.get(keyOf(item)).push(item);
  }
  return [...groups.values()];
}

// The links that were on in a frame, busiest first. The data have a row for each flow that a link served,
// with that flow's part of the link's power and rate.
function linksIn({ links }, frame) {
  const rows = [];
  for (let row = links.first_rows[frame]; row < links.first_rows[frame + 1]; row++) {
    rows.push({
      tx: links.tx[row], rx: links.rx[row], band: links.band?.[row] ?? 0, flow: links.flow[row],
      power: links.power_w[row], sinr: links.sinr?.[row], rate: links.rate[row], carried: links.carried[row],
      lost: Boolean(links.outage?.[row]),
    });
  }
  return grouped(rows, ({ tx, rx, band }) => `${tx} ${rx} ${band}`).map((flows) => ({
    ...flows[0], flows, power: sum(flows, "power"), rate: sum(flows, "rate"), carried: sum(flows, "carried"),
  }));
}

// The links in groups from one node to another: a group has a link for each band in use.
const byPair = (links) => grouped(links, ({ tx, rx }) => `${tx} ${rx}`);

// The failures under way in a slot. Each has one node, or the two ends of a link.
const failuresIn = ({ failures }, slot) => failures.filter(({ start, stop }) => start <= slot && slot < stop);
const failedNodes = (data, slot) => new Set(failuresIn(data, slot).flatMap(({ nodes }) => (nodes.length === 1 ? nodes : [])));

const colorOf = ({ colors }, index) => colors[index % colors.length];
const swatch = (color) => element("i", { class: "swatch", style: `background:${color}` });
