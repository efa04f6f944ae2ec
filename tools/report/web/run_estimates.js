// Each estimator against truth.

const QUANTITY_NAMES = {
  height: {title: 'Height', axes: ['Height']},
  distance: {title: 'Distance', axes: ['Distance flown']},
  velocity:
      {title: 'Velocity in body axes', axes: ['Forward velocity', 'Leftward velocity', 'Upward velocity']},
  position: {title: 'Position', axes: ['Position x', 'Position y', 'Position z']},
  angular_rate: {title: 'Angular rate', axes: ['Rate about x', 'Rate about y', 'Rate about z']},
  attitude: {
    title: 'Attitude',
    axes: ['Roll', 'Pitch', 'Yaw'],
    errors: ['Tilt about x', 'Tilt about y', 'Heading']
  },
};

/** Each invalid point stands for the time up to the next one. */
function invalidStretches({time, invalidShare, cause, causes}) {
  const spans = [];
  invalidShare.forEach((share, point) => {
    if (!share) return;
    const {status, reason} = causes[cause[point]];
    const text = [spoken(status), reason].filter(Boolean).join(': ');
    const to = time[point + 1] ?? time[point];
    const last = spans.at(-1);
    if (last?.to === time[point] && last.text === text && last.share === share)
      last.to = to;
    else
      spans.push({from: time[point], to, text, share});
  });
  return spans;
}

function threeSigmaBand(time, centre, sigma, colour) {
  const edge = (side) =>
      sigma.map((spread, point) => (centre ? centre[point] ?? NaN : 0) + side * 3 * (spread ?? NaN));
  return hasValues(sigma) && bandMark({x: time, low: edge(-1), high: edge(1), label: '3σ', colour});
}

function drawQuantity(parent, estimator, name, colour) {
  const {time} = estimator;
  const {unit, axes} = estimator.quantities[name];
  const names = QUANTITY_NAMES[name];
  add(parent, 'h3', names.title);
  if (!axes.some(({value}) => hasValues(value))) {
    add(parent, 'p.note', 'Never observed in this run.');
    return;
  }
  const scored = axes.some(({error}) => hasValues(error));
  const grid = columns(parent, axes.length > 1 ? 3 : 1 + scored);
  const invalid = spansMark({spans: invalidStretches(estimator), label: 'invalid'});
  const frame = {x: TIME_AXIS, y: {unit, trim: true}, height: axes.length > 1 ? 170 : 220};
  axes.forEach(({value, truth, sigma}, axis) => plot(grid, {
                 ...frame,
                 title: names.axes[axis],
                 legend: axes.length === 1,
                 marks: [
                   invalid,
                   !names.errors && threeSigmaBand(time, value, sigma, colour),
                   lineMark({x: time, y: value, label: 'estimate', colour}),
                   hasValues(truth) &&
                       {...lineMark({x: time, y: truth, label: 'truth', colour: INK, width: 1.1}), trim: 0},
                 ],
               }));
  if (!scored) return;
  axes.forEach(({error, sigma}, axis) => plot(grid, {
                 ...frame,
                 title: `${(names.errors ?? names.axes)[axis]} error`,
                 legend: axes.length === 1,
                 marks: [
                   invalid, threeSigmaBand(time, null, sigma, colour), ruleMark({y: 0}),
                   lineMark({x: time, y: error, label: 'error', colour, width: 1.1})
                 ],
               }));
}

/** One plot of a dataset's columns over time. */
function drawSeries(parent, time, {name, unit, width, columns: values}, {title, labels, extra = []} = {}) {
  const labelOf = (index) => labels?.[index] ??
      (width === 1    ? '' :
           width <= 3 ? 'xyz'[index] :
                        String(index));
  plot(parent, {
    title: title ?? describeKey(name).label,
    x: TIME_AXIS,
    y: {unit, trim: true},
    height: 180,
    note: width > values.length ? `The first ${values.length} of ${width} columns.` : null,
    marks: [
      values.map(
          (y, index) => lineMark({x: time, y, label: labelOf(index), colour: colourOf(index), width: 1.1})),
      extra
    ],
  });
}

function drawEstimator(parent, estimator, colour) {
  const {type, sensors, truthAids, rows, time, channels, quantities} = estimator;
  const aids = truthAids.length ? `, and the true ${truthAids.join(' and ')}` : '';
  const thinned = rows > time.length ? ` Its ${rows} estimates are thinned here, keeping the extremes.` : '';
  add(parent, 'p.note', `Of type ${type}; it uses ${sensors.join(', ') || 'no sensor'}${aids}.${thinned}`);
  if (rows === 0) {
    add(parent, 'p.note', 'It gave no estimate.');
    return;
  }
  for (const name of Object.keys(QUANTITY_NAMES)) {
    if (name in quantities) drawQuantity(parent, estimator, name, colour);
  }
  if (channels.length === 0) return;
  add(parent, 'h3', 'Its own channels');
  const grid = columns(parent, 3);
  for (const channel of channels) {
    const truth = quantities[channel.scoredAs]?.axes[0].truth;
    const extra = hasValues(truth) && lineMark({x: time, y: truth, label: 'truth', colour: INK, width: 1.1});
    drawSeries(grid, time, channel, {extra});
  }
}

function drawEstimates(parent, {estimators}) {
  if (estimators.length === 0) return;
  const note =
      'Truth is black. The band is three of the estimator’s own standard deviations, and grey marks ' +
      'where it calls itself invalid. Hover for values, drag to zoom, and click a legend to hide a line.';
  foldedSection(
      parent, 'Estimates', 'Each quantity of each estimator, with its stated uncertainty', (part) => {
        add(part, 'p.note', note);
        tabs(
            part,
            estimators.map(
                (estimator, index) => [
                    [swatch(colourOf(index)), estimator.name],
                    (panel) => drawEstimator(panel, estimator, colourOf(index))]));
      });
}
