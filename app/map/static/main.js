// Ties the controls, the map and the panel together.

import {ask, byId, complain, html, number, shade, ticks} from './elements.js';
import {figures} from './figures.js';
import {SPECK_PX, ZOOMS, canopyLayer, groundLayer, standLayer, treeLayer} from './layers.js';
import {caption, drawSideView} from './side_view.js';
import {sketch} from './sketch.js';

const STAND_COLOURS = ['#fdf5dd', '#f6d083', '#e0943c', '#a8541f', '#55240f'];
const CHOSEN = {color: '#1261ff', weight: 3, fill: false, interactive: false};

// The survey's own plane, so nothing is projected and local coordinates are like any others.
export const map = L.map('map', {...ZOOMS, crs: L.CRS.Simple});
const layers = L.layerGroup().addTo(map), marks = L.layerGroup().addTo(map), tip = L.tooltip({direction: 'top'});
L.control.scale({imperial: false}).addTo(map);
map.attributionControl.setPrefix('Leaflet');

let server, survey, stands, trees, side, giveUpSketch, colourOf = () => null;

const pixels_m = count => count / 2 ** map.getZoom();
const boundsOf = ([west, south, east, north]) => L.latLngBounds([south, west], [north, east]);
const size_m = ([west, south, east, north]) => Math.max(east - west, north - south);

// Of two requests of one kind, only the later is shown, whichever is answered first.
const turns = {};
function latest(kind) {
  const turn = turns[kind] = {};
  return async (...request) => {
    const answer = await ask(...request).catch(error => { if (turns[kind] === turn) throw error; });
    return turns[kind] === turn ? answer : new Promise(() => {});
  };
}

async function openSurvey(name) {
  giveUpSketch?.();
  ['colour', 'panel'].forEach(latest);
  const found = await latest('survey')('survey', {survey: name}), targets = found.whole.estimates;
  const means = targets.length ? await latest('survey')('means', {survey: name, target: targets[0].target}) : [];
  survey = {...found, name};
  document.title = `${name} · silvadb`;
  history.replaceState(null, '', `#${new URLSearchParams({survey: name})}`);
  const ids = means.map(([id]) => id).sort(new Intl.Collator('en', {numeric: true}).compare), all = document.createDocumentFragment();
  for (const id of ids) all.append(new Option(id, id));
  byId('stand').replaceChildren(new Option('Whole survey', ''), all);
  byId('colour').replaceChildren(new Option('Canopy height', ''), ...targets.map(row => new Option(row.title, row.target)));
  byId('colour').selectedIndex = ids.length > 1 ? 1 : 0;

  const {top_m} = survey.canopy;
  survey.bounds = boundsOf(survey.extent ?? [0, 0, 1, 1]);
  layers.clearLayers();
  showWhole();
  map.fitBounds(survey.bounds, {animate: false});
  layers.addLayer(top_m ? canopyLayer(name, top_m, survey.bounds) : groundLayer(name, survey.bounds));
  layers.addLayer(stands = standLayer(name, id => colourOf(id)));
  layers.addLayer(trees = treeLayer(name, server.trees_from_zoom, survey.bounds));
  showHint();
  await colourBy(byId('colour').value);
}

async function colourBy(target) {
  const request = latest('colour'), {colours, top_m} = survey.canopy;
  if (target) {
    const means = new Map((await request('means', {survey: survey.name, target})).filter(([, mean]) => mean !== null));
    const sorted = [...means.values()].sort((one, other) => one - other), steps = ticks(sorted[0] ?? 0, sorted.at(-1) ?? 0, 5);
    const {title, unit} = survey.whole.estimates.find(row => row.target === target);
    colourOf = id => means.has(id) ? shade(STAND_COLOURS, (means.get(id) - steps[0]) / (steps.at(-1) - steps[0])) : null;
    showLegend(unit ? `${title}, ${unit}` : title, STAND_COLOURS, steps);
  } else {
    colourOf = () => null;
    if (top_m) showLegend('Canopy height, m', colours, [0, top_m / 2, `${top_m}+`]);
    else byId('legend').replaceChildren('No canopy height model yet: silva.build_chm makes one.');
  }
  byId('map').classList.toggle('grey', !!target);
  stands.repaint();
  markTarget();
}

function showLegend(title, colours, steps) {
  const ramp = html('div', {className: 'ramp'});
  ramp.style.background = `linear-gradient(to right, ${colours})`;
  byId('legend').replaceChildren(title, ramp,
    html('div', {className: 'ticks'}, ...steps.map(step => html('span', {}, step.toLocaleString('en')))));
}

function markTarget() {
  for (const row of byId('figures').querySelectorAll('tbody tr')) {
    row.classList.toggle('shown', row.dataset.target === byId('colour').value);
  }
}

// Clears the last selection, and gives the function that asks for the next one's figures.
function select(stand = '') {
  complain(null);
  marks.clearLayers();
  showSide(null);
  byId('stand').value = stand;
  return latest('panel');
}

function showFigures(...parts) {
  byId('figures').replaceChildren(...figures(...parts));
  markTarget();
}

