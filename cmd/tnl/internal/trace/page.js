'use strict';
// Text from the run reaches the document only through textContent, title and
// fillText. The ladder makes elements for the rows in view and no others.

const $ = id => document.getElementById(id);
const run = JSON.parse($('data').textContent);
const words = run.words ?? [], table = run.table, kept = table.sent?.length ?? 0;
const palette = ['#2a78d6', '#e07b1a', '#1f9e74', '#a05cc7', '#c9a400', '#18a5b8', '#d6559b', '#7d8794'];
const colour = i => palette[i % palette.length];
const stateColour = s => ({'active': '#3aa66e', 'potentially-failed': '#eba730', 'inactive': '#d64545'})[s] ?? '#9aa5b1';
const number = n => n.toLocaleString('en');

function add(parent, tag, className, text, style) {
  const e = parent.appendChild(document.createElement(tag));
  if (className) e.className = className;
  if (text) e.textContent = text;
  Object.assign(e.style, style);
  return e;
}

// firstWhere returns the first index below n that passes a monotonic test, or n.
function firstWhere(n, test) {
  let low = 0;
  while (low < n) {
    const middle = (low + n) >> 1;
    if (test(middle)) n = middle; else low = middle + 1;
  }
  return low;
}

function format(v, unit) {
  const scales = unit === 's' ? [[1, ''], [1e-3, 'm'], [1e-6, 'µ']] : [[1e9, 'G'], [1e6, 'M'], [1e3, 'k']];
  const [scale, prefix] = scales.find(([s]) => v >= s) ?? [1, ''];
  return `${+(v / scale).toPrecision(3)} ${prefix}${unit}`;
}

// ticks returns round numbers between low and high, about count of them.
function ticks(low, high, count) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find(m => m * power >= rough), all = [];
  for (let i = Math.ceil(low / step); i * step <= high; i++) all.push(+(i * step).toPrecision(12));
  return all;
}

// The plots share a span of time, and a cursor that follows the ladder.

const view = {from: 0, to: run.seconds, cursor: 0, drag: null};
const actions = run.events.filter(e => !e.traffic);
const GUTTER = 68, AXIS = 16, BAR = 16;

class Plot {
  constructor(plot) {
    Object.assign(this, plot);
    this.series = plot.series.filter(s => s.at);
    this.states = this.series.some(s => s.states);
    const section = add($('plots'), 'section');
    add(section, 'h2', '', plot.title + (plot.crowded ? ` (first ${plot.series.length})` : ''));
    this.height = AXIS + (this.states ? BAR * this.series.length : 88);
    this.canvas = add(section, 'canvas', '', '', {height: this.height + 'px'});
    this.canvas.role = 'img';
    this.canvas.ariaLabel = plot.title;
    const legend = add(section, 'div', 'legend');
    const keys = this.states
      ? [...new Set(this.series.flatMap(s => s.states))].filter(Boolean).map(s => [s, stateColour(s)])
      : this.series.map((s, i) => [s.name, colour(i)]);
    this.readouts = keys.map(([name, background]) => {
      const key = add(legend, 'span');
      add(key, 'i', '', '', {background});
      add(key, 'span', '', name + ' ');
      return add(key, 'b');
    });
    this.listen();
  }

  x(t) { return GUTTER + (t - view.from) / (view.to - view.from) * (this.width - GUTTER); }

  listen() {
    const time = e => view.from + Math.min(1, Math.max(0, (e.offsetX - GUTTER) / (this.width - GUTTER))) * (view.to - view.from);
    this.canvas.onpointerdown = e => {
      this.canvas.setPointerCapture(e.pointerId);
      view.drag = [time(e), time(e)];
    };
    this.canvas.onpointermove = e => {
      if (!view.drag) return;
      view.drag[1] = time(e);
      drawPlots();
    };
    this.canvas.onpointercancel = () => { view.drag = null; };
    this.canvas.onpointerup = () => {
      if (!view.drag) return;
      const [from, to] = view.drag.sort((a, b) => a - b);
      view.drag = null;
      if (this.x(to) - this.x(from) > 5 && to - from > 1e-6) Object.assign(view, {from, to});
      goTo(from);
    };
  }

  // steps calls f with each step of s that is in view, and its two ends in pixels.
  steps(s, f) {
    const first = Math.max(0, firstWhere(s.at.length, i => s.at[i] > view.from) - 1);
    for (let i = first; i < s.at.length && s.at[i] <= view.to; i++) {
      f((s.states ?? s.values)[i], this.x(Math.max(s.at[i], view.from)), this.x(Math.min(s.at[i + 1] ?? view.to, view.to)));
    }
  }

