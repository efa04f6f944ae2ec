// The page of a design.

const SUMMARY = DATA.summary;
const {start: START, best: BEST, unit: UNIT} = SUMMARY;
const CASES = Object.keys(BEST.cases);
const COST = SUMMARY.search === 'bound' ? 'Cost in the search' : 'Error in the search';
const [START_COLOUR, BEST_COLOUR] = [colourOf(4), colourOf(0)];

const settingText = (value) => (typeof value === 'string' ? value : formatNumber(value, 5));
const failuresText = ({failed_runs: failed}) => (failed ? badge(count(failed), 'bad') : '0');

function drawErrorHistograms(grid) {
  const [low, high] = padRange(rangeOf([...DATA.start_errors, ...DATA.best_errors]), 0.01);
  const edges = Array.from({length: 41}, (_, index) => low + (high - low) * index / 40);
  const bars = (errors, label, colour) => {
    const counts = Array(40).fill(0);
    errors.filter(Number.isFinite).forEach((error) => ++counts[edges.findLastIndex((edge) => edge <= error)]);
    return histogramMark({edges, counts, label, colour});
  };
  plot(grid, {
    title: 'Each run',
    x: {label: SUMMARY.minimize, unit: UNIT},
    y: {label: 'Runs', whole: true},
    marks: [bars(DATA.start_errors, 'start', START_COLOUR), bars(DATA.best_errors, 'best', BEST_COLOUR)],
  });
}

function drawResult() {
  const over = CASES.length > 1 ? `, and then the ${SUMMARY.over} of ${CASES.length} cases` : '';
  const aids =
      SUMMARY.truth_aids.length ? ` The estimator takes ${SUMMARY.truth_aids.join(' and ')} from truth.` : '';
  const part = section(
      PAGE, 'Result',
      `Errors are ${SUMMARY.minimize} as an RMS over ${
          SUMMARY.runs} seeds that played no part in choosing the rig${over}. Intervals are 95 %.${aids}`);
  tiles(part, [
    ['Starting rig', intervalTile(START.error, UNIT)],
    ['Best rig', intervalTile(BEST.error, UNIT)],
    ['Gain', intervalTile(SUMMARY.gain, '%', 100)],
    ['Rigs tried', [count(SUMMARY.evaluations), html('small', `by ${SUMMARY.search}`)]],
  ]);
  drawWarnings(part, SUMMARY.warnings);
  table(
      part, ['Key', 'Allowed', 'Start', 'Best'],
      DATA.variables.map(
          ({key, also, range}) => [
              [key, also.map((other) => html('small', other))], range, settingText(START.values[key]),
              html('b', settingText(BEST.values[key]))]));
  const grid = columns(part, 2);
  plot(grid, {
    title: 'Each case',
    height: Math.max(220, 60 + 34 * CASES.length),
    x: {label: SUMMARY.minimize, unit: UNIT},
    y: {categories: CASES, reverse: true},
    marks: [[START, START_COLOUR], [BEST, BEST_COLOUR]].map(
        ([trial, colour], slot) =>
            intervalBars(Object.values(trial.cases), {label: trial.name, colour, slot, slots: 2})),
  });
  drawErrorHistograms(grid);
}

/** Other forms of the best rig, each beside it. `extra` is [heading, cellOf] for a further column. */
function drawVariations(title, note, trials, ...extra) {
  if (!trials.length) return;
  const all = [BEST, ...trials];
  const grid = columns(section(PAGE, title, note), 2);
  table(
      grid, ['Rig', 'Error', 'Over the best', 'Failed', ...extra.map(([heading]) => heading)],
      all.map(
          (trial) =>
              [trial.name, intervalTile(trial.error, UNIT), intervalTile(trial.ratio_to_best),
               failuresText(trial), ...extra.map(([, cellOf]) => cellOf(trial))]));
  plot(grid, {
    title,
    height: Math.max(260, 60 + 34 * all.length),
    x: {label: SUMMARY.minimize, unit: UNIT},
    y: {categories: all.map(({name}) => name.replace('best, mounted to ', '')), reverse: true},
    marks: [intervalBars(all.map(({error}) => error))],
  });
}

