import { ApiError, following } from "../api";
import { currentModel, meaningOf, namedModel, type Model } from "../model/current";
import { diagram } from "../model/diagram";
import { locate, TextError, type Span } from "../model/locate";
import { modelText } from "../model/text";
import { save, state } from "../state";
import { button, fill, h, uniqueId, type Child } from "../ui/dom";
import { saveFile } from "../ui/exports";
import { figure } from "../ui/format";
import { badge, card, failure, hint, layout, table, warnings } from "../ui/report";
import type { Page } from "./view";

function mathematics(text: string): string {
  return text.replaceAll(" * ", " · ").replace(/(?<![\d.][eE])-/g, "−");
}

function equations({ description }: Model): Child {
  const line = (left: string, right: string) => [
    h("dt", {}, left),
    h("dd", {}, mathematics(right)),
  ];
  return h(
    "dl",
    { class: "equations" },
    Object.entries(description.equations).map(([name, text]) => line(`d${name}/dt`, text)),
    Object.entries(description.variables).map(([name, text]) => line(name, text)),
  );
}

function describe(model: Model): Child {
  const { description, source } = model;
  const value = (given: unknown) =>
    typeof given === "string" ? given : typeof given === "number" ? figure(given, 6) : "varies";
  const compartments = description.compartments.map(({ name, initial, infected }) => [
    name,
    value(initial),
    [meaningOf(model, name), " ", infected && badge("infected", "doubt")],
  ]);
  const parameters = Object.entries(description.parameters).map(([name, given]) => [
    name,
    value(given),
    meaningOf(model, name),
  ]);
  return [
    warnings(description.warnings),
    card(
      source.title ?? "Flows",
      source.description && hint(source.description),
      diagram(description),
    ),
    card("Equations", equations(model)),
    card(
      "Names",
      table("Compartments", ["Compartment", "#At the start", "Meaning"], compartments),
      parameters.length > 0 && table("Parameters", ["Parameter", "#Value", "Meaning"], parameters),
    ),
  ];
}

function placeOf(error: unknown, text: string): Span | undefined {
  if (error instanceof TextError) return error.span;
  if (!(error instanceof ApiError) || !error.problem.pointer?.startsWith("/model"))
    return undefined;
  return locate(text, error.problem.pointer.slice("/model".length), error.problem.column);
}

/** A copy of the text lies under the text area, to size it and to carry the mark of an error. */
class Editor {
  private readonly message = h("div", { id: uniqueId(), class: "editor-message" });
  private readonly backdrop = h("pre", { "aria-hidden": "true" });
  readonly area = h("textarea", {
    "aria-label": "The model, as JSON",
    "aria-describedby": this.message.id,
    spellcheck: "false",
    autocapitalize: "off",
  });
  readonly element = [h("div", { class: "editor code" }, this.backdrop, this.area), this.message];

  mark(span?: Span): void {
    const text = `${this.area.value} \n`;
    const { start = 0, end = 0 } = span ?? {};
    const mark = span && h("mark", {}, text.slice(start, end) || " ");
    fill(this.backdrop, text.slice(0, start), mark, text.slice(end));
  }

  accept(): void {
    this.area.removeAttribute("aria-invalid");
    fill(this.message);
  }

  refuse(error: unknown): void {
    const span = placeOf(error, this.area.value);
    const line = this.area.value.slice(0, span?.start).split("\n").length;
    const select = () => {
      this.area.focus();
      this.area.setSelectionRange(span?.start ?? 0, span?.end ?? 0);
      this.backdrop.querySelector("mark")?.scrollIntoView({ block: "center" });
    };
    this.mark(span);
    this.area.setAttribute("aria-invalid", "true");
    fill(
      this.message,
      failure(error, span && button(`Go to line ${line}`, select, { class: "link" })),
    );
  }
}

/** The one view that needs no valid model. */
export async function modelView(page: Page): Promise<HTMLElement> {
  const editor = new Editor();
  const results = h("div", { class: "stack" });
  const check = following(async () => {
    const text = editor.area.value;
    try {
      fill(results, describe(await currentModel()));
      editor.accept();
    } catch (error) {
      if (text === editor.area.value) editor.refuse(error);
    }
    results.classList.toggle("stale", editor.area.hasAttribute("aria-invalid"));
  });
  let pause: ReturnType<typeof setTimeout> | undefined;
  editor.area.value = state.source || modelText(await namedModel());
  editor.area.addEventListener("input", () => {
    state.source = editor.area.value || " ";
    save();
    page.refreshOthers();
    editor.mark();
    clearTimeout(pause);
    pause = setTimeout(check, 200);
  });
  editor.mark();
  check();

  const download = () => saveFile(`${state.model}.json`, new Blob([editor.area.value]));
  const definition = card(
    "Definition",
    hint("Edit freely. Every other view uses what stands here."),
    editor.element,
    h("div", { class: "actions" }, button("Download the model", download)),
  );
  const element = layout(definition, results);
  element.classList.add("even");
  return element;
}
