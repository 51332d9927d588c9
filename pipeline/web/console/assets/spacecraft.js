// One spacecraft's view.

const SPANS = [[120, "2 min"], [600, "10 min"], [3600, "1 h"], [21600, "6 h"], [86400, "24 h"], [604800, "7 d"]];
const DEFAULT_SPAN = 600;
const NO_HISTORY = { innovations: [], events: [], event_count: 0 };

class SpacecraftView {
  constructor() {
    this.root = byId("spacecraft");
    this.attitude = new AttitudeView(byId("attitude"));
    this.plots = new Plots(byId("plots"), figuresOf, (stretch) => {
      location.hash = stretch ? stretchLink(this.name, ...stretch) : linkTo({ spacecraft: this.name, span: this.span });
    });
    this.span = DEFAULT_SPAN;
  }

  open(signal) {
    const name = place().get("spacecraft");
    if (name !== this.name) {
      Object.assign(this, { name, state: null, stored: null, refusal: "" });
      this.showHistory({ ...NO_HISTORY, excuse: "Loading…" }, 0, 1);
    }
    const stretch = chosenStretch();
    const possible = (seconds) => Math.min(Math.max(seconds, SHORTEST_VIEW), SPANS.at(-1)[0]);
    // A fixed stretch keeps the span before it, for Esc to go back to.
    const asked = Number(place().get("span"));
    if (!stretch) this.span = asked > 0 ? possible(asked) : DEFAULT_SPAN;
    const span = stretch ? possible(stretch[1] - stretch[0]) : this.span;
    const spans = new Map([[this.span, duration(this.span)], ...SPANS]);
    const choice = ([each, text]) =>
      element("a", { href: linkTo({ spacecraft: name, span: each }), "aria-current": String(!stretch && each === span) }, text);
    fill(byId("spans"), [...spans].sort(([one], [other]) => one - other).map(choice), stretch && badge("stale", "‖", "a fixed stretch of the past"));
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
    // Plots that cannot be refreshed stay, and say so.
    const onFailure = (reason) => {
      if (this.plots.cards.size) fill(byId("unarchived"), `These plots are not current. ${reason}`);
      else this.showHistory({ ...NO_HISTORY, excuse: reason || "No answer." }, 0, 1);
    };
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
    fill(byId("state"), state && [...stateBadges(shown, stale), ...reasonBadges({ ...state, health: shown.health }, stale)]);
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
      ["So far", state?.resets == null ? null : `${counted(state.divergences, "divergence")}, ${counted(state.resets, "reset")}, ${counted(state.warning_events, "warning")}`],
    ]);
    fill(byId("numbers"), numbers);
    byId("numbers").classList.toggle("old", Boolean(stale));
  }
}
