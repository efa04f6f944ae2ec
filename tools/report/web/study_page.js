// The page of a study.

const SUMMARY = DATA.summary;
const METHOD_NAMES = {
  monte_carlo: 'Monte Carlo',
  latin_hypercube: 'Latin hypercube',
  grid: 'Grid',
  morris: 'Morris',
  sobol: 'Sobol'
};

function drawOverview() {
  const part = section(PAGE, 'Results', 'Every interval is a 95 % interval.');
  const outcomes = Object.entries(SUMMARY.outcomes).filter(([, runs]) => runs > 0);
  const chance = SUMMARY.chance_of_all_requirements;
  tiles(part, [
    ['Method', METHOD_NAMES[SUMMARY.method]],
    ['Runs', count(SUMMARY.runs)],
    ...outcomes.map(([status, runs]) => [statusBadge(status), count(runs)]),
    ...(chance ? [['Chance of meeting every requirement', intervalTile(chance, '%', 100)]] : []),
  ]);
  drawWarnings(part, SUMMARY.warnings);
  const drawMetrics = (parent, names) => table(
      parent, ['Metric', 'Mean', 'Std', '5th percentile', 'Median', '95th percentile', 'No value'],
      names.map((name) => {
        const {mean, standard_deviation: spread, percentiles, missing} = SUMMARY.metrics[name];
        return [
          name, intervalTile(mean), formatNumber(spread),
          ...[5, 50, 95].map((rank) => intervalTile(percentiles[rank])), count(missing)
        ];
      }));
  drawMetrics(part, SUMMARY.leading_metrics);
  for (const [estimator, aids] of Object.entries(SUMMARY.truth_aids))
    add(part, 'small', `${estimator} takes ${aids.join(' and ')} from truth.`);
  folded(part, 'Every metric', (parent) => drawMetrics(parent, Object.keys(SUMMARY.metrics)));

  const grid = columns(part, chance && DATA.inputs.length ? 2 : 1);
  if (DATA.inputs.length) table(grid, ['Varied', 'Distribution'], Object.entries(SUMMARY.inputs));
  if (!chance) return;
  const limits = ({
    min,
    max
  }) => [min === null ? [] : `at least ${min}`, max === null ? [] : `at most ${max}`].flat().join(', ');
  table(
      grid, ['Requirement', 'Limit', 'Chance'],
      Object.entries(SUMMARY.requirements)
          .map(([name, rule]) => [name, limits(rule), intervalTile(rule.chance, '%', 100)]))
      .append(html('small', 'A run that failed or gave no value does not meet it.'));
}

function drawHistogram(grid, name) {
  const {unit, percentiles, min} = SUMMARY.metrics[name];
  const {edges, counts, outside} = DATA.metrics[name];
  if (!edges.length) {
    add(grid, 'p.note',
        min === null ? 'No run gave a value.' :
                       `It is ${withUnit(min, unit)} in every run that gave a value.`);
    return;
  }
  const limits = ['min', 'max'].map((end) => SUMMARY.requirements[name]?.[end]).filter(Number.isFinite);
  plot(grid, {
    title: 'Distribution',
    note: outside ? `${count(outside)} far-off values are outside the plot.` : null,
    height: 300,
    x: {label: name, unit},
    y: {label: 'Runs', range: [0, 1.08 * Math.max(...counts)]},
    marks: [
      histogramMark({edges, counts}),
      ruleMark({x: percentiles[50].value, label: 'median', colour: INK, dashed: false}),
      [5, 95].map(
          (rank) => ruleMark({x: percentiles[rank].value, label: '5th and 95th percentiles', colour: INK})),
      limits.map((x) => ruleMark({x, label: 'requirement', colour: colourOf(1), dashed: false})),
    ],
  });
}

/** The inputs of a metric, the most important first, each as [key, what the summary says of it]. */
function rankedInputs({sobol, morris, variance_share: shares}) {
  const weight = ([, entry]) => (entry.total ?? entry.mu_star ?? {value: entry}).value ?? 0;
  return Object.entries(sobol ?? morris ?? shares).sort((first, second) => weight(second) - weight(first));
}

