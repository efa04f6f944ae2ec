// What a plot can show. A mark has `draw(group, x, y)`, and may have `extent` (the values that the axes
// should cover), `probe` (its reading at the pointer), `label` and `swatch` (for the legend) and `key` (a
// colour bar).

const pixelPair = (x, y) => `${x.toFixed(1)} ${y.toFixed(1)}`;

/** The runs of consecutive indices at which every list has a value. */
function unbrokenRuns(...lists) {
  const runs = [[]];
  lists[0].forEach((_, index) => {
    if (lists.every((list) => Number.isFinite(list[index])))
      runs.at(-1).push(index);
    else if (runs.at(-1).length)
      runs.push([]);
  });
  return runs.filter((run) => run.length);
}

/** The index below `count` with the least `distanceOf(index)`, if that is within `reach`. */
function nearest(count, reach, distanceOf) {
  let best = null;
  for (let index = 0; index < count; ++index) {
    const distance = distanceOf(index);
    if (distance <= (best?.distance ?? reach)) best = {index, distance};
  }
  return best;
}

const labelled = (label, text) => (label ? `${label}: ${text}` : text);
const axisValue = (axis, value) => axis.categories?.[value] ?? withUnit(value, axis.unit, 5);

function probeAlong(xs, describe) {
  return (pointer, x, y, spec) => {
    const hit = nearest(xs.length, 40, (index) => Math.abs(x(xs[index] ?? NaN) - pointer.x));
    return hit && {at: xs[hit.index], text: describe(hit.index, spec)};
  };
}

function probePoints(xs, ys, label, describe) {
  return (pointer, x, y, spec) => {
    const hit = nearest(
        xs.length, 16,
        (index) => Math.hypot(x(xs[index] ?? NaN) - pointer.x, y(ys[index] ?? NaN) - pointer.y));
    if (!hit) return null;
    const place = `${axisValue(spec.x, xs[hit.index])}, ${axisValue(spec.y, ys[hit.index])}`;
    return {...hit, text: labelled(label, describe ? `${place}; ${describe(hit.index)}` : place)};
  };
}

/**
 * A line with gaps where values are missing. With `describe(index)` it is a path, and x need not increase.
 */
function lineMark({x: xs, y: ys, label, colour = colourOf(0), width = 1.4, dashed = false, describe, halo}) {
  return {
    kind: 'line',
    label,
    colour,
    swatch: dashed ? 'dashed' : 'line',
    extent: {x: xs, y: ys},
    trim: 0.04,
    draw(group, x, y) {
      const point = (index) => pixelPair(x(xs[index]), y(ys[index]));
      const d = unbrokenRuns(xs, ys)
                    .map((run) => `M${run.map(point).join('L')}${run.length === 1 ? 'h1' : ''}`)
                    .join('');
      if (halo) svg(group, 'path', {d, fill: 'none', stroke: '#fff', 'stroke-width': width + 2});
      svg(group, 'path', {
        d,
        fill: 'none',
        stroke: colour,
        'stroke-width': width,
        'stroke-linejoin': 'round',
        'stroke-linecap': 'round',
        'stroke-dasharray': dashed ? '4 4' : undefined,
      });
    },
    probe: describe ? probePoints(xs, ys, label, describe) :
                      probeAlong(xs, (index, spec) => labelled(label, axisValue(spec.y, ys[index]))),
  };
}

/** The area between two series. Without `low`, it reaches down to the plot's edge. */
function bandMark({x: xs, low, high, label, colour = colourOf(0), opacity = 0.2}) {
  return {
    kind: 'band',
    label,
    colour,
    swatch: 'area',
    extent: {x: xs, y: high.concat(low ?? [])},
    trim: low ? 0.1 : 0,
    draw(group, x, y) {
      const upper = (index) => pixelPair(x(xs[index]), y(high[index]));
      const lower = (index) => pixelPair(x(xs[index]), low ? y(low[index]) : y.pixels[0]);
      const d = unbrokenRuns(xs, low ?? high, high)
                    .map((run) => `M${run.map(upper).join('L')}L${run.reverse().map(lower).join('L')}Z`);
      svg(group, 'path', {d: d.join(''), fill: colour, opacity});
    },
    probe: probeAlong(
        xs,
        (index, spec) => Number.isFinite(high[index]) &&
            labelled(label,
                     (low ? `${formatNumber(low[index], 5)} to ` : '') + axisValue(spec.y, high[index]))),
  };
}

