// The flow diagram. Compartments stand in ranks, along the page or, where it is narrow, down it.
import type { ResultOf } from "../schema";
import { fill, h, svg, uniqueId, watchWidth } from "../ui/dom";

type Description = ResultOf<"validate">;

interface Point {
  x: number;
  y: number;
}

interface Box extends Point {
  name: string;
  infected: boolean;
  rank: number;
}

interface Arrow {
  from: string | undefined;
  to: string | undefined;
  names: Set<string>;
  rates: string[];
  infection: boolean;
}

const MOST_BOXES = 60;
const HEIGHT = 40;
const STUB = 30;

const shorten = (text: string, most: number) =>
  text.length > most ? `${text.slice(0, most - 1)}…` : text;
const withoutStrata = (name: string) => name.replace(/\[.*/, "");

/** One arrow for all the flows, and all the strata, between two compartments. */
function arrowsOf(model: Description): Arrow[] {
  const arrows = new Map<string, Arrow>();
  for (const flow of model.flows) {
    const [from, to] = [flow.from, flow.to].map((end) => (end ? withoutStrata(end) : undefined));
    const key = JSON.stringify([from, to]);
    const arrow = arrows.get(key) ?? { from, to, names: new Set(), rates: [], infection: false };
    if (flow.name) arrow.names.add(withoutStrata(flow.name));
    arrow.rates.push(flow.rate);
    arrow.infection ||= flow.infection;
    if (from !== to) arrows.set(key, arrow);
  }
  return [...arrows.values()];
}

/** A compartment's rank is the fewest flows that lead to it from the first of its group. */
function boxesOf(model: Description, arrows: Arrow[]): Map<string, Box> {
  const infected = new Map(
    model.compartments.map((one) => [withoutStrata(one.name), one.infected]),
  );
  const boxes = new Map<string, Box>();
  const add = (name: string, rank: number) => {
    if (boxes.has(name)) return;
    boxes.set(name, { name, infected: infected.get(name) ?? false, rank, x: 0, y: 0 });
  };
  for (const first of infected.keys()) {
    add(first, 0);
    for (const box of boxes.values())
      for (const { from, to } of arrows) if (from === box.name && to) add(to, box.rank + 1);
  }
  return boxes;
}

class Drawing {
  private readonly reach = { left: 0, top: 0, right: 0, bottom: 0 };
  private readonly head = uniqueId();
  private readonly width: number;
  private readonly down: boolean;

  constructor(
    private readonly boxes: Map<string, Box>,
    private readonly arrows: Arrow[],
    room: number,
  ) {
    const all = [...boxes.values()];
    this.width = Math.max(52, ...all.map((box) => 20 + 9 * shorten(box.name, 14).length));
    const labels = arrows.map((arrow) => (arrow.from && arrow.to ? this.label(arrow).length : 0));
    const pitch = this.width + Math.max(56, 22 + 6.4 * Math.max(0, ...labels));
    this.down = (Math.max(...all.map((box) => box.rank)) * pitch + this.width) * 0.85 > room;
    const filled: number[] = [];
    for (const box of all) {
      const lane = filled[box.rank] ?? 0;
      filled[box.rank] = lane + 1;
      box.x = this.down ? lane * (this.width + 100) : box.rank * pitch;
      box.y = this.down ? box.rank * 96 : lane * 112;
    }
  }

  private label(arrow: Arrow): string {
    return shorten([...arrow.names].join(", "), 18);
  }

  private include({ x, y }: Point, halfWidth: number, halfHeight: number): void {
    const { left, top, right, bottom } = this.reach;
    Object.assign(this.reach, {
      left: Math.min(left, x - halfWidth),
      right: Math.max(right, x + halfWidth),
      top: Math.min(top, y - halfHeight),
      bottom: Math.max(bottom, y + halfHeight),
    });
  }

  /** Where the line from a box's centre to a point leaves the box. */
  private edge(box: Point, toward: Point): Point {
    const [dx, dy] = [toward.x - box.x, toward.y - box.y];
    const share = Math.min((this.width / 2 + 3) / Math.abs(dx), (HEIGHT / 2 + 3) / Math.abs(dy));
    return { x: box.x + share * dx, y: box.y + share * dy };
  }

  /** Births arrive from one side of the chain, and deaths leave by the other. */
  private stub(box: Box, side: number): Point {
    return this.down
      ? { x: box.x + side * (this.width / 2 + STUB), y: box.y }
      : { x: box.x, y: box.y + side * (HEIGHT / 2 + STUB) };
  }

  /** An arrow to the next rank is straight. Any other bends, to pass what lies between. */
  private bend(from: Box, to: Box): Point {
    const [dx, dy] = [to.x - from.x, to.y - from.y];
    const length = Math.hypot(dx, dy);
    const neighbours = to.rank === from.rank && length <= (this.down ? this.width + 100 : 112);
    const bulge = to.rank === from.rank + 1 ? 0 : neighbours ? 36 : 44 + 0.28 * length;
    const side = (this.down ? 1 : -1) * (bulge / length);
    return { x: from.x + dx / 2 + side * dy, y: from.y + dy / 2 - side * dx };
  }

  private course(arrow: Arrow): [Point, Point, Point] | undefined {
    const [from, to] = [arrow.from, arrow.to].map((name) => this.boxes.get(name ?? ""));
    if (from && to) {
      const bend = this.bend(from, to);
      return [this.edge(from, bend), bend, this.edge(to, bend)];
    }
    const box = from ?? to;
    if (!box) return undefined;
    const outside = this.stub(box, from ? 1 : -1);
    const inside = this.edge(box, outside);
    return from ? [inside, inside, outside] : [outside, outside, inside];
  }

  private drawArrow(arrow: Arrow): SVGElement | undefined {
    const course = this.course(arrow);
    if (!course) return undefined;
    const [a, b, c] = course;
    const middle = { x: (a.x + 2 * b.x + c.x) / 4, y: (a.y + 2 * b.y + c.y) / 4 };
    const label = this.label(arrow);
    const level = Math.abs(c.y - a.y) < 1;
    const loose = level && this.down && !(arrow.from && arrow.to);
    const place = loose
      ? { x: (arrow.from ? c.x : a.x) + (arrow.from ? 1 : -1) * (6 + 3.2 * label.length), y: a.y }
      : { x: middle.x, y: middle.y - (level ? 10 : 0) };
    for (const point of [a, middle, c]) this.include(point, 4, 4);
    this.include(place, 3.4 * label.length, 10);
    const marker = `url(#${this.head}${arrow.infection ? "-infection" : ""})`;
    return svg(
      "g",
      { class: arrow.infection ? "flow infection" : "flow" },
      svg("title", {}, arrow.rates.slice(0, 8).join("\n")),
      svg("path", { d: `M${a.x} ${a.y}Q${b.x} ${b.y} ${c.x} ${c.y}`, "marker-end": marker }),
      svg("text", { ...place }, label),
    );
  }

  private drawBox(box: Box): SVGElement {
    const { width } = this;
    this.include(box, width / 2, HEIGHT / 2);
    return svg(
      "g",
      { class: box.infected ? "box infected" : "box" },
      svg("title", {}, box.name),
      svg("rect", { x: box.x - width / 2, y: box.y - HEIGHT / 2, width, height: HEIGHT, rx: 8 }),
      svg("text", { x: box.x, y: box.y }, shorten(box.name, 14)),
    );
  }

  private marker(suffix: string): SVGElement {
    const size = { markerWidth: 9, markerHeight: 9, markerUnits: "userSpaceOnUse" };
    return svg(
      "marker",
      {
        id: this.head + suffix,
        class: `head${suffix}`,
        ...size,
        refX: 8,
        refY: 4.5,
        orient: "auto",
      },
      svg("path", { d: "M0 0.5L9 4.5L0 8.5z" }),
    );
  }

  draw(): SVGElement {
    const parts = [
      this.arrows.map((arrow) => this.drawArrow(arrow)),
      [...this.boxes.values()].map((box) => this.drawBox(box)),
    ];
    const { left, top, right, bottom } = this.reach;
    const [width, height] = [right - left + 8, bottom - top + 8];
    const flows = this.arrows.map(({ from, to }) => `${from ?? "outside"} to ${to ?? "outside"}`);
    return svg(
      "svg",
      {
        role: "img",
        "aria-label": `Flow diagram: ${flows.join(", ")}`,
        width,
        viewBox: `${left - 4} ${top - 4} ${width} ${height}`,
      },
      this.marker(""),
      this.marker("-infection"),
      parts,
    );
  }
}

export function diagram(model: Description): HTMLElement {
  const names = new Set(model.compartments.map(({ name }) => withoutStrata(name)));
  if (names.size > MOST_BOXES)
    return h("p", { class: "hint" }, `A diagram shows up to ${MOST_BOXES} compartments.`);
  const arrows = arrowsOf(model);
  const element = h("div", { class: "diagram" });
  watchWidth(element, (room) =>
    fill(element, new Drawing(boxesOf(model, arrows), arrows, room).draw()),
  );
  return element;
}
