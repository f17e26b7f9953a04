import { compute, following } from "../api";
import { leadingCompartment, leadingParameter, modelMembers, type Model } from "../model/current";
import type { RequestOf, ResultOf, Schemas } from "../schema";
import { save, state } from "../state";
import type { Plot, Trace } from "../ui/chart";
import { button, fill, h, type Child } from "../ui/dom";
import { across, Form, group } from "../ui/form";
import { figure, interval, isoDate, originOf, percent } from "../ui/format";
import { panels } from "../ui/panels";
import {
  badge,
  card,
  failure,
  hint,
  layout,
  placeholder,
  table,
  tiles,
  warnings,
} from "../ui/report";
import { Runner } from "../ui/runner";
import { columnsOf, filePicker, previewFile, readingFields, readingSummary } from "./data";
import type { Page, View } from "./view";

type Fit = ResultOf<"fit">;

const LOSSES: [NonNullable<RequestOf<"fit">["loss"]>, string][] = [
  ["squares", "Least squares"],
  ["relative", "Relative squares"],
  ["poisson", "Poisson"],
  ["negative_binomial", "Negative binomial"],
];

function plotOf(fit: Fit, column: string): Plot {
  const { time: x, bands, fitted, observed } = fit;
  const band = bands[column];
  const traces: Trace[] = [
    { label: "Data", mark: "dots", colour: 1, x, y: observed[column] ?? [] },
    { label: "Fit", mark: "line", colour: 0, x, y: fitted[column] ?? [] },
  ];
  if (band?.lower.some((value) => value !== null)) {
    const { lower, upper, prediction_lower: low, prediction_upper: high } = band;
    traces.push({ label: "95% curve", mark: "band", colour: 0, x, y: lower, upper });
    traces.push({ label: "95% new data", mark: "band", colour: 5, x, y: low, upper: high });
  }
  const guides = fit.last_fitted < (x.at(-1) ?? 0) ? [fit.last_fitted] : [];
  return { title: column, traces, origin: originOf(fit), guides };
}

function estimatesTable(fit: Fit): Child {
  const rows = Object.entries(fit.estimates).map(([name, estimate]) => [
    name,
    figure(estimate.value),
    interval(estimate.interval),
    [
      estimate.at_bound && badge("at a bound", "plain"),
      !estimate.identifiable && badge("not identifiable", "doubt"),
    ],
  ]);
  return table("Estimates", ["Parameter", "#Estimate", "#95% interval", "Notes"], rows);
}

function errorsTable(name: string, errors: Schemas["FitErrors"]): Child {
  const rows = Object.entries(errors).map(([column, error]) => [
    column,
    figure(error.rmse),
    ...[error.mean_relative, error.max_relative, error.coverage].map(percent),
  ]);
  return table(name, [name, "#RMSE", "#Mean error", "#Worst error", "#In the band"], rows);
}

function report(page: Page, model: Model, fit: Fit): Child {
  const carry = (view: string) => () => {
    const origin = originOf(fit);
    const differs = ([name, value]: [string, unknown]) =>
      JSON.stringify(value) !== JSON.stringify(model.description.parameters[name]);
    state.parameters = Object.fromEntries(Object.entries(fit.parameters).filter(differs));
    state.fields.origin = origin === undefined ? "" : isoDate(origin);
    save();
    page.refreshOthers();
    page.open(view);
  };
  const { starts } = fit;
  const predicts = fit.last_fitted < (fit.time.at(-1) ?? 0);
  return [
    card(
      "The fit",
      tiles([
        {
          label: "Objective",
          value: figure(fit.objective),
          note: LOSSES.find(([loss]) => loss === fit.loss)?.[1],
        },
        fit.r0 !== null && { label: "R₀", value: figure(fit.r0), note: interval(fit.r0_interval) },
        starts && {
          label: "Starts",
          value: `${starts.reached_best} of ${starts.tried}`,
          note: "reached this fit",
        },
      ]),
      panels(Object.keys(fit.observed).map((column) => plotOf(fit, column))),
      predicts && hint("Past the dotted line, the curves are predictions."),
      h(
        "div",
        { class: "actions" },
        button("Use in a control problem", carry("control"), { class: "primary" }),
        button("Use in the simulation", carry("simulate")),
      ),
    ),
    warnings(fit.warnings),
    card("Estimates", estimatesTable(fit)),
    card(
      "Errors",
      errorsTable("Fitted", fit.errors),
      fit.holdout && errorsTable("Held out", fit.holdout.errors),
    ),
  ];
}