function scatterMark({x: xs, y: ys, label, colour = colourOf(0), radius = 2.5, opacity = 0.7, describe}) {
  return {
    kind: 'scatter',
    label,
    colour,
    swatch: 'dot',
    extent: {x: xs, y: ys},
    trim: 0.02,
    draw(group, x, y) {
      for (const index of unbrokenRuns(xs, ys).flat()) {
        svg(group, 'circle',
            {cx: x(xs[index]).toFixed(1), cy: y(ys[index]).toFixed(1), r: radius, fill: colour, opacity});
      }
    },
    probe: probePoints(xs, ys, label, describe),
  };
}

function drawBox(group, xPixels, yPixels, attributes) {
  const [[left, right], [top, bottom]] = [rangeOf(xPixels), rangeOf(yPixels)];
  svg(group, 'rect', {x: left, y: top, width: right - left, height: bottom - top, ...attributes});
}

/** A horizontal bar for each of the y axis's categories. `slot` of `slots` sets several side by side. */
function barsMark({values, low = [], high = [], label, colour = colourOf(0), slot = 0, slots = 1}) {
  const thickness = 0.7 / slots;
  const centre = (index) => index + (slot - (slots - 1) / 2) * thickness;
  const hasInterval = (index) => Number.isFinite(low[index]) && Number.isFinite(high[index]);
  return {
    kind: 'bars',
    label,
    colour,
    swatch: 'box',
    extent: {x: [0, ...values, ...low, ...high], y: values.map((_, index) => index)},
    draw(group, x, y) {
      for (const index of unbrokenRuns(values).flat()) {
        const edges = [-0.45, 0.45].map((side) => y(centre(index) + side * thickness));
        drawBox(group, [x(0), x(values[index])], edges, {fill: colour, opacity: 0.85});
        if (!hasInterval(index)) continue;
        const d = `M${pixelPair(x(low[index]), y(centre(index)) - 4)}v8v-4H${x(high[index])}v-4v8`;
        svg(group, 'path', {d, fill: 'none', stroke: INK});
      }
    },
    probe(pointer, x, y, spec) {
      const hit = nearest(values.length, 20, (index) => Math.abs(y(centre(index)) - pointer.y));
      if (!hit) return null;
      const {index} = hit;
      const interval =
          hasInterval(index) ? ` (${formatNumber(low[index])} to ${formatNumber(high[index])})` : '';
      return {
        ...hit,
        text: labelled(label, `${axisValue(spec.y, index)}, ${axisValue(spec.x, values[index])}${interval}`)
      };
    },
  };
}

/** `edges` has one entry more than `counts`. */
function histogramMark({edges, counts, label, colour = colourOf(0), opacity = 0.7}) {
  return {
    kind: 'histogram',
    label,
    colour,
    swatch: 'box',
    extent: {x: edges, y: [0, ...counts]},
    draw(group, x, y) {
      counts.forEach(
          (count, bin) => drawBox(
              group, [x(edges[bin]), x(edges[bin + 1])], [y(0), y(count)],
              {fill: colour, opacity, stroke: '#fff', 'stroke-width': 0.5}));
    },
    probe(pointer, x, y, spec) {
      const bin = edges.findLastIndex((edge) => edge <= x.invert(pointer.x));
      return bin in counts && {
        distance: 0,
        text: labelled(
            label,
            `${counts[bin]} from ${formatNumber(edges[bin])} to ${withUnit(edges[bin + 1], spec.x.unit)}`)
      };
    },
  };
}

/** How bright each cell is under a light from the north-west, with gentle relief exaggerated. */
function hillShade(values, width) {
  const at = (index, fallback) => values[index] ?? fallback;
  const facing = values.map((value, index) => {
    const column = index % width;
    const [west, east] = [column > 0 ? index - 1 : index, column < width - 1 ? index + 1 : index];
    return at(east, value) - at(west, value) + at(index - width, value) - at(index + width, value);
  });
  const [steep] = rangeOf(facing.map((slope) => -Math.abs(slope) || null), 0.05);
  return facing.map((slope) => 0.95 + (steep ? 0.2 * Math.tanh(slope / -steep) : 0));
}

