// Taking a result, or its request, out of the workbench.
import { apiKey } from "../api";
import type { Route } from "../schema";
import { offerText, openDialog } from "./dialog";
import { button, h } from "./dom";
import { failure } from "./report";

export function saveFile(name: string, content: Blob): void {
  const address = URL.createObjectURL(content);
  h("a", { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}

/** The body goes through a here-document, which neither quoting nor its length can break. */
export function offerCurl(route: Route, request: unknown): void {
  const address = new URL(`v1/${route}`, location.href).href.replaceAll("'", "%27");
  const key = apiKey() ? ' -H "Authorization: Bearer $KERMACK_API_KEY"' : "";
  const command = `curl -s '${address}'${key} --data-binary @- <<'END'\n${JSON.stringify(request)}\nEND\n`;
  void offerText("The request as curl", command);
}

export function downloads(route: Route, fetchAs: (format: string) => Promise<Response>) {
  const download = async (format: string) => {
    try {
      saveFile(`${route}.${format}`, await (await fetchAs(format)).blob());
    } catch (error) {
      await openDialog("The download failed", failure(error));
    }
  };
  const buttons = ["json", "csv", "svg"].map((format) =>
    button(format.toUpperCase(), () => download(format), {
      "aria-label": `Download ${format.toUpperCase()}`,
    }),
  );
  return h("div", { class: "downloads" }, h("span", { class: "hint" }, "Download"), buttons);
}
