// Tables. The fleet's holds only the rows that are asked for, so that its cost does not grow with the fleet.

/** A column is [title, class, what to show for an item]. */
const headOf = (columns) =>
  element("thead", {}, element("tr", {}, columns.map(([title, kind]) => element("th", { class: kind, scope: "col" }, title))));

function plainTable(columns, items) {
  const row = (item) => element("tr", {}, columns.map(([, kind, cell]) => element("td", { class: kind }, cell(item))));
  return element("table", {}, headOf(columns), element("tbody", {}, items.map(row)));
}

class FleetTable {
  /** `wordsOf` gives the text in which the filter box looks for a spacecraft. */
  constructor(root, columns, wordsOf, pageRows) {
    Object.assign(this, { columns, wordsOf, items: [], rows: new Map(), limit: pageRows });
    this.filter = byId("filter");
    this.body = element("tbody");
    this.tally = span("hint");
    this.more = element("button", { click: () => this.show(this.items, this.limit + 4 * pageRows) }, "Show more");
    const table = element("table", { class: "fleet" }, headOf(columns), this.body);
    root.append(element("div", { class: "card scroll" }, table), element("div", { class: "bar" }, this.tally, this.more));
    this.filter.addEventListener("input", () => this.show(this.items, pageRows));
    this.filter.addEventListener("keydown", (event) => {
      if (event.key !== "Enter") return;
      this.body.querySelector("a")?.click();
    });
    addEventListener("keydown", (event) => {
      if (event.key !== "/" || event.target === this.filter || !this.filter.checkVisibility()) return;
      event.preventDefault();
      this.filter.select();
    });
  }

  show(items, limit = this.limit) {
    Object.assign(this, { items, limit });
    const terms = this.filter.value.toLowerCase().split(/\s+/).filter(Boolean);
    const matching = items.filter((item) => terms.every((term) => this.wordsOf(item).toLowerCase().includes(term)));
    const rows = new Map(matching.slice(0, limit).map((item) => [item.name, this.rowFor(item)]));
    const focused = document.activeElement;
    for (const [name, row] of this.rows) if (!rows.has(name)) row.remove();
    [...rows.values()].forEach((row, index) => {
      if (this.body.children[index] !== row) this.body.insertBefore(row, this.body.children[index] ?? null);
    });
    if (document.activeElement !== focused) focused.focus({ preventScroll: true });
    this.rows = rows;
    this.more.hidden = rows.size === matching.length;
    const of = terms.length ? `${count(matching.length)} that match, among ${count(items.length)}` : count(items.length);
    fill(this.tally, rows.size < items.length && `Showing ${count(rows.size)} of ${of}`);
  }

  rowFor(item) {
    const row = this.rows.get(item.name) ?? element("tr", {}, this.columns.map(([, kind]) => element("td", { class: kind })));
    row.className = item.tone ?? "";
    this.columns.forEach(([, , cell], index) => fill(row.children[index], cell(item)));
    return row;
  }
}

const byConcern = (one, other) => other.concern - one.concern || NAME_ORDER.compare(one.name, other.name);
const NAME_ORDER = new Intl.Collator("en", { numeric: true });
