// The table, which sorts and filters.

const components = [...new Set(["east", "north", "up", ...sites.flatMap((s) => s.series.map((r) => r.component))])]
  .filter((name) => sites.some((s) => s.series.some((r) => r.component === name))).slice(0, 6);
const field = (site, name, key) => site.series.find((r) => r.component === name)?.[key];
const columns = [
  { title: "station", value: (s) => s.name },
  { title: "status", value: (s) => s.status, order: (s) => ["failed", "warning", "ok"].indexOf(s.status) },
  ...components.flatMap((name) => [
    { title: `${name} (mm/yr)`, digits: 2, value: (s) => field(s, name, "velocity") },
    { title: "±", digits: 2, value: (s) => field(s, name, "velocity_sigma") },
  ]),
  { title: "years", digits: 1, value: (s) => s.series[0]?.years },
  { title: "file", value: (s) => s.file },
  { title: "messages", value: (s) => s.messages.join("; ") },
];

function buildTable(choose) {
  const head = add(find("thead"), "tr");
  for (const column of columns) {
    const cell = add(head, "th", "", column.digits ? "number" : "");
    add(cell, "button", column.title).onclick = () => sortBy(column, cell);
  }
  for (const site of sites) {
    site.row = add(find("tbody"), "tr", "", site.status);
    site.row.onclick = () => choose(site);
    add(add(site.row, "td"), "button", site.name);
    for (const { value, digits } of columns.slice(1)) {
      if (digits) add(site.row, "td", value(site)?.toFixed(digits) ?? "", "number");
      else add(site.row, "td", value(site)).title = value(site);
    }
  }
}

function sortBy(column, cell) {
  const sign = cell.getAttribute("aria-sort") === "ascending" ? -1 : 1, key = column.order ?? column.value;
  for (const other of cell.parentNode.children) other.removeAttribute("aria-sort");
  cell.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const compare = (a, b) => a === undefined || b === undefined ? (a === undefined) - (b === undefined)
    : sign * (typeof a === "string" ? a.localeCompare(b) : a - b);
  find("tbody").append(...[...sites].sort((a, b) => compare(key(a), key(b))).map((site) => site.row));
}

function filter() {
  const wanted = find("#search").value.toLowerCase(), statuses = find("#status").value.split(" ");
  for (const site of sites) {
    const text = [site.name, site.file, ...site.messages].join(" ").toLowerCase();
    site.row.hidden = !(statuses.includes(site.status) && text.includes(wanted));
  }
  find("#count").textContent = `${sites.filter((site) => !site.row.hidden).length} of ${sites.length} shown`;
}
