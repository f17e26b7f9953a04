// A field in colour, with a player for its snapshots.
import type { Schemas } from "../schema";
import { Chart } from "./chart";
import { button, fill, h, type Child } from "./dom";
import { Field } from "./form";
import { figure, timeText } from "./format";
import { hint } from "./report";

type Fields = Schemas["Fields"];

// Lightness falls all along the ramp, which colour-blind people see too.
const RAMP = [
  [247, 249, 240],
  [173, 220, 186],
  [62, 169, 196],
  [31, 92, 166],
  [12, 29, 84],
];
const FRAME_MILLISECONDS = 160;

function shade(share: number): number[] {
  const place = Math.min(Math.max(share, 0), 1) * (RAMP.length - 1);
  const below = Math.min(Math.floor(place), RAMP.length - 2);
  const [from = [], to = []] = RAMP.slice(below);
  return from.map((value, channel) => value + (place - below) * ((to[channel] ?? 0) - value));
}

/** A snapshot's value in a cell; in three dimensions, in the middle plane. */
function cellOf(fields: Fields, grid: unknown, x: number, y: number): number | null {
  const path = [x, ...(fields.y ? [y] : []), ...(fields.z ? [fields.z.length >> 1] : [])];
  const value = path.reduce(
    (list, index) => (Array.isArray(list) ? (list[index] as unknown) : null),
    grid,
  );
  return typeof value === "number" ? value : null;
}

function rangeOf(grids: unknown[]): [number, number] {
  const values = grids.flat(3).filter((value) => typeof value === "number");
  const max = values.reduce((a, b) => Math.max(a, b), 0);
  const min = values.reduce((a, b) => Math.min(a, b), 0);
  return [min < -1e-6 * max ? min : 0, max > min ? max : 1];
}

function plane(fields: Fields, { length: height }: number[]) {
  const { length: width } = fields.x;
  const canvas = h("canvas", { width, height, role: "img" });
  const [top, bottom] = [h("span"), h("span")];
  const ramp = h("div", { class: "ramp" });
  const [across = 1, up = 1] = [fields.x, fields.y].map(
    (axis) => (axis?.[0] ?? 0) + (axis?.at(-1) ?? 0),
  );
  ramp.style.background = `linear-gradient(0deg, ${RAMP.map((stop) => `rgb(${stop.join()})`).join()})`;
  const aspect = Math.min(Math.max(across / up, 0.5), 4);
  canvas.style.aspectRatio = String(aspect);
  const edge = (name: string, size: number) =>
    h(
      "div",
      { class: `edge ${name}` },
      ["0", name, figure(size)].map((text) => h("span", {}, text)),
    );
  const key = h("div", { class: "key" }, ramp, h("div", {}, top, bottom));
  const element = h("div", { class: "map" }, edge("y", up), canvas, key, edge("x", across));
  element.style.maxWidth = `min(720px, ${56 * aspect}vh + 110px)`;
  return {
    element,
    show(grid: unknown, title: string, [min, max]: [number, number]) {
      const image = new ImageData(width, height);
      for (let x = 0; x < width; x++)
        for (let y = 0; y < height; y++) {
          const value = cellOf(fields, grid, x, y);
          const place = 4 * ((height - 1 - y) * width + x);
          if (value !== null) image.data.set([...shade((value - min) / (max - min)), 255], place);
        }
      canvas.getContext("2d")?.putImageData(image, 0, 0);
      canvas.setAttribute("aria-label", `Map of ${title}`);
      fill(top, figure(max, 3));
      fill(bottom, figure(min, 3));
    },
  };
}

function line(fields: Fields) {
  const chart = new Chart();
  return {
    element: chart.element,
    show(grid: unknown, title: string, range: [number, number]) {
      const y = fields.x.map((_, x) => cellOf(fields, grid, x, 0));
      chart.show({
        title,
        across: "x",
        range,
        traces: [{ label: title, mark: "line", colour: 0, x: fields.x, y }],
      });
    },
  };
}

export function fieldPlayer(fields: Fields, first: string, origin: number | undefined): Child {
  const last = fields.time.length - 1;
  const picture = fields.y ? plane(fields, fields.y) : line(fields);
  const name = new Field({ label: "Series", choices: Object.keys(fields.values), initial: first });
  const scale = new Field({
    label: "Scale",
    choices: [
      ["each", "Of each time"],
      ["all", "Of all times"],
    ],
  });
  const slider = h("input", {
    type: "range",
    min: 0,
    max: last,
    value: last >> 1,
    "aria-label": "Time",
  });
  const clock = h("span", { class: "clock" });
  const ranges = new Map<string, [number, number]>();
  const show = () => {
    const grids = fields.values[name.text()] ?? [];
    const grid = grids[slider.valueAsNumber] ?? [];
    const time = timeText(fields.time[slider.valueAsNumber] ?? 0, origin);
    const overall = ranges.get(name.text()) ?? rangeOf(grids);
    ranges.set(name.text(), overall);
    clock.textContent = time;
    slider.setAttribute("aria-valuetext", time);
    picture.show(
      grid,
      `${name.text()}, ${time}`,
      scale.text() === "all" ? overall : rangeOf([grid]),
    );
  };
  let timer: ReturnType<typeof setInterval> | undefined;
  const pause = () => {
    clearInterval(timer);
    timer = undefined;
    play.textContent = "Play";
  };
  const advance = () => {
    slider.valueAsNumber = (slider.valueAsNumber + 1) % (last + 1);
    show();
    if (slider.valueAsNumber === last || !slider.isConnected) pause();
  };
  const play = button("Play", () => {
    if (timer !== undefined) {
      pause();
      return;
    }
    timer = setInterval(advance, FRAME_MILLISECONDS);
    play.textContent = "Pause";
  });
  for (const input of [name.input, scale.input, slider]) input.addEventListener("input", show);
  show();
  const choices = h("div", { class: "across narrow" }, name.element, scale.element);
  const section =
    fields.z && hint(`The plane z = ${figure(fields.z[fields.z.length >> 1])} is shown.`);
  return [choices, picture.element, section, h("div", { class: "player" }, play, slider, clock)];
}
