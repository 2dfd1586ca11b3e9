"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const cards = [...document.querySelectorAll(".event")];
const PREFIXES = " kMGT";

// A value in the data's unit, as in 3.1 Gbit/s.
function amount(value, digits = 3) {
  if (value == null) return "missing";
  const base = value * data.unit.factor;
  const power = Math.min(Math.max(Math.floor(Math.log10(Math.abs(base)) / 3), 0), 4);
  const number = Number((base / 1000 ** power).toPrecision(digits));
  const prefix = PREFIXES[power].trim();
  return (data.unit.prefixed ? `${number} ${prefix}${data.unit.text}` : `${number}${prefix} ${data.unit.text}`).trim();
}

// The inverse, for "500M" or "2 Gbit/s". A bare number is in the data's own unit.
function parseAmount(text) {
  const found = /^\s*([\d.]+(?:e\d+)?)\s*([kKMGT]?)/.exec(text);
  if (!found) return 0;
  const power = PREFIXES.indexOf(found[2].replace("K", "k"));
  return found[2] ? (found[1] * 1000 ** power) / data.unit.factor : Number(found[1]);
}

// Times are already local, so they are shown as if they were UTC.
function moment(x) {
  return data.timed ? new Date(x * 1000).toISOString().slice(0, 16).replace("T", " ") : `step ${x}`;
}

function unpack(base64, Type, scale) {
  const values = new Type(Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0)).buffer);
  return Array.from(values, (value) => (Number.isFinite(value) ? value * scale : null));
}

function shade(plot, [start, end]) {
  const [left, right] = [start, end].map((x) => plot.valToPos(x, "x", true));
  const from = Math.max(left, plot.bbox.left), to = Math.min(right, plot.bbox.left + plot.bbox.width);
  plot.ctx.fillStyle = "rgba(220, 74, 38, 0.14)";
  if (to > from) plot.ctx.fillRect(from, plot.bbox.top, Math.max(to - from, 2), plot.bbox.height);
}

function draw(card) {
  const holder = card.querySelector(".chart");
  if (!holder || holder.plot || !holder.clientWidth) return;
  const { x: times, lines, scale, during, view } = data.events[cards.indexOf(card)].chart;
  const x = unpack(times, Float64Array, 1);
  const [observed, expected, lower, upper] = lines.map((line) => unpack(line, Float32Array, scale));
  const readout = card.querySelector(".tools output");
  const edge = { stroke: "transparent", points: { show: false } };
  const axis = { stroke: "#5d6b7a", grid: { stroke: "#e2e7ed", width: 1 }, ticks: { show: false } };
  const clock = [[86400, "{MMM} {D}", null, null, null, null, null, null, 1], [60, "{HH}:{mm}", "\n{MMM} {D}", null, "\n{MMM} {D}", null, null, null, 1], [0, "{HH}:{mm}:{ss}"]];
  const plot = (holder.plot = new uPlot({
    width: holder.clientWidth,
    height: 220,
    legend: { show: false },
    cursor: { y: false, points: { show: false } },
    tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), "Etc/UTC"),
    scales: { x: { time: data.timed } },
    axes: [
      { ...axis, space: 60, ...(data.timed ? { values: clock } : {}) },
      { ...axis, size: 30 + 7 * Math.min(data.unit.text.length + 3, 12), values: (_, ticks) => ticks.map((tick) => amount(tick, 5)) },
    ],
    series: [{}, edge, edge, { stroke: "#4f8cc9", width: 1.6, dash: [5, 3], points: { show: false } }, { stroke: "#1b2733", width: 1.5, points: { size: 3, fill: "#1b2733" } }],
    bands: [{ series: [1, 2], fill: "rgba(79, 140, 201, 0.2)" }],
    hooks: {
      drawClear: [(plot) => shade(plot, during)],
      setCursor: [({ cursor: { idx } }) => {
        readout.value = idx == null ? "" : `${moment(x[idx])}: ${amount(observed[idx])}, expected ${amount(expected[idx])}`;
      }],
    },
  }, [x, upper, lower, expected, observed], holder));
  plot.setScale("x", { min: view[0], max: view[1] });
  new ResizeObserver(() => holder.clientWidth && plot.setSize({ width: holder.clientWidth, height: 220 })).observe(holder);
  // A finger cannot drag a range, so the buttons zoom on the event's start or on what is in view.
  card.querySelectorAll("[data-zoom]").forEach((button) => button.addEventListener("click", () => {
    const { min, max } = plot.scales.x, factor = Number(button.dataset.zoom);
    const centre = min <= during[0] && during[0] <= max ? during[0] : (min + max) / 2;
    if (factor < 1 && x.filter((each) => min <= each && each <= max).length < 8) return;
    plot.setScale("x", { min: Math.max(centre - factor * (centre - min), x[0]), max: Math.min(centre + factor * (max - centre), x.at(-1)) });
  }));
}

const form = document.getElementById("filters");
function filter() {
  const { cause, series, size, order, shown } = form.elements;
  const part = series.value.trim().toLowerCase(), least = parseAmount(size.value);
  const keys = { rank: (i) => i, start: (i) => data.events[i].start, size: (i) => -data.events[i].size };
  data.events.forEach((event, i) => {
    const isNamed = event.names.some((name) => data.names[name].toLowerCase().includes(part));
    cards[i].hidden = !(isNamed && event.size >= least && [event.cause, ""].includes(cause.value));
  });
  const key = keys[order.value];
  document.getElementById("events").append(...cards.map((_, i) => i).sort((a, b) => key(a) - key(b)).map((i) => cards[i]));
  shown.value = `${cards.filter((card) => !card.hidden).length} of ${cards.length} shown`;
  cards.filter((card) => card.open).forEach(draw);
}

function reveal(link) {
  const card = document.getElementById(link.slice(1));
  if (!cards.includes(card)) return;
  card.hidden = false;
  card.open = true;
}

if (form) {
  form.addEventListener("input", filter);
  form.addEventListener("submit", (event) => event.preventDefault());
  cards.forEach((card) => card.addEventListener("toggle", () => card.open && draw(card)));
  document.querySelectorAll("a").forEach((a) => a.addEventListener("click", () => reveal(a.getAttribute("href"))));
  filter();
  reveal(location.hash);
}