function dataReport(result: ResultOf<"observations">): Child {
  const { time: x = [], series = {} } = result;
  const plot = ([title, y]: [string, Schemas["Column"]]): Plot => ({
    title,
    origin: originOf(result),
    traces: [{ label: title, mark: "dots", colour: 1, x, y }],
  });
  return [
    card("The data", readingSummary(result.reading), panels(Object.entries(series).map(plot))),
    warnings(result.warnings),
  ];
}

function fitFields(form: Form, model: Model, columns: string[]) {
  const observe = form.rows("/observe", {
    noun: "column",
    columns: {
      column: { label: "Column", choices: columns },
      expression: { label: "Measures", kind: "code", placeholder: "incidence(infection)" },
    },
    initial: columns
      .filter((column) => !/^(day|week|month|year)$/i.test(column))
      .slice(0, 1)
      .map((column) => ({ column, expression: leadingCompartment(model) })),
  });
  const estimate = form.rows("/estimate", {
    noun: "parameter",
    columns: {
      name: { label: "Parameter", choices: model.parameters },
      start: { label: "Start", placeholder: "as is" },
      min: { label: "Min", initial: "0" },
      max: { label: "Max", placeholder: "none" },
    },
    initial: [{ name: leadingParameter(model) }],
  });
  const loss = form.field("/loss", { label: "Loss", choices: LOSSES });
  const intervals = form.field("/intervals", {
    label: "Intervals",
    choices: [
      ["asymptotic", "Asymptotic"],
      ["profile", "Profile"],
      ["bootstrap", "Bootstrap"],
    ],
  });
  const forecast = form.field("/forecast", { label: "Forecast for", placeholder: "0" });
  const holdout = form.field("/holdout", { label: "Hold out the last", placeholder: "0" });
  const starts = form.field("/starts", { label: "Starts", placeholder: "automatic" });
  const seed = form.field("/seed", { label: "Seed", placeholder: "0" });
  return {
    observe,
    element: [
      group("What each column measures", observe.element),
      group("What to estimate", estimate.element),
      group("Method", across(loss, intervals), across(forecast, holdout)),
      form.more(across(starts, seed)),
    ],
    read: () => ({
      observe: observe.byName((row) => row.expression.text()),
      estimate: estimate.byName((row) => ({
        ...row.start.optionalNumber("start"),
        ...row.min.optionalNumber("min"),
        ...row.max.optionalNumber("max"),
      })),
      ...loss.optionalText("loss"),
      ...intervals.optionalText("intervals"),
      ...forecast.optionalNumber("forecast"),
      ...holdout.optionalNumber("holdout"),
      ...starts.optionalNumber("starts"),
      ...seed.optionalNumber("seed"),
    }),
  };
}

function forFile(page: Page, model: Model, reading: Schemas["Reading"] | undefined, picker: Child) {
  const form = new Form("fit");
  const data = readingFields(form, reading);
  const fields = fitFields(form, model, columnsOf(reading, "number"));
  const run = new Runner(page, form, {
    route: "fit",
    verb: "Fit",
    request: () => ({ ...modelMembers(), data: data.read(), ...fields.read() }),
    report: (fit) => report(page, model, fit),
  });
  const showData = following(async () => {
    try {
      const columns = Object.keys(fields.observe.byName(() => 0));
      const request = { data: data.read(), ...(columns.length > 0 && { columns }) };
      run.preview(dataReport(await compute("observations", request)));
      form.absolve();
    } catch (error) {
      form.blame(error);
      if (reading) data.element.setAttribute("open", "");
      run.preview(
        failure(
          error,
          reading && h("p", {}, "Filters and other choices are under “How to read it”."),
        ),
      );
    }
  });
  for (const element of [data.element, fields.observe.element])
    element.addEventListener("change", () => {
      page.refresh("simulate"); // which draws the data too
      showData();
    });
  fill(form.element, group("Data", picker, data.element), fields.element, run.actions);
  if (state.file.name === undefined) run.preview(placeholder("Choose a file to fit the model to."));
  else showData();
  return layout(form.element, run.results);
}

export const fitView: View = (page, model) => {
  const element = h("div");
  let shown = new AbortController();
  page.signal.addEventListener("abort", () => shown.abort());
  const build = following(async () => {
    const reading = await previewFile().catch(() => undefined); // reading its rows reports why
    const hadFocus = element.contains(document.activeElement);
    const picker = filePicker(() => {
      page.refresh("simulate");
      build();
    });
    shown.abort();
    shown = new AbortController();
    fill(element, forFile({ ...page, signal: shown.signal }, model, reading, picker));
    if (hadFocus) picker.querySelector("select")?.focus();
  });
  build();
  return element;
};
