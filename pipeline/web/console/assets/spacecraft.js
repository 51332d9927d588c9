// One spacecraft's view.

const SPANS = [[120, "2 min"], [600, "10 min"], [3600, "1 h"], [21600, "6 h"], [86400, "24 h"], [604800, "7 d"]];
const NO_HISTORY = { innovations: [], events: [], event_count: 0 };

class SpacecraftView {
  constructor() {
    this.root = byId("spacecraft");
    this.attitude = new AttitudeView(byId("attitude"));
    this.plots = new Plots(byId("plots"), (stretch) => {
      location.hash = stretch ? stretchLink(this.name, ...stretch) : linkTo({ spacecraft: this.name, span: this.span });
    });
    this.span = 600;
  }

  open(signal) {
    const name = place().get("spacecraft");
    if (name !== this.name) {
      Object.assign(this, { name, state: null, stored: null, refusal: "" });
      this.showHistory({ ...NO_HISTORY, excuse: "Loading…" }, 0, 1);
    }
    const stretch = chosenStretch();
    this.span = SPANS.find(([span]) => span === Number(place().get("span")))?.[0] ?? this.span;
    const span = stretch ? Math.min(Math.max(stretch[1] - stretch[0], SHORTEST_VIEW), SPANS.at(-1)[0]) : this.span;
    const choice = ([each, text]) =>
      element("a", { href: linkTo({ spacecraft: name, span: each }), "aria-current": String(!stretch && each === span) }, text);
    fill(byId("spans"), SPANS.map(choice), stretch && badge("stale", "‖", "a fixed stretch of the past"));
    fill(byId("name"), name);

    const onState = (state) => {
      link.note(state);
      Object.assign(this, { state, refusal: "" });
      refresh();
    };
    poll(`spacecraft?${new URLSearchParams({ name })}`, 0.3, signal, onState, (reason) => (link.failure = this.refusal = reason));
    const onHistory = (history) => {
      if (!stretch || !this.stored) this.stored = history.last;
      const first = Math.min(history.estimates?.start[0] ?? Infinity, history.end - Math.min(span, 60));
      this.showHistory(history, stretch ? history.start : first, history.end);
    };
    // Plots that cannot be refreshed go, unless the whole page is marked as out of date.
    const onFailure = (reason) => reason && !link.isLost && this.showHistory({ ...NO_HISTORY, excuse: reason }, 0, 1);
    const query = new URLSearchParams({ name, span, ...(stretch && { end: stretch[1] }) });
    poll(`history?${query}`, stretch ? 10 : Math.min(Math.max(1, span / 600), 60), signal, onHistory, onFailure);
  }

  /** The server has an attitude only once one has come by since it was first asked. */
  get newest() {
    return this.state?.attitude ?? this.stored;
  }

  showHistory(history, start, end) {
    const hole = this.holeIn(history);
    const shown = hole ? { ...history, excuse: "None so far." } : history;
    fill(byId("unarchived"), hole);
    this.plots.show(shown, start, end);
    showEvents(byId("events"), this.name, shown);
  }

  /** Rows that passed before anyone looked are in no plot until the archive has them. That is no gap in the data. */
  holeIn({ estimates, archived_until: until, start, end }) {
    if (!estimates && !(this.state?.time >= start && this.state.time <= end)) return null;
    if (until == null) return "This machine's archive has nothing of this stretch yet, so the plots begin when the page was opened.";
    const hasHole = estimates.gaps.some((index) => estimates.end[index] > until) || (!chosenStretch() && end - estimates.end.at(-1) > 5);
    return hasHole && `The archive reaches ${utc(until).slice(11)}. A blank after that may yet fill.`;
  }

  /** Returns the page's title, and a warning if one is due. */
  draw() {
    const { state, newest } = this;
    const { age, stale } = state ? freshness(state) : {};
    // The estimate that is drawn answers for its own age and health: it may be older than the state, or newer.
    const behind = Math.max(state?.time - newest?.time, 0);
    const drawn = state?.time && newest ? freshness({ time: newest.time, heard_at: state.heard_at - behind }) : { stale: "no data" };
    const shown = newest?.time >= state?.time ? newest : state;
    fill(byId("state"), state && [...stateBadges(shown, stale), ...(state.alarms ?? []).map(alarmBadge)]);
    this.drawAttitude(drawn);
    const detail = age == null ? "It has no estimate yet." : `Its newest estimate is for ${utc(state.time)} UTC, ${duration(age)} ago.`;
    const heading = { silent: "Spacecraft silent", delayed: "Data delayed" }[stale] ?? "No data";
    return {
      title: `${this.name} ${stale ?? shown?.health ?? ""}`,
      warning: state ? stale && [heading, detail] : this.refusal && ["Not available", this.refusal],
      isRefused: !state && this.refusal !== "",
    };
  }

  drawAttitude({ age, stale }) {
    const { newest, state } = this;
    const isDoubtful = ["initializing", "suspect", "diverged"].includes(newest?.health);
    const stamp = age == null ? "No attitude" : stale ? `Not current: ${duration(age)} old` : isDoubtful && newest.health;
    fill(byId("stamp"), stamp);
    byId("stamp").className = stale ? "stale" : newest.health;
    this.attitude.show(newest?.q, !stale && newest.health !== "diverged");
    const row = (values, text) => values && span("vector", values.map((value) => span("", value == null ? UNKNOWN : text(value))));
    const numbers = facts([
      ["Time, UTC", newest && utc(newest.time, true)],
      ["Quaternion x y z w", row(newest?.q, (value) => minus(value.toFixed(6)))],
      ["Body rate x y z, deg/s", row(newest?.rate, (value) => minus((value * DEGREES).toFixed(5)))],
      ["Sigma x y z", row(newest?.sigma, angle)],
      ["Estimator", state?.estimator],
      ["So far", state?.resets == null ? null : ["divergence", "reset", "warning"].map((noun) => counted(state[`${noun}s`], noun)).join(", ")],
    ]);
    fill(byId("numbers"), numbers);
    byId("numbers").classList.toggle("old", Boolean(stale));
  }
}
