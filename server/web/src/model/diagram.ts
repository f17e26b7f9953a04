// The flow diagram. It runs along the page or, where that is narrow, down it.
import type { ResultOf } from "../schema";
import { fill, h, svg, watchWidth } from "../ui/dom";
import { hint } from "../ui/report";
import { graphOf, type Arrow, type Box } from "./graph";
import { Router, type Area, type Curve } from "./routing";

const MOST_BOXES = 30;
const BOX_HEIGHT = 40;

const shorten = (text: string, most: number) =>
  text.length > most ? `${text.slice(0, most - 1)}…` : text;
const labelOf = (arrow: Arrow) => shorten([...arrow.names].join(", "), 18);
const labelWidth = (arrow: Arrow) => 6.6 * labelOf(arrow).length;

function gridOf(boxes: Box[], arrows: Arrow[], room: number) {
  const width = Math.max(52, ...boxes.map((box) => 20 + 9 * shorten(box.name, 14).length));
  const gaps = arrows.map((arrow) => (arrow.from && arrow.to ? labelWidth(arrow) + 16 : 0));
  const pitch = width + Math.max(56, ...gaps);
  const down = 0.8 * (pitch * Math.max(...boxes.map((box) => box.rank)) + width) > room;
  const areaOf = ({ rank, lane }: Box): Area => ({
    x: down ? lane * (width + 76) : rank * pitch,
    y: down ? rank * 96 : lane * 124,
    width,
    height: BOX_HEIGHT,
  });
  return { areaOf, exit: down ? 0 : Math.PI / 2 };
}

/** Short arrows choose their way first, then long ones, then births and deaths. */
function turnOf({ from, to }: Arrow): number {
  return from && to ? Math.abs(to.rank - from.rank - 0.9) : Number.MAX_VALUE;
}

function drawArrow(arrow: Arrow, [a, b, c]: Curve, label: Area | undefined): SVGElement {
  const heading = (Math.atan2(c.y - b.y, c.x - b.x) * 180) / Math.PI;
  return svg(
    "g",
    { class: arrow.infection ? "flow infection" : "flow" },
    svg("title", {}, arrow.rates.slice(0, 8).join("\n")),
    svg("path", { d: `M${a.x} ${a.y}Q${b.x} ${b.y} ${c.x} ${c.y}` }),
    svg("polygon", {
      points: "2,0 -7,4 -7,-4",
      transform: `translate(${c.x} ${c.y}) rotate(${heading})`,
    }),
    label && svg("text", { x: label.x, y: label.y }, labelOf(arrow)),
  );
}

function drawBox({ name, infected }: Box, { x, y, width, height }: Area): SVGElement {
  return svg(
    "g",
    { class: infected ? "box infected" : "box" },
    svg("title", {}, name),
    svg("rect", { x: x - width / 2, y: y - height / 2, width, height, rx: 8 }),
    svg("text", { x, y }, shorten(name, 14)),
  );
}

function draw(boxes: Box[], arrows: Arrow[], room: number): SVGElement {
  const { areaOf, exit } = gridOf(boxes, arrows, room);
  const router = new Router(boxes.map(areaOf));
  const route = (arrow: Arrow): { arrow: Arrow; curve: Curve; shares: number[] }[] => {
    const { from, to } = arrow;
    if (from && to)
      return [
        { arrow, curve: router.between(areaOf(from), areaOf(to)), shares: [0.5, 0.35, 0.65] },
      ];
    if (from) return [{ arrow, curve: router.outOf(areaOf(from), exit), shares: [0.6, 1] }];
    if (!to) return [];
    const [end, pull, start] = router.outOf(areaOf(to), exit + Math.PI);
    return [{ arrow, curve: [start, pull, end], shares: [0, 0.4] }];
  };
  const flows = [...arrows]
    .sort((a, b) => turnOf(a) - turnOf(b))
    .flatMap(route)
    .map(({ arrow, curve, shares }) =>
      drawArrow(
        arrow,
        curve,
        labelOf(arrow) ? router.label(curve, labelWidth(arrow), shares) : undefined,
      ),
    );
  const bounds = router.bounds();
  const spoken = arrows.map(
    ({ from, to }) => `${from?.name ?? "outside"} to ${to?.name ?? "outside"}`,
  );
  return svg(
    "svg",
    {
      role: "img",
      "aria-label": `Flow diagram: ${spoken.join(", ")}`,
      width: bounds[2],
      viewBox: bounds.join(" "),
    },
    flows,
    boxes.map((box) => drawBox(box, areaOf(box))),
  );
}

export function diagram(model: ResultOf<"validate">): HTMLElement {
  const graph = graphOf(model, MOST_BOXES);
  if (!graph) return hint("The model is too large for a diagram.");
  const element = h("div", { class: "diagram" });
  watchWidth(element, (room) => fill(element, draw(graph.boxes, graph.arrows, room)));
  return element;
}