  draw() {
    this.width = this.canvas.clientWidth;
    this.canvas.width = this.width * devicePixelRatio;
    this.canvas.height = this.height * devicePixelRatio;
    const c = this.canvas.getContext('2d'), floor = this.height - AXIS, ink = getComputedStyle(document.body).color;
    const rule = (t, style, width = 1) => {
      c.fillStyle = style;
      if (t >= view.from && t <= view.to) c.fillRect(Math.round(this.x(t)), 0, width, floor);
    };
    c.scale(devicePixelRatio, devicePixelRatio);
    c.font = '10px system-ui, sans-serif';
    c.textBaseline = 'middle';
    for (const t of ticks(view.from, view.to, 8)) {
      rule(t, '#8883');
      c.fillStyle = ink;
      c.textAlign = this.x(t) > this.width - 20 ? 'right' : 'center';
      c.fillText(t + ' s', this.x(t), floor + 9);
    }
    for (const a of actions) rule(a.at, '#b8860b');
    if (this.states) this.drawStates(c, ink); else this.drawValues(c, floor, ink);
    rule(view.cursor, ink);
    if (view.drag) rule(Math.min(...view.drag), '#2a78d640', Math.abs(this.x(view.drag[1]) - this.x(view.drag[0])));
  }

  drawStates(c, ink) {
    this.series.forEach((s, i) => {
      this.steps(s, (state, from, to) => {
        c.fillStyle = state ? stateColour(state) + '90' : '#0000';
        c.fillRect(from, i * BAR, Math.max(to - from, 1), BAR - 2);
      });
      c.fillStyle = ink;
      c.textAlign = 'right';
      c.fillText(s.name, this.width - 4, i * BAR + BAR / 2 - 1);
    });
  }

  drawValues(c, floor, ink) {
    let top = 0;
    for (const s of this.series) this.steps(s, v => { top = Math.max(top, v); });
    top = top * 1.1 || 1;
    const y = v => floor - v / top * (floor - 6);
    c.textAlign = 'right';
    for (const v of ticks(0, top, 4)) {
      c.fillStyle = '#8883';
      c.fillRect(GUTTER, Math.round(y(v)), this.width, 1);
      c.fillStyle = ink;
      c.fillText(v ? format(v, this.unit) : '0', GUTTER - 6, y(v));
    }
    c.lineWidth = 1.5;
    c.lineJoin = 'round';
    this.series.forEach((s, i) => {
      let joined = false;
      c.beginPath();
      this.steps(s, (v, from, to) => {
        if (v >= 0) {
          c[joined ? 'lineTo' : 'moveTo'](from, y(v));
          c.lineTo(to, y(v));
        }
        joined = v >= 0;
      });
      c.strokeStyle = colour(i);
      c.stroke();
      const now = s.values[firstWhere(s.at.length, j => s.at[j] > view.cursor) - 1];
      this.readouts[i].textContent = now >= 0 ? format(now, this.unit) : '';
    });
  }
}

const plots = (run.plots ?? []).map(p => new Plot(p));

function drawPlots() {
  $('unzoom').hidden = view.from === 0 && view.to === run.seconds;
  for (const p of plots) p.draw();
}

// A row of the ladder is a number: a packet's index, or kept plus an event's.

const ROW = 22, MOST_LANES = 8;
const eventOf = row => run.events[row - kept];
const timeOf = row => row < kept ? table.sent[row] / 1e6 : Math.floor(eventOf(row).at * 1e6 + 1e-3) / 1e6;
const allRows = Array.from({length: kept + run.events.length}, (_, i) => i)
  .sort((a, b) => timeOf(a) - timeOf(b) || (b >= kept) - (a >= kept) || a - b);
const links = [...new Set(table.link ?? [])].sort((a, b) => a - b);
const failed = row => words[table.fate[row]] !== 'delivered';
const routine = words.map(w => /^(G-PDU|DATA|SACK|SACK \+ DATA|IP fragment)$/.test(w));
let rows = allRows, lanes = [];

const eventText = e => [e.node, e.traffic && e.traffic + ':', e.text].filter(Boolean).join(' ');
const packetText = row => ['from', 'to', 'link', 'label', 'fate'].map(c => words[table[c][row]]).join(' ') + ' ' + table.note[row];

function lanesOf(someRows) {
  const found = new Set();
  for (const row of someRows) if (row < kept) found.add(table.from[row]).add(table.to[row]);
  return [...found].sort((a, b) => words[a].localeCompare(words[b], 'en', {numeric: true}));
}

