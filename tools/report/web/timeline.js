// The one time cursor and zoom that a run's plots, flow fields and playback share, and the bar that works
// them.
'use strict';

class Timeline {
  constructor([start = 0, end = 0]) {
    this.span = [start, end];
    this.zoom = null;
    this.time = start;
    this.pinnedTime = start;  // Where the cursor returns when the pointer leaves a plot.
    this.playing = false;
    this.speed = 1;
    this.listeners = [];
  }

  get range() {
    return this.zoom ?? this.span;
  }

  /** `listener(zoomed)` is called after every change; `zoomed` says whether the zoom was part of it. */
  listen(listener) {
    this.listeners.push(listener);
  }

  tell(zoomed = false) {
    for (const listener of this.listeners) listener(zoomed);
  }

  seek(time) {
    this.time = this.pinnedTime = clamp(time, ...this.span);
    this.tell();
  }

  /** Shows a time for as long as the pointer is over it; null ends that. */
  preview(time) {
    if (this.playing) return;
    this.time = clamp(time ?? this.pinnedTime, ...this.span);
    this.tell();
  }

  /** Null shows the whole run. */
  setZoom(range) {
    const within = range?.map((time) => clamp(time, ...this.span));
    this.zoom = within && within[1] > within[0] ? within : null;
    this.time = this.pinnedTime = clamp(this.pinnedTime, ...this.range);
    this.tell(true);
  }

  /** Playing goes round the zoomed stretch. */
  advance(seconds) {
    const [start, end] = this.range;
    this.seek(start + ((this.time - start + seconds * this.speed) % (end - start) || 0));
  }

  togglePlay() {
    this.playing = !this.playing;
    cancelAnimationFrame(this.frame);
    let before = null;
    const step = (now) => {
      // The browser gives no frames while the page is hidden, and that time is not played.
      this.advance(Math.min((now - (before ?? now)) / 1000, 0.5));
      before = now;
      this.frame = requestAnimationFrame(step);
    };
    if (this.playing) this.frame = requestAnimationFrame(step);
    this.tell();
  }
}

function drawTimeBar(timeline) {
  const [play, whole, output] = [html('button.play'), html('button.action', 'whole run'), html('output')];
  const slider = Object.assign(html('input'), {type: 'range', min: 0, max: 1000});
  const speed = html('select', [0.25, 1, 4, 16].map((one) => new Option(`${one} ×`, one, false, one === 1)));
  slider.setAttribute('aria-label', 'Time');
  speed.setAttribute('aria-label', 'Speed');
  add(document.body, 'footer.timebar', play, slider, output, speed, whole);
  play.onclick = () => timeline.togglePlay();
  whole.onclick = () => timeline.setZoom(null);
  speed.onchange = () => {
    timeline.speed = Number(speed.value);
  };
  slider.oninput = () => {
    const [start, end] = timeline.range;
    timeline.seek(start + (end - start) * slider.value / slider.max);
  };
  const show = () => {
    const [start, end] = timeline.range;
    slider.value = slider.max * ((timeline.time - start) / (end - start) || 0);
    output.textContent = `${timeline.time.toFixed(2)} s`;
    play.textContent = timeline.playing ? 'Pause' : 'Play';
    whole.disabled = !timeline.zoom;
  };
  timeline.listen(show);
  show();
}

/** The last index whose place is not after `place`, or 0. The places increase. */
function indexBefore(places, place) {
  let [low, high] = [0, places.length];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (places[middle] <= place)
      low = middle;
    else
      high = middle;
  }
  return low;
}

/** The series (xs, ys) at one place, linear between its points and level beyond its ends. */
function valueAt(xs, ys, place) {
  const before = indexBefore(xs, place);
  const part = clamp((place - xs[before]) / (xs[before + 1] - xs[before]) || 0, 0, 1);
  return part ? (ys[before] ?? NaN) * (1 - part) + (ys[before + 1] ?? NaN) * part : ys[before] ?? NaN;
}

const TIMELINE = new Timeline(rangeOf(DATA.runs.flatMap(
    (run) => [run.truth, ...run.sensors, ...run.estimators].flatMap((part) => rangeOf(part?.time ?? [])))));
const TIME_AXIS = {
  label: 'Time',
  unit: 's',
  tight: true,
  timeline: TIMELINE
};
