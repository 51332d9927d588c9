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

const period = report.period ?? [0, 0];
const SHORTEST_SILENCE = 300; // s; the archive of a running pipeline trails by different amounts for each spacecraft

/** How much of the whole fleet's period has estimates. A few steps at either end are only a difference of phase. */
function coverageOf({ start, end, gap_seconds: inGaps, longest_gap: longestGap, is_retired: isRetired }, rows) {
  if (!rows) return { covered: 0, before: 0, after: 0, isSilent: false };
  const slack = Math.max(10, (3.5 * (end - start - inGaps)) / rows);
  const [before, after] = [start - period[0], period[1] - end].map((seconds) => (seconds > slack ? seconds : 0));
  const covered = Math.max(0, 1 - (before + inGaps + after) / (period[1] - period[0] || 1));
  return { covered, before, after, isSilent: !isRetired && after > Math.max(SHORTEST_SILENCE, longestGap) };
}

const fleet = report.spacecraft.map((craft) => {
  const rows = Object.values(craft.health).reduce((sum, each) => sum + each);
  // Every filter starts by initializing, so that is the worst only if nothing else came of it.
  const worst = HEALTHS.findLast((health) => craft.health[health] && health !== "initializing") ?? "initializing";
  const { critical = 0, warning = 0 } = craft.events;
  const coverage = coverageOf(craft, rows);
  const lost = rows ? 1 - (coverage.covered * (craft.health.nominal + craft.health.initializing)) / rows : 1;
  const isMisleading = craft.error?.within_3_sigma < 0.9;
  const troubles = [!rows, critical > 0 || worst === "diverged", critical, coverage.isSilent, worst === "initializing", isMisleading, warning > 0];
  const size = critical ? (craft.error?.attitude_max ?? craft.health.diverged) : warning;
  return { ...craft, ...coverage, rows, worst, concern: [...troubles, size, lost].map(Number), tone: `is-${worst}` };
});
fleet.sort(byConcern);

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
  fill(byId("period"), report.period ? `${utc(period[0])} to ${utc(period[1])} UTC, ${duration(period[1] - period[0])}` : "no estimates");
  const totals = Object.entries(TOTALS).map(([key, title]) => [title, key in report.totals ? count(report.totals[key]) : null]);
  fill(byId("totals"), facts([["Spacecraft", fleet.length < report.fleet_size ? `${count(fleet.length)} of ${count(report.fleet_size)}` : count(fleet.length)], ...totals]));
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
  const figure = (title, kind, key, text) => [title, `figure ${kind}`, (craft) => (key(craft) == null ? UNKNOWN : text(key(craft))), key];
  const againstTruth = [
    figure("RMS error", "optional", ({ error }) => error?.attitude_rms, angle),
    figure("Within 3σ", "spare", ({ error }) => error?.within_3_sigma, percent),
  ];
  const states = (craft) => (craft.rows ? [healthBadge(craft.worst), craft.isSilent && badge("stale", "◌", "silent")] : badge("stale", "◌", "no data"));
  const columns = [
    ["Spacecraft", "name", (craft) => spacecraftLink(craft.name), (craft) => craft.name],
    ["Worst health", "", states, (craft) => (craft.rows ? HEALTHS.indexOf(craft.worst) : HEALTHS.length)],
    ["Events", "optional", eventBadges, ({ events: { critical = 0, warning = 0 } }) => critical + warning / (warning + 1)],
    ["Health and coverage", "coverage optional", coverageStrip],
    figure("Covered", "", (craft) => craft.covered, percent),
    figure("Nominal", "optional", (craft) => (craft.rows ? craft.health.nominal / craft.rows : null), percent),
    figure("Gaps", "spare", (craft) => craft.gaps, count),
    ...(fleet.some((craft) => craft.error) ? againstTruth : []),
    ["Estimator", "spare", (craft) => craft.estimator ?? UNKNOWN, (craft) => craft.estimator],
  ];
  const wordsOf = ({ name, estimator, rows, worst, isSilent, events }) =>
    [name, estimator, rows ? worst : "no data", isSilent ? "silent" : "", ...["critical", "warning"].filter((severity) => events[severity])].join(" ");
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
  const blanks = [["Time in gaps", duration(craft.gap_seconds)], ["Before the first", craft.before ? duration(craft.before) : null], ["Silent at the end", craft.after ? duration(craft.after) : null]];
  const summary = [["Estimator", craft.estimator], ["Estimates", count(rows)], ...(times || []), ...blanks];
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

const chosen = () => (place().has("spacecraft") ? fleet.find((craft) => craft.name === place().get("spacecraft")) : fleet[0]);

/** With the silence at the end in view, so that the plots do not look complete. */
const wholeTime = ({ start, end, isSilent }) => [start ?? 0, (isSilent ? period[1] : end) ?? 1];

let unpacked = {};

async function showSpacecraft() {
  const craft = chosen();
  fill(byId("name"), craft?.name ?? "No such spacecraft");
  fill(byId("unknown"), !craft && `This report has no spacecraft named "${place().get("spacecraft")}". Choose one from the table.`);
  byId("unknown").hidden = Boolean(craft);
  for (const part of [byId("spacecraft").lastElementChild, byId("only")]) part.hidden = !craft;
  const stretch = craft && chosenStretch();
  if (!stretch && document.activeElement === byId("whole")) plots.grid.focus({ preventScroll: true });
  Object.assign(byId("whole"), { hidden: !stretch, href: linkTo({ spacecraft: craft?.name }) });
  if (craft !== unpacked.craft) {
    byId("trends").hidden = true;
    unpacked = { craft };
    const history = craft && (await unpack(craft.history));
    if (!craft || craft !== unpacked.craft) return;
    unpacked.history = history;
    fill(byId("only"), fleet.length > 1 && `Only this spacecraft's details are printed. For one of the other ${count(fleet.length - 1)}, choose it and print again.`);
    showSummary(craft, history);
    showEvents(byId("events"), craft.name, history);
    showTrends();
  }
  if (unpacked.history) plots.show(unpacked.history, ...(chosenStretch() ?? wholeTime(craft)));
}

function showTrends(stretch) {
  const { trends } = unpacked.history;
  byId("trends").hidden = !trends;
  fill(byId("trends").querySelector("h2"), `Trends of ${unpacked.craft.name}`);
  if (trends) trendPlots.show(trends, ...(stretch ?? [trends.start, trends.end]));
}

const plots = new Plots(byId("plots"), figuresOf, (stretch) => {
  const [start, end] = wholeTime(chosen());
  const isPart = stretch && stretch[1] - stretch[0] < end - start;
  location.hash = isPart ? stretchLink(chosen().name, ...stretch) : linkTo({ spacecraft: chosen().name });
  if (!isPart) plots.update({ start, end: Math.max(end, start + SHORTEST_VIEW) });
});
const trendPlots = new Plots(byId("trends"), trendFigures, showTrends);
offerThemes();
showOverview();
showFleet();
showSpacecraft();
addEventListener("hashchange", showSpacecraft);
byId("fleet").addEventListener("click", (event) => {
  if (!event.target.closest("a")) return;
  byId("name").focus({ preventScroll: true });
  byId("spacecraft").scrollIntoView();
});
