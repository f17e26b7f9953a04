// Choosing a file, and saying how to read it.
import { compute, list, send } from "../api";
import type { ResultOf, Schemas } from "../schema";
import { save, state } from "../state";
import { button, fill, h, type Child } from "../ui/dom";
import { across, Field, folded, Form, type Choice } from "../ui/form";
import { count, figure } from "../ui/format";
import { failure, hint } from "../ui/report";

type Reading = Schemas["Reading"];

/** A file up to this size travels in requests and links. A larger one is stored on the server. */
const LARGEST_INLINE = 32 * 1024;

function textOf(bytes: ArrayBuffer): string | undefined {
  try {
    const text = new TextDecoder("utf-8", { fatal: true }).decode(bytes);
    return text.includes("\0") ? undefined : text;
  } catch {
    return undefined;
  }
}

/** The name depends on the content, so that no other file is overwritten. */
function storedName(file: File, bytes: ArrayBuffer): string {
  const hash = new Uint8Array(bytes).reduce(
    (sum, byte) => Math.imul(sum ^ byte, 16777619),
    0x811c9dc5,
  );
  const stem = file.name
    .toLowerCase()
    .replace(/\.\w+$/, "")
    .match(/[a-z0-9]+/g) ?? ["file"];
  return `${stem.join("-").slice(0, 40)}-${(hash >>> 0).toString(16)}`;
}

/** Bytes that are not UTF-8 are stored too, since the service can tell their encoding. */
async function takeFile(file: File): Promise<typeof state.file> {
  const bytes = await file.arrayBuffer();
  const csv = file.size <= LARGEST_INLINE ? textOf(bytes) : undefined;
  if (csv !== undefined) return { name: file.name, csv };
  const name = storedName(file, bytes);
  await send(`datasets/${name}`, { method: "PUT", body: bytes });
  return { name };
}

function chooseFile(file: typeof state.file): void {
  const unrelated = ([key]: [string, unknown]) => !/^fit\/(data|observe)/.test(key);
  state.file = file;
  state.fields = Object.fromEntries(Object.entries(state.fields).filter(unrelated));
  state.rows = Object.fromEntries(Object.entries(state.rows).filter(unrelated));
  save();
}

function fileMembers(): Schemas["Data"] {
  const { name, csv } = state.file;
  if (name === undefined) throw new Error("Choose a file of data first.");
  return csv === undefined ? { dataset: name } : { csv };
}

/** The file's columns, whether or not its rows can be read yet. */
export async function previewFile(): Promise<Reading> {
  return (await compute("observations", { data: fileMembers(), preview: true })).reading;
}

export function columnsOf(reading: Reading | undefined, kind: string): string[] {
  if (reading?.layout === "wide" && kind === "number") return ["value"];
  return (reading?.columns ?? [])
    .filter((column) => column.kind === kind && !reading?.time?.includes(column.name))
    .map((column) => column.name);
}

/** A drop zone, a file button and a list of stored datasets. */
export function filePicker(changed: () => void): HTMLElement {
  const problem = h("div");
  const take = async (file: File | undefined) => {
    if (!file) return;
    try {
      chooseFile(await takeFile(file));
      changed();
    } catch (error) {
      fill(problem, failure(error));
    }
  };
  const input = h("input", { type: "file", hidden: true });
  input.addEventListener("change", () => void take(input.files?.[0]));
  const zone = h(
    "div",
    { class: "drop" },
    "Drop a CSV file here, or ",
    button("choose one", () => input.click(), { class: "link", "aria-label": "Choose a file" }),
    input,
  );
  for (const type of ["dragover", "dragleave", "drop"] as const)
    zone.addEventListener(type, (event) => {
      event.preventDefault();
      zone.classList.toggle("over", type === "dragover");
      if (type === "drop") void take(event.dataTransfer?.files[0]);
    });

  const { name = "", csv } = state.file;
  const present = csv === undefined ? name : "";
  const stored = new Field({ label: "File", choices: [[present, name || "None"]] });
  stored.input.addEventListener("change", () => {
    chooseFile({ name: stored.text() });
    changed();
  });
  list("datasets").then(
    (datasets) => {
      const others = datasets.filter((dataset) => dataset.name !== present);
      stored.input.append(...others.map((dataset) => h("option", {}, dataset.name)));
    },
    (error: unknown) => fill(problem, failure(error)),
  );
  return h("div", { class: "stack" }, zone, stored.element, problem);
}

