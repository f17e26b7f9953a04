// Finds room on a page for arrows and labels. Each takes the choice that hits least of what is there.
export interface Point {
  x: number;
  y: number;
}

/** By its centre. */
export interface Area extends Point {
  width: number;
  height: number;
}

/** A quadratic Bézier curve. */
export type Curve = [start: Point, pull: Point, end: Point];

const BULGES = [0, 48, -48, 90, -90, 140, -140, 200, -200, 280, -280];
const STUB = 30;
const SPACING = 7;
const LABEL_HEIGHT = 16;

function along([a, b, c]: Curve, share: number): Point {
  const [p, q, r] = [(1 - share) ** 2, 2 * share * (1 - share), share ** 2];
  return { x: p * a.x + q * b.x + r * c.x, y: p * a.y + q * b.y + r * c.y };
}

/** Small areas that cover a curve. */
function beadsOf(curve: Curve): Area[] {
  const [a, b, c] = curve;
  const count = Math.ceil(
    (Math.hypot(b.x - a.x, b.y - a.y) + Math.hypot(c.x - b.x, c.y - b.y)) / SPACING,
  );
  return Array.from({ length: count + 1 }, (_, index) => ({
    ...along(curve, index / count),
    width: SPACING,
    height: SPACING,
  }));
}

function hits(area: Area, others: Area[]): number {
  const meets = (other: Area) =>
    2 * Math.abs(area.x - other.x) < area.width + other.width &&
    2 * Math.abs(area.y - other.y) < area.height + other.height;
  return others.filter(meets).length;
}

/** Where the line from a box's centre to a point leaves the box. */
function edgeOf(box: Area, toward: Point): Point {
  const [dx, dy] = [toward.x - box.x, toward.y - box.y];
  const share = Math.min((box.width / 2 + 4) / Math.abs(dx), (box.height / 2 + 4) / Math.abs(dy));
  return { x: box.x + share * dx, y: box.y + share * dy };
}

/** The choices come in order of preference, which a cost of 1 outweighs by one place. */
function cheapest<Choice>(choices: Choice[], costOf: (choice: Choice) => number): Choice {
  const priced = choices.map((choice, place) => ({ choice, cost: place + costOf(choice) }));
  return priced.reduce((best, next) => (next.cost < best.cost ? next : best)).choice;
}

export class Router {
  private readonly solids: Area[];
  private readonly beads: Area[] = [];

  constructor(boxes: Area[]) {
    this.solids = [...boxes];
  }

  private take(choices: Curve[]): Curve {
    const costOf = (curve: Curve) =>
      beadsOf(curve).reduce(
        (sum, bead) => sum + 50 * hits(bead, this.solids) + 2 * hits(bead, this.beads),
        0,
      );
    const curve = cheapest(choices, costOf);
    this.beads.push(...beadsOf(curve));
    return curve;
  }

  between(from: Area, to: Area): Curve {
    const [dx, dy] = [to.x - from.x, to.y - from.y];
    const bent = (bulge: number): Curve => {
      const side = bulge / Math.hypot(dx, dy);
      const pull = { x: from.x + dx / 2 - side * dy, y: from.y + dy / 2 + side * dx };
      return [edgeOf(from, pull), pull, edgeOf(to, pull)];
    };
    return this.take(BULGES.map(bent));
  }

  /** A short line out of a box, as near as may be to the angle given, in radians. */
  outOf(box: Area, angle: number): Curve {
    const turned = (eighths: number): Curve => {
      const [dx, dy] = [
        Math.cos(angle + (eighths * Math.PI) / 4),
        Math.sin(angle + (eighths * Math.PI) / 4),
      ];
      const start = edgeOf(box, { x: box.x + dx, y: box.y + dy });
      const at = (length: number) => ({ x: start.x + length * dx, y: start.y + length * dy });
      return [start, at(STUB / 2), at(STUB)];
    };
    return this.take([0, 4, 1, -1, 2, -2, 3, -3].map(turned));
  }

  /** Beside the curve, at one of the given shares of its length. */
  label(curve: Curve, width: number, shares: number[]): Area {
    const [across, up] = [width / 2 + 6, LABEL_HEIGHT / 2 + 4];
    const offsets = [
      [0, -up],
      [across, 0],
      [-across, 0],
      [0, up],
      [across, -up],
      [-across, up],
      [across, up],
      [-across, -up],
    ] as const;
    const choices = shares
      .map((share) => along(curve, share))
      .flatMap(({ x, y }) =>
        offsets.map(([dx, dy]) => ({ x: x + dx, y: y + dy, width, height: LABEL_HEIGHT })),
      );
    const area = cheapest(
      choices,
      (choice) => 200 * hits(choice, this.solids) + 20 * hits(choice, this.beads),
    );
    this.solids.push(area);
    return area;
  }

  /** The left, top, width and height of all that has been placed. */
  bounds(): [number, number, number, number] {
    const all = [...this.solids, ...this.beads];
    const least = (edge: (area: Area) => number) =>
      all.reduce((min, area) => Math.min(min, edge(area)), Infinity) - 3;
    const [left, top] = [least((a) => a.x - a.width / 2), least((a) => a.y - a.height / 2)];
    const [right, bottom] = [-least((a) => -a.x - a.width / 2), -least((a) => -a.y - a.height / 2)];
    return [left, top, right - left, bottom - top];
  }
}
