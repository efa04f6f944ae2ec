// An estimator's map of the ground, beside the true ground.

/** The part of a grid {x, y, elevation} that lies within the ranges. */
function cropGrid({x, y, elevation}, xRange, yRange) {
  const within = (places, [low, high]) => [...places.keys()].filter(
      (index) => low <= places[index] && places[index] <= high);
  const [keptColumns, keptRows] = [within(x, xRange), within(y, yRange)];
  return {
    x: keptColumns.map((column) => x[column]),
    y: keptRows.map((row) => y[row]),
    elevation: keptRows.flatMap((row) => keptColumns.map((column) => elevation[row * x.length + column])),
  };
}

/** Both pictures have one frame and one colour scale, so that they can be compared by eye. */
function drawMapPictures(parent, run, estimator, colour) {
  const {map, path, time, inWorld} = estimator;
  const [xRange, yRange] = [map.x, map.y].map((places) => padRange(rangeOf(places), 0.04));
  const ground = inWorld && run.terrain ? cropGrid(run.terrain, xRange, yRange) : null;
  const known = hasValues(ground?.elevation);
  const range = rangeOf([...rangeOf(map.elevation, 0.02), ...(known ? rangeOf(ground.elevation) : [])]);
  const grid = columns(parent, known ? 2 : 1);
  const shape = (yRange[1] - yRange[0]) / (xRange[1] - xRange[0]);
  const picture = (title, cells, line) => plot(grid, {
    title,
    equal: true,
    timeline: TIMELINE,
    height: Math.round(clamp(50 + 450 * shape, 190, 440)),
    x: {label: inWorld ? 'x, east' : 'x, ahead at the start', unit: 'm', tight: true, range: xRange},
    y: {label: inWorld ? 'y, north' : 'y, left at the start', unit: 'm', tight: true, range: yRange},
    marks: [heatMark({...cells, values: cells.elevation, label: 'Elevation', unit: 'm', range}), line],
  });
  picture(
      `Mapped by ${estimator.name}`, map,
      hasValues(path?.x) && pathMark(path, time, {label: 'estimated path', colour, halo: true}));
  if (known) {
    picture(
        'True ground', ground,
        pathMark(run.truth, run.truth.time, {label: 'true path', colour: INK, halo: true}));
  }
}

/**
 * A cell's sigma is against the vehicle that saw it, so the band is drawn about the map less the vehicle's
 * own error in z.
 */
function drawMapProfile(parent, {time, elevation, sigma, truth, drift}, colour) {
  if (!hasValues(elevation)) return;
  const known = hasValues(truth) && hasValues(drift);
  const seen = known ? elevation.map((level, point) => (level ?? NaN) - (drift[point] ?? NaN)) : elevation;
  const rmsError = (levels) => {
    const errors =
        levels.map((level, point) => (level ?? NaN) - (truth[point] ?? NaN)).filter(Number.isFinite);
    return withUnit(Math.hypot(...errors) / Math.sqrt(errors.length), 'm', 2);
  };
  plot(columns(parent, 1), {
    title: 'The map under the path',
    note: known ? `Its RMS error is ${rmsError(seen)} as seen from the vehicle, and ${
                      rmsError(elevation)} with the drift of the estimated position.` :
                  null,
    x: TIME_AXIS,
    y: {label: 'Elevation', unit: 'm', trim: true},
    height: 200,
    marks: [
      threeSigmaBand(time, seen, sigma, colour),
      known && lineMark({x: time, y: elevation, label: 'map, with drift', colour: GREY, dashed: true}),
      lineMark({x: time, y: seen, label: 'map', colour}),
      known && {...lineMark({x: time, y: truth, label: 'true ground', colour: INK, width: 1.1}), trim: 0},
    ],
  });
}

function drawGroundMaps(parent, run) {
  const entries = run.estimators.flatMap((estimator, index) => {
    const colour = colourOf(index);
    const fill = (panel) => {
      if (!hasValues(estimator.map.elevation))
        return add(panel, 'p.note', `${estimator.name} mapped no ground.`);
      drawMapPictures(panel, run, estimator, colour);
      drawMapProfile(panel, estimator.map.profile, colour);
    };
    return estimator.map ? [[[swatch(colour), estimator.name], fill]] : [];
  });
  if (entries.length === 1) entries[0][1](section(parent, 'Map'));
  if (entries.length > 1) tabs(section(parent, 'Map'), entries);
}
