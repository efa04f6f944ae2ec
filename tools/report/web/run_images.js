// A few of each camera's images.

function drawImagesOf(parent, {name, rows, images}) {
  const kept = images.kept < rows ? ` The run file keeps the first ${images.kept} of ${rows} frames.` : '';
  add(parent, 'p.note', `Shown at 1 : ${images.reduction}.${kept}`);
  const grid = columns(parent, 3);
  for (const {time, png} of images.shown) {
    const caption = `${name} at ${withUnit(time, 's', 5)}`;
    const picture = Object.assign(html('img'), {src: `data:image/png;base64,${png}`, alt: caption});
    picture.style = 'display: block; width: 100%; margin-top: 6px';
    add(grid, 'div.card').append(html('div', caption), picture);
  }
}

function drawImages(parent, {sensors}) {
  for (const sensor of sensors.filter(({images}) => images?.shown.length))
    foldedSection(
        parent, `Images of ${sensor.name}`, 'A few of its frames', (part) => drawImagesOf(part, sensor));
}
