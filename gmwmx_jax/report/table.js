// The table, which sorts and filters.

const components = [...new Set(["east", "north", "up", ...sites.flatMap((s) => s.series.map((r) => r.component))])]
  .filter((name) => sites.some((s) => s.series.some((r) => r.component === name))).slice(0, 6);
const field = (site, name, key) => site.series.find((r) => r.component === name)?.[key];
const STATUSES = ["failed", "left its trend", "no single velocity", "warning", "ok"];
const statusText = (s) => s.status !== "warning" ? s.status
  : s.series[0].no_single_velocity ? "no single velocity" : s.series[0].left_trend ? "left its trend" : "warning";
const doubts = (site) => site.series.map((r) => r.velocity_doubt).filter((doubt) => doubt !== null);
const columns = [
  { title: "station", value: (s) => s.name },
  { title: "status", value: statusText, order: (s) => STATUSES.indexOf(statusText(s)) },
  ...components.flatMap((name) => [
    { title: `${name} (mm/yr)`, digits: 2, value: (s) => field(s, name, "velocity") },
    { title: "±", digits: 2, value: (s) => field(s, name, "velocity_sigma") },
  ]),
  { title: "doubt", digits: 2, value: (s) => doubts(s).length ? Math.max(...doubts(s)) : undefined, largestFirst: true,
    help: "velocity_doubt: how far a velocity may be off if the trajectory is wrong, in mm/yr" },
  { title: "years", digits: 1, value: (s) => s.years ?? undefined },
  { title: "file", value: (s) => s.file },
  { title: "messages", value: (s) => s.messages.map(({ text }) => text).join("; ") },
];

function buildTable(choose) {
  const head = add(find("thead"), "tr");
  for (const column of columns) {
    const cell = add(head, "th", "", column.digits ? "number" : "");
    Object.assign(add(cell, "button", column.title), { title: column.help ?? "", onclick: () => sortBy(column, cell) });
  }
  for (const site of sites) {
    site.row = add(find("tbody"), "tr", "", site.status);
    site.row.onclick = () => choose(site);
    add(add(site.row, "td"), "button", site.name).title = site.name;
    for (const { value, digits } of columns.slice(1)) {
      if (digits) add(site.row, "td", value(site)?.toFixed(digits) ?? "", "number");
      else add(site.row, "td", value(site)).title = value(site);
    }
  }
}

function sortBy(column, cell) {
  const sign = { ascending: -1, descending: 1 }[cell.getAttribute("aria-sort")] ?? (column.largestFirst ? -1 : 1), key = column.order ?? column.value;
  for (const other of cell.parentNode.children) other.removeAttribute("aria-sort");
  cell.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const compare = (a, b) => a === undefined || b === undefined ? (a === undefined) - (b === undefined)
    : sign * (typeof a === "string" ? a.localeCompare(b) : a - b);
  find("tbody").append(...[...sites].sort((a, b) => compare(key(a), key(b))).map((site) => site.row));
  find("#list").scrollTop = 0;
}

// Hide the other rows, and give the stations that are left.
function filter() {
  const wanted = find("#search").value.trim().toLowerCase(), statuses = find("#status").value.split(" ");
  for (const site of sites) {
    const text = [site.name, site.file, ...[...site.messages, ...site.notes].map((message) => message.text)].join(" ").toLowerCase();
    site.row.hidden = !(statuses.includes(site.status) && text.includes(wanted));
  }
  const found = sites.filter((site) => !site.row.hidden);
  find("#count").textContent = `${found.length} of ${sites.length} shown`;
  find("#list").scrollTop = 0;
  return found;
}

// Scroll the table alone, and only if the row is out of its view.
function revealRow({ row }) {
  const list = find("#list"), head = find("thead").offsetHeight, top = row.offsetTop - list.scrollTop;
  if (!row.hidden && (top < head || top + row.offsetHeight > list.clientHeight)) list.scrollTop = row.offsetTop - head;
}
