// Tables. The fleet's holds only the rows that are asked for, so that its cost does not grow with the fleet.

const NAME_ORDER = new Intl.Collator("en", { numeric: true });

/** A column is [title, class, what to show for an item, and in the fleet's table what to sort by]. */
function plainTable(columns, items) {
  const head = element("tr", {}, columns.map(([title, kind]) => element("th", { class: kind, scope: "col" }, title)));
  const row = (item) => element("tr", {}, columns.map(([, kind, cell]) => element("td", { class: kind }, cell(item))));
  return element("table", {}, element("thead", {}, head), element("tbody", {}, items.map(row)));
}

/** An item's `concern` is a list of numbers, of which the first that differs decides. */
function byConcern(one, other) {
  const difference = one.concern.map((value, index) => other.concern[index] - value).find(Boolean);
  return difference ?? NAME_ORDER.compare(one.name, other.name);
}

class FleetTable {
  /** `wordsOf` gives the text in which the filter box looks for a spacecraft. */
  constructor(root, columns, wordsOf, pageRows) {
    Object.assign(this, { columns, wordsOf, items: [], rows: new Map(), limit: pageRows, sorting: null });
    this.filter = byId("filter");
    this.body = element("tbody");
    this.tally = span("hint");
    this.more = element("button", { click: () => this.showMore(4 * pageRows) }, "Show more");
    this.heads = columns.map(([title, kind, , key], index) =>
      element("th", { class: kind, scope: "col" }, key ? element("button", { class: "sort", click: () => this.sortBy(index) }, title) : title),
    );
    const table = element("table", { class: "fleet" }, element("thead", {}, element("tr", {}, this.heads)), this.body);
    root.append(element("div", { class: "card scroll" }, table), element("div", { class: "bar" }, this.tally, this.more));
    this.filter.addEventListener("input", () => {
      Object.assign(this, { limit: pageRows, isEntered: false });
      this.show();
    });
    this.filter.addEventListener("keydown", (event) => {
      if (event.key !== "Enter") return;
      this.isEntered = true;
      this.show();
    });
    addEventListener("keydown", (event) => {
      if (event.key !== "/" || event.target === this.filter || !this.filter.checkVisibility()) return;
      event.preventDefault();
      this.filter.focus();
      this.filter.select();
    });
    addEventListener("restyle", () => this.show());
  }

  /** The first click puts the largest figure or the first name on top, the second reverses that, and the third ends it. */
  sortBy(index) {
    const key = this.columns[index][3];
    const first = this.items.some((item) => typeof key(item) === "string") ? 1 : -1;
    const sign = this.sorting?.key !== key ? first : this.sorting.sign === first ? -first : 0;
    this.sorting = sign ? { key, sign } : null;
    this.heads.forEach((head, at) => (head.ariaSort = at !== index || !sign ? null : sign > 0 ? "ascending" : "descending"));
    this.show();
  }

  /** What is unknown comes last either way, and equals stay in order of concern. */
  inOrder(items) {
    if (!this.sorting) return items;
    const { key, sign } = this.sorting;
    const compare = (a, b) => (a == null || b == null ? (a == null) - (b == null) : sign * (typeof a === "string" ? NAME_ORDER.compare(a, b) : a - b));
    return items.toSorted((one, other) => compare(key(one), key(other)));
  }

  /** With an exact name first, since Enter opens the first. */
  matching() {
    const text = this.filter.value.trim();
    const terms = text.toLowerCase().split(/\s+/).filter(Boolean);
    const exactness = ({ name }) => (name === text) + (name.toLowerCase() === text.toLowerCase());
    const found = this.inOrder(this.items).filter((item) => terms.every((term) => this.wordsOf(item).toLowerCase().includes(term)));
    return found.sort((one, other) => exactness(other) - exactness(one));
  }

  show(items = this.items) {
    this.items = items;
    const matching = this.matching();
    this.rows = new Map(matching.slice(0, isOnPaper() ? Infinity : this.limit).map((item) => [item.name, this.rowFor(item)]));
    arrange(this.body, [...this.rows.values()]);
    this.more.hidden = this.rows.size === matching.length;
    const text = this.filter.value.trim();
    const of = text ? `${count(matching.length)} that match “${text}”, among ${count(items.length)}` : count(items.length);
    fill(this.tally, this.rows.size < items.length && `Showing ${count(this.rows.size)} of ${of}`);
    // An Enter that came before the fleet did has waited for it.
    if (this.isEntered && items.length) {
      this.isEntered = false;
      this.body.querySelector("a")?.click();
    }
  }

  showMore(rows) {
    const firstNew = this.rows.size;
    this.limit += rows;
    this.show();
    this.body.children[firstNew]?.querySelector("a").focus();
  }

  rowFor(item) {
    const row = this.rows.get(item.name) ?? element("tr", {}, this.columns.map(([, kind]) => element("td", { class: kind })));
    row.className = item.tone ?? "";
    this.columns.forEach(([, , cell], index) => fill(row.children[index], cell(item)));
    return row;
  }
}