const hectares = found => found.area_ha ? `${number(found.area_ha)} ha estimated` : '';

function showWhole() {
  select();
  const {name, whole, area_ha, points_m2, acquired_on, srid} = survey;
  showFigures(name, [hectares(whole) || `${number(area_ha)} ha`, `${number(points_m2)} points/m²`,
                     acquired_on && `flown ${acquired_on}`, srid ? `SRID ${srid}` : 'local coordinates'], whole);
}

async function showStand(query) {
  const found = await latest('panel')('stand', {survey: survey.name, ...query});
  if (!found.estimates) return showWhole();
  select(found.stand_id);
  showFigures(found.stand_id === 'all' ? survey.name : `Stand ${found.stand_id}`, [hectares(found)], found);
  if (!found.outline) return;
  const outline = L.geoJSON(found.outline, CHOSEN).addTo(marks);
  if (query.stand_id) map.fitBounds(outline.getBounds(), {padding: [20, 20]});
  else if (size_m(found.box) < pixels_m(SPECK_PX)) map.fitBounds(boundsOf(found.box).pad(0.2));
}

async function showArea(corners) {
  const request = select(), body = corners.map(({lng, lat}) => [lng, lat]), query = {survey: survey.name};
  byId('stand').selectedIndex = -1;
  L.polygon(corners, CHOSEN).addTo(marks);
  byId('figures').replaceChildren(html('h1', {}, 'Drawn area'), html('p', {}, 'Estimating…'));
  const estimated = request('polygon/estimate', query, body).then(
    found => showFigures('Drawn area', [hectares(found)], found),
    error => byId('figures').lastChild.replaceChildren(error.message));
  const view = await request('polygon/points', query, body);
  if (view.points?.length) {
    if (view.strip) L.geoJSON(view.strip, {...CHOSEN, weight: 1, fill: true, fillOpacity: 0.3}).addTo(marks);
    view.ends.forEach(([x, y], at) => L.tooltip({permanent: true, direction: 'center', className: 'end'})
      .setLatLng([y, x]).setContent('AB'[at]).addTo(marks));
    showSide(view);
  }
  await estimated;
}

function showSide(view = side) {
  side = view;
  byId('side').hidden = !view;
  map.invalidateSize({animate: false});
  if (!view) return;
  byId('side-caption').textContent = caption(view);
  drawSideView(byId('side').querySelector('canvas'), view, byId('flat').checked, survey.canopy);
}

function showHint() {
  byId('draw').textContent = giveUpSketch ? 'Cancel' : 'Draw an area';
  byId('hint').textContent = giveUpSketch ? 'Click each corner, and double-click the last.'
    : survey?.whole.estimates.length && map.getZoom() < server.trees_from_zoom ? 'Click a stand. Zoom in for the trees.' : '';
}

function toggleSketch() {
  if (giveUpSketch) return giveUpSketch();
  giveUpSketch = sketch(map, CHOSEN, corners => {
    giveUpSketch = null;
    showHint();
    if (corners) showArea(corners).catch(complain);
  });
  showHint();
}

map.on('zoomend', showHint);
map.on('click', ({latlng: {lng: x, lat: y}, originalEvent: {detail: clicks}}) => {
  if (!giveUpSketch && clicks < 2) showStand({x, y, within_m: pixels_m(5)}).catch(complain);
});
map.on('mousemove', ({latlng}) => {
  map.attributionControl.setPrefix(`x ${latlng.lng.toFixed(1)}, y ${latlng.lat.toFixed(1)} · Leaflet`);
  const tree = !giveUpSketch && trees?.treeNear(latlng, pixels_m(8));
  if (!tree) return tip.remove();
  const [x, y, height_m, crown_m, dbh_cm] = tree;
  const sizes = [`Height ${height_m.toFixed(1)} m`, crown_m && `crown ${crown_m.toFixed(1)} m`,
                 dbh_cm && `estimated DBH ${dbh_cm.toFixed(0)} cm`];
  tip.setLatLng([y, x]).setContent(sizes.filter(Boolean).join(', ')).addTo(map);
});
byId('survey').onchange = ({target}) => openSurvey(target.value).catch(complain);
byId('colour').onchange = ({target}) => colourBy(target.value).catch(complain);
byId('stand').onchange = ({target: {value}}) => {
  if (value) return showStand({stand_id: value}).catch(complain);
  showWhole();
  map.fitBounds(survey.bounds);
};
byId('draw').onclick = toggleSketch;
byId('flat').onchange = window.onresize = () => showSide();

async function start() {
  byId('draw').disabled = true;
  server = await ask('surveys');
  if (!server.surveys.length) throw new Error('There is no survey to show. Run silva demo or silva inventory, and reload.');
  const wanted = new URLSearchParams(location.hash.slice(1)).get('survey');
  byId('survey').append(...server.surveys.map(name => new Option(name, name, false, name === wanted)));
  if (!server.may_draw) byId('draw').title = 'This needs a login with the role contributor.';
  await openSurvey(byId('survey').value);
  byId('draw').disabled = !server.may_draw;
}

start().catch(complain);
