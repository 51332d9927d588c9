// The report: totals, the fleet, and one spacecraft at a time.

const report = JSON.parse(byId("content").textContent);
const TOTALS = {
  received: "Received",
  decoded: "Decoded",
  ignored: "Ignored",
  rejected: "Rejected",
  measurements: "Measurements",
  duplicates: "Duplicates",
  conflicts: "Conflicts",
  late: "Late",
  set_aside: "Set aside",
  estimates: "Estimates",
};

const fleet = report.spacecraft.map((craft) => {
  const rows = Object.values(craft.health).reduce((sum, each) => sum + each);
  // Every filter starts by initializing, so that is the worst only if nothing else came of it.
  const worst = HEALTHS.findLast((health) => craft.health[health] && health !== "initializing") ?? "initializing";
  const { critical = 0, warning = 0 } = craft.events;
  const concern = rows ? 10 * Math.sign(critical) + HEALTHS.indexOf(worst) + 3 * Math.sign(warning) : 100;
  const covered = craft.end > craft.start ? 1 - craft.gap_seconds / (craft.end - craft.start) : 0;
  return { ...craft, rows, worst, concern, covered: Math.max(covered, 0), tone: `is-${worst}` };
});
fleet.sort(byConcern);
const flown = fleet.filter((craft) => craft.rows);
const period = [flown.reduce((t, craft) => Math.min(t, craft.start), Infinity), flown.reduce((t, craft) => Math.max(t, craft.end), -Infinity)];

function coverageStrip({ coverage }) {
  const x = (time) => (300 * (time - period[0])) / (period[1] - period[0] || 1);
  const paths = HEALTHS.map((health, rank) => {
    const bars = coverage.filter((stretch) => stretch[2] === rank).map(([start, end]) => {
      const width = Math.max(x(end) - x(start), rank ? 1.5 : 0.5).toFixed(1);
      return `M${x(start).toFixed(1)} 1h${width}v-${healthHeight(rank)}h-${width}z`;
    });
    return element("path", { class: health, d: bars.join("") });
  });
  return element("svg", { viewBox: "0 0 301 1", preserveAspectRatio: "none", "aria-hidden": "true" }, paths);
}

function showOverview() {
  document.title = `${report.mission} · Boresight report`;
  fill(byId("mission"), report.mission);
  fill(byId("written"), `written ${utc(report.written_at)} UTC`);
  fill(byId("period"), flown.length ? `${utc(period[0])} to ${utc(period[1])} UTC, ${duration(period[1] - period[0])}` : "no estimates");
  const totals = Object.entries(TOTALS).map(([key, title]) => [title, key in report.totals ? count(report.totals[key]) : null]);
  fill(byId("totals"), facts([["Spacecraft", count(fleet.length)], ...totals]));
  const reasons = [
    ["Dead letters", "figure", (each) => count(each.count)],
    ["Reason, as given for the first", "reason", (each) => each.reason],
    ["Its source and offset", "reason optional", (each) => `${each.source.split("/").at(-1)}, ${each.offset}`],
  ];
  byId("dead-letters").hidden = !report.dead_letters.length;
  fill(byId("dead-letters"), plainTable(reasons, report.dead_letters));
}

function showFleet() {
  const eventBadges = ({ events }) =>
    ["critical", "warning"].map((severity) => events[severity] && badge(severity, SEVERITY[severity], `${count(events[severity])} ${severity}`));
  const againstTruth = [
    ["RMS error", "figure", ({ error }) => angle(error?.attitude_rms)],
    ["Within 3σ", "figure optional", ({ error }) => (error ? percent(error.within_3_sigma) : UNKNOWN)],
  ];
  const columns = [
    ["Spacecraft", "name", (craft) => spacecraftLink(craft.name)],
    ["Worst health", "", (craft) => (craft.rows ? healthBadge(craft.worst) : badge("stale", "◌", "no data"))],
    ["Events", "optional", eventBadges],
    ["Health and coverage", "coverage optional", coverageStrip],
    ["Nominal", "figure", (craft) => (craft.rows ? percent(craft.health.nominal / craft.rows) : UNKNOWN)],
    ["Gaps", "figure spare", (craft) => count(craft.gaps)],
    ...(fleet.some((craft) => craft.error) ? againstTruth : []),
    ["Estimator", "spare", (craft) => craft.estimator ?? UNKNOWN],
  ];
  const wordsOf = (craft) => `${craft.name} ${craft.estimator} ${craft.rows ? craft.worst : "no data"}`;
  new FleetTable(byId("fleet"), columns, wordsOf, 15).show(fleet);
}

function showSummary(craft, history) {
  const { error, rows } = craft;
  const shares = HEALTHS.filter((health) => craft.health[health]).map((health) => [healthBadge(health), percent(craft.health[health] / rows)]);
  const errors = error && [
    ["Attitude error, RMS", angle(error.attitude_rms)],
    ["Attitude error, largest", angle(error.attitude_max)],
    ["Rate error, RMS", `${angle(error.rate_rms)}/s`],
    ["Errors within 3σ", percent(error.within_3_sigma)],
  ];
  const times = rows && [["First, UTC", utc(craft.start)], ["Last, UTC", utc(craft.end)], ["Time covered", percent(craft.covered)]];
  const summary = [["Estimator", craft.estimator], ["Estimates", count(rows)], ...(times || []), ["Time in gaps", duration(craft.gap_seconds)]];
  fill(byId("summary"), facts([...summary, ...(errors || []), ...shares]));

  const around = ([start, end]) => stretchLink(craft.name, start - (end - start) / 2, end + (end - start) / 2);
  const columns = [
    ["From, UTC", "", (gap) => element("a", { href: around(gap) }, utc(gap[0]))],
    ["Length", "figure", ([start, end]) => duration(end - start)],
  ];
  const gaps = byId("gaps");
  fill(gaps.querySelector(".hint"), craft.gaps > history.gaps.length && `the longest ${history.gaps.length} of ${count(craft.gaps)}`);
  fill(gaps.querySelector(".list"), craft.gaps ? plainTable(columns, history.gaps) : element("p", { class: "empty" }, "None."));
}

function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

const chosen = () => fleet.find((craft) => craft.name === place().get("spacecraft")) ?? fleet[0];

async function showSpacecraft() {
  const craft = chosen();
  const history = await unpack(craft.history);
  if (craft !== chosen()) return;
  const stretch = chosenStretch();
  fill(byId("name"), craft.name);
  Object.assign(byId("whole"), { hidden: !stretch, href: linkTo({ spacecraft: craft.name }) });
  showSummary(craft, history);
  showEvents(byId("events"), craft.name, history);
  plots.show(history, ...(stretch ?? [craft.start, craft.end]));
}

const plots = new Plots(byId("plots"), (stretch) => {
  const { name, start, end } = chosen();
  const isPart = stretch && stretch[1] - stretch[0] < end - start;
  location.hash = isPart ? stretchLink(name, ...stretch) : linkTo({ spacecraft: name });
});
offerThemes();
showOverview();
showFleet();
showSpacecraft();
addEventListener("hashchange", showSpacecraft);
byId("fleet").addEventListener("click", (event) => event.target.closest("a") && byId("spacecraft").scrollIntoView());
