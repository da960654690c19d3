// The map's layers. Leaflet's lng and lat are the survey's x and y, in metres.

import {ask, complain, sharpPen} from './elements.js';

export const ZOOMS = {minZoom: -12, maxZoom: 6};
export const SPECK_PX = 8;
const SIDE_PX = 256;

// Tiles of JSON. They keep their rows, so a new colour asks the server for nothing.
const Drawn = L.GridLayer.extend({
  createTile(at, done) {
    const {layer, survey} = this.options, canvas = Object.assign(document.createElement('canvas'), {at});
    ask(`tiles/${layer}/${at.z}/${at.x}/${at.y}`, {survey}).then(rows => {
      this.paint(Object.assign(canvas, {rows}));
      done(null, canvas);
    }, error => { complain(error); done(error, canvas); });
    return canvas;
  },
  canvases() {
    return [...this.getContainer()?.querySelectorAll('canvas') ?? []].filter(canvas => canvas.rows);
  },
  paint(canvas) { this.options.draw(sharpPen(canvas, SIDE_PX, SIDE_PX), canvas.rows, canvas.at); },
  repaint() { this.canvases().forEach(canvas => this.paint(canvas)); },
});

const drawn = (layer, survey, draw, options) =>
  new Drawn({...ZOOMS, layer, survey, draw, className: layer, updateWhenZooming: false, ...options});

export function canopyLayer(survey, top_m, bounds) {
  return L.tileLayer(`tiles/canopy/{z}/{x}/{y}?${new URLSearchParams({survey, top_m})}`,
                     {...ZOOMS, bounds, className: 'canopy', zIndex: 2, updateWhenZooming: false});
}

export function groundLayer(survey, bounds) {
  return drawn('ground', survey, (pen, rows) => {
    pen.fillStyle = pen.strokeStyle = '#b9c2b4';
    for (const path of rows.map(row => new Path2D(row.path))) {
      pen.fill(path, 'evenodd');
      pen.stroke(path);
    }
  }, {bounds, zIndex: 1});
}

// colourOf gives a stand's fill, or nothing for its outline alone.
export function standLayer(survey, colourOf) {
  return drawn('stands', survey, (pen, rows) => {
    const paths = rows.map(row => new Path2D(row.path)), width = rows.length > 200 ? 0.3 : 1;
    const stroke = (strokeStyle, lineWidth) => {
      Object.assign(pen, {strokeStyle, lineWidth, lineJoin: 'round'});
      paths.forEach(path => pen.stroke(path));
    };
    pen.globalAlpha = 0.85;
    rows.forEach((row, at) => {
      pen.fillStyle = colourOf(row.stand_id) ?? 'transparent';
      pen.fill(paths[at], 'evenodd');
    });
    pen.globalAlpha = 1;
    stroke('#ffffffb0', 3 * width);
    stroke('#30261c', width);
    // Scattered plots are specks from afar.
    if (rows.length < 200) rows.forEach((row, at) => {
      Object.assign(pen, {strokeStyle: colourOf(row.stand_id) ?? '#26734f', lineWidth: 8, lineCap: 'round'});
      if (row.size_px < SPECK_PX) pen.stroke(paths[at]);
    });
    Object.assign(pen, {font: '600 12px system-ui, sans-serif', textAlign: 'center', textBaseline: 'middle',
                        strokeStyle: 'white', lineWidth: 3.5, fillStyle: '#1f2a24'});
    for (const {stand_id, label: [x, y]} of rows) {
      if (x === null || stand_id === 'all') continue;
      pen.strokeText(stand_id, x, y, 150);
      pen.fillText(stand_id, x, y, 150);
    }
  }, {zIndex: 3});
}

export function treeLayer(survey, minZoom, bounds) {
  const layer = drawn('trees', survey, (pen, rows, at) => {
    const scale = 2 ** at.z;
    for (const [x, y, , crown_m] of rows) {
      const circle = radius => {
        pen.beginPath();
        pen.arc(x * scale - at.x * SIDE_PX, -y * scale - at.y * SIDE_PX, radius, 0, 2 * Math.PI);
      };
      if (crown_m && at.z > minZoom) {
        circle(crown_m / 2 * scale);
        pen.strokeStyle = '#ffffff90';
        pen.stroke();
      }
      circle(at.z > minZoom ? 3 : 2);
      Object.assign(pen, {fillStyle: '#fff6c8', strokeStyle: '#30261c'});
      pen.fill();
      pen.stroke();
    }
  }, {minZoom, bounds, zIndex: 4});
  layer.treeNear = ({lng, lat}, within_m) => {
    const away = ([x, y]) => Math.hypot(x - lng, y - lat);
    return layer.canvases().flatMap(canvas => canvas.rows).filter(tree => away(tree) < within_m)
      .sort((one, other) => away(one) - away(other))[0];
  };
  return layer;
}
