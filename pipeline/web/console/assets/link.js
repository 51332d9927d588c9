// The link to the server, and what may be believed given how long ago it last answered.

const PATIENCE = 4; // s without an answer, after which nothing on the page counts as current

const link = {
  status: null, // the newest answer's `now`, `stale_after` and `stalled`
  failure: "",
  answeredAt: { wall: Date.now(), steady: performance.now() },

  /** The steady clock may stop while a computer sleeps, and the wall clock may be set back. */
  get silence() {
    return Math.max(Date.now() - this.answeredAt.wall, performance.now() - this.answeredAt.steady) / 1000;
  },
  get isLost() {
    return this.silence > PATIENCE;
  },
  /** By the server's clock, since a browser's may be wrong. */
  get now() {
    return this.status.now + this.silence;
  },

  note({ now, stale_after, stalled }) {
    if (now === this.status?.now) return;
    this.status = { now, stale_after, stalled };
    this.answeredAt = { wall: Date.now(), steady: performance.now() };
  },
};

const RETRY = 1; // s after a question that got no answer

/** Asks a route again and again until `signal` aborts: never while the page is hidden, and less often if it is slow. */
async function poll(route, seconds, signal, onAnswer, onFailure = (reason) => (link.failure = reason)) {
  let hasFailed = false;
  while (!signal.aborted) {
    const began = performance.now();
    if (!document.hidden) {
      const { answer, reason } = await ask(route, signal);
      if (signal.aborted) return;
      // The server may have been restarted, so those who ask seldom must not wait for their turn.
      if (answer && hasFailed) document.dispatchEvent(new Event("reconnected"));
      hasFailed = !answer;
      if (answer) onAnswer(answer);
      else onFailure(reason);
    }
    const usual = 1000 * (hasFailed ? Math.min(seconds, RETRY) : seconds);
    const pause = Math.max(usual, Math.min(2 * (performance.now() - began), 2000 * seconds));
    await new Promise((resume) => {
      const done = new AbortController();
      const wake = () => resume(done.abort());
      setTimeout(wake, pause);
      for (const event of ["visibilitychange", "reconnected"]) document.addEventListener(event, wake, { signal: done.signal });
    });
  }
}

async function ask(route, signal) {
  const request = new AbortController();
  const timer = setTimeout(() => request.abort(), 30_000);
  signal.addEventListener("abort", () => request.abort(), { signal: request.signal });
  try {
    const response = await fetch(`api/v1/${route}`, { signal: request.signal });
    if (response.ok) return { answer: await response.json() };
    const isJson = response.headers.get("Content-Type") === "application/json";
    return { reason: isJson ? (await response.json()).error : (await response.text()).slice(0, 300) };
  } catch {
    return { reason: "" };
  } finally {
    clearTimeout(timer);
    request.abort();
  }
}

/** How old a spacecraft's newest estimate is, and why it is not current if it is not. */
function freshness({ time, heard_at: heardAt }) {
  if (time == null) return { age: null, stale: "no data" };
  const silence = link.now - (heardAt ?? time);
  const age = Math.max(link.now - time, silence, 0);
  if (link.isLost) return { age, stale: "unknown" };
  const limit = link.status.stale_after;
  return { age, stale: silence > limit ? "silent" : age > limit ? "delayed" : null };
}

/** An old health is told as what it was, never as what it is. */
function stateBadges({ health, time }, stale) {
  if (!stale) return [healthBadge(health)];
  const was = time != null && span(`was ${health === "nominal" ? "" : health}`, `was ${health}`);
  return [badge("stale", "◌", stale), was];
}

const ALARMS = {
  nis_high: "NIS high",
  nis_low: "NIS low",
  mean: "innovations off centre",
  whiteness: "innovations correlated",
  rejections: "samples rejected",
  stale: "sensor silent",
  sigma_growth: "sigma growing",
  bias_size: "bias large",
  bias_drift: "bias drifting",
  noise: "noise changed",
  torque: "unknown torque",
  compare: "beyond its limit",
  calibration: "calibration moved",
  reference: "reference lost",
  sigma_limit: "sigma over limit",
  rate_limit: "rate over limit",
  bias_limit: "bias over limit",
};

const alarmText = ({ test, sensor }) => `${sensor ? `${sensor}: ` : ""}${ALARMS[test] ?? test}`;
const alarmBadge = (alarm) => badge(alarm.severity, SEVERITY[alarm.severity], alarmText(alarm));

// Alarms come from settled data, `max_delay` behind the health. What the health itself means is known at once.
const REASONS = {
  coasting: "no attitude reading accepted, or gyro silent",
  suspect: "readings disagree with the estimate",
  diverged: "readings stayed away from the estimate",
};
const FRESH_DIVERGENCE = 900; // s

/** The seconds since a divergence that is over, but recent enough to need a look. */
function sinceDivergence({ health, diverged_at: at }) {
  return at != null && health !== "diverged" && link.now - at < FRESH_DIVERGENCE ? Math.max(link.now - at, 1) : null;
}

function reasonBadges(state, stale) {
  const since = sinceDivergence(state);
  return [
    since != null && badge("critical", "↺", `diverged ${duration(since)} ago`),
    ...(state.alarms ?? []).map(alarmBadge),
    !stale && state.health in REASONS && span("reason", REASONS[state.health]),
  ];
}
