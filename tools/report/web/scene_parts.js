// The things in the 3-D playback. A part is {layer, object, update(time, pose)}, in world axes with z up.

const vector3 = (parts) => new THREE.Vector3(...parts);

/** Flat ground has no features, so it is ruled. */
const RULING_COLOUR = '#6b7a70';

function geometryOf(positions, colours) {
  const geometry = new THREE.BufferGeometry();
  geometry.setAttribute('position', new THREE.Float32BufferAttribute(positions, 3));
  if (colours) geometry.setAttribute('color', new THREE.Float32BufferAttribute(colours, 3));
  return geometry;
}

/** Drawn over the ground even where it lies a little under it, and in `order` among its like. */
function onTop(object, order) {
  Object.assign(object.material, {depthTest: false, depthWrite: false});
  return Object.assign(object, {renderOrder: order, frustumCulled: false});
}

function setCorners(object, corners) {
  object.geometry.dispose();
  object.geometry = geometryOf(corners.flatMap((corner) => corner.toArray()));
}

/** Bilinear in a grid {x, y, elevation}; NaN outside it. */
function elevationIn({x, y, elevation}, east, north) {
  const [u, v] = [[x, east], [y, north]].map(
      ([places, place]) => (place - places[0]) / (places.at(-1) - places[0]) * (places.length - 1));
  const [column, row] = [Math.floor(u), Math.floor(v)];
  if (!(column >= 0 && row >= 0 && column < x.length - 1 && row < y.length - 1)) return NaN;
  const along = (start) =>
      (elevation[start] ?? NaN) * (column + 1 - u) + (elevation[start + 1] ?? NaN) * (u - column);
  return along(row * x.length + column) * (row + 1 - v) + along((row + 1) * x.length + column) * (v - row);
}

/** The positions and colours of a grid's points. */
function gridPoints({x, y, elevation}, ramp, [low, high]) {
  return {
    positions:
        elevation.flatMap((z, index) => [x[index % x.length], y[Math.floor(index / x.length)], z ?? low]),
    colours: elevation.flatMap((z) => rampAt(ramp, (z - low) / (high - low)).map((channel) => channel / 255)),
  };
}

function groundPart(ground) {
  const {x, y, elevation} = ground;
  const {positions, colours} = gridPoints(ground, RAMPS.ground, rangeOf(elevation));
  const known = (...indices) => indices.every((index) => Number.isFinite(elevation[index]));
  const [faces, ruling] = [[], []];
  const rulingStep = Math.ceil(x.length / 40);
  elevation.forEach((_, index) => {
    const [column, row] = [index % x.length, Math.floor(index / x.length)];
    const [east, north] = [index + 1, index + x.length];
    if (column === x.length - 1 || row === y.length - 1 || !known(index, east, north, north + 1)) return;
    faces.push(index, east, north, east, north + 1, north);
    if (row % rulingStep === 0) ruling.push(index, east);
    if (column % rulingStep === 0) ruling.push(index, north);
  });
  const [surface, lines] = [geometryOf(positions, colours), geometryOf(positions)];
  surface.setIndex(faces);
  surface.computeVertexNormals();
  lines.setIndex(ruling);
  const behind = {polygonOffset: true, polygonOffsetFactor: 1, polygonOffsetUnits: 1};
  const object = new THREE.Group().add(
      new THREE.Mesh(
          surface, new THREE.MeshLambertMaterial({vertexColors: THREE.VertexColors ?? true, ...behind})),
      new THREE.LineSegments(
          lines, new THREE.LineBasicMaterial({color: RULING_COLOUR, transparent: true, opacity: 0.25})));
  return {layer: 'ground', object};
}

function mapPart({name, map}) {
  const {positions, colours} = gridPoints(map, RAMPS.viridis, rangeOf(map.elevation, 0.02));
  const geometry = geometryOf(positions, colours);
  geometry.setIndex(unbrokenRuns(map.elevation).flat());
  const material =
      new THREE.PointsMaterial({size: 0.9 * (map.x[1] - map.x[0]), vertexColors: THREE.VertexColors ?? true});
  return {
    layer: `map of ${name}`,
    colour: RAMPS.viridis[2],
    object: onTop(new THREE.Points(geometry, material), 1)
  };
}

const placeOn = ({time, x, y, z}, at) => vector3([x, y, z].map((series) => valueAt(time, series, at)));
const isPlace = (point) => Number.isFinite(point.x + point.y + point.z);

