// The panel's estimates, notes and diameter distribution.

import {html, number, sentence, svg, ticks} from './elements.js';

// Okabe and Ito's colours, which the colour-blind tell apart. The last is for all other species.
const SPECIES = ['#009e73', '#e69f00', '#0072b2', '#cc79a7', '#56b4e9', '#d55e00', '#aaaaaa'];

export function figures(title, facts, found) {
  const notes = [...(found.warnings ?? []).map(text => ({text, about: []})), ...found.notes];
  return [
    html('h1', {}, title),
    html('p', {className: 'facts'}, facts.filter(Boolean).join(' · ')),
    found.estimates.length ? estimates(found.estimates) : html('p', {}, 'No estimates yet: run silva inventory.'),
    ...notes.length ? [html('h2', {}, 'Notes'), list(notes)] : [],
    ...found.stock?.length ? distribution(found.stock, found.stock_notes) : [],
  ];
}

function estimates(rows) {
  const head = ['', 'Mean', 'SE', '95% interval', 'Total'].map(text => html('th', {}, text));
  return html('table', {}, html('thead', {}, html('tr', {}, ...head)), html('tbody', {}, ...rows.map(row => {
    const {mean, se, lower, upper, total, unit} = row;
    const line = html('tr', {title: `Estimator: ${row.estimator}, on ${number(row.area_ha)} ha`},
      html('th', {}, row.title, ' ', html('small', {}, unit)),
      html('td', {}, number(mean)),
      html('td', {}, number(se, mean)),
      html('td', {}, lower === null ? row.estimator.match(/^uncalibrated/)?.[0] ?? '–' : `${number(lower, mean)} to ${number(upper, mean)}`),
      html('td', {}, ...total === null ? [] : [number(total), ' ', html('small', {}, unit.replace(/^1?\/ha|\/ha$/, ''))]));
    line.dataset.target = row.target;
    return line;
  })));
}

const list = notes => html('ul', {}, ...notes.map(({text, about}) =>
  html('li', {}, sentence(text), ' ', html('span', {className: 'about'}, about.join(', ')))));

function distribution(stock, notes) {
  const sums = key => stock.reduce((found, row) => found.set(row[key], (found.get(row[key]) ?? 0) + row.stems_ha), new Map());
  const stems = [...sums('species')].sort((one, other) => other[1] - one[1]), classes = sums('dbh_from_cm');
  const main = stems.slice(0, SPECIES.length - 1).map(([species]) => species);
  const rank = row => main.includes(row.species) ? main.indexOf(row.species) : main.length;
  const across = ticks(0, Math.max(...stock.map(row => row.dbh_to_cm)), 10), up = ticks(0, Math.max(...classes.values()), 4);
  const x = cm => 36 + 352 * cm / across.at(-1), y = count => 140 - 130 * count / up.at(-1);
  const stacked = new Map();
  const bars = [...stock].sort((one, other) => rank(one) - rank(other)).map(row => {
    const {species, dbh_from_cm: from, dbh_to_cm: to, stems_ha} = row, top = (stacked.get(from) ?? 0) + stems_ha;
    stacked.set(from, top);
    return svg('rect', {x: x(from), y: y(top), width: 0.92 * (x(to) - x(from)), height: y(0) - y(stems_ha), fill: SPECIES[rank(row)]},
      svg('title', {}, `${species}, ${+from.toFixed(2)} to ${+to.toFixed(2)} cm: ${number(stems_ha)} stems/ha`));
  });
  const key = (name, at) => {
    const patch = html('i');
    patch.style.background = SPECIES[at];
    return html('span', {}, patch, name);
  };
  return [
    html('h2', {}, 'Diameter distribution ', html('small', {}, 'stems/ha by DBH in cm')),
    svg('svg', {class: 'stock', viewBox: '0 0 400 160', role: 'img', 'aria-label': 'Stems per hectare by diameter class'},
      ...up.flatMap(count => [svg('line', {x1: x(0), x2: 388, y1: y(count), y2: y(count)}),
                              svg('text', {x: 31, y: y(count) + 4, 'text-anchor': 'end'}, count)]),
      ...across.map(cm => svg('text', {x: x(cm), y: 155, 'text-anchor': 'middle'}, cm)), ...bars),
    html('p', {className: 'species'}, ...[...main, ...stems.length > main.length ? ['other'] : []].map(key)),
    list(notes.map(text => ({text, about: []}))),
  ];
}