/** Cells around evenly spaced, increasing `x` and `y`; `values` runs along x first. `relief` adds shading. */
function heatMark({x: xs, y: ys, values, label, unit, ramp = RAMPS.viridis, relief = false, range: given}) {
  const range = padRange(given ?? rangeOf(values), 0);
  const edges = (centres) => {
    const half = (centres.at(-1) - centres[0]) / (centres.length - 1) / 2 || 0.5;
    return [centres[0] - half, centres.at(-1) + half];
  };
  const extent = {x: edges(xs), y: edges(ys)};
  const shade = relief ? hillShade(values, xs.length) : [];
  const picture = new ImageData(xs.length, ys.length);
  values.forEach((value, index) => {
    if (!Number.isFinite(value)) return;
    const colour = rampAt(ramp, (value - range[0]) / (range[1] - range[0]));
    picture.data.set([...colour.map((channel) => channel * (shade[index] ?? 1)), 255], 4 * index);
  });
  const canvas = Object.assign(html('canvas'), {width: xs.length, height: ys.length});
  canvas.getContext('2d').putImageData(picture, 0, 0);
  const href = canvas.toDataURL();
  return {
    kind: 'heat',
    extent,
    key: {label, unit, ramp, range},
    draw(group, x, y) {
      const [[x0, x1], [y0, y1]] = [extent.x.map(x), extent.y.map(y)];
      svg(group, 'image', {
        href,
        width: 1,
        height: 1,
        preserveAspectRatio: 'none',
        transform: `matrix(${x1 - x0} 0 0 ${y1 - y0} ${x0} ${y0})`,
        style: relief ? undefined : 'image-rendering: pixelated',
      });
    },
    probe(pointer, x, y, spec) {
      const cell = (value, [low, high], count) => Math.floor((value - low) / (high - low) * count);
      const column = cell(x.invert(pointer.x), extent.x, xs.length);
      const row = cell(y.invert(pointer.y), extent.y, ys.length);
      if (!(column in xs && row in ys)) return null;
      const place = `${axisValue(spec.x, xs[column])}, ${axisValue(spec.y, ys[row])}`;
      return {
        distance: 1000,
        text: labelled(label, `${withUnit(values[row * xs.length + column], unit, 5)} at ${place}`)
      };
    },
  };
}

/** Shades stretches of x, each {from, to, text, share}; a share below 1 is paler. */
function spansMark({spans, label, colour = GREY}) {
  return spans.length > 0 && {
    kind: 'spans',
    label,
    colour,
    swatch: 'area',
    draw(group, x, y) {
      for (const {from, to, share = 1} of spans) {
        drawBox(
            group, [x(from), Math.max(x(to), x(from) + 1)], y.pixels,
            {fill: colour, opacity: 0.08 + 0.17 * share});
      }
    },
    probe(pointer, x) {
      const at = x.invert(pointer.x);
      return {at, text: spans.find(({from, to}) => from <= at && at <= to)?.text};
    },
  };
}

/** A line across the plot, at either `x` or `y`. */
function ruleMark({x: atX, y: atY, label, colour = GREY, dashed = true}) {
  return {
    kind: 'rule',
    label,
    colour,
    swatch: dashed ? 'dashed' : 'line',
    extent: {x: [atX], y: [atY]},
    draw(group, x, y) {
      const [x1, x2] = atX === undefined ? x.pixels : [x(atX), x(atX)];
      const [y1, y2] = atY === undefined ? y.pixels : [y(atY), y(atY)];
      svg(group, 'line', {x1, x2, y1, y2, stroke: colour, 'stroke-dasharray': dashed ? '3 3' : undefined});
    },
  };
}

/** A filled outline through [x, y] corners. */
function shapeMark({corners, label, colour = colourOf(0), opacity = 0.14}) {
  return {
    kind: 'shape',
    label,
    colour,
    swatch: 'area',
    extent: {x: corners.map(([x]) => x), y: corners.map(([, y]) => y)},
    draw(group, x, y) {
      const points = corners.map((corner) => pixelPair(x(corner[0]), y(corner[1]))).join(' ');
      svg(group, 'polygon',
          {points, fill: colour, 'fill-opacity': opacity, stroke: colour, 'stroke-opacity': 0.6});
    },
  };
}
