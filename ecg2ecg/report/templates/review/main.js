// Joins the parts, follows a shape from beat to beat, listens to the keyboard, and keeps the view in the address.

const viewer = new Viewer();
const list = new EpisodeList((episode, time) => {
  if (time === null) followed = null;
  $("#following").hidden = !followed;
  viewer.open(episode, time);
});
let followed = null;
let addressed = null; // the view that the address stands for

/** Go to the first beat of a shape, and list only the episodes that have it. */
function follow(shape) {
  list.showOnly(`shape ${shape}`);
  const beats = list.shown.flatMap((episode) =>
    eventsOf(episode, "beats").filter(([, name]) => name === shape).map(([time]) => ({ episode, time })));
  followed = { shape, beats, index: 0 };
  stepBeat(0);
  $("#desk").scrollIntoView();
  $("#next-beat").focus({ preventScroll: true });
}

function stepBeat(by) {
  if (!followed) return;
  const { shape, beats } = followed;
  followed.index = (followed.index + by + beats.length) % beats.length;
  $("#followed").value = `${shape}: beat ${followed.index + 1} of ${beats.length}`;
  list.open(beats[followed.index].episode, beats[followed.index].time);
}

function currentView() {
  const { episode, start, layout, speed, chosenGain } = viewer.view;
  const paper = { episode: episode.name, start: start.toFixed(3), layout, speed, gain: chosenGain };
  const values = { ...paper, filter: $("#filter").value, search: $("#search").value, ...list.sorting };
  return { episode, fragment: `#${new URLSearchParams(Object.entries(values).filter(([, value]) => value))}` };
}

/** Show the view that the address asks for. Whatever it lacks, or the page does not offer, gets its default. */
function readAddress() {
  const asked = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  const offered = (menu) => [...$(`#${menu}`).options].find((option) => option.value === asked[menu])?.value;
  const episode = data.episodes.find(({ name }) => name === asked.episode);
  viewer.setPaper({ layout: asked.layout, speed: Number(offered("speed")) || 25, chosenGain: Number(offered("gain")) || null });
  list.sortBy(asked.sort, asked.descending === "true");
  list.showOnly(offered("filter") ?? "all", asked.search);
  list.open(episode ?? list.shown[0] ?? data.episodes[0]);
  if (asked.episode && !episode) $("#findings").prepend(callout("fair", `This page has no episode ${asked.episode}.`));
  else if (Number.isFinite(parseFloat(asked.start))) viewer.moveTo(parseFloat(asked.start));
  addressed = currentView();
}

/** Put the view into the address. Only another episode makes a new step for Back. */
function writeAddress() {
  const view = currentView();
  if (view.episode !== addressed.episode) history.pushState(null, "", view.fragment);
  else if (view.fragment !== addressed.fragment) history.replaceState(null, "", view.fragment);
  addressed = view;
}

const KEYS = {
  arrowleft: ({ shiftKey }) => viewer.moveBy(-viewer.seconds / (shiftKey ? 1 : 10)),
  arrowright: ({ shiftKey }) => viewer.moveBy(viewer.seconds / (shiftKey ? 1 : 10)),
  j: () => list.step(1),
  k: () => list.step(-1),
  l: () => viewer.setPaper({ layout: viewer.view.layout === "all" ? "grid" : "all" }),
  c: () => viewer.toggleCalipers(),
  escape: () => viewer.calipers.legs && viewer.toggleCalipers(),
  n: ({ shiftKey }) => stepBeat(shiftKey ? -1 : 1),
  p: () => window.print(),
};
// Elsewhere these keys scroll the page.
const KEYS_WITHIN = {
  ".list tbody": { arrowdown: KEYS.j, arrowup: KEYS.k },
  "#timeline": { home: () => viewer.moveTo(-Infinity), end: () => viewer.moveTo(Infinity) },
};

document.onkeydown = (event) => {
  if (event.target === $("#search") && event.key === "Enter") event.target.blur(); // so that the keys act again
  if (event.ctrlKey || event.metaKey || event.altKey || event.target === $("#search")) return;
  const within = Object.entries(KEYS_WITHIN).find(([selector]) => event.target.closest(selector))?.[1];
  const act = { ...KEYS, ...within }[event.key.toLowerCase()];
  if (!act) return;
  event.preventDefault();
  act(event);
};

$("#previous-beat").onclick = () => stepBeat(-1);
$("#next-beat").onclick = () => stepBeat(1);
$("#overlay")?.addEventListener("change", () => drawCards(follow));
// Browsers limit how often the address may change, so it waits for the end of a drag or of a held key.
for (const type of ["click", "input", "change", "keyup", "lostpointercapture"]) document.addEventListener(type, writeAddress);
window.onhashchange = readAddress;
readAddress();
drawCards(follow);
