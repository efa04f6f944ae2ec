// The flight as it moves, beside its errors.

const PLAYBACK_HEIGHT = 470;

/** The path that the vehicle is drawn on, with `ground` below it: the true one, or else an estimate. */
function vehicleTrack({truth, estimators}) {
  if (hasValues(truth?.x)) return {...truth, z: truth.pathZ};
  const {path, time, quantities} = estimators.find((estimator) => hasValues(estimator.path?.x)) ?? {};
  const height = quantities?.height?.axes[0].value ?? [];
  return path && {...path, time, ground: path.z.map((z, point) => (z ?? NaN) - (height[point] ?? NaN))};
}

/** Null where the position is unknown. An unknown attitude is drawn level. */
function poseOn(track, time, usualLevel) {
  const position = placeOn(track, time);
  if (!isPlace(position)) return null;
  const before = indexBefore(track.time, time);
  const [first, second] = [before, Math.min(before + 1, track.time.length - 1)].map((point) => {
    const [w, x, y, z] = track.attitude.map((series) => series[point] ?? NaN);
    return Number.isFinite(w + x + y + z) ? new THREE.Quaternion(x, y, z, w).normalize() :
                                            new THREE.Quaternion();
  });
  const part = clamp((time - track.time[before]) / (track.time[before + 1] - track.time[before]) || 0, 0, 1);
  const level = valueAt(track.time, track.ground, time);
  return {
    position,
    attitude: first.slerp(second, part),
    groundLevel: Number.isFinite(level) ? level : usualLevel
  };
}

const medianOf = (values) => rangeOf(values, 0.499)[0];

/** Stands in for ground that the run does not know. */
function levelGround(centre, side, level) {
  const places = (middle) => Array.from({length: 21}, (_, index) => middle + side * (index / 20 - 0.5));
  return {x: places(centre.x), y: places(centre.y), elevation: Array(21 * 21).fill(level)};
}

function sceneParts(run, track, ground, size) {
  const sensors = run.rig.flatMap((mount, index) => {
    if (!mount.axis) return [];
    const flow = flowOf(mount, run.sensors[index]);
    return [
      viewPart(mount, run.sensors[index], colourOf(index), ground), flow && flowPart(mount, flow, INK, ground)
    ];
  });
  const estimates = run.estimators.flatMap(
      (estimator, index) =>
          [hasValues(estimator.path?.x) &&
               pathPart(
                   {...estimator.path, time: estimator.time}, `path of ${estimator.name}`, colourOf(index),
                   size),
           hasValues(estimator.map?.elevation) && mapPart(estimator),
  ]);
  return [
    hasValues(run.truth?.x) && pathPart(track, 'true path', INK, size), ...estimates, groundPart(ground),
    vehiclePart(run.rig, size), ...sensors
  ].filter(Boolean);
}

function drawScene(parent, run, track) {
  const ranges = [track.x, track.y, track.z].map((series) => rangeOf(series));
  const centre = vector3(ranges.map(([low, high]) => (low + high) / 2));
  const extent = Math.hypot(...ranges.map(([low, high]) => high - low));
  const level = medianOf(track.ground) ?? ranges[2][0] - 1;
  const height =
      Math.max(medianOf(track.z.map((z, point) => (z ?? NaN) - (track.ground[point] ?? level))) ?? 1, 0.2);
  const known = hasValues(run.terrain?.elevation);
  const parts = sceneParts(
      run, track, known ? run.terrain : levelGround(centre, 1.3 * extent + 6 * height, level), 0.16 * height);

  const caption = html('div.legend', html('b', 'The flight'));
  const card = add(parent, 'div.plot', caption);
  const hiddenLayers = new Set();
  let [follows, target] = [true, centre];
  const view = new SceneView(
      card, parts.map(({object}) => object),
      () => (follows ? [target, 3.2 * height] : [centre, 1.2 * extent + 3 * height]));
  add(card, 'small',
      `Drag to turn it; click it and scroll to zoom. ${
          known ? '' : 'The true ground is unknown, and is drawn level.'}`);
  const show = () => {
    if (!card.offsetParent) return;
    const pose = poseOn(track, TIMELINE.time, level);
    if (pose) target = pose.position.clone().setZ(pose.position.z - 0.55 * height);
    for (const {object, layer, update, onVehicle} of parts) {
      object.visible = !hiddenLayers.has(layer) && Boolean(pose || !onVehicle);
      if (object.visible) update?.(TIMELINE.time, pose);
    }
    view.draw();
  };
  for (const [layer, colour] of new Map(
           parts.filter((part) => part.layer).map((part) => [part.layer, part.colour]))) {
    const button = add(caption, 'button', colour ? swatch(colour) : null, layer);
    button.setAttribute('aria-pressed', true);
    button.onclick = () => {
      if (!hiddenLayers.delete(layer)) hiddenLayers.add(layer);
      button.setAttribute('aria-pressed', !hiddenLayers.has(layer));
      show();
    };
  }
  const mode = add(caption, 'button.action', 'whole flight');
  mode.onclick = () => {
    follows = !follows;
    mode.textContent = follows ? 'whole flight' : 'follow';
    view.magnification = 1;
    show();
  };
  TIMELINE.listen(show);
  new ResizeObserver(show).observe(view.canvas);
  queueMicrotask(show);
}

/** The errors over time or, where there are none, the estimates: as specs for `plot`. */
function playbackPlots({estimators}) {
  const linesOf = (seriesOf) => estimators.flatMap((estimator, index) => {
    const y = seriesOf(estimator);
    return hasValues(y) ?
        lineMark({x: estimator.time, y, label: estimator.name, colour: colourOf(index), width: 1.2}) :
        [];
  });
  const speedOf = ({time, quantities: {velocity}}) =>
      velocity && time.map((_, point) => Math.hypot(...velocity.axes.map(({value}) => value[point] ?? NaN)));
  const errors = [['height', 'm'], ['velocity', 'm/s'], ['position', 'm']].map(
      ([quantity,
        unit]) => [`Error in ${quantity}`, unit, linesOf((estimator) => errorOf(estimator, quantity))]);
  const values = [
    ['Estimated height', 'm', linesOf(({quantities}) => quantities.height?.axes[0].value)],
    ['Estimated speed', 'm/s', linesOf(speedOf)],
  ];
  const filled = (entries) => entries.filter(([, , lines]) => lines.length);
  return (filled(errors).length ? filled(errors) : filled(values))
      .map(([title, unit,
             lines]) => ({title, x: TIME_AXIS, y: {unit, trim: true}, marks: [ruleMark({y: 0}), lines]}));
}

function drawPlayback(parent, run) {
  const track = vehicleTrack(run);
  const plots = playbackPlots(run);
  if (!track && plots.length === 0) return;
  const note =
      'Play, or move over a plot: one cursor runs through all of them. Click to keep a time, and drag to zoom them all.';
  const grid = columns(section(parent, 'Playback', note), 1);
  grid.classList.toggle('playback', Boolean(track) && plots.length > 0);
  if (track && webglRenderer()) {
    drawScene(grid, run, track);
  } else if (track) {
    const lacking = typeof THREE === 'object' ? 'This browser has no WebGL' : 'This build has no three.js';
    drawMap(grid, run, {
      title: 'The flight from above',
      height: PLAYBACK_HEIGHT,
      note: `${lacking}, so there is no 3-D view.`
    });
  }
  if (plots.length === 0) return;
  const side = columns(grid, 1);
  for (const spec of plots)
    plot(side, {...spec, height: Math.min((PLAYBACK_HEIGHT + 70) / plots.length - 48, 220)});
}
