// What the sensors gave: flow fields for cameras, and time series for the rest.

const MISS_COLOUR = '#d55e00';

/**
 * The flow that is drawn one cell long, and the colours' range; fixed over the frames so that they compare.
 */
function cameraScales({frames}) {
  const speeds = frames.flatMap(({u, v}) => u.map((_, ray) => Math.hypot(u[ray] ?? NaN, v[ray] ?? NaN)));
  const ranges = rangeOf(frames.flatMap(({range}) => range ?? []), 0.08);
  return {
    speed: rangeOf(speeds, 0.1)[1] || rangeOf(speeds)[1] || 1,
    key: ranges.length > 0 && {label: 'Range', unit: 'm', ramp: RAMPS.depth, range: padRange(ranges, 0.01)},
  };
}

/** Centred on its ray, and cut to two cells so that outliers do not cover the image. */
function arrowPath(x, y, dx, dy, cellPixels) {
  const length = Math.min(Math.hypot(dx, dy), 2 * cellPixels);
  const angle = Math.atan2(dy, dx);
  const step = (size, turn) => pixelPair(size * Math.cos(angle + turn), size * Math.sin(angle + turn));
  const head = Math.min(4.5, 0.45 * length);
  return `M${pixelPair(x, y)}m${step(-length / 2, 0)}l${step(length, 0)}m${step(-head, 0.5)}l${
      step(head, 0.5)}l${step(-head, -0.5)}`;
}

function flowMark(camera, {u, v, range}, {speed, key}) {
  const {cell, unit} = camera;
  const cover = (centres) => rangeOf(centres).map((end, side) => end + (side - 0.5) * cell);
  const missed = (ray) => range?.[ray] === null;
  const describe =
      (ray) => [u[ray] === null ? 'no measurement' :
                                  `flow ${formatNumber(u[ray])}, ${withUnit(v[ray], unit)}`,
                range && (missed(ray) ? 'hits nothing' : `range ${withUnit(range[ray], 'm', 4)}`),
  ].filter(Boolean).join('; ');
  return {
    kind: 'flow',
    key,
    extent: {x: cover(camera.x), y: cover(camera.y)},
    probe: probePoints(camera.x, camera.y, '', describe),
    draw(group, x, y) {
      const [cellX, cellY] = [x(camera.x[0] + cell) - x(camera.x[0]), y(camera.y[0] + cell) - y(camera.y[0])];
      const size = Math.abs(cellX);
      const paths = {arrows: '', misses: '', dropouts: ''};
      camera.x.forEach((_, ray) => {
        const [px, py] = [x(camera.x[ray]), y(camera.y[ray])];
        if (missed(ray)) {
          paths.misses += `M${pixelPair(px - 3, py - 3)}l6 6m0 -6l-6 6`;
        } else if (range) {
          const fill =
              `rgb(${rampAt(key.ramp, (range[ray] - key.range[0]) / (key.range[1] - key.range[0]))})`;
          svg(group, 'rect', {
            x: px - size / 2,
            y: py - size / 2,
            width: size + 0.5,
            height: size + 0.5,
            rx: camera.tiled ? 0 : size / 2,
            fill
          });
        }
        if (u[ray] === null || v[ray] === null)
          paths.dropouts += `M${pixelPair(px, py - 2.5)}a2.5 2.5 0 1 0 0.01 0`;
        else
          paths.arrows += arrowPath(px, py, 0.9 * cellX * u[ray] / speed, 0.9 * cellY * v[ray] / speed, size);
      });
      for (const [name, stroke] of [['misses', MISS_COLOUR], ['dropouts', GREY], ['arrows', INK]]) {
        if (paths[name])
          svg(group, 'path', {class: name, d: paths[name], fill: 'none', stroke, 'stroke-linecap': 'round'});
      }
    },
  };
}

const frameAt = ({frames}, time) =>
    frames[nearest(frames.length, Infinity, (index) => Math.abs(frames[index].time - time))?.index ?? 0];

function drawCamera(parent, {name, camera}, groundInView) {
  const scales = cameraScales(camera);
  const [x, y] = camera.lens ?
      [{label: 'Column', unit: 'px'}, {label: 'Row', unit: 'px'}] :
      [{label: 'Body azimuth', unit: 'deg', reverse: true}, {label: 'Angle from straight up', unit: 'deg'}];
  const view = Number.isFinite(groundInView) ? ` Ground in view in ${percent(groundInView)} of frames.` : '';
  const figure = plot(parent, {
    title: name,
    equal: true,
    height: 370,
    x: {...x, tight: true},
    y: {...y, tight: true, reverse: true},
    marks: [],
    note: `${camera.x.length} of ${camera.rays} rays. An arrow across its cell is ${
        withUnit(scales.speed, camera.unit, 2)}.${view}`,
  });
  let shown = null;
  const show = () => {
    const frame = frameAt(camera, TIMELINE.time);
    if (frame === shown) return;
    shown = frame;
    figure.spec.title = `${name} at ${withUnit(frame.time, 's', 5)}`;
    figure.setMarks([flowMark(camera, frame, scales)]);
  };
  TIMELINE.listen(show);
  show();
}

function drawCameras(parent, run) {
  const cameras = run.sensors.filter(({camera}) => camera?.frames.length);
  if (cameras.length === 0) return;
  const note =
      'Arrows show the scene’s motion as measured. An orange cross is a ray that hits nothing, and a grey ' +
      'ring one without a measurement.';
  foldedSection(parent, 'Flow fields', 'What each camera measured at the cursor’s time', (part) => {
    add(part, 'p.note', note);
    const grid = columns(part, 2);
    for (const sensor of cameras)
      drawCamera(grid, sensor, run.summary?.sensors?.[sensor.name]?.ground_in_view_fraction);
  });
}

function drawSignalPlots(grid, others) {
  for (const {name, time, series} of others) {
    const isChip = series[0].name === 'flow';
    const names = {
      accel_mps2: 'specific force',
      gyro_radps: 'angular rate',
      range_m: isChip ? 'true range' : 'range'
    };
    for (const dataset of series) {
      const idle = dataset.columns.flat().every(
          (value) => value === null || (dataset.name === 'quality' && value === 1));
      if (idle && dataset !== series[0]) continue;
      const labels = dataset.name === 'flow' ? ['right', 'down'] : null;
      drawSeries(grid, time, dataset, {title: `${name}: ${names[dataset.name] ?? dataset.name}`, labels});
    }
  }
}

function drawSignals(parent, {sensors}) {
  const others = sensors.filter(({series}) => series);
  if (others.length === 0) return;
  foldedSection(
      parent, 'Signals', 'Flow chips, IMUs and range sensors over time',
      (part) => drawSignalPlots(columns(part, 3), others));
}
