import type { Model } from "../model/current";
import type { Schemas } from "../schema";
import { across, type Form } from "../ui/form";

/** What the page lends to a view. */
export interface Page {
  /** Fires when the view is discarded. */
  signal: AbortSignal;
  /** Discards the other views, which are built again from the state when next shown. */
  refreshOthers(): void;
  refresh(view: string): void;
  open(view: string): void;
}

export type View = (page: Page, model: Model) => HTMLElement;

/** A horizon and the date at t = 0, which all views share. */
export function timeFields(form: Form, model: Model) {
  const unit = model.source.time_unit ? ` (${model.source.time_unit})` : "";
  const end = form.field("/time", { label: `End time${unit}`, initial: "100" });
  const origin = form.field("/time/origin", { label: "Date at t = 0", kind: "date" }, "origin");
  return {
    element: across(end, origin),
    /** A grid of round steps, with between a tenth of `points` and all of them. */
    read(points = 600): Schemas["Time"] & { end: number } {
      const step = 10 ** Math.ceil(Math.log10(end.number() / points));
      return {
        end: end.number(),
        ...(step > 0 && step !== 1 && { step }),
        ...origin.optionalText("origin"),
      };
    },
  };
}
