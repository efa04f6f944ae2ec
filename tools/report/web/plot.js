// One plot: its ranges, legend, hover and zoom. What it shows is a list of marks (marks.js).

const TOOLTIP = add(document.body, 'div.tooltip');
TOOLTIP.hidden = true;

function showTooltip(event, rows) {
  TOOLTIP.hidden = rows.length === 0;
  TOOLTIP.replaceChildren(...rows.map(({text, colour}) => html('div', colour ? swatch(colour) : null, text)));
  const {offsetWidth, offsetHeight} = TOOLTIP;
  const fits = event.clientX + offsetWidth + 30 < innerWidth;
  TOOLTIP.style.left = `${fits ? event.clientX + 14 : Math.max(0, event.clientX - offsetWidth - 14)}px`;
  TOOLTIP.style.top = `${clamp(event.clientY + 14, 0, innerHeight - offsetHeight - 4)}px`;
}

class Plot {
  constructor(parent, spec) {
    this.spec = {x: {}, y: {}, height: 220, ...spec};
    this.hiddenLabels = new Set();
    this.zoom = null;
    this.showAll = false;
    this.caption = html('figcaption');
    this.figure = add(parent, 'figure.plot', this.caption);
    this.canvas = svg(
        this.figure, 'svg', {width: '100%', height: this.spec.height, role: 'img', 'aria-label': spec.title});
    if (spec.note) add(this.figure, 'small', spec.note);
    this.listen();
    this.setMarks(spec.marks);
    this.timeline?.listen((zoomed) => (zoomed && this.spec.x.timeline ? this.draw() : this.showTime()));
    new ResizeObserver(() => {
      if (this.canvas.clientWidth && this.canvas.clientWidth !== this.width) this.draw();
    }).observe(this.canvas);
  }

  /** Replaces what is shown. Entries that are null or false are left out. */
  setMarks(marks) {
    this.marks = marks.flat(Infinity).filter(Boolean);
    queueMicrotask(() => this.draw());  // By then the page around it is laid out.
  }

  /** The x axis may be the page's time, or grow with it; or else the marks may move with it. */
  get timeline() {
    return this.spec.x.timeline ?? this.spec.timeline;
  }

  /** The stretch of x that the page's zoom stands for, if any. */
  get sharedZoom() {
    const {timeline, fromTime = (time) => time} = this.spec.x;
    return timeline?.zoom && padRange(timeline.zoom.map(fromTime), 0);
  }

  timeAt(pixel) {
    const {toTime = (place) => place} = this.spec.x;
    return toTime(this.x.invert(pixel));
  }

  /** The values of a mark that one axis should cover. In a zoom of time, y fits what is left in view. */
  extentOf({extent}, name) {
    const window = name === 'y' && this.sharedZoom;
    if (!window || !(extent?.x?.length > 1)) return extent?.[name] ?? [];
    const inView = (place) => window[0] <= place && place <= window[1];
    return extent.y.filter((_, index) => inView(extent.x[index % extent.x.length]));
  }

  get shown() {
    return this.marks.filter((mark) => !this.hiddenLabels.has(mark.label));
  }

  /**
   * A few wild values would flatten all the rest, so they run off the plot until the reader asks for them.
   */
  rangeFor(name) {
    const axis = this.spec[name];
    if (this.zoom?.[name]) return this.zoom[name];
    if (name === 'x' && this.sharedZoom) return this.sharedZoom;
    if (axis.categories) return [-0.5, axis.categories.length - 0.5];
    if (axis.range) return axis.range;
    const warp = axis.log ? (value) => Math.log10(value ?? NaN) : (value) => value;
    const spanOf = (trimOf) =>
        rangeOf(this.shown.flatMap((mark) => rangeOf(this.extentOf(mark, name).map(warp), trimOf(mark))));
    let range = spanOf(() => 0);
    if (name === 'y' && axis.trim) {
      const usual = spanOf((mark) => mark.trim ?? 0);
      const width = usual[1] - usual[0];
      this.hasOutliers = width > 0 && range[1] - range[0] > 2.5 * width;
      if (this.hasOutliers && !this.showAll) {
        range = [Math.max(range[0], usual[0] - width / 3), Math.min(range[1], usual[1] + width / 3)];
      }
    }
    range = padRange(range, axis.tight ? 0 : 0.05);
    return axis.log ? range.map((value) => 10 ** value) : range;
  }

