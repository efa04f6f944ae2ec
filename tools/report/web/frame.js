// The parts of a page other than plots. Text only ever enters the document as text nodes.
'use strict';

const DATA = JSON.parse(document.getElementById('data').textContent);
const PAGE = document.querySelector('main');

// Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
const COLOURS = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9', '#7a5c00', '#5d3a9b'];
const INK = '#1b2430';
const GREY = '#8793a1';
const colourOf = (index) => COLOURS[index % COLOURS.length];

addEventListener('error', (event) => {
  PAGE.prepend(html('p.warning.script-error', `Part of this page could not be drawn: ${event.message}`));
});

/** An element from 'tag.class.class', and children that are elements, text, lists of those, or null. */
function html(selector, ...children) {
  const [tag, ...classes] = selector.split('.');
  const element = document.createElement(tag);
  element.classList.add(...classes);
  element.append(...children.flat(Infinity).filter((child) => child !== null && child !== undefined));
  return element;
}

const add = (parent, selector, ...children) => parent.appendChild(html(selector, ...children));

function formatNumber(value, digits = 3) {
  if (!Number.isFinite(value)) return '–';
  const size = Math.abs(value);
  let text = String(size >= 10 ** digits ? Math.round(value) : Number(value.toPrecision(digits)));
  if (size !== 0 && (size < 1e-4 || size >= 1e10)) text = value.toExponential(Math.min(digits, 3) - 1);
  return text.replaceAll('-', '−');
}

const prettyUnit = (unit) => (!unit || unit === '1' ? '' : unit.replaceAll('^2', '²'));
const withUnit = (value, unit, digits) => Number.isFinite(value) ?
    `${formatNumber(value, digits)} ${prettyUnit(unit)}`.trim().replace(/ deg$/, '°') :
    '–';

const UNIT_SUFFIXES = new Map(Object.entries({
  m: 'm',
  mps: 'm/s',
  mps2: 'm/s^2',
  rad: 'rad',
  radps: 'rad/s',
  deg: 'deg',
  s: 's',
  hz: 'Hz',
  px: 'px',
  pct: '%',
}));

/** The label and unit in a name: 'height_rmse_m' gives 'Height RMS error' and 'm'. */
function describeKey(key) {
  const words = key.split('_');
  const unit = words.length > 1 ? UNIT_SUFFIXES.get(words.at(-1)) : undefined;
  if (unit) words.pop();
  const label = words.join(' ')
                    .replace(/\brmse\b/, 'RMS error')
                    .replace(/\b(nees|nis|rms)\b/, (word) => word.toUpperCase());
  return {label: label.charAt(0).toUpperCase() + label.slice(1), unit};
}

function swatch(colour, kind = 'dot') {
  const element = html(`span.swatch.${kind}`);
  element.style.setProperty('--colour', colour);
  return element;
}

/** `tone` is 'good', 'caution' or 'bad'. */
const badge = (text, tone) => html(`span.badge.${tone}`, text);

/** Scrolls to the section of that title, and opens it if it is folded. */
function reveal(title) {
  // Tabs can hold the same section several times.
  const heading = [...PAGE.querySelectorAll('h2')].find((h2) => h2.textContent === title && h2.offsetParent);
  if (heading?.closest('details')?.open === false) heading.parentNode.click();
  heading?.scrollIntoView();
}

function linkInHeader(title) {
  const nav = document.querySelector('nav');
  if ([...nav.children].some((link) => link.textContent === title)) return;
  const link = add(nav, 'a', title);
  link.href = '#';
  link.onclick = (event) => {
    event.preventDefault();
    reveal(title);
  };
}

/** A titled part of the page, with a link in the page's header. */
function section(parent, title, note) {
  linkInHeader(title);
  return add(parent, 'section', html('h2', title), note ? html('p.note', note) : null);
}

/** A section that shows only its title and `hint` until it is opened; `fill(element)` runs then. */
function foldedSection(parent, title, hint, fill) {
  linkInHeader(title);
  folded(add(parent, 'section.fold'), [html('h2', title), html('span.note', hint)], fill);
}

/** A grid for plots, which falls to one column on a narrow screen. */
function columns(parent, count) {
  const element = add(parent, 'div.columns');
  element.style.setProperty('--columns', count);
  return element;
}

/** Headline figures, from [label, value] pairs. */
function tiles(parent, entries) {
  return add(parent, 'div.tiles', entries.map(([label, value]) => html('div.tile', label, html('b', value))));
}

/**
 * Each row is a list of cells, of which the first is its heading. A cell is whatever `html` takes as a
 * child.
 */
function table(parent, heading, rows) {
  const body =
      rows.map(([first, ...rest]) => html('tr', html('th', first), rest.map((cell) => html('td', cell))));
  const head = html('thead', html('tr', heading.map((cell) => html('th', cell))));
  return add(parent, 'div.card', html('table', head, html('tbody', body)));
}

/** From [label, fill] pairs; `fill(panel)` runs when its tab is first shown. */
function tabs(parent, entries) {
  const bar = add(parent, 'div.tabs');
  bar.setAttribute('role', 'tablist');
  const panels = entries.map(() => add(parent, 'div'));
  entries.forEach(([label, fill], index) => {
    const button = add(bar, 'button', label);
    button.setAttribute('role', 'tab');
    button.onclick = () => {
      panels.forEach((panel, other) => {
        panel.hidden = other !== index;
        bar.children[other].setAttribute('aria-selected', other === index);
      });
      if (!panels[index].hasChildNodes()) fill(panels[index]);
    };
  });
  bar.firstChild?.click();
}

/** A part that is closed until the reader opens it; `fill(element)` runs then. */
function folded(parent, title, fill) {
  const details = add(parent, 'details', html('summary', title));
  details.firstChild.addEventListener('click', () => fill(details), {once: true});
}
