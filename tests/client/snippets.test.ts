// The programs in docs/clients.md run, and print what the page says they print.
import assert from "node:assert/strict";
import { execFile, spawnSync } from "node:child_process";
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";
import { withService } from "./service";

const page = await readFile("docs/clients.md", "utf8");

const languages = [
  {
    fence: "python",
    file: "use.py",
    program: "/usr/bin/python3",
    probe: ["-c", "import pandas, requests"],
  },
  {
    fence: "r",
    file: "use.R",
    program: "Rscript",
    probe: ["-e", "library(httr2); library(jsonlite)"],
  },
  { fence: "js", file: "use.mjs", program: process.execPath, probe: ["--version"] },
];

for (const { fence, file, program, probe } of languages) {
  const skip = spawnSync(program, probe).status !== 0 && `needs ${program} and the page's packages`;
  test(`the ${fence} program in the manual works`, { skip }, () =>
    withService(async (url) => {
      const blocks = new RegExp("```" + fence + "\n(.*?)```\\s*```text\n(.*?)```", "s");
      const [, source = "", printed] = blocks.exec(page) ?? [];
      const cwd = await mkdtemp(join(tmpdir(), "kermack-"));
      await writeFile(join(cwd, file), source.replaceAll("http://localhost:8080", url));
      const { stdout } = await promisify(execFile)(program, [file], { cwd, timeout: 60_000 });
      await rm(cwd, { recursive: true });
      assert.equal(stdout, printed);
    }),
  );
}
