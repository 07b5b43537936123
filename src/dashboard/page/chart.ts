// The drawing of a plot: its lines, its zoom, and the values at its cursor.
import uPlot from "uplot";
import { byId, count, el, toneOf } from "./dom.ts";

const HEIGHT = 170;
/** For the first line of a colour, the second, and any other. */
const DASHES = [[], [8, 4], [2, 3]];

export interface Series {
  /** What `x` counts. A time is in seconds. */
  axis: "time" | "message" | "row";
  x: number[];
  /** The values as they were sent. */
  lines: Map<string, (string | null)[]>;
  /** What the plot leaves out. */
  notes: string[];
}

function timeText(seconds: number, withFraction: boolean): string {
  const date = new Date(Math.round(seconds * 1000));
  const fraction = withFraction ? `.${String(date.getMilliseconds()).padStart(3, "0")}` : "";
  return date.toLocaleString("sv") + fraction;
}

/** Ticks as times of day, or with the date if they span more than one. */
function timeLabels(_: uPlot, ticks: number[]): string[] {
  const withDate = ticks.at(-1)! - ticks[0] > 86400;
  const withFraction = !ticks.every(Number.isInteger);
  return ticks.map((tick) =>
    withDate ? timeText(tick, false).slice(5, 16) : timeText(tick, withFraction).slice(11)
  );
}

/** The library's own labels stop at three decimals. */
function numberLabels(ticks: number[], unit = 1): string[] {
  return ticks.map((tick) => String(Number((tick * unit).toPrecision(14))));
}

/** The power of ten that values are drawn in, since the library draws very small ones as 0. */
function unitOf({ lines }: Series): number {
  const greatest = [...lines.values()].flat().reduce(
    (most, value) => Math.max(most, Math.abs(Number(value))),
    0,
  );
  return 10 ** Math.max(-300, Math.floor(Math.log10(greatest || 1)));
}

/** The index of the value that lies nearest to the point at `index`. A line has at least one. */
function nearest(x: number[], values: (string | null)[], index: number): number {
  const before = values.findLastIndex((value, at) => at <= index && value !== null);
  const after = values.findIndex((value, at) => at >= index && value !== null);
  if (before < 0 || after < 0) return Math.max(before, after);
  return x[index] - x[before] <= x[after] - x[index] ? before : after;
}

export class Chart {
  #holder = byId("chart");
  #plot: uPlot | undefined;
  #series: Series | undefined;
  /** What the drawing was built for. While that stays, only its data is replaced. */
  #shape = "";
  /** The point that the cursor is on. */
  #cursor: number | undefined;
  /** A key or a tap chose that point, and it stays until the mouse moves. Several may lie on one pixel. */
  #held = false;
  #unit = 1;
  #zoomed = false;
  #dark = matchMedia("(prefers-color-scheme: dark)");

  constructor() {
    this.#dark.onchange = () => this.draw(this.#series, "theme");
    this.#holder.onkeydown = (event) => this.#onKey(event);
    this.#holder.onclick = (event) => this.#onTap(event);
    this.#holder.onpointermove = ({ pointerType }) => {
      if (pointerType === "mouse") this.#held = false;
    };
    byId("zoom-in").onclick = () => this.#zoomBy(0.5);
    byId("zoom-out").onclick = () => this.#zoomBy(2);
    byId("unzoom").onclick = () => {
      this.#zoomTo(-Infinity, Infinity);
      this.focus();
    };
    new ResizeObserver(() => this.#plot?.setSize(this.#size)).observe(this.#holder);
  }

  get #size(): { width: number; height: number } {
    return { width: this.#holder.clientWidth, height: HEIGHT };
  }

  focus(): void {
    this.#holder.focus();
  }

