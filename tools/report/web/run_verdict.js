// What is wrong with a run, if anything, and where: in plain words.

const LEAST_VALID_SHARE = 0.9;
const MOST_WRONG_SHARE = 0.02;

/** Where the page keeps each scored quantity: its name there, and its axes. */
const SCORED_AXES = {
  rate: ['angular_rate', [0, 1, 2]],
  tilt: ['attitude', [0, 1]],
  heading: ['attitude', [2]],
};

const inWords = (items) =>
    (items.length > 1 ? `${items.slice(0, -1).join(', ')} and ${items.at(-1)}` : items.join(''));
const stretchText = ([from, to]) => `from ${from.toFixed(1)} to ${to.toFixed(1)} s`;

/** Zooms every plot to a stretch of time, and puts the cursor at `time`. */
function showButton([from, to], time = from) {
  const button = html('button.action', 'show');
  button.onclick = () => {
    const margin = Math.max((to - from) / 2, (TIMELINE.span[1] - TIMELINE.span[0]) / 25);
    TIMELINE.setZoom([from - margin, to + margin]);
    TIMELINE.seek(time);
    reveal('Playback');
  };
  return button;
}

/** The greatest error of a quantity in a stretch, as {size, unit, time}; null if the page has none. */
function worstError({time, quantities}, quantity, [from, to]) {
  const [name, chosen] = SCORED_AXES[quantity] ?? [quantity];
  const axes = quantities[name]?.axes.filter((_, axis) => chosen?.includes(axis) ?? true) ?? [];
  let worst = null;
  for (let point = indexBefore(time, from); point < time.length && time[point] <= to; ++point) {
    const size = Math.hypot(...axes.map(({error}) => error[point] ?? 0));
    if (size > (worst?.size ?? 0)) worst = {size, unit: quantities[name].unit, time: time[point]};
  }
  return worst;
}

function wrongFinding(estimator, metrics) {
  const share = metrics.wrong_while_valid_fraction;
  const length = ([, [from, to]]) => to - from;
  const [longest] = Object.entries(metrics.longest_wrong_s ?? {}).sort((a, b) => length(b) - length(a));
  if (!(share > 0) || !longest) return null;
  const [quantity, stretch] = longest;
  const worst = worstError(estimator, quantity, stretch);
  const size = worst ? `, by up to ${withUnit(worst.size, worst.unit, 2)}` : '';
  return {
    tone: share > MOST_WRONG_SHARE ? 'bad' : 'caution',
    label: share > MOST_WRONG_SHARE ? 'wrong while valid' : 'briefly wrong',
    text: [
      `For ${percent(share)} of the time it says it is valid, but is off by over five of its own sigmas. `,
      `Its ${quantity} is wrong for longest: ${stretchText(stretch)}${size}. `,
      showButton(stretch, worst?.time)
    ],
  };
}

function overconfidenceFinding(metrics) {
  const named = (metrics.overconfident ?? []).map((quantity) => {
    const ratio = Math.sqrt(metrics[`nees_${quantity}`]);
    return ratio > 1 ? `${quantity} (${formatNumber(ratio, 2)} times)` : quantity;
  });
  return named.length > 0 && {
    tone: 'bad',
    label: 'overconfident',
    text: `Its errors are larger than it states in ${inWords(named)}.`
  };
}

function validityFinding(estimator, metrics, settle) {
  if (!(metrics.valid_fraction < LEAST_VALID_SHARE)) return null;
  const never = metrics.valid_fraction === 0;
  const reason = metrics.reason ? `: ${metrics.reason}` : '';
  const [longest] = invalidStretches(estimator)
                        .filter(({to}) => to > settle)
                        .sort((first, second) => (second.to - second.from) - (first.to - first.from));
  const stretch = !never && longest && [longest.from, longest.to];
  return {
    tone: 'caution',
    label: never ? 'never valid' : 'often not valid',
    text: [
      never ? `It gives no valid estimate${reason}.` :
              `It withholds ${percent(1 - metrics.valid_fraction)} of its estimates${reason}.`,
      stretch ? [` The longest gap is ${stretchText(stretch)}. `, showButton(stretch)] : null
    ],
  };
}

