import { meaningOf, valueOf, type Model } from "../model/current";
import { save, state } from "../state";
import { h, uniqueId, type Child } from "../ui/dom";
import { hint } from "../ui/report";

const MOST_SLIDERS = 100;

/** A round number between two and five times the size of a value. */
function reach(value: number): number {
  const least = 2 * Math.abs(value) || 1;
  const unit = 10 ** Math.floor(Math.log10(least));
  return Number((unit * ([1, 2, 5].find((step) => step * unit >= least) ?? 10)).toPrecision(1));
}

function slider(model: Model, name: string, moved: () => void): HTMLElement {
  const id = uniqueId();
  const range = h("input", { type: "range", "aria-label": `${name} slider` });
  const box = h("input", { id, type: "text", spellcheck: "false", autocapitalize: "off" });
  const spanRange = () => {
    const value = valueOf(model, name);
    const max = reach(value ?? 0);
    range.disabled = value === undefined;
    Object.assign(range, {
      min: (value ?? 0) < 0 ? -max : 0,
      max,
      step: (max / 500).toPrecision(1),
    });
    range.value = String(value ?? 0);
  };
  const set = (text: string) => {
    const others = Object.entries(state.parameters).filter(([other]) => other !== name);
    const value = Number.isFinite(Number(text)) ? Number(text) : text;
    const usual = text === "" || value === model.description.parameters[name];
    state.parameters = Object.fromEntries(usual ? others : [...others, [name, value]]);
    save();
    moved();
  };
  range.addEventListener("input", () => {
    box.value = range.value;
    set(range.value);
  });
  box.addEventListener("change", () => {
    set(box.value.trim());
    spanRange();
  });

  const given = Object.hasOwn(state.parameters, name) ? state.parameters[name] : undefined;
  const number = valueOf(model, name);
  const usual = model.description.parameters[name];
  box.placeholder = typeof usual === "object" ? "a schedule" : String(usual);
  if (number !== undefined) box.value = String(Number(number.toPrecision(8)));
  else if (typeof given === "string") box.value = given;
  spanRange();
  const meaning = meaningOf(model, name);
  return h(
    "div",
    { class: "slider" },
    h(
      "label",
      { for: id, title: meaning },
      h("b", {}, name),
      " ",
      h("span", { class: "hint" }, meaning),
    ),
    range,
    box,
  );
}

/** A slider and a box for each parameter. The box also takes an expression. */
export function sliders(model: Model, moved: () => void): Child {
  return [
    model.parameters.slice(0, MOST_SLIDERS).map((name) => slider(model, name, moved)),
    model.parameters.length === 0 && hint("The model has no parameters."),
    model.parameters.length > MOST_SLIDERS && hint(`The first ${MOST_SLIDERS} are shown.`),
  ];
}
