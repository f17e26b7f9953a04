// The choice of model, what has been changed in it, and the page's own buttons.
import { apiKey, askForKey, list } from "./api";
import { italy } from "./example";
import type { Schemas } from "./schema";
import { blankState, changes, link, save, state, type State } from "./state";
import { offerText, openDialog } from "./ui/dialog";
import { button, fill, h } from "./ui/dom";
import { count } from "./ui/format";

/** Work that the next model would replace. */
function confirmLoss(): Promise<boolean> {
  if (!state.source) return Promise.resolve(true);
  const body = h("p", {}, "The edits to this model will be lost.");
  return openDialog("Discard the edits?", body, "Discard");
}

/** The data and how to read them do not depend on the model. */
function stateFor(model: string): State {
  const ofData = <Value>(members: Record<string, Value>) =>
    Object.fromEntries(Object.entries(members).filter(([key]) => key.startsWith("fit/data")));
  const { file, fields, rows } = state;
  return { ...blankState(), model, file, fields: ofData(fields), rows: ofData(rows) };
}

function modelPicker(replace: (next: State) => Promise<void>): HTMLElement {
  const select = h("select", { id: "model" }, h("option", {}, state.model));
  select.addEventListener("change", () => void replace(stateFor(select.value)));
  changes.addEventListener("change", () => (select.value = state.model));
  const offer = (models: Schemas["Resource"][]) => {
    const option = ({ name, title }: Schemas["Resource"]) =>
      h("option", { value: name }, title ? `${name} — ${title}` : name);
    fill(select, models.map(option));
    select.value = state.model;
  };
  const load = () => {
    list("models").then(offer, () => {
      select.addEventListener("focus", load, { once: true }); // the view reports the failure
    });
  };
  load();
  return h("div", { class: "picker" }, h("label", { for: select.id }, "Model"), select);
}

function changeList(rebuild: () => void): HTMLElement {
  const element = h("div", { class: "changes" });
  const chip = (text: string, label: string, undo: () => unknown) =>
    h(
      "span",
      { class: "badge plain" },
      text,
      button("Undo", undo, { class: "link", "aria-label": label }),
    );
  const reset = (members: Partial<State>) => {
    Object.assign(state, members);
    save();
    rebuild();
  };
  const show = () => {
    const changed = Object.keys(state.parameters).length;
    const undoEdits = async () => (await confirmLoss()) && reset({ source: "" });
    fill(
      element,
      state.source && chip("Edited", "Undo the edits", undoEdits),
      changed > 0 &&
        chip(`${count(changed, "parameter")} changed`, "Undo the changes to parameters", () =>
          reset({ parameters: {} }),
        ),
    );
  };
  changes.addEventListener("change", show);
  show();
  return element;
}

export function header(tabs: HTMLElement, rebuild: () => void): HTMLElement {
  const replace = async (next: State) => {
    const confirmed = await confirmLoss();
    if (confirmed) Object.assign(state, next, { view: state.view });
    save();
    if (confirmed) rebuild();
  };
  const changeKey = async () => {
    if (await askForKey(apiKey() ? "Enter another key, or none." : "Some services need one."))
      rebuild();
  };
  const tools = h(
    "nav",
    { "aria-label": "Page" },
    button("Example", () => replace(italy()), { class: "link", title: "Open the Italian example" }),
    button("Share", async () => offerText("A link to this state", await link()), { class: "link" }),
    button("Key", changeKey, { class: "link", title: "Enter an API key" }),
    h("a", { href: "docs", title: "The API reference" }, "API"),
  );
  const brand = h(
    "h1",
    {},
    h("img", { src: "assets/icon.svg", alt: "", width: 26, height: 26 }),
    "Kermack",
  );
  return h(
    "header",
    {},
    h("div", { class: "bar" }, brand, modelPicker(replace), tools),
    h("div", { class: "bar" }, tabs, changeList(rebuild)),
  );
}
