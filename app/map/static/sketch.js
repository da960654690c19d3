// Draws a polygon by clicks. A double click, Enter or a click on the first corner ends it.

const NEAR_PX = 8;

// Calls `ended` with the corners, or with none if it is given up. Returns what gives it up.
export function sketch(map, style, ended) {
  const corners = [], line = L.polygon([], {...style, dashArray: '6 6'}).addTo(map);
  const isNear = (corner, event) => corner && map.latLngToContainerPoint(corner).distanceTo(event.containerPoint) < NEAR_PX;
  const finish = () => corners.length > 2 && end(corners);
  const mouse = {
    click(event) {
      if (isNear(corners[0], event) || isNear(corners.at(-1), event)) return finish();
      corners.push(event.latlng);
      line.setLatLngs(corners);
    },
    mousemove: event => corners.length && line.setLatLngs([...corners, event.latlng]),
  };
  function key(event) {
    const action = {Enter: finish, Escape: () => end(), Backspace: () => corners.pop() && line.setLatLngs(corners)}[event.key];
    if (!action) return;
    event.preventDefault();
    action();
  }
  function end(found) {
    map.off(mouse).getContainer().classList.remove('drawing');
    document.removeEventListener('keydown', key);
    line.remove();
    // Not before the double click that ended it has passed.
    setTimeout(() => map.getContainer().matches('.drawing') || map.doubleClickZoom.enable(), 500);
    ended(found);
  }
  map.doubleClickZoom.disable();
  map.on(mouse).getContainer().classList.add('drawing');
  document.addEventListener('keydown', key);
  return () => end();
}
