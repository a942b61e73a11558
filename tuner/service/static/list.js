import { guarded, page, pause } from "./api.js";
import { badge, choice, el, field, fill, pager, studyLink, table } from "./dom.js";

const SIZE = 25;
const STATUSES = ["", "queued", "running", "done", "interrupted", "failed", "cancelled"];

export async function listPage(view) {
  const chosen = new Set(), errors = el("div"), body = el("div");
  const search = el("input", { type: "search", oninput: () => pages.go(0) });
  const status = choice(STATUSES, { onchange: () => pages.go(0) });
  const compare = el("button", { disabled: true, onclick: () => {
    location.hash = `#/compare/${[...chosen].map(encodeURIComponent).join("/")}`;
  } }, "Compare");

  const tick = (row) => el("input", {
    type: "checkbox", "aria-label": `Compare ${row.name}`, checked: chosen.has(row.name), disabled: row.kind === "sweep",
    onchange: ({ target }) => {
      chosen[target.checked ? "add" : "delete"](row.name);
      compare.disabled = chosen.size < 2;
    },
  });

  let drawn;
  const pages = pager(SIZE, guarded(errors, async (isNewest, offset) => {
    const { total, rows } = await page("/api/studies", { search: search.value, status: status.value, limit: SIZE, offset });
    if (!isNewest()) return null;
    if (JSON.stringify([rows, search.value, status.value]) === drawn) return total;
    drawn = JSON.stringify([rows, search.value, status.value]);
    // Drawing again must not take the keyboard's place away.
    const key = (node) => node.getAttribute("href") ?? node.getAttribute("aria-label");
    const focused = body.contains(document.activeElement) && key(document.activeElement);
    const head = ["", "name", "status", "cost", "problem", "law", "trials", "started"];
    fill(body, rows.length ? table("Studies", [head, ...rows.map((row) => [
      tick(row), studyLink(row.name), badge(row.status), row.feasible === false ? badge("infeasible", "bad") : row.cost,
      row.problem + (row.kind === "sweep" ? " (sweep)" : ""), row.controller, row.trials,
      new Date(row.created).toLocaleString([], { dateStyle: "medium", timeStyle: "short" }),
    ])], "words") : search.value || status.value ? el("p", {}, "No study matches.")
      : el("p", {}, "No studies yet. ", el("a", { href: "#/new" }, "Start one.")));
    if (focused) [...body.querySelectorAll("a, input, div")].find((node) => key(node) === focused)?.focus();
    return total;
  }));

  fill(view, el("h1", {}, "Studies"),
    el("section", {}, el("div", { class: "row" }, field("Search", search), field("Status", status), compare), errors, body, pages.node));
  while (view.isConnected) {
    await pages.go();
    await pause(1.5);
  }
}
