// The points of a drawn area from the side, with the same scale across and up.

import {number, shade, sharpPen, ticks} from './elements.js';

const MARGIN = {left: 52, right: 16, top: 16, bottom: 20};
const GROUND_BELOW_M = 0.3;

export function caption({points, strip_m, is_sample}) {
  const what = `${is_sample ? 'a sample of ' : ''}${points.length.toLocaleString('en')} points`;
  return `Side view from A to B: ${what}${strip_m ? ` in a strip ${strip_m} m wide` : ''}.`;
}

export function drawSideView(canvas, view, isFlat, {colours, top_m}) {
  const {clientWidth: width, clientHeight: height} = canvas, pen = sharpPen(canvas, width, height);
  const points = view.points.map(([along, z, above]) => [along, isFlat ? above : z, above]).filter(([, up]) => up !== null);
  if (!points.length) return;
  const ends = ['min', 'max'].map(end => points.reduce((found, [, up]) => Math[end](found, up), points[0][1]));
  const room = [width - MARGIN.left - MARGIN.right, height - MARGIN.top - MARGIN.bottom];
  const scale = Math.min(room[0] / view.length_m, room[1] / Math.max(ends[1] - ends[0], 1));
  const left = MARGIN.left + (room[0] - scale * view.length_m) / 2;
  const x = along => left + along * scale, y = up => height - MARGIN.bottom - (up - ends[0]) * scale;
  Object.assign(pen, {font: '11px system-ui, sans-serif', textAlign: 'right', textBaseline: 'middle'});
  for (const up of ticks(...ends, Math.max((y(ends[0]) - y(ends[1])) / 30, 1)).filter(up => y(up) > 6 && up > ends[0] - 1)) {
    pen.fillStyle = '#e6e9e3';
    pen.fillRect(x(0), y(up), view.length_m * scale, 1);
    pen.fillStyle = '#5d6860';
    pen.fillText(`${number(up, up % 1 && 1)} m`, x(0) - 6, y(up));
  }
  Object.assign(pen, {textAlign: 'center', fillStyle: '#5d6860'});
  for (const along of ticks(0, view.length_m, Math.max(view.length_m * scale / 70, 1))) {
    if (along <= view.length_m) pen.fillText(`${along} m`, x(along), height - 8);
  }
  pen.font = '600 12px system-ui, sans-serif';
  pen.fillText('A', x(0), 7);
  pen.fillText('B', x(view.length_m), 7);
  const dot = points.length > 20000 ? 1.2 : 2;
  const shades = Array.from({length: 33}, (_, at) => shade(colours.slice(1), at / 32));
  for (const [along, up, above] of points) {
    pen.fillStyle = above === null ? '#888888' : above < GROUND_BELOW_M ? '#a8541f'
      : shades[Math.min(Math.round(32 * above / (top_m ?? 30)), 32)];
    pen.fillRect(x(along) - dot / 2, y(up) - dot / 2, dot, dot);
  }
}