function drawSensitivity(grid, name) {
  const metric = SUMMARY.metrics[name];
  const ranked = rankedInputs(metric);
  if (!ranked.length || !DATA.metrics[name].edges.length) return;
  const parts = (part) => ranked.map(([, entry]) => entry[part]);
  const pair = (...bars) => bars.map(
      ([part, label], slot) =>
          intervalBars(parts(part), {label, colour: colourOf(4 * slot), slot, slots: 2}));
  const frame = {
    height: Math.max(300, 60 + 30 * ranked.length),
    x: {label: 'Share of variance'},
    y: {
      categories: ranked.map(([key, {trusted}]) => shortKey(key) + (trusted === false ? ' *' : '')),
      reverse: true
    },
  };
  const doubt = parts('trusted').includes(false) ? ' * Too few runs to trust.' : '';
  if (metric.sobol) {
    plot(grid, {
      ...frame,
      title: 'Sobol indices',
      note:
          `First order is what an input does alone; total adds its interactions. Noise is the seed.${doubt}`,
      marks: pair(['total', 'total'], ['first_order', 'first order']),
    });
  } else if (metric.morris) {
    plot(grid, {
      ...frame,
      title: 'Morris effects',
      note: `A large σ beside μ* means a curved response, or interactions.${doubt}`,
      x: {label: 'Change over the input’s range', unit: metric.unit},
      marks: pair(['mu_star', 'mean size, μ*'], ['sigma', 'spread, σ']),
    });
  } else {
    plot(grid, {
      ...frame,
      title: 'Main effects',
      note:
          'What each input explains alone. The rest is noise and interactions, which method: sobol separates.',
      marks: [barsMark({values: ranked.map(([, share]) => share)})],
    });
  }
}

function drawScatter(grid, name, input, index) {
  const {sample, trends} = DATA.metrics[name];
  const {words, bins} = input;
  // Runs on one word are spread a little, so that they do not hide one another.
  const xs = input.sample.map(
      (value, place) => (words.length ? value + 0.4 * ((place * 0.618034) % 1 - 0.5) : value));
  const points = (failed, style) =>
      DATA.failed.includes(failed) && scatterMark({
        x: xs,
        y: sample.map((value, place) => (DATA.failed[place] === failed ? value : null)),
        radius: 2,
        describe: (place) => `run ${DATA.runs[place]}`,
        ...style,
      });
  const order = [...bins.keys()].sort((first, second) => bins[first] - bins[second]);
  const means = {
    x: order.map((bin) => bins[bin]),
    y: order.map((bin) => trends[index][bin]),
    label: 'mean',
    colour: INK
  };
  plot(grid, {
    title: shortKey(input.key),
    x: {unit: input.unit, log: input.log, categories: words.length ? words : undefined},
    y: {unit: SUMMARY.metrics[name].unit, trim: true},
    marks: [
      points(0, {opacity: 0.3}),
      points(1, {label: 'failed', colour: colourOf(1)}),
      words.length ? scatterMark({...means, radius: 4.5, opacity: 1}) : lineMark({...means, width: 2}),
    ],
  });
}

/** `textOf` says what is the matter with a run. */
function drawListedRuns(parent, runs, textOf) {
  add(parent, 'div.card',
      runs.map(
          (run) => html(
              'p', html('b', `Run ${run.run} `), statusBadge(run.status), ` ${textOf(run)}`,
              html('code.command', run.command))));
}

function drawMetric(panel, name) {
  const metric = SUMMARY.metrics[name];
  const {map, map_inputs: mapped, edges} = DATA.metrics[name];
  drawWarnings(panel, metric.cautions.map((text) => `${name}: ${text}`));
  const top = columns(panel, 2);
  drawHistogram(top, name);
  drawSensitivity(top, name);
  if (!edges.length) return;
  if (DATA.inputs.length) {
    add(panel, 'h3', `${name} against each input`);
    if (DATA.runs.length < SUMMARY.runs)
      add(panel, 'p.note',
          `The dots are ${count(DATA.runs.length)} runs picked at random; means are of all runs.`);
    const grid = columns(panel, DATA.inputs.length % 2 || DATA.inputs.length > 4 ? 3 : 2);
    DATA.inputs.forEach((input, index) => drawScatter(grid, name, input, index));
  }
  if (map.length) {
    const [across, up] = mapped.map((index) => DATA.inputs[index]);
    drawMap(columns(panel, 1), {
      title: 'Mean over the two inputs that matter most',
      across,
      up,
      values: map,
      unit: metric.unit,
      label: name
    });
  }
  add(panel, 'h3', 'Worst runs');
  add(panel, 'p.note', 'Each command repeats its run exactly, and records all of it. Click to select.');
  drawListedRuns(panel, metric.worst, (run) => withUnit(run.value, metric.unit));
}

