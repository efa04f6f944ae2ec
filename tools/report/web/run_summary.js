// How a run ended, and its figures.

const OUTCOME_TONES = {
  completed: 'good',
  landed: 'good',
  crashed: 'bad',
  left_map: 'bad'
};
const METRIC_HINTS = new Map(Object.entries({
  nees: 'near 1 when the stated uncertainty is right',
  wrong_while_valid_fraction: 'of the time: valid, but beyond five sigmas',
  height_bound_m: 'the least error that the noise allows',
  velocity_bound_mps: 'the least error that the noise allows',
  distance_error_pct: 'at the end of the run',
}));

// Metrics are grouped by their first word; others go where the empty one stands.
const METRIC_ORDER = ['height', 'velocity', 'rate', 'distance', 'position', '', 'nees', 'wrong', 'valid'];
const metricRank = (key) =>
    METRIC_ORDER.indexOf(METRIC_ORDER.find((word) => word === key.split('_')[0]) ?? '');

const spoken = (name) => name.replaceAll('_', ' ');
const percent = (share) => withUnit(100 * share, '%');
const figureText = (key, value) =>
    (key.endsWith('_fraction') ? percent(value) : withUnit(value, describeKey(key).unit));
const figureLabel = (key) =>
    describeKey(key.replace(/_fraction$/, '').replace(/_rmse_pct$/, '_rmse,_relative')).label;

function outcomeBadge({summary}) {
  const outcome = summary?.outcome ?? 'cut short';
  return badge(describeKey(outcome).label, OUTCOME_TONES[outcome] ?? 'caution');
}

function warningsOf({summary}) {
  return summary?.warnings ??
      ['The recording was cut short, so it has no metrics. The plots show what it holds.'];
}

/** [label, text] for the run as a whole. */
function runFigures(run) {
  const {summary} = run;
  const simulated = run.source === 'sim';
  const figures = [['Source', simulated ? 'Simulation' : run.source.split('/').at(-1)]];
  if (run.controller) figures.push(['Flown on', run.controller]);
  if (!summary) return figures;
  figures.push(['Ended at', withUnit(summary.end_time_s, 's', 4)]);
  if (simulated) figures.push(['Seed', summary.seed]);
  for (const [key, value] of Object.entries(summary.flight)) {
    // A log has a dozen counts of faults, most of them zero.
    if (value !== null && (simulated || value !== 0))
      figures.push([figureLabel(key), figureText(key, value)]);
  }
  return figures;
}

function causesCell({causes, rows}) {
  if (rows === 0) return 'It gave no estimate.';
  if (causes.length === 0) return 'never';
  return [...causes]
      .sort((first, second) => second.rows - first.rows)
      .map(
          (cause) => html(
              'div', `${percent(cause.rows / rows)} ${spoken(cause.status)}`, html('small', cause.reason)));
}

/** A NEES is marked where the run found it too large for chance. */
function metricCell(key, metrics) {
  const text = figureText(key, metrics.get(key));
  const flagged = metrics.get('overconfident')?.some((quantity) => key === `nees_${quantity}`);
  return flagged ? [text, ' ', badge('overconfident', 'bad')] : text;
}

/** A column for each estimator of each run, with those of one name together. */
function metricsTable(parent, runs) {
  const entries = runs.flatMap(
      (run, runIndex) => run.estimators.map(
          (estimator, index) => ({
            run,
            estimator,
            colour: colourOf(runs.length > 1 ? runIndex : index),
            metrics: new Map(Object.entries(run.summary?.estimators?.[estimator.name] ?? {})),
          })));
  const names = entries.map(({estimator}) => estimator.name);
  entries.sort((first, second) => names.indexOf(first.estimator.name) - names.indexOf(second.estimator.name));
  if (entries.length === 0) return add(parent, 'p.note', 'No estimator was run.');
  const keys = new Set(
      entries.flatMap(({metrics}) => [...metrics.keys()].filter((key) => Number.isFinite(metrics.get(key)))));
  const heading = entries.map(
      ({
        run,
        estimator,
        colour
      }) => [swatch(colour), estimator.name, html('small', runs.length > 1 ? run.name : estimator.type)]);
  const aids = ({estimator}) =>
      (estimator.truthAids.length ? estimator.truthAids.map((aid) => badge(aid, 'caution')) : 'nothing');
  return table(parent, ['Estimator', ...heading], [
    ...[...keys]
        .sort((first, second) => metricRank(first) - metricRank(second))
        .map(
            (key) => [
                [figureLabel(key), METRIC_HINTS.has(key) ? html('small', METRIC_HINTS.get(key)) : null],
                ...entries.map(({metrics}) => metricCell(key, metrics)),
  ]),
    ...(entries.some(({metrics}) => metrics.has('no_bound')) ?
            [['No bound, because', ...entries.map(({metrics}) => metrics.get('no_bound') ?? '–')]] :
            []),
    ['Taken from truth', ...entries.map(aids)],
    [
      ['Invalid', html('small', 'over the whole run')], ...entries.map(({estimator}) => causesCell(estimator))
    ],
  ]);
}

function drawMetrics(parent, run) {
  const scope = run.settle > 0 ? ` after the first ${withUnit(run.settle, 's')}` : '';
  const note = run.truth ? `Errors are against truth, over the valid estimates${scope}.` :
                           'This run has no truth, so errors are unknown.';
  foldedSection(parent, 'Results', 'Every metric of every estimator', (part) => {
    add(part, 'p.note', note);
    metricsTable(part, [run]);
  });
}