  /** Equal scales come from widening a range, or from narrowing the frame if both axes are tight. */
  layOut(key) {
    const {spec} = this;
    const ranges = [this.rangeFor('x'), this.rangeFor('y')];
    const labelLength =
        Math.max(5, ...ticksOf(spec.y, ranges[1], spec.height / 40).map(({text}) => text.length));
    const left = Math.min(28 + 6.6 * labelLength, this.width / 2);
    const pixels = [[left, this.width - (key ? 86 : 12)], [spec.height - 35, 8]];
    if (spec.equal) {
      const length = ([start, end]) => Math.abs(end - start);
      const unitsPerPixel = Math.max(...ranges.map((range, index) => length(range) / length(pixels[index])));
      const resize = ([start, end], size) => [-1, 1].map(
          (side) => (start + end + side * Math.sign(end - start) * size) / 2);
      for (const index of [0, 1]) {
        if (spec.x.tight && spec.y.tight)
          pixels[index] = resize(pixels[index], length(ranges[index]) / unitsPerPixel);
        else
          ranges[index] = resize(ranges[index], length(pixels[index]) * unitsPerPixel);
      }
    }
    [this.x, this.y] = [spec.x, spec.y].map(
        (axis, index) =>
            makeScale(ranges[index], axis.reverse ? pixels[index].reverse() : pixels[index], axis.log));
  }

  draw() {
    const {canvas} = this;
    const key = this.shown.find((mark) => mark.key)?.key;
    this.width = canvas.clientWidth || 600;
    this.layOut(key);
    const [left, right] = rangeOf(this.x.pixels);
    const [top, bottom] = rangeOf(this.y.pixels);
    this.box = {x: left, y: top, width: Math.max(right - left, 0), height: bottom - top};
    canvas.replaceChildren();
    drawAxes(canvas, this.spec, this.x, this.y);
    // A nested drawing clips its content, and this view box keeps the outer one's coordinates.
    const area = svg(canvas, 'svg', {...this.box, viewBox: Object.values(this.box).join(' ')});
    for (const mark of this.shown) mark.draw(svg(area, 'g', {class: `mark ${mark.kind}`}), this.x, this.y);
    svg(canvas, 'rect', {class: 'frame', ...this.box});
    if (key) drawColourBar(canvas, key, right + 12, top, bottom);
    if (!this.shown.some((mark) => hasValues(mark.extent?.y))) {
      svg(canvas, 'text', {x: (left + right) / 2, y: (top + bottom) / 2, 'text-anchor': 'middle'},
          'No values');
    }
    this.cursor = svg(canvas, 'rect', {class: 'cursor', width: 0, height: 0});
    this.now = svg(area, 'g', {class: 'now'});
    this.showTime();
    this.drawCaption();
  }

  showTime() {
    if (!this.timeline || !this.now) return;
    const {time} = this.timeline;
    const {timeline, fromTime = (place) => place} = this.spec.x;
    this.now.replaceChildren();
    const place = timeline ? this.x(fromTime(time)) : NaN;
    if (Number.isFinite(place))
      svg(this.now, 'line', {x1: place, x2: place, y1: this.y.pixels[0], y2: this.y.pixels[1]});
    for (const mark of this.shown) {
      const [x, y] = mark.at?.(time) ?? [];
      if (Number.isFinite(x + y))
        svg(this.now, 'circle', {cx: this.x(x), cy: this.y(y), r: 5, fill: mark.colour});
    }
  }

