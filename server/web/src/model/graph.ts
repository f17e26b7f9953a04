// A model as boxes and arrows on a grid. The strata of a compartment share a box.
import type { ResultOf } from "../schema";

type Description = ResultOf<"validate">;

export interface Box {
  name: string;
  infected: boolean;
  /** Its place along the flows, and across them. */
  rank: number;
  lane: number;
}

/** All the flows between two boxes. An absent end lies outside the model. */
export interface Arrow {
  from: Box | undefined;
  to: Box | undefined;
  names: Set<string>;
  rates: string[];
  infection: boolean;
}

export const withoutStrata = (name: string) => name.replace(/\[.*/, "");

function arrowsOf(model: Description, boxes: Map<string, Box>): Arrow[] {
  const arrows = new Map<string, Arrow>();
  for (const flow of model.flows) {
    const [from, to] = [flow.from, flow.to].map((end) => boxes.get(withoutStrata(end ?? "")));
    const key = JSON.stringify([from?.name, to?.name]);
    const arrow = arrows.get(key) ?? { from, to, names: new Set(), rates: [], infection: false };
    if (flow.name) arrow.names.add(withoutStrata(flow.name));
    arrow.rates.push(flow.rate);
    arrow.infection ||= flow.infection;
    if (from !== to) arrows.set(key, arrow);
  }
  return [...arrows.values()];
}

/** A rank is the longest way to a box, leaving out the arrows that close a cycle. */
function rank(boxes: Box[], after: (box: Box) => Box[]): void {
  const seen = new Set<Box>();
  const order: Box[] = [];
  const visit = (box: Box) => {
    if (seen.has(box)) return;
    seen.add(box);
    after(box).forEach(visit);
    order.unshift(box);
  };
  boxes.forEach(visit);
  order.forEach((box, place) => {
    for (const next of after(box))
      if (order.indexOf(next) > place) next.rank = Math.max(next.rank, box.rank + 1);
  });
}

/** A chain keeps its lane, and a branch takes the next that is free. */
function chooseLanes(boxes: Box[], after: (box: Box) => Box[]): void {
  const placed = new Set<Box>();
  const place = (box: Box, lane: number) => {
    if (placed.has(box)) return;
    const taken = [...placed].filter((other) => other.rank === box.rank).map((other) => other.lane);
    box.lane = Math.max(lane, ...taken.map((other) => other + 1));
    placed.add(box);
    for (const next of after(box)) if (next.rank === box.rank + 1) place(next, box.lane);
  };
  for (const box of boxes)
    if (box.rank === 0) place(box, Math.max(-1, ...[...placed].map((other) => other.lane)) + 1);
}

export function graphOf(
  model: Description,
  most: number,
): { boxes: Box[]; arrows: Arrow[] } | undefined {
  const named = new Map<string, Box>();
  for (const { name, infected } of model.compartments)
    named.set(withoutStrata(name), { name: withoutStrata(name), infected, rank: 0, lane: 0 });
  const boxes = [...named.values()];
  const arrows = arrowsOf(model, named);
  if (boxes.length > most || arrows.length > 3 * most) return undefined;
  const after = (box: Box) => arrows.flatMap(({ from, to }) => (from === box && to ? [to] : []));
  rank(boxes, after);
  chooseLanes(boxes, after);
  return { boxes, arrows };
}