function drawAnyMetric(panel) {
  const choice =
      add(add(panel, 'p'), 'select', Object.keys(SUMMARY.metrics).map((name) => new Option(name, name)));
  choice.setAttribute('aria-label', 'Metric');
  const body = add(panel, 'div');
  choice.onchange = () => {
    body.replaceChildren();
    drawMetric(body, choice.value);
  };
  choice.onchange();
}

function drawEnvelope(grid, envelope) {
  const {label, unit} = describeKey(envelope.quantity);
  const x = DATA.time.filter((_, index) => envelope.runs[index] > 0);
  const series = (name) => envelope[name].filter((_, index) => envelope.runs[index] > 0);
  const time = {label: 'Time', unit: 's'};
  // For a signed error, where the covariance puts the same percentiles as the outer band.
  const factors = envelope.is_length ? [1] : [-1.645, 1.645];
  const claim =
      {x, label: envelope.is_length ? 'stated RMS' : 'stated 5 to 95 %', colour: colourOf(1), dashed: true};
  plot(grid, {
    title: `${label} error`,
    x: time,
    y: {unit, trim: true},
    marks: [
      bandMark({x, low: series('error_p5'), high: series('error_p95'), label: '5 to 95 %'}),
      bandMark({x, low: series('error_p25'), high: series('error_p75'), label: '25 to 75 %', opacity: 0.3}),
      lineMark({
        x,
        y: series(envelope.is_length ? 'error_rms' : 'error_p50'),
        label: envelope.is_length ? 'RMS' : 'median'
      }),
      factors.map(
          (factor) =>
              lineMark({...claim, y: series('error_stated').map((sigma) => sigma && factor * sigma)})),
    ],
  });
  plot(grid, {
    title: `${label}: NEES across runs`,
    x: time,
    y: {log: true},
    marks: [
      bandMark({
        x,
        low: series('nees_low'),
        high: series('nees_high'),
        label: 'a right covariance',
        colour: colourOf(2)
      }),
      lineMark({x, y: series('nees').map((nees) => nees || null), label: 'mean', colour: INK}),
    ],
  });
}

function drawEstimators() {
  const verdicts = Object.entries(SUMMARY.consistency);
  if (!verdicts.length) return;
  const part = section(
      PAGE, 'Estimators',
      'All estimators of a run get the same samples. NEES is the squared error over its stated variance: 1 if the covariance is right, and more if it is overconfident.');
  const tones = {consistent: 'good', overconfident: 'bad'};
  const cell = (found) => found ?
      [badge(found.verdict, tones[found.verdict] ?? 'caution'), html('small', intervalText(found.nees))] :
      '–';
  const quantities = new Set(verdicts.flatMap(([, entry]) => Object.keys(entry.quantities ?? {})));
  table(part, ['Mean NEES', ...verdicts.map(([name]) => name)], [
    ['Height, velocity and rate together', ...verdicts.map(([, entry]) => cell(entry))],
    ...[...quantities].map(
        (quantity) =>
            [describeKey(quantity).label,
             ...verdicts.map(([, entry]) => cell(entry.quantities?.[quantity]))]),
  ]);
  if (SUMMARY.comparisons.length) {
    table(
        part, ['First', 'Second', 'Size of error, first less second', 'First is better in', 'Runs'],
        SUMMARY.comparisons.map(
            (pair) =>
                [pair.first, pair.second, intervalText(pair.difference, SUMMARY.metrics[pair.first].unit),
                 percentText(pair.first_better), count(pair.count)]));
  }
  if (!DATA.envelopes.length) return;
  const names = [...new Set(DATA.envelopes.map(({estimator}) => estimator))];
  const fill = (name) => (panel) => {
    const grid = columns(panel, 2);
    DATA.envelopes.filter(({estimator}) => estimator === name)
        .forEach((envelope) => drawEnvelope(grid, envelope));
  };
  tabs(
      section(PAGE, 'Over time', `Valid estimates in ${count(DATA.traced)} of the runs.`),
      names.map((name) => [name, fill(name)]));
}

drawOverview();
if (SUMMARY.failures.length) {
  drawListedRuns(
      section(
          PAGE, 'Failures',
          'The first few of each kind; runs.csv has them all. The tab flight.failed below shows which inputs cause them.'),
      SUMMARY.failures, (run) => run.detail);
}
tabs(section(PAGE, 'Sensitivity'), [
  ...[...SUMMARY.leading_metrics, ...(SUMMARY.failures.length ? ['flight.failed'] : [])].map(
      (name) => [name, (panel) => drawMetric(panel, name)]),
  ['Any metric', drawAnyMetric],
]);
drawEstimators();
drawScenario(PAGE, DATA.scenario);