  drawCaption() {
    this.caption.replaceChildren(html('b', this.spec.title));
    const button = (selector, content, action) => {
      const element = add(this.caption, selector, content);
      element.onclick = () => {
        action();
        this.draw();
      };
      return element;
    };
    const labelled =
        new Map(this.marks.filter((mark) => mark.label && mark.swatch).map((mark) => [mark.label, mark]));
    for (const [label, mark] of this.spec.legend === false ? [] : labelled) {
      const toggle = () => this.hiddenLabels.delete(label) || this.hiddenLabels.add(label);
      button('button', [swatch(mark.colour, mark.swatch), label], toggle)
          .setAttribute('aria-pressed', !this.hiddenLabels.has(label));
    }
    if (this.zoom || this.sharedZoom) {
      button('button.action', 'reset zoom', () => {
        this.zoom = null;
        this.spec.x.timeline?.setZoom(null);
      });
    } else if (this.hasOutliers) {
      button('button.action', this.showAll ? 'hide extremes' : 'show extremes', () => {
        this.showAll = !this.showAll;
      });
    }
  }

  /**
   * Series over x all answer at once. Of other marks the nearest does, or else what lies under the pointer.
   */
  readings(pointer) {
    const {spec, x, y} = this;
    const found = this.shown.map((mark) => ({colour: mark.colour, ...mark.probe?.(pointer, x, y, spec)}))
                      .filter(({text}) => text);
    const along = found.filter((reading) => 'at' in reading);
    if (along.length)
      return [{text: `${spec.x.label ?? ''} ${withUnit(along.at(-1).at, spec.x.unit, 5)}`}, ...along];
    return found.sort((first, second) => first.distance - second.distance).slice(0, 1);
  }

  listen() {
    const {canvas} = this;
    const {timeline} = this.spec.x;
    let dragStart = null;
    const pointerOf = (event) => {
      const {left, top} = canvas.getBoundingClientRect();
      return {x: event.clientX - left, y: event.clientY - top};
    };
    const setCursor = (box) =>
        Object.entries(box).forEach(([name, value]) => this.cursor.setAttribute(name, value));
    const inside = ({x, y}) =>
        x === clamp(x, ...rangeOf(this.x.pixels)) && y === clamp(y, ...rangeOf(this.y.pixels));
    canvas.onpointerdown = (event) => {
      dragStart = inside(pointerOf(event)) ? pointerOf(event) : null;
    };
    canvas.onpointermove = (event) => {
      const pointer = pointerOf(event);
      const rows = inside(pointer) && !dragStart ? this.readings(pointer) : [];
      showTooltip(event, rows);
      if (dragStart) {
        const [[left, right], [top, bottom]] =
            ['x', 'y'].map((name) => rangeOf([dragStart[name], pointer[name]]));
        setCursor({x: left, y: top, width: right - left, height: bottom - top});
      } else {
        setCursor({...this.box, x: pointer.x, width: rows.length > 1 && !timeline ? 0.01 : 0});
        timeline?.preview(inside(pointer) ? this.timeAt(pointer.x) : null);
      }
    };
    canvas.onpointerup = (event) => {
      const pointer = pointerOf(event);
      const dragged = ['x', 'y'].filter(
          (name) =>
              dragStart && !this.spec[name].categories && Math.abs(pointer[name] - dragStart[name]) > 12);
      for (const name of dragged) {
        const pixels = [dragStart[name], pointer[name]];
        if (name === 'x' && timeline)
          timeline.setZoom(rangeOf(pixels.map((pixel) => this.timeAt(pixel))));
        else
          this.zoom = {...this.zoom, [name]: rangeOf(pixels.map(this[name].invert))};
      }
      if (dragStart && dragged.length === 0) timeline?.seek(this.timeAt(pointer.x));
      dragStart = null;
      if (dragged.length) this.draw();
    };
    canvas.onpointerleave = () => {
      dragStart = null;
      TOOLTIP.hidden = true;
      setCursor({width: 0});
      timeline?.preview(null);
    };
  }
}

/** Adds a plot to `parent`; docs/reports.md lists what `spec` holds. */
const plot = (parent, spec) => new Plot(parent, spec);