function drawLandscape() {
  const part = section(
      PAGE, 'Around the best',
      (SUMMARY.search === 'bound' ?
           'The cost is the information bound of a plane along the whole planned flight. It ranks rigs, and is no limit on the error over uneven ground or where the height is barely observed. ' :
           '') +
          'What the search minimised, as one or two keys move and the others stay. A flat curve leaves you free to choose; a gap is outside the limits, a crash, or not observable.');
  const grid = columns(part, DATA.variables.length > 2 ? 3 : 2);
  // One scale for all, which a blind spot's huge error does not flatten.
  const [least, greatest] = rangeOf([BEST.search_cost, ...DATA.variables.flatMap(({costs}) => costs)]);
  const ceiling = Math.min(greatest, 5 * least);
  for (const {key, unit, words, bins, costs, best} of DATA.variables) {
    plot(grid, {
      title: shortKey(key),
      x: {unit, categories: words.length ? words : undefined},
      y: {label: COST, unit: UNIT, range: [0, 1.08 * ceiling || 1]},
      marks: [
        (words.length ? scatterMark : lineMark)({x: bins, y: costs, width: 2, radius: 4}),
        scatterMark(
            {x: [best], y: [BEST.search_cost], label: 'best', colour: colourOf(1), radius: 4.5, opacity: 1}),
      ],
    });
  }
  const lower = columns(part, 2);
  if (DATA.map.length) {
    const [across, up] = DATA.map_variables.map((index) => DATA.variables[index]);
    drawMap(lower, {
      title: 'The two keys that matter most',
      note: DATA.map.some((cost) => cost > ceiling) ?
          `Values above ${withUnit(ceiling, UNIT)} are drawn as that.` :
          null,
      across,
      up,
      values: DATA.map.map((cost) => cost && Math.min(cost, ceiling)),
      unit: UNIT,
      label: COST,
      marked: [across.best, up.best],
    });
  }
  let soFar = Infinity;
  const x = DATA.history.map((_, index) => index + 1);
  plot(lower, {
    title: 'The search',
    note: 'A scatter over the ranges, then a local search from each of the best few.',
    height: 300,
    x: {label: 'Rigs tried'},
    y: {label: COST, unit: UNIT, log: true},
    marks: [
      scatterMark({
        x,
        y: DATA.history.map((cost) => (cost > 0 && cost < 100 * least ? cost : null)),
        radius: 1.6,
        opacity: 0.4
      }),
      lineMark({
        x,
        y: DATA.history.map((cost) => (soFar = Math.min(soFar, cost || Infinity))),
        label: 'best so far',
        colour: colourOf(1),
        width: 2
      }),
    ],
  });
}

drawResult();
const rigs = section(PAGE, 'Rig', 'Mounts and fields of view in body axes.');
drawRig(rigs, DATA.start_rig, 'Before');
drawRig(rigs, DATA.best_rig, 'After');
rigTable(rigs, DATA.best_rig);
drawVariations(
    'Mounting error',
    'Each sensor is turned or moved at random by this standard deviation on each axis, and the estimator is not told.',
    SUMMARY.mounting_errors);
drawVariations(
    'Fewer sensors', 'The sensor that is missed least goes, and the others are placed again.',
    SUMMARY.fewer_sensors,
    ['Sensors', (trial) => [String(trial.sensors), html('small', trial.file ?? 'best.yaml')]]);
drawLandscape();
table(
    section(
        PAGE, 'Finalists',
        'Flown on seeds of their own. The first has the fewest failures and then the least error.'),
    ['', ...SUMMARY.finalists.map(({name}) => name)], [
      ['Error', ...SUMMARY.finalists.map(({error}) => intervalTile(error, UNIT))],
      ['Failed runs', ...SUMMARY.finalists.map(failuresText)],
      [COST, ...SUMMARY.finalists.map(({search_cost: cost}) => withUnit(cost, UNIT))],
      ...DATA.variables.map(
          ({key}) => [key, ...SUMMARY.finalists.map(({values}) => settingText(values[key]))]),
    ]);
drawScenario(PAGE, DATA.scenario);