function filter() {
  const terms = $('find').value.toLowerCase().split(/\s+/).filter(Boolean);
  const shown = {control: row => !routine[table.label[row]], failed, events: () => false}[$('show').value] ?? (() => true);
  rows = allRows.filter(row => {
    if (row < kept && !shown(row)) return false;
    const text = terms.length && (row < kept ? packetText(row) : eventText(eventOf(row))).toLowerCase();
    return terms.every(term => text.includes(term));
  });
  lanes = lanesOf(rows);
  $('count').textContent = `${number(rows.filter(row => row < kept).length)} of ${number(kept)} packets`;
  $('rows').style.height = rows.length * ROW + 'px';
  goTo(view.cursor);
}

function drawPacket(div, row, place) {
  const from = place(table.from[row]), fate = words[table.fate[row]], link = words[table.link[row]];
  const lost = !['delivered', 'duplicated', 'corrupted'].includes(fate);
  const to = from + (place(table.to[row]) - from) * (lost ? 0.85 : 1);
  const arrow = add(add(div, 'div', 'field'), 'div', `arrow${to < from ? ' leftward' : ''}${lost ? ' failed' : ''}`, '', {
    left: Math.min(from, to) + '%', width: Math.abs(to - from) + '%', color: colour(links.indexOf(table.link[row])),
  });
  add(arrow, 'b', '', words[table.label[row]]);
  if (lanes.length <= 3) {
    add(arrow, 'span', 'dim', table.note[row]);
    add(arrow, 'span', '', link);
  }
  if (failed(row)) add(arrow, 'span', 'bad', fate);
  div.title = `${words[table.from[row]]} → ${words[table.to[row]]} on ${link}: ${words[table.label[row]]} ${table.note[row]}\n` +
    `${table.size[row]} bytes, ${fate} after ${format(table.took[row] / 1e6, 's')}`;
}

function drawLadder() {
  const first = Math.floor($('ladder').scrollTop / ROW);
  const visible = rows.slice(first, first + Math.ceil($('ladder').clientHeight / ROW) + 1);
  const here = lanes.length > MOST_LANES ? lanesOf(visible) : lanes;
  const place = node => 100 * here.indexOf(node) / Math.max(here.length - 1, 1);
  $('lanes').replaceChildren();
  $('rows').replaceChildren();
  const heads = add($('lanes'), 'div', 'field'), lines = add($('rows'), 'div', 'field');
  for (const node of here) {
    add(heads, 'span', '', words[node], {left: place(node) + '%'}).title = words[node];
    add(lines, 'div', 'lane', '', {left: place(node) + '%'});
  }
  visible.forEach((row, i) => {
    const e = eventOf(row);
    const div = add($('rows'), 'div', !e ? 'row' : e.traffic ? 'row event' : 'row event action', '', {top: (first + i) * ROW + 'px'});
    add(div, 'time', '', timeOf(row).toFixed(6));
    if (e) div.title = add(div, 'div', 'field', eventText(e)).textContent; else drawPacket(div, row, place);
  });
}

let placedAt = 0; // where goTo left the ladder: only the user's own scrolling moves the cursor

function goTo(t) {
  view.cursor = t;
  $('ladder').scrollTop = ROW * firstWhere(rows.length, i => timeOf(rows[i]) >= t);
  placedAt = $('ladder').scrollTop;
  drawLadder();
  drawPlots();
}

$('ladder').onscroll = () => {
  if ($('ladder').scrollTop === placedAt || !rows.length) return;
  placedAt = -1;
  view.cursor = timeOf(rows[Math.max(0, Math.min(Math.floor($('ladder').scrollTop / ROW), rows.length - 1))]);
  drawLadder();
  drawPlots();
};
$('show').onchange = $('find').oninput = filter;
$('at').oninput = () => goTo(+$('at').value);
$('controls').onsubmit = e => e.preventDefault();
$('unzoom').onclick = () => {
  Object.assign(view, {from: 0, to: run.seconds});
  drawPlots();
};
onresize = () => goTo(view.cursor);

document.title = `${run.scenario} · tnl sim`;
$('name').textContent = run.scenario;
$('title').textContent = run.title;
$('verdict').textContent = run.passed ? 'passed' : 'FAILED';
$('verdict').className = run.passed ? 'good' : 'bad';
$('summary').textContent = `seed ${run.seed} · ${run.seconds} s · ${number(run.packets)} packets` +
  (kept < run.packets ? ` (the ladder has the first ${number(kept)})` : '');
for (const v of run.expectations) add($('expectations'), 'li', v.passed ? 'good' : 'bad', `${v.passed ? '✓' : '✗'} ${v.text}`);
for (const line of run.results ?? []) add($('results'), 'li', '', line);

// A link such as page.html#at=2.5&show=failed&find=DATA opens at that place.
(onhashchange = () => {
  const asked = new URLSearchParams(location.hash.slice(1));
  $('show').value = asked.get('show') ?? 'all';
  $('find').value = asked.get('find') ?? '';
  view.cursor = +asked.get('at') || 0;
  filter();
})();
