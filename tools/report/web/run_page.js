// The page for one run, or for several compared.

function drawRun(parent, run) {
  drawVerdict(parent, run);
  drawPlayback(parent, run);
  drawGroundMaps(parent, run);
  drawMetrics(parent, run);
  drawFlight(parent, run);
  drawEstimates(parent, run);
  foldedSection(parent, 'Rig', 'Mounts and fields of view, as the estimators are told them', (part) => {
    drawRig(part, run.rig);
    rigTable(part, run.rig);
  });
  drawCameras(parent, run);
  drawImages(parent, run);
  drawSignals(parent, run);
  foldedSection(
      parent, 'Scenario', 'With every default filled in',
      (part) => add(part, 'div.card', html('pre', run.scenario)));
}

/** The values of a scenario as the program writes it, by dotted key. */
function settingsIn(scenario) {
  const settings = new Map();
  const parents = [];
  let key = '';
  for (const line of scenario.split('\n')) {
    const [, indent, name, value] = line.match(/^( *)([^\s#-].*?):(?: +(.*))?$/) ?? [];
    if (name !== undefined) {
      while (parents.length && parents.at(-1).depth >= indent.length) parents.pop();
      parents.push({depth: indent.length, name});
      key = parents.map((entry) => entry.name).join('.');
      if (value) settings.set(key, value);
    } else if (/^\s*[^\s#]/.test(line)) {
      settings.set(key, `${settings.get(key) ?? ''} ${line.trim()}`.trim());
    }
  }
  return settings;
}

/** A row for each key of the maps, with a cell for each map. */
function rowsAcross(maps) {
  const keys = new Set(maps.flatMap((map) => [...map.keys()]));
  return [...keys].map((key) => [key, ...maps.map((map) => map.get(key) ?? '–')]);
}

/** For each estimator's name, its errors with a line for each run. */
function drawErrorOverlays(parent, runs) {
  const grid = columns(parent, 2);
  for (const name of new Set(runs.flatMap((run) => run.estimators.map((estimator) => estimator.name)))) {
    for (const [quantity, unit] of Object.entries(
             {height: 'm', velocity: 'm/s', position: 'm', distance: 'm'})) {
      const lines = runs.flatMap((run, index) => {
        const estimator = run.estimators.find((candidate) => candidate.name === name);
        const y = estimator && errorOf(estimator, quantity);
        const style = {label: run.name, colour: colourOf(index), dashed: index >= COLOURS.length, width: 1.2};
        return y ? lineMark({x: estimator.time, y, ...style}) : [];
      });
      if (lines.length === 0) continue;
      plot(grid, {
        title: `${name}: ${quantity} error`,
        x: TIME_AXIS,
        y: {unit, trim: true},
        marks: [ruleMark({y: 0}), lines]
      });
    }
  }
}

function drawComparison(parent, runs) {
  const names = () => runs.map((run, index) => [swatch(colourOf(index)), run.name]);
  table(parent, ['Run', ...names()], [
    ['Verdict', ...runs.map((run) => headlineOf(run, run.estimators.map((one) => findingsOn(run, one)))[1])],
    ['Outcome', ...runs.map(outcomeBadge)], ...rowsAcross(runs.map((run) => new Map(runFigures(run))))
  ]);

  const changes = rowsAcross(runs.map((run) => settingsIn(run.scenario)))
                      .filter(([, ...values]) => new Set(values).size > 1);
  const differences = section(parent, 'Differences', changes.length ? null : 'The scenarios are the same.');
  const drawChanges = (part) => table(part, ['Key', ...names()], changes);
  if (changes.length > 12)
    folded(differences, `${changes.length} keys differ`, drawChanges);
  else if (changes.length)
    drawChanges(differences);

  const compared = section(parent, 'Side by side');
  metricsTable(compared, runs);
  drawErrorOverlays(compared, runs);
  tabs(
      section(parent, 'Each run'),
      names().map((label, index) => [label, (panel) => drawRun(panel, runs[index])]));
}

drawTimeBar(TIMELINE);
if (DATA.runs.length === 1)
  drawRun(PAGE, DATA.runs[0]);
else
  drawComparison(PAGE, DATA.runs);
