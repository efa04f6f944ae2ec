// A 3-D picture that the reader can turn and zoom.

let sharedRenderer;

/**
 * Null without three.js or WebGL. All pictures share one, as a browser allows only a few, and a comparison
 * has a picture for each run.
 */
function webglRenderer() {
  if (sharedRenderer === undefined) {
    const canvas = html('canvas');
    const context = typeof THREE === 'object' && canvas.getContext('webgl', {antialias: true});
    sharedRenderer = context ? new THREE.WebGLRenderer({canvas, context}) : null;
  }
  return sharedRenderer;
}

class SceneView {
  /** `aim()` gives the point to look at, and the distance from which to look. */
  constructor(parent, objects, aim) {
    this.aim = aim;
    this.azimuth = -2.2;
    this.elevation = 0.6;
    this.magnification = 1;
    this.scene = new THREE.Scene().add(...objects);
    this.scene.background = new THREE.Color('#e8f0f7');
    const sun = new THREE.DirectionalLight('#fff', 0.7);
    sun.position.set(-1, 0.6, 0.8);
    this.scene.add(sun, new THREE.AmbientLight('#fff', 0.55));
    this.camera = new THREE.PerspectiveCamera(45);
    this.camera.up.set(0, 0, 1);
    this.canvas = Object.assign(add(parent, 'canvas.scene'), {tabIndex: 0});
    this.canvas.setAttribute('aria-label', 'The flight in three dimensions');
    this.listen();
  }

  move(turn, tilt, factor = 1) {
    this.azimuth += turn;
    this.elevation = clamp(this.elevation + tilt, 0.02, 1.55);
    this.magnification = clamp(this.magnification * factor, 0.02, 50);
    this.draw();
  }

  listen() {
    const {canvas} = this;
    let last = null;
    canvas.onpointerdown = (event) => {
      last = event;
    };
    canvas.onpointermove = (event) => {
      if (!last || !event.buttons) return;
      this.move((last.clientX - event.clientX) / 150, (event.clientY - last.clientY) / 150);
      last = event;
    };
    // Until the picture is clicked, the wheel scrolls the page.
    canvas.addEventListener('wheel', (event) => {
      if (document.activeElement !== canvas && !event.ctrlKey) return;
      event.preventDefault();
      this.move(0, 0, event.deltaY < 0 ? 1.15 : 1 / 1.15);
    }, {passive: false});
    const keys = {
      ArrowLeft: [0.1, 0],
      ArrowRight: [-0.1, 0],
      ArrowUp: [0, 0.1],
      ArrowDown: [0, -0.1],
      '+': [0, 0, 1.25],
      '-': [0, 0, 0.8]
    };
    canvas.onkeydown = (event) => {
      if (!keys[event.key] || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      this.move(...keys[event.key]);
    };
    canvas.onpointerleave = () => {
      last = null;
      canvas.blur();
    };
  }

  draw() {
    const {canvas, camera, azimuth, elevation} = this;
    const [width, height] =
        [canvas.clientWidth, canvas.clientHeight].map((size) => Math.round(size * devicePixelRatio));
    if (!width || !height) return;
    const [target, usualDistance] = this.aim();
    const distance = usualDistance / this.magnification;
    camera.position.set(
        Math.cos(azimuth) * Math.cos(elevation), Math.sin(azimuth) * Math.cos(elevation),
        Math.sin(elevation));
    camera.position.multiplyScalar(distance).add(target);
    camera.lookAt(target);
    Object.assign(camera, {aspect: width / height, near: distance / 50, far: distance * 400})
        .updateProjectionMatrix();
    const renderer = webglRenderer();
    const {domElement: picture} = renderer;
    if (picture.width !== width || picture.height !== height) renderer.setSize(width, height, false);
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, {width, height});
    renderer.render(this.scene, camera);
    canvas.getContext('2d').drawImage(picture, 0, 0);
  }
}
