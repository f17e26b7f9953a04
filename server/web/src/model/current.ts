// The model that the state names, and what every request says about it.
import { ApiError, compute, get } from "../api";
import type { ResultOf, Schemas } from "../schema";
import { state } from "../state";
import { withoutStrata } from "./graph";
import { parseModel } from "./locate";

export interface Model {
  source: Schemas["Model"];
  description: ResultOf<"validate">;
  compartments: string[];
  parameters: string[];
}

const fetched = new Map<string, Schemas["Model"]>();

/** The catalog or stored model that any edits began from. */
export async function namedModel(): Promise<Schemas["Model"]> {
  const name = state.model;
  const model =
    fetched.get(name) ?? (await get<Schemas["Model"]>(`models/${encodeURIComponent(name)}`));
  fetched.set(name, model);
  return model;
}

function editedModel(): Schemas["Model"] | undefined {
  return state.source ? (parseModel(state.source) as Schemas["Model"]) : undefined;
}

/** A model may be valid only in space, where x, y and z have a meaning. */
function describe(model: Schemas["ModelReference"]): Promise<ResultOf<"validate">> {
  return compute("validate", { model }).catch((error: unknown) => {
    if (!(error instanceof ApiError) || error.problem.code !== "invalid_model") throw error;
    return compute("validate", { model, dimensions: 3 }).catch(() => {
      throw error;
    });
  });
}

export async function currentModel(): Promise<Model> {
  const edited = editedModel();
  const [source, description] = await Promise.all([
    edited ?? namedModel(),
    describe(edited ?? state.model),
  ]);
  return {
    source,
    description,
    compartments: description.compartments.map(({ name }) => name),
    parameters: Object.keys(description.parameters),
  };
}

export function modelMembers(): {
  model: Schemas["ModelReference"];
  parameters?: Schemas["Values"];
} {
  const changed = Object.keys(state.parameters).length > 0;
  return {
    model: editedModel() ?? state.model,
    ...(changed && { parameters: { ...state.parameters } }),
  };
}

/** A parameter's present value, if that is a plain number. */
export function valueOf(model: Model, name: string): number | undefined {
  const value = Object.hasOwn(state.parameters, name)
    ? state.parameters[name]
    : model.description.parameters[name];
  return typeof value === "number" ? value : undefined;
}

export function meaningOf(model: Model, name: string, withUnit = true): string {
  const entry = model.source.glossary?.[withoutStrata(name)];
  return [entry?.meaning, withUnit && entry?.unit && entry.unit !== "1" && `(${entry.unit})`]
    .filter(Boolean)
    .join(" ");
}

/** The parameter that a new form begins with: the first that drives infection, if any does. */
export function leadingParameter(model: Model): string {
  const rates = model.description.flows.filter((flow) => flow.infection).map((flow) => flow.rate);
  const words = new Set(rates.join(" ").split(/[^\p{L}\p{N}_]+/u));
  const usable = model.parameters.filter((name) => valueOf(model, name));
  return usable.find((name) => words.has(name)) ?? usable[0] ?? model.parameters[0] ?? "";
}

export function infectedOf(model: Model): string[] {
  return model.description.compartments.filter((one) => one.infected).map((one) => one.name);
}

/** The compartment that a new form or plot begins with. */
export function leadingCompartment(model: Model): string {
  return infectedOf(model).at(-1) ?? model.compartments[0] ?? "";
}

const MOST_CURVES = 28;

/** The series to draw: all of them or, where there are many, the totals of strata. */
export function drawable(series: object): string[] {
  const names = Object.keys(series);
  const totals = names.filter((name) => !name.includes("["));
  return (names.length > MOST_CURVES / 2 && totals.length > 0 ? totals : names).slice(
    0,
    MOST_CURVES,
  );
}
