// @ts-check
// node check.mjs [--write] FILE...: ruff's checks and formatting, with the settings of .ruff.toml.
import { readFileSync, writeFileSync } from "node:fs";
import process from "node:process";
import { PositionEncoding, Workspace } from "@astral-sh/ruff-wasm-nodejs";

const toml = readFileSync(".ruff.toml", "utf8");

/** @type {(key: string) => unknown} */
const setting = (key) => JSON.parse(new RegExp(`^${key} = (.*)$`, "m").exec(toml)?.[1] ?? "null");

const ruff = new Workspace(
  {
    "line-length": setting("line-length"),
    "target-version": setting("target-version"),
    lint: { select: setting("select") },
  },
  PositionEncoding.Utf16,
);

/** @type {(problem: string) => void} */
const report = (problem) => {
  process.stdout.write(`${problem}\n`);
  process.exitCode = 1;
};

const write = process.argv[2] === "--write";
for (const file of process.argv.slice(write ? 3 : 2)) {
  const source = readFileSync(file, "utf8");
  const formatted = ruff.format(source);
  if (write) writeFileSync(file, formatted);
  else if (formatted !== source) report(`${file}: not formatted`);
  for (const found of ruff.check(write ? formatted : source)) {
    report(`${file}:${found.start_location.row}: ${found.code} ${found.message}`);
  }
}
