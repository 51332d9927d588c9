// Choosing the view, and saying at the top of it whatever makes it out of date.

const views = { fleet: new FleetView(), spacecraft: new SpacecraftView() };
let view, leaving, refreshedAt;

function navigate() {
  leaving?.abort();
  leaving = new AbortController();
  const before = view;
  view = place().has("spacecraft") ? views.spacecraft : views.fleet;
  for (const each of Object.values(views)) each.root.hidden = each !== view;
  view.open(leaving.signal);
  refresh();
  if (!before || before === view) return;
  const rowLeft = view.table?.rows.get(before.name)?.querySelector("a");
  (rowLeft ?? view.root.querySelector("h2")).focus();
}

/** From a spacecraft's view too, and at once: the letters that follow must find the filter box there. */
function goToFilter(event) {
  if (event.key !== "/" || view === views.fleet) return;
  location.hash = "";
  navigate();
}

function troubleWithServer() {
  if (link.isLost) {
    const detail = `No answer for ${duration(link.silence)}. Nothing on this page is current. ${link.failure}`;
    return ["Connection lost", detail];
  }
  const stalled = link.status?.stalled ?? [];
  return stalled.length > 0 && ["Pipeline stalled", `Data is waiting for: ${stalled.join(", ")}. What is shown may be out of date.`];
}

function refresh() {
  refreshedAt = performance.now();
  const { title, warning, isRefused } = view.draw();
  const trouble = !isRefused && troubleWithServer();
  const [heading, detail] = trouble || warning || [];
  const banner = byId("banner");
  banner.hidden = !heading;
  banner.className = trouble ? "grave" : "";
  fill(banner.firstElementChild, heading);
  fill(banner.lastElementChild, detail);
  document.body.classList.toggle("lost", link.isLost);
  // A hidden page asks for nothing, so its title must claim nothing.
  document.title = document.hidden ? "Boresight" : `${trouble ? heading : title} · Boresight`;
  fill(byId("clock"), link.status && !link.isLost && `${utc(link.now)} UTC`);
}

offerThemes();
addEventListener("hashchange", navigate);
addEventListener("keydown", goToFilter, { capture: true });
addEventListener("restyle", refresh);
addEventListener("visibilitychange", refresh);
navigate();
// Ages must go on growing when no answer comes.
setInterval(() => performance.now() - refreshedAt > 1200 && refresh(), 400);
