// The fleet view.

const SPARKLINE = { width: 120, height: 24, least: 0.1, most: 10 };
// What a spacecraft is counted as, most urgent first.
const STANDINGS = ["diverged", "suspect", "recovered", "warning", "unknown", "silent", "delayed", "no data", "coasting", "initializing", "nominal"];

function standingOf(craft, stale) {
  const { health, alarms } = craft;
  if (stale === "unknown") return stale;
  const isWarned = alarms?.some((alarm) => alarm.severity === "warning");
  return STANDINGS.find((each) => [health, stale, sinceDivergence(craft) != null && "recovered", isWarned && "warning"].includes(each));
}

function standingBadge(standing, text) {
  if (standing in HEALTH) return badge(standing, HEALTH[standing], text);
  if (standing === "recovered") return badge("critical", "↺", text);
  return standing === "warning" ? badge(standing, SEVERITY.warning, text) : badge("stale", "◌", text);
}

/** On one logarithmic scale for all, with a rule at 1. */
function sparkline(values = []) {
  const { width, height, least, most } = SPARKLINE;
  const y = (value) => 1 + ((height - 2) * Math.log(most / Math.max(least, Math.min(most, value)))) / Math.log(most / least);
  const steps = values.map((value, index) => {
    const point = `${((width * (index + 0.5)) / values.length).toFixed(1)} ${y(value).toFixed(1)}`;
    return value == null ? "" : values[index - 1] == null ? `M${point}h0` : `L${point}`;
  });
  const rule = element("path", { class: "rule", d: `M0 ${y(1)}h${width}` });
  return element("svg", { class: "sparkline", width, height, "aria-hidden": "true" }, rule, element("path", { d: steps.join("") }));
}

class FleetView {
  constructor() {
    this.root = byId("fleet");
    this.spacecraft = [];
    this.nis = new Map();
    const tally = (value) => (value ? count(value) : span("hint", UNKNOWN));
    const columns = [
      ["Spacecraft", "name", (craft) => spacecraftLink(craft.name), (craft) => craft.name],
      ["Health", "state", (craft) => stateBadges(craft, craft.stale), (craft) => -STANDINGS.indexOf(craft.stale ?? craft.health)],
      ["Alarms", "alarms", (craft) => reasonBadges(craft, craft.stale), (craft) => craft.alarms?.length],
      ["Data age", "figure age", ({ age }) => (age == null ? UNKNOWN : age < 2 ? "<2 s" : duration(age)), ({ age }) => age && Math.max(age, 2)],
      ["Sigma", "figure optional", (craft) => angle(craft.sigma), (craft) => craft.sigma],
      ["NIS", "figure optional", (craft) => (craft.nis == null ? UNKNOWN : craft.nis.toFixed(2)), (craft) => craft.nis],
      ["NIS, last 5 min", "optional", (craft) => sparkline(this.nis.get(craft.name))],
      ["Divergences", "figure spare", (craft) => tally(craft.divergences), (craft) => craft.divergences],
      ["Warnings", "figure spare", (craft) => tally(craft.warning_events), (craft) => craft.warning_events],
      ["Estimator", "spare", (craft) => craft.estimator ?? UNKNOWN, (craft) => craft.estimator],
    ];
    const wordsOf = (craft) => {
      const { name, estimator, health, standing, stale, time, alarms } = craft;
      return [name, estimator, time != null ? health : "", standing, stale, sinceDivergence(craft) && "diverged", ...(alarms ?? []).map(alarmText)].join(" ");
    };
    this.table = new FleetTable(this.root, columns, wordsOf, 60);
  }

  open(signal) {
    poll("fleet", 1, signal, (answer) => {
      link.note(answer);
      this.spacecraft = answer.spacecraft;
      refresh();
    });
    poll("nis", 5, signal, (answer) => (this.nis = new Map(Object.entries(answer.spacecraft))));
  }

  /** Returns the page's title, and a warning if one is due. */
  draw() {
    const fleet = this.spacecraft.map((craft) => {
      const { age, stale } = freshness(craft);
      const standing = standingOf(craft, stale);
      const isAstray = ["diverged", "recovered"].includes(standing);
      const concern = [-STANDINGS.indexOf(standing), isAstray ? craft.divergences : 0, craft.alarms?.length ?? 0];
      return { ...craft, age, stale, standing, concern, tone: `${stale ? "old" : ""} is-${standing.replace(" ", "-")}` };
    });
    this.table.show(fleet.sort(byConcern));
    const counts = STANDINGS.map((standing) => [standing, fleet.filter((craft) => craft.standing === standing).length]);
    const present = counts.filter(([, total]) => total);
    fill(byId("standings"), present.map(([standing, total]) => standingBadge(standing, `${count(total)} ${standing}`)));
    const isQuiet = fleet.length > 0 && fleet.every((craft) => craft.stale);
    const youngest = fleet.reduce((least, craft) => Math.min(least, craft.age ?? Infinity), Infinity);
    const detail = youngest < Infinity ? `The newest estimate in the fleet is ${duration(youngest)} old.` : "No spacecraft has an estimate yet.";
    return { title: present[0]?.toReversed().join(" ") ?? "Fleet", warning: isQuiet && ["No current data", detail] };
  }
}