/** Each is {tone, label, text}, and the gravest comes first. */
function findingsOn(run, estimator) {
  const metrics = run.summary?.estimators?.[estimator.name];
  if (!metrics) return [];
  const lost = invalidStretches(estimator).find(({text}) => text.startsWith('diverged'));
  const diverged = metrics.diverged && {
    tone: 'bad',
    label: 'diverged',
    text: [
      'Its numbers ran away',
      lost ? [` at ${lost.from.toFixed(1)} s. `, showButton([lost.from, lost.to])] : '.'
    ],
  };
  return [
    diverged, wrongFinding(estimator, metrics), overconfidenceFinding(metrics),
    validityFinding(estimator, metrics, run.settle)
  ].filter(Boolean)
      .sort((first, second) => (second.tone === 'bad') - (first.tone === 'bad'));
}

/** False without truth or a stated covariance, and for a recording from before this was scored. */
const isJudged = (run, {name}) =>
    Number.isFinite(run.summary?.estimators?.[name]?.wrong_while_valid_fraction);

function accuracyText(run, {name, truthAids}) {
  const metrics = run.summary?.estimators?.[name] ?? {};
  const errors =
      [['height', 'm'], ['velocity', 'mps'], ['position', 'm']]
          .map(([quantity, unit]) => [quantity, `${quantity}_rmse_${unit}`])
          .filter(([, key]) => Number.isFinite(metrics[key]))
          .map(([quantity, key]) => `${withUnit(metrics[key], describeKey(key).unit, 2)} in ${quantity}`);
  return [
    errors.length ? `Its RMS error is ${inWords(errors)}.` : null,
    truthAids.length ? `It is given the true ${inWords(truthAids)}.` : null,
  ].filter(Boolean)
      .join(' ');
}

/** [tone, sentence] for the whole run. */
function headlineOf(run, findings) {
  const {summary, estimators} = run;
  if (!summary) return ['caution', 'The recording was cut short, so it cannot be judged.'];
  const namesWhere = (holds) => estimators.filter(holds).map(({name}) => name);
  const faulty = namesWhere((_, index) => findings[index][0]?.tone === 'bad');
  const doubtful = namesWhere((_, index) => findings[index][0]?.tone === 'caution');
  const unjudged = namesWhere((estimator) => !isJudged(run, estimator));
  const ending = {crashed: 'The vehicle crashed', left_map: 'The vehicle left the map'}[summary.outcome];
  const faults = [
    ending && `${ending} at ${summary.end_time_s.toFixed(1)} s.`,
    faulty.length > 0 && `${inWords(faulty)} cannot be trusted in this flight.`,
  ].filter(Boolean);
  if (faults.length) return ['bad', faults.join(' ')];
  if (doubtful.length) return ['caution', `${inWords(doubtful)} did not give a sound estimate throughout.`];
  if (unjudged.length) {
    return [
      'caution',
      run.truth ? `Whether ${inWords(unjudged)} can be trusted was not scored.` :
                  'Without truth, it is not known whether the estimates are right.'
    ];
  }
  if (summary.warnings.length) return ['caution', 'No fault was found, but read the warnings.'];
  return [
    'good',
    estimators.length ? 'Nothing is wrong: the errors are within what each estimator states.' :
                        'The flight ran without an estimator.'
  ];
}

function drawVerdict(parent, run) {
  const findings = run.estimators.map((estimator) => findingsOn(run, estimator));
  const [tone, headline] = headlineOf(run, findings);
  const card = add(parent, 'div.card.verdict', html(`p.headline.${tone}`, headline));
  const end = run.summary?.end_time_s;
  const endedBadly = OUTCOME_TONES[run.summary?.outcome] === 'bad';
  if (run.summary?.detail)
    add(card, 'p', outcomeBadge(run), ' ', run.summary.detail, ' ',
        endedBadly ? showButton([end - 1, end]) : null);
  for (const warning of warningsOf(run)) add(card, 'p.warning', warning);
  for (const [name, {ground_in_view_fraction: share}] of Object.entries(run.summary?.sensors ?? {})) {
    if (share < 0.5)
      add(card, 'p.warning', `${name} sees mostly ground in only ${percent(share)} of its frames.`);
  }
  run.estimators.forEach((estimator, index) => {
    const [gravest] = findings[index];
    const clean = isJudged(run, estimator) ? badge('sound', 'good') : badge('not judged', 'caution');
    add(card, 'div.finding',
        html(
            'div', swatch(colourOf(index)), html('b', estimator.name), ' ',
            gravest ? badge(gravest.label, gravest.tone) : clean),
        html(
            'div', findings[index].map(({text}) => html('div', text)),
            html('div.note', accuracyText(run, estimator))));
  });
  add(parent, 'p.figures',
      runFigures(run).map(([label, value]) => html('span', `${label} `, html('b', value))));
}
