// Joins the parts, follows a shape from beat to beat, and listens to the keyboard.

const viewer = new Viewer();
const list = new EpisodeList((episode, time) => {
  if (time === null) follow(null);
  viewer.open(episode, time);
});
let followed = null;

/** Go to the first beat of a shape, and list only the episodes that have it. Null stops following. */
function follow(shape) {
  followed = null;
  $("#following").hidden = shape === null;
  if (shape === null) return;
  list.showOnly(`shape ${shape}`);
  const beats = list.shown.flatMap((episode) =>
    eventsOf(episode, "beats").filter(([, name]) => name === shape).map(([time]) => ({ episode, time })));
  followed = { shape, beats, index: 0 };
  $("#following").hidden = false;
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

const KEYS = {
  arrowleft: ({ shiftKey }) => viewer.moveBy(-viewer.seconds / (shiftKey ? 1 : 10)),
  arrowright: ({ shiftKey }) => viewer.moveBy(viewer.seconds / (shiftKey ? 1 : 10)),
  j: () => list.step(1),
  k: () => list.step(-1),
  l: () => viewer.setLayout(viewer.view.layout === "all" ? "grid" : "all"),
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
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("select, [type=search]")) return;
  const within = Object.entries(KEYS_WITHIN).find(([selector]) => event.target.closest(selector))?.[1];
  const act = { ...KEYS, ...within }[event.key.toLowerCase()];
  if (!act) return;
  event.preventDefault();
  act(event);
};

$("#previous-beat").onclick = () => stepBeat(-1);
$("#next-beat").onclick = () => stepBeat(1);
$("#overlay")?.addEventListener("change", () => drawCards(follow));
list.update();
drawCards(follow);