/**
 * The whole path as a hairline, and the part flown so far as a ribbon, since WebGL has no wide lines. `size`
 * is the vehicle's.
 */
function pathPart(track, layer, colour, size) {
  const points =
      track.time.map((_, index) => vector3([track.x, track.y, track.z].map((axis) => axis[index] ?? NaN)));
  const [hairline, ribbon, ribbonCounts] = [[], [], [0]];
  points.slice(1).forEach((to, index) => {
    const from = points[index];
    if (isPlace(from) && isPlace(to)) {
      hairline.push(...from.toArray(), ...to.toArray());
      const along = to.clone().sub(from);
      const aside = vector3([-along.y, along.x + 1e-12, 0]).setLength(size / 30);
      for (const edge of [aside, aside.clone().cross(along).setLength(size / 30)]) {
        for (const [end, side] of [[from, -1], [from, 1], [to, 1], [from, -1], [to, 1], [to, -1]])
          ribbon.push(...end.clone().addScaledVector(edge, side).toArray());
      }
    }
    ribbonCounts.push(ribbon.length / 3);
  });
  const paint = new THREE.MeshBasicMaterial({color: colour, side: THREE.DoubleSide});
  const flown = new THREE.Mesh(geometryOf(ribbon), paint);
  const head = new THREE.Mesh(new THREE.SphereGeometry(size / 8, 12, 8), paint);
  const whole = new THREE.LineSegments(geometryOf(hairline), new THREE.LineBasicMaterial({color: colour}));
  const object = new THREE.Group().add(whole, flown, head);
  object.children.forEach((child) => Object.assign(child, {renderOrder: 4}));
  const update = (time) => {
    flown.geometry.setDrawRange(0, ribbonCounts[indexBefore(track.time, time)]);
    head.visible = isPlace(head.position.copy(placeOn(track, time)));
  };
  return {layer, colour, object, update};
}

/** A generic frame with its nose in red, and each sensor where the rig has it. */
function vehiclePart(rig, size) {
  const object = new THREE.Group();
  const solid = (geometry, colour, place) => {
    const mesh = new THREE.Mesh(geometry, new THREE.MeshLambertMaterial({color: colour}));
    object.add(Object.assign(mesh, {renderOrder: 4}));
    mesh.position.copy(place);
    return mesh;
  };
  const boom = (end) => {
    const rod = solid(
        new THREE.CylinderGeometry(size / 30, size / 30, end.length(), 6), '#39434f',
        end.clone().divideScalar(2));
    rod.quaternion.setFromUnitVectors(vector3([0, 1, 0]), end.clone().normalize());
  };
  solid(new THREE.BoxGeometry(0.6 * size, 0.35 * size, 0.18 * size), '#39434f', vector3([0, 0, 0]));
  for (const [forward, left] of [[1, 1], [1, -1], [-1, 1], [-1, -1]]) {
    const hub = vector3([forward, left, 0.1]).multiplyScalar(0.55 * size);
    boom(hub);
    solid(new THREE.TorusGeometry(0.34 * size, size / 30, 6, 24), forward > 0 ? '#b00020' : '#39434f', hub);
  }
  rig.forEach(({position, axis}, index) => {
    if (!axis) return;
    if (Math.hypot(...position) > 0) boom(vector3(position));
    solid(new THREE.SphereGeometry(size / 10, 10, 8), colourOf(index), vector3(position));
  });
  const update = (time, pose) => {
    object.position.copy(pose.position);
    object.quaternion.copy(pose.attitude);
  };
  return {object, update, onVehicle: true};
}

/**
 * How far a ray goes to the ground; NaN if that is over six heights. The page's ground is coarse, so it is
 * shifted to pass through the known point below the vehicle.
 */
function rangeToGround(ground, pose, origin, direction) {
  const shift = pose.groundLevel - elevationIn(ground, pose.position.x, pose.position.y);
  const clearanceAt = (range) => origin.z + range * direction.z - [
    elevationIn(ground, origin.x + range * direction.x, origin.y + range * direction.y) + shift,
    pose.groundLevel
  ].find(Number.isFinite);
  const step = (pose.position.z - pose.groundLevel) / 5;
  let before = clearanceAt(0);
  for (let count = 1; count <= 30 && before > 0; ++count) {
    const clearance = clearanceAt(count * step);
    if (clearance <= 0) return (count + clearance / (before - clearance)) * step;
    before = clearance;
  }
  return NaN;
}

