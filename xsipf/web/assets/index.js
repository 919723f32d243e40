// The index of a gallery: a table that sorts and filters, and a plot of the runs that it shows.
// Users' text only ever goes into textContent, and is escaped for plotly, which reads some HTML.
"use strict";

const PAGE = 200;
const MOST_COLUMNS = 8;
const ROUNDING = 1e-11;
const RESULTS = ["blowup_time", "blew_up", "highest_peak", "t_reached", "wall_time"];
const BOOKKEEPING = ["run_id", "name", "tags", "description", "created", "error", "stop_reason"];

const byId = (id) => document.getElementById(id);
const runs = JSON.parse(byId("data").textContent).map((run) => ({
  ...run,
  page: `runs/${run.fields.run_id}/index.html`,
  fields: { ...run.fields, name: run.fields.name || run.fields.run_id, verdict: run.verdict },
}));
const keys = [...new Set(runs.flatMap((run) => Object.keys(run.fields)))];
const parameters = keys.filter((key) => ![...RESULTS, ...BOOKKEEPING, "verdict"].includes(key));
const variety = (key) => new Set(runs.map((run) => run.fields[key])).size;
const varying = parameters.filter((key) => key !== "mass" && variety(key) > 1);
varying.sort((a, b) => variety(b) - variety(a));
const columns = ["name", "verdict", "mass", ...varying.slice(0, MOST_COLUMNS), "tags"];
const state = { key: null, direction: 1, shown: PAGE };

function asText(value) {
  if (Array.isArray(value)) return value.join(", ");
  if (typeof value !== "number") return String(value ?? "");
  return String(Number.isInteger(value) ? value : Number(value.toPrecision(5)));
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// Without the spaces around operators, and with one spelling of a power, as recipes keep formulas.
const tight = (text) => text.replaceAll("^", "**").replace(/\s*([-+*/%<>=&|,()])\s*/g, "$1");
const lower = (value) => tight(asText(value).toLowerCase());

// A term is a word to look for, or a comparison such as mass>=50.
function testFor(term) {
  const [, key, relation, wanted] = term.match(/^([\w.]+)(<=|>=|<|>|=)(.+)$/) ?? [];
  if (!keys.includes(key)) {
    return (fields) => Object.values(fields).some((value) => lower(value).includes(lower(term)));
  }
  return (fields) => {
    const found = fields[key];
    if (typeof found !== "number") {
      return relation === "=" && [found].flat().some((value) => lower(value) === lower(wanted));
    }
    const gap = found - Number(wanted);
    if (Math.abs(gap) <= ROUNDING * Math.abs(found)) return relation.includes("=");
    return (gap < 0 && relation.includes("<")) || (gap > 0 && relation.includes(">"));
  };
}

function compare(first, second) {
  const key = state.key === "verdict" ? "blowup_time" : state.key;
  const [a, b] = [first.fields[key], second.fields[key]];
  if (a === undefined || b === undefined) return (a === undefined) - (b === undefined);
  const areNumbers = typeof a === "number" && typeof b === "number";
  return state.direction * (areNumbers ? a - b : asText(a).localeCompare(asText(b)));
}

function heading(key) {
  const sort = () => {
    Object.assign(state, { key, direction: state.key === key ? -state.direction : 1 });
    update();
  };
  const order = state.direction > 0 ? "ascending" : "descending";
  const button = element("button", { onclick: sort }, key);
  return element("th", { ariaSort: state.key === key ? order : null }, button);
}

function row(run) {
  const link = (...content) => element("a", { href: run.page }, ...content);
  const src = run.page.replace("index.html", "thumbnail.png");
  const picture = run.drawn ? link(element("img", { src, loading: "lazy", alt: "open" })) : "";
  const [name, ...others] = columns.map((key) => asText(run.fields[key]));
  return element("tr", {}, ...[picture, link(name), ...others].map((c) => element("td", {}, c)));
}

function plot(chosen) {
  const inert = (text) => text.replace(/[&<>$]/g, (c) => `&#${c.charCodeAt(0)};`);
  const value = (v) => (typeof v === "number" ? v : inert(asText(v)));
  const [x, y] = [byId("x").value, byId("y").value];
  const known = chosen.filter((run) => x in run.fields && y in run.fields);
  const axis = (key, box) => ({
    title: { text: inert(key) },
    type: byId(box).checked ? "log" : "-",
    automargin: true,
  });
  const trace = {
    x: known.map((run) => value(run.fields[x])),
    y: known.map((run) => value(run.fields[y])),
    text: known.map((run) => inert(run.fields.name)),
    customdata: known.map((run) => run.page),
    mode: "markers",
    marker: { size: 9, color: "#1f4e79", opacity: 0.7 },
  };
  const layout = { xaxis: axis(x, "log-x"), yaxis: axis(y, "log-y"), margin: { t: 20, r: 10 } };
  Plotly.react("plot", [trace], layout, { responsive: true, displayModeBar: false });
}

function update() {
  // A space parts two terms, unless it stands beside an operator or within a parenthesis.
  const text = byId("filter").value.replace(/\s*([-+*/^%<>=&|,])\s*|(\()\s+|\s+(\))/g, "$1$2$3");
  const tests = text.split(/\s+/).filter(Boolean).map(testFor);
  const chosen = runs.filter((run) => tests.every((test) => test(run.fields)));
  if (state.key) chosen.sort(compare);
  const table = byId("runs");
  table.tHead.replaceChildren(element("tr", {}, element("th", {}), ...columns.map(heading)));
  table.tBodies[0].replaceChildren(...chosen.slice(0, state.shown).map(row));
  byId("count").textContent = `${chosen.length} of ${runs.length} runs`;
  byId("more").hidden = chosen.length <= state.shown;
  plot(chosen);
}

const results = RESULTS.filter((key) => keys.includes(key));
const inputs = [...new Set(["mass", ...varying, ...parameters])];
byId("y").append(...[...results, ...inputs].map((key) => new Option(key)));
byId("x").append(...[...inputs, ...results].map((key) => new Option(key)));
byId("x").value = variety("mass") > 1 ? "mass" : (varying[0] ?? "mass");
for (const id of ["filter", "x", "y", "log-x", "log-y"]) byId(id).oninput = update;
byId("more").onclick = () => {
  state.shown += PAGE;
  update();
};
update();
byId("plot").on("plotly_click", (click) => (location.href = click.points[0].customdata));