function timeOrNumber<Key extends string>(field: Field, key: Key) {
  return Number.isFinite(Number(field.text()))
    ? field.optionalNumber(key)
    : field.optionalText(key);
}

/** The inputs behind a request's `data`. */
export function readingFields(form: Form, reading: Reading | undefined) {
  const choose = <Text extends string>(member: string, label: string, choices: Choice<Text>[]) =>
    form.field(`/data/${member}`, { label, choices });
  const automatic: Choice<""> = ["", "Automatic"];
  const names = (reading?.columns ?? []).map((column) => column.name);
  const time = choose("time", "Time column", [
    ["", reading?.time?.join(" + ") ?? "Automatic"],
    ...names,
  ]);
  const part = choose("time/1", "Its week or month", [["", "None"], ...names]);
  const order = choose("date_order", "Date order", [automatic, "dmy", "mdy", "ymd"]);
  const week = choose("week", "Weeks", [automatic, ["iso", "ISO"], ["mmwr", "MMWR"]]);
  const decimal = choose("decimal", "Decimal mark", [automatic, [".", "Point"], [",", "Comma"]]);
  const aggregate = choose("aggregate", "Repeated times", [
    ["", "Refuse"],
    ["sum", "Add up"],
  ]);
  const placeholder = reading?.time_kind === "number" ? "" : "YYYY-MM-DD";
  const from = form.field("/data/from", { label: "From", placeholder });
  const to = form.field("/data/to", { label: "To", placeholder });
  const where = form.rows("/data/where", {
    noun: "filter",
    columns: {
      column: { label: "Column", choices: [...new Set([...columnsOf(reading, "text"), ...names])] },
      value: { label: "Equals" },
    },
    initial: [],
  });
  suggestValues(where.element, reading);

  const read = (): Schemas["Data"] => {
    const filters = Object.entries(where.byName((row) => row.value.text()));
    return {
      ...fileMembers(),
      ...(time.text() && { time: part.text() ? [time.text(), part.text()] : time.text() }),
      ...order.optionalText("date_order"),
      ...week.optionalText("week"),
      ...decimal.optionalText("decimal"),
      ...aggregate.optionalText("aggregate"),
      ...timeOrNumber(from, "from"),
      ...timeOrNumber(to, "to"),
      ...(filters.length > 0 && { where: Object.fromEntries(filters) }),
    };
  };
  const rows = [
    across(time, part),
    across(order, week),
    across(decimal, aggregate),
    across(from, to),
  ];
  return { element: folded("How to read it", rows, where.element), read };
}

/** Offers a column's values in the filter that has the focus. */
function suggestValues(filters: HTMLElement, reading: Reading | undefined): void {
  const values = h("datalist", { id: "filter-values" });
  filters.append(values);
  filters.addEventListener("focusin", ({ target }) => {
    if (!(target instanceof HTMLInputElement)) return;
    const name = target.closest(".row")?.querySelector("select")?.value;
    const examples = reading?.columns.find((column) => column.name === name)?.examples ?? [];
    fill(
      values,
      examples.map((value) => h("option", { value })),
    );
    target.setAttribute("list", values.id);
  });
}

export function readingSummary({
  rows,
  rows_kept: kept = rows,
  skipped_count: skipped,
}: Reading): Child {
  const stored = state.file.csv === undefined && " It is stored on the server.";
  return hint(
    `${kept < rows ? `${figure(kept)} of ` : ""}${count(rows, "row")} of ${state.file.name ?? ""}`,
    skipped > 0 && `, leaving out ${count(skipped, "line")} without data`,
    ".",
    stored,
  );
}

export interface Observations {
  result: ResultOf<"observations">;
  /** The column that is mapped to an expression. */
  columnFor: Map<string, string>;
}

/** The data as the fit view has set them up, for other views to draw, if they can be read. */
export async function mappedObservations(): Promise<Observations | undefined> {
  const rows = state.rows["fit/observe"] ?? [];
  const columnFor = new Map(rows.map((row) => [row.expression ?? "", row.column ?? ""]));
  if (columnFor.size === 0) return undefined;
  try {
    const data = readingFields(new Form("fit"), undefined).read();
    const columns = [...new Set(columnFor.values())];
    return { result: await compute("observations", { data, columns }), columnFor };
  } catch {
    return undefined; // the fit view says what is wrong with them
  }
}