const toWorld = (pose, direction) => vector3(direction).applyQuaternion(pose.attitude);

/** A sensor's field of view down to the ground, or its axis if it has no border. */
function viewPart(mount, {border}, colour, ground) {
  const lines =
      onTop(new THREE.LineSegments(geometryOf([]), new THREE.LineBasicMaterial({color: colour})), 2);
  const sides = new THREE.Mesh(
      geometryOf([]),
      new THREE.MeshBasicMaterial({color: colour, side: THREE.DoubleSide, transparent: true, opacity: 0.13}));
  const update = (time, pose) => {
    const origin = toWorld(pose, mount.position).add(pose.position);
    const ends = (border?.length ? border : [mount.axis]).map((bearing) => {
      const direction = toWorld(pose, bearing);
      const range =
          rangeToGround(ground, pose, origin, direction) || 2 * (pose.position.z - pose.groundLevel);
      return origin.clone().addScaledVector(direction, range);
    });
    const next = (index) => ends[(index + 1) % ends.length];
    const isCorner = (index) => index % Math.ceil(ends.length / 4) === 0;
    setCorners(
        lines, ends.flatMap((end, index) => [end, next(index), ...(isCorner(index) ? [origin, end] : [])]));
    setCorners(sides, ends.flatMap((end, index) => [origin, end, next(index)]));
  };
  return {
    layer: 'fields of view',
    object: new THREE.Group().add(lines, onTop(sides, 2)),
    update,
    onVehicle: true
  };
}

/** A sensor's rays as {bearing, byU, byV} in body axes, and `at(time)`, which gives its flow {u, v}. */
function flowOf(mount, {camera, time, series}) {
  if (camera?.frames.length)
    return {rays: camera.tangents, samples: camera.frames, at: (when) => frameAt(camera, when)};
  if (series?.[0].name !== 'flow' || time.length === 0) return null;
  const [u, v] = series[0].columns;
  const down = vector3(mount.axis).cross(vector3(mount.right)).toArray();
  return {
    rays: [{bearing: mount.axis, byU: mount.right, byV: down}],
    samples: u.map((_, index) => ({u: [u[index]], v: [v[index]]})),
    at: (when) => ({u: [valueAt(time, u, when)], v: [valueAt(time, v, when)]}),
  };
}

/** The measured flow, as arrows where the rays meet the ground. One scale holds for the whole run. */
function flowPart(mount, flow, colour, ground) {
  const turnOf = ({byU, byV}, u, v) => byU.map((_, axis) => byU[axis] * (u ?? NaN) + byV[axis] * (v ?? NaN));
  const speeds = flow.samples.flatMap(
      ({u, v}) => flow.rays.map((ray, index) => Math.hypot(...turnOf(ray, u[index], v[index]))));
  const usualTurn = flow.rays.length > 1 ? 0.055 : 0.25;  // In radians: the length of a fast arrow.
  const seconds = usualTurn / (rangeOf(speeds, 0.1)[1] || 1);
  const object =
      onTop(new THREE.LineSegments(geometryOf([]), new THREE.LineBasicMaterial({color: colour})), 3);
  const update = (time, pose) => {
    const origin = toWorld(pose, mount.position).add(pose.position);
    const {u, v} = flow.at(time);
    setCorners(object, flow.rays.flatMap((ray, index) => {
      const direction = toWorld(pose, ray.bearing);
      const range = rangeToGround(ground, pose, origin, direction);
      const arrow = toWorld(pose, turnOf(ray, u[index], v[index])).multiplyScalar(seconds * range);
      // Slid along the ray until it is level, which does not change what the sensor sees of it.
      if (direction.z < -0.2) arrow.addScaledVector(direction, -arrow.z / direction.z);
      if (!isPlace(arrow)) return [];
      arrow.clampLength(0, 2 * usualTurn * range);
      const tail = origin.clone().addScaledVector(direction, range);
      const tip = tail.clone().add(arrow);
      const barb = (side) =>
          tip.clone().addScaledVector(arrow.clone().applyAxisAngle(vector3([0, 0, 1]), side), -0.35);
      return [tail, tip, tip, barb(0.45), tip, barb(-0.45)];
    }));
  };
  return {layer: 'flow', object, update, onVehicle: true};
}
