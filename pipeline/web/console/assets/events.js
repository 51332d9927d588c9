// A spacecraft's events and gaps. Each time is a link to the plots around it.

const AROUND_EVENT = 60; // s

const stretchLink = (spacecraft, start, end) => linkTo({ spacecraft, start: start.toFixed(3), end: end.toFixed(3) });

/** The stretch of time that the address names, if it names one. */
function chosenStretch() {
  const [start, end] = ["start", "end"].map((key) => parseFloat(place().get(key)));
  return start < end && start > -4e9 && end < 4e9 ? [start, end] : null;
}

function showEvents(root, spacecraft, { events, event_count: total, excuse }) {
  const items = events.toReversed().map(({ time, severity, kind, sensor, detail }) => {
    const link = element("a", { href: stretchLink(spacecraft, time - AROUND_EVENT, time + AROUND_EVENT) }, utc(time));
    const title = element("div", {}, badge(severity, SEVERITY[severity]), element("b", {}, kind), sensor && span("unit", sensor), link);
    return element("li", {}, title, element("p", {}, detail));
  });
  const note = total > events.length ? `the newest ${count(events.length)} of ${count(total)}, by severity` : "newest first";
  fill(root.querySelector(".hint"), total > 1 && note);
  fill(root.querySelector("ol"), items.length ? items : element("li", { class: "empty" }, excuse ?? "None in this stretch of time."));
}
