// The map and the height profile.

const GROUND_COLOUR = '#8a7a55';
const FLIGHT_HEIGHT = 530;

/** The series (xs, ys) at each of the `places`. */
const resample = (xs, ys, places) => places.map((place) => valueAt(xs, ys, place));

/** A path on a map, with a dot that follows the page's time. */
function pathMark({x, y}, time, style) {
  return {
    ...lineMark({x, y, width: 1.8, describe: (index) => `at ${withUnit(time[index], 's', 4)}`, ...style}),
    at: (when) => [x, y].map((series) => valueAt(time, series, when)),
  };
}

function drawMap(parent, run, spec = {}) {
  const {terrain, truth} = run;
  const paths = run.estimators.map(
      ({path, time, name}, index) =>
          hasValues(path?.x) && pathMark(path, time, {label: name, colour: colourOf(index)}));
  const known = hasValues(truth?.x);
  const start = truth?.x.findIndex(Number.isFinite);
  const end = truth?.x.findLastIndex(Number.isFinite);
  const spot = (index, label, colour) =>
      scatterMark({x: [truth.x[index]], y: [truth.y[index]], label, colour, radius: 5, opacity: 1});
  const level = new Set(terrain?.elevation).size === 1 && hasValues(terrain.elevation);
  const ground = !level && hasValues(terrain?.elevation) && heatMark({
    ...terrain,
    values: terrain.elevation,
    label: 'Elevation',
    unit: 'm',
    ramp: RAMPS.ground,
    relief: true
  });
  plot(parent, {
    title: ground ? 'Terrain and path' : `Path${level ? ' over level ground' : ''}`,
    equal: true,
    height: FLIGHT_HEIGHT,
    timeline: TIMELINE,
    x: {label: known ? 'x, east' : 'x, ahead at the start', unit: 'm', tight: Boolean(ground)},
    y: {label: known ? 'y, north' : 'y, left at the start', unit: 'm', tight: Boolean(ground)},
    marks: [
      ground,
      known && pathMark(truth, truth.time, {label: 'truth', colour: INK, width: 2.4}),
      // A path that drifts far off the map must not shrink it.
      paths.map((mark) => (mark && ground ? {...mark, extent: null} : mark)),
      known && spot(start, 'start', INK),
      known && run.summary?.outcome === 'crashed' && spot(end, 'crash', '#b00020'),
    ],
    ...spec,
  });
}

/** A scalar's error with its sign, or the length of a vector's; null if there is none. */
function errorOf({time, quantities}, quantity) {
  const axes = quantities[quantity]?.axes;
  if (!hasValues(axes?.[0].error)) return null;
  if (axes.length === 1) return axes[0].error;
  return time.map((_, point) => Math.hypot(...axes.map(({error}) => error[point] ?? NaN)));
}

/** The ground along the path, and below it the errors at the same places. */
function drawProfile(parent, {truth, estimators}) {
  const travels = truth.along.at(-1) > rangeOf(truth.height)[1] / 2;
  const place = travels ? truth.along : truth.time;
  const distanceAxis = {
    label: 'Distance along the path',
    unit: 'm',
    fromTime: (time) => valueAt(truth.time, truth.along, time),
    toTime: (distance) => valueAt(truth.along, truth.time, distance),
  };
  const x = {...TIME_AXIS, ...(travels && distanceAxis), range: padRange(rangeOf(place), 0)};
  const linesFor = (quantity, shown = (error) => error) => estimators.flatMap((estimator, index) => {
    const {name, time} = estimator;
    const error = errorOf(estimator, quantity);
    if (!error) return [];
    return lineMark({
      x: resample(truth.time, place, time),
      y: shown(error, time),
      label: name,
      colour: colourOf(index),
      width: 1.2
    });
  });
  // An estimated height, hung from the true path, is the ground as that estimator sees it.
  const grounds = linesFor(
      'height',
      (error, time) =>
          resample(truth.time, truth.ground, time).map((level, point) => level - (error[point] ?? NaN)));
  const errors = [
    ['Height error', 'm', linesFor('height')], ['Velocity error', 'm/s', linesFor('velocity')]
  ].filter(([, , lines]) => lines.length);
  plot(parent, {
    title: grounds.length ? 'The ground as estimated' : 'Profile',
    x,
    y: {label: 'Elevation', unit: 'm', trim: true},
    height: FLIGHT_HEIGHT - 170 * errors.length,
    marks: [
      bandMark({x: place, high: truth.ground, label: 'ground', colour: GROUND_COLOUR, opacity: 0.3}),
      grounds,
      {...lineMark({x: place, y: truth.z, label: 'true path', colour: INK, width: 2}), trim: 0},
    ],
  });
  for (const [title, unit, lines] of errors) {
    plot(parent, {title, x, y: {unit, trim: true}, height: 120, marks: [ruleMark({y: 0}), lines]});
  }
}

function drawFlight(parent, run) {
  const hasMap = hasValues(run.truth?.x) || run.estimators.some(({path}) => hasValues(path?.x));
  const hasProfile = hasValues(run.truth?.ground);
  if (!hasMap) return;
  foldedSection(parent, 'Flight', 'The path from above, and the ground along it', (part) => {
    const grid = columns(part, hasProfile ? 2 : 1);
    drawMap(grid, run);
    if (hasProfile) drawProfile(columns(grid, 1), run);
  });
}
