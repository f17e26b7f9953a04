// Each route's own example, as a browser draws it.
import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { load } from "js-yaml";
import { browserTest, service } from "./harness";

interface Operation {
  requestBody?: { content: Record<string, { example?: unknown }> };
  responses: Record<string, { content?: object }>;
}

const { paths } = load(await readFile("openapi.yaml", "utf8")) as {
  paths: Record<string, { post?: Operation }>;
};
const pictured = Object.entries(paths).filter(
  ([, { post }]) => "image/svg+xml" in (post?.responses["200"]?.content ?? {}),
);
assert.ok(pictured.length >= 10);

/** Runs in the page. Lists the labels that are cut off, run into another, or show no number. */
function faultyLabels(): string[] {
  const page = document.documentElement.getBoundingClientRect();
  const labels = [...document.querySelectorAll("text")].map((label) => ({
    text: label.textContent,
    box: label.getBoundingClientRect(),
  }));
  const meet = (a: DOMRect, b: DOMRect) =>
    a.left < b.right - 1 && b.left < a.right - 1 && a.top < b.bottom - 3 && b.top < a.bottom - 3;
  const isFaulty = ({ text, box }: (typeof labels)[number]) =>
    /\b(nan|inf|null)\b/.test(text) ||
    box.left < page.left ||
    box.right > page.right ||
    box.bottom > page.bottom ||
    labels.some((other) => other.box !== box && meet(box, other.box));
  return labels.filter(isFaulty).map(({ text }) => text);
}

for (const [path, { post }] of pictured)
  browserTest(`${path} draws a picture whose labels can all be read`, async (page) => {
    const body = JSON.stringify(post?.requestBody?.content["application/json"]?.example);
    const response = await fetch(`${service.url}${path}?format=svg`, { method: "POST", body });
    const picture = await response.text();
    assert.equal(response.status, 200, picture);
    await page.goto(`data:image/svg+xml;base64,${Buffer.from(picture).toString("base64")}`);
    assert.equal(await page.locator("parsererror").count(), 0);
    assert.ok((await page.locator("text").count()) > 5);
    assert.deepEqual(await page.evaluate(faultyLabels), []);
  });
