import { button, h, uniqueId, type Child } from "./dom";

/** Resolves when the dialog closes, to whether it was confirmed. */
export function openDialog(title: string, body: Child, confirm?: string): Promise<boolean> {
  const id = uniqueId();
  const form = h("form", {}, h("h2", { id }, title), body);
  const dialog = h("dialog", { "aria-labelledby": id }, form);
  form.append(
    h(
      "div",
      { class: "actions" },
      confirm && h("button", { class: "primary" }, confirm),
      button("Close", () => dialog.close()),
    ),
  );
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    dialog.close("confirmed");
  });
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "confirmed");
    });
  });
}

/** Shows the text too, since a page served without TLS may not use the clipboard. */
export async function offerText(title: string, text: string): Promise<void> {
  const area = h(
    "textarea",
    { class: "code", rows: 10, readonly: true, "aria-label": title },
    text,
  );
  const status = h("p", { class: "hint", role: "status" });
  void openDialog(title, [area, status]);
  area.setSelectionRange(0, text.length, "backward");
  try {
    await navigator.clipboard.writeText(text);
    status.textContent = "Copied to the clipboard.";
  } catch {
    status.textContent = "The text is selected, ready to copy.";
  }
}