  /** Shows a series. With the `name` and the lines of the last one, the zoom stays. */
  draw(series: Series | undefined, name: string): void {
    const shape = series?.x.length ? JSON.stringify([name, series.axis, ...series.lines.keys()]) : "";
    const oldX = this.#cursor === undefined ? undefined : this.#series?.x[this.#cursor];
    this.#series = series;
    if (shape !== this.#shape) {
      this.#plot?.destroy();
      this.#plot = undefined;
      this.#cursor = undefined;
      this.#setZoomed(false);
      this.#shape = shape;
    } else if (oldX !== undefined && series!.x[this.#cursor!] !== oldX) {
      // Older points have left the history.
      this.#cursor = Math.max(0, series!.x.indexOf(oldX));
    }
    if (series && shape) {
      this.#unit = unitOf(series);
      const scaled = (value: string | null): number | null =>
        value === null ? null : Number(value) / this.#unit;
      const data: uPlot.AlignedData = [
        series.x,
        ...[...series.lines.values()].map((line) => line.map(scaled)),
      ];
      this.#plot?.setData(data, !this.#zoomed);
      if (this.#zoomed) this.#plot?.redraw();
      this.#plot ??= new uPlot(this.#optionsFor(series), data, this.#holder);
    }
    this.#showValues();
  }

  /** Each line's colour, and how many before it have that colour too. */
  #looks(): { tone: number; repeat: number }[] {
    const tones = [...this.#series!.lines.keys()].map(toneOf);
    const repeatsOf = (index: number): number =>
      tones.slice(0, index).filter((tone) => tone === tones[index]).length;
    return tones.map((tone, index) => ({ tone, repeat: Math.min(repeatsOf(index), DASHES.length - 1) }));
  }

  #optionsFor({ axis }: Series): uPlot.Options {
    const colour = (name: string): string => getComputedStyle(document.body).getPropertyValue(name);
    const look = {
      stroke: colour("--dim"),
      font: "11px system-ui, sans-serif",
      grid: { stroke: colour("--line"), width: 1 },
      ticks: { show: false },
    };
    const labelWidth = (_: uPlot, labels: string[] | null): number =>
      24 + 7 * Math.max(2, ...(labels ?? []).map((label) => label?.length ?? 0));
    const lines = this.#looks().map(({ tone, repeat }) => ({
      stroke: colour(`--tone${tone}`),
      dash: DASHES[repeat],
      width: 1.75,
      spanGaps: true,
    }));
    return {
      ...this.#size,
      legend: { show: false },
      cursor: { y: false },
      scales: { x: { time: axis === "time" } },
      axes: [
        {
          ...look,
          size: 28,
          space: 90,
          values: axis === "time" ? timeLabels : (_, ticks) => numberLabels(ticks),
        },
        { ...look, space: 22, size: labelWidth, values: (_, ticks) => numberLabels(ticks, this.#unit) },
      ],
      series: [{}, ...lines],
      hooks: {
        setScale: [
          ({ scales: { x }, data: [all] }) =>
            this.#setZoomed(x.min! > all[0] || x.max! < all[all.length - 1]),
        ],
        setCursor: [({ cursor: { idx } }) => {
          if (this.#held) return;
          this.#cursor = idx ?? undefined;
          this.#showValues();
        }],
      },
    };
  }

  #setZoomed(zoomed: boolean): void {
    this.#zoomed = zoomed;
    byId("unzoom").hidden = !zoomed;
  }

  #zoomTo(min: number, max: number): void {
    const { x } = this.#series!;
    const range = { min: Math.max(min, x[0]), max: Math.min(max, x.at(-1)!) };
    if (range.max - range.min >= 0.002) this.#plot!.setScale("x", range);
  }

  #zoomBy(factor: number): void {
    const { min, max } = this.#plot!.scales.x;
    const centre = this.#series!.x.at(this.#cursor ?? -1)!;
    this.#zoomTo(centre - (centre - min!) * factor, centre + (max! - centre) * factor);
  }

  #moveTo(index: number): void {
    const { x } = this.#series!;
    this.#cursor = Math.max(0, Math.min(index, x.length - 1));
    this.#held = true;
    const place = x[this.#cursor];
    const { min, max } = this.#plot!.scales.x;
    const shift = Math.min(0, place - min!) + Math.max(0, place - max!);
    if (shift !== 0) this.#plot!.batch(() => this.#zoomTo(min! + shift, max! + shift));
    this.#plot!.setCursor({ left: this.#plot!.valToPos(place, "x"), top: 0 }, false);
    this.#showValues();
  }

  /** Goes to the point that is nearest in both directions, so that a finger can hit a narrow spike. */
  #onTap({ clientX, clientY }: MouseEvent): void {
    const plot = this.#plot;
    if (!plot) return;
    const { left, top, width } = plot.over.getBoundingClientRect();
    const [x, ...lines] = plot.data;
    let best = { index: 0, distance: Infinity };
    for (let index = 0; index < x.length; index++) {
      const across = plot.valToPos(x[index], "x");
      if (across < 0 || across > width + 1) continue;
      for (const line of lines) {
        if (line[index] === null) continue;
        const distance = Math.hypot(
          left + across - clientX,
          top + plot.valToPos(line[index]!, "y") - clientY,
        );
        if (distance < best.distance) best = { index, distance };
      }
    }
    if (best.distance < Infinity) this.#moveTo(best.index);
  }

  #onKey(event: KeyboardEvent): void {
    if (!this.#plot || event.ctrlKey || event.metaKey || event.altKey) return;
    const last = this.#series!.x.length - 1;
    const stride = event.shiftKey ? Math.ceil(last / 20) : 1;
    const action = new Map([
      ["ArrowLeft", () => this.#moveTo(this.#cursor === undefined ? last : this.#cursor - stride)],
      ["ArrowRight", () => this.#moveTo(this.#cursor === undefined ? 0 : this.#cursor + stride)],
      ["Home", () => this.#moveTo(0)],
      ["End", () => this.#moveTo(last)],
      ["+", () => this.#zoomBy(0.5)],
      ["-", () => this.#zoomBy(2)],
      ["0", () => this.#zoomTo(-Infinity, Infinity)],
    ]).get(event.key);
    if (!action) return;
    event.preventDefault();
    action();
  }

  /** Lists every line with its value at the cursor, or else its newest. */
  #showValues(): void {
    const readout = byId("readout");
    if (!this.#plot) return readout.replaceChildren();
    const { axis, x, lines } = this.#series!;
    const index = this.#cursor ?? x.length - 1;
    const placeOf = (at: number): string =>
      axis === "time" ? timeText(x[at], true) : `${axis} ${count(x[at])}`;
    const looks = this.#looks();
    const entries = [...lines].map(([name, values], line) => {
      const at = nearest(x, values, index);
      const where = axis === "time" ? placeOf(at).slice(11) : placeOf(at);
      const entry = el(
        "span",
        `line tone${looks[line].tone} dash${looks[line].repeat}`,
        `${name}: `,
        el("b", "", values[at]!),
      );
      if (x[at] !== x[index]) entry.append(` at ${where}`);
      return entry;
    });
    // A screen reader follows the keys, and not a flow of messages.
    readout.ariaLive = this.#cursor === undefined ? "off" : "polite";
    const next = [el("span", "", placeOf(index)), ...entries];
    if (next.map((one) => one.textContent).join("") !== readout.textContent) readout.replaceChildren(...next);
  }
}
