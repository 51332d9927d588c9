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

/** Asks a route again and again until `signal` aborts: never while the page is hidden, and less often if it is slow. */
async function poll(route, seconds, signal, onAnswer, onFailure = (reason) => (link.failure = reason)) {
  while (!signal.aborted) {
    const began = performance.now();
    if (!document.hidden) {
      const { answer, reason } = await ask(route, signal);
      if (signal.aborted) return;
      if (answer) onAnswer(answer);
      else onFailure(reason);
    }
    const pause = Math.max(1000 * seconds, Math.min(2 * (performance.now() - began), 2000 * seconds));
    await new Promise((resume) => {
      const done = new AbortController();
      const wake = () => resume(done.abort());
      setTimeout(wake, pause);
      document.addEventListener("visibilitychange", wake, { signal: done.signal });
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
};

const alarmText = ({ test, sensor }) => `${sensor ? `${sensor}: ` : ""}${ALARMS[test] ?? test}`;
const alarmBadge = (alarm) => badge(alarm.severity, SEVERITY[alarm.severity], alarmText(alarm));
