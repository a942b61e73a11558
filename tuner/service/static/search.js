// How a study's search went: its plots and its trials.
import { guarded, page, studyUrl } from "./api.js";
import { choice, el, field, fill, pager, section, table } from "./dom.js";
import { COLOURS, dots, grid, line, plot, scaleFor } from "./plots.js";

const SIZE = 15;

export function historyPlots(history) {
  const rows = history.number.map((_, i) => i).filter((i) => history.cost[i] != null);
  const good = rows.filter((i) => history.feasible[i]), costs = (good.length ? good : rows).map((i) => history.cost[i]);
  const least = costs.reduce((a, b) => Math.min(a, b), Infinity), log = least > 0;
  // Runs that diverge cost up to 1e30, and would hide all the rest.
  const y = log && costs.length ? { type: "log", range: [Math.log10(least / 2), Math.log10(least * 100)] } : {};
  const cloud = (values) => [
    [rows.filter((i) => !history.feasible[i]), "infeasible", "#b9c0cb"], [good, "feasible", COLOURS[0]],
  ].map(([some, name, colour]) => dots(name, some.map((i) => values[i]), some.map((i) => history.cost[i]), colour, { size: 3.5 }));

  const best = { x: [], y: [] };
  for (const i of good) {
    if (history.cost[i] < (best.y.at(-1) ?? Infinity) || i === good.at(-1)) {
      best.x.push(history.number[i]);
      best.y.push(Math.min(history.cost[i], best.y.at(-1) ?? Infinity));
    }
  }
  return [
    history.number.length < history.total && el("p", { class: "soft" }, `A sample of the ${history.total} trials, with the best.`),
    grid(plot("trial", "cost", [...cloud(history.number), line("best feasible so far", best, COLOURS[3], { shape: "hv" })], { y }),
      Object.entries(history.gains).map(([gain, values]) =>
        plot(gain, "cost", cloud(values), { x: { type: scaleFor(values) }, y }))),
  ];
}

export function trialsSection(name) {
  const errors = el("div"), body = el("div"), restart = () => pages.go(0);
  const sort = choice(["cost", "number"], { onchange: restart });
  const where = el("input", { placeholder: "overshoot < 5", onchange: restart });
  const feasible = el("input", { type: "checkbox", checked: true, onchange: restart });
  const pages = pager(SIZE, guarded(errors, async (isNewest, offset) => {
    const wanted = { sort: sort.value, where: where.value, feasible: feasible.checked, limit: SIZE, offset };
    const { total, rows } = await page(studyUrl(name, "/trials"), wanted);
    if (!isNewest()) return null;
    const names = [...new Set(rows.flatMap(Object.keys))];
    if (sort.length === 2) sort.append(...names.slice(names.indexOf("stage") + 1).filter((one) => one !== "cost" && one !== "error")
      .map((one) => el("option", {}, one)));
    fill(body, rows.length ? table("Trials", [names, ...rows.map((row) => names.map((key) => row[key]))]) : el("p", {}, "No trial matches."));
    return total;
  }));
  restart();
  return section("Trials", el("div", { class: "row" }, field("Sort by", sort), field("Condition", where),
    el("label", { class: "inline" }, feasible, "Feasible only")), errors, body, pages.node);
}
