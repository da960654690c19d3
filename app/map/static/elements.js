// Requests, elements, numbers and colours. Text goes in as text nodes, and never as markup.

export const byId = id => document.getElementById(id);

export async function ask(path, query, body) {
  const post = body && {method: 'POST', headers: {'Content-Type': 'application/json'}, body: JSON.stringify(body)};
  const response = await fetch(`${path}?${new URLSearchParams(query)}`, post).catch(() => {
    throw new Error('The map\'s server does not answer. Is silva serve still running?');
  });
  const answer = await response.json();
  if (!response.ok) throw new Error(`${sentence(answer.error)} ${answer.hint ?? ''}`);
  return answer;
}

export function complain(error) {
  Object.assign(byId('problem'), {textContent: error?.message ?? '', hidden: !error});
}

export function html(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

export function svg(tag, attributes, ...children) {
  const element = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

// A first word that may be a name keeps its case.
export const sentence = text =>
  text.replace(/^[a-z](?=[a-z]* )/, letter => letter.toUpperCase()).replace(/\.?$/, '.');

// To three digits of `like`, but never rounded left of the point.
export function number(value, like = value) {
  if (value == null) return '–';
  const digits = like ? Math.min(Math.max(2 - Math.floor(Math.log10(Math.abs(like))), 0), 6) : 0;
  return value.toLocaleString('en', {minimumFractionDigits: digits, maximumFractionDigits: digits});
}

// Round numbers from at most `low` to at least `high`, in about so many steps.
export function ticks(low, high, steps) {
  const rough = (high - low || Math.abs(high) || 1) / steps, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find(times => times * power >= rough);
  const first = Math.floor(low / step), count = Math.max(Math.ceil(high / step) - first, 1) + 1;
  return Array.from({length: count}, (_, at) => +((first + at) * step).toPrecision(12));
}

export function shade(colours, share) {
  const at = Math.min(Math.max(share, 0), 1) * (colours.length - 1), below = Math.min(Math.floor(at), colours.length - 2);
  const channel = (stop, from) => parseInt(colours[stop].substr(from, 2), 16);
  return `rgb(${[1, 3, 5].map(from =>
    Math.round(channel(below, from) * (below + 1 - at) + channel(below + 1, from) * (at - below)))})`;
}

export function sharpPen(canvas, width, height) {
  Object.assign(canvas, {width: width * devicePixelRatio, height: height * devicePixelRatio});
  const pen = canvas.getContext('2d');
  pen.scale(devicePixelRatio, devicePixelRatio);
  return pen;
}
