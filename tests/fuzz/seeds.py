"""seeds.py FOLDER: writes each target's first inputs, from the catalog, the docs and the tests."""

import json
import re
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
LITERALS = r'((?:"(?:[^"\\]|\\.)*"\s*)+)'

TABLES = [
    "Title\n\nDatum;Fälle;Rate\r\n12.03.2021;980;1,5\r\n13.03.2021;1.204;.\r\nTotal;;\r\n",
    'area,name,1/30/21,1/31/21\na,"x, y",1,2\nb,z,3,NA\n',
    "year\tweek\tn\n2014\t53\t4\n2015\t1\t5\n",
    "week,area,n\n2020-W53,a,1\n2021-W01,a,2\n",
    "sep=|\nday|n\n22 Mar 2014|1 200\n2014-03-24T18:00:00|5%\n",
]
EXPRESSIONS = [
    "sum(j in age, C[age, j] * lag(I[j], 0.5) / N[j])",
    "if(I > 21 and not mod(t, 1) < 0.5, min(u, 1e-3), -exp(t)^2)",
    "incidence(infection[age]) + cumulative(death) * Rt",
    "abs(floor(t * pi)) ** 0.5 / sqrt(S[old]) or tanh(beta) != log(H)",
]


def requests():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        text = page.read_text() if page.exists() else ""
        for route, body in re.findall(r"/v1/([a-z/]+)[^\n]*?-d '(.*?)'", text, re.S):
            yield f"{route} {' '.join(body.split())}"
    for source in (ROOT / "tests").rglob("test_*.c"):
        for route, body in re.findall(
            rf'test_post\(\s*"([a-z/]+)",\s*{LITERALS}', source.read_text()
        ):
            joined = "".join(re.findall(r'"((?:[^"\\]|\\.)*)"', body))
            yield f"{route} {re.sub(r'%[.0-9]*[gdf]', '2', joined)}".replace("'", '"')


def models():
    for file in (ROOT / "core" / "catalog").glob("*.json"):
        model = json.loads(file.read_text())
        yield json.dumps({key: model[key] for key in model.keys() - {"glossary", "description"}})


def main():
    seeds = {
        "expression": [text.encode() for text in EXPRESSIONS],
        "model": [text.encode() for text in models()],
        "request": [text.encode() for text in requests()],
        "table": [text.encode(code) for text in TABLES for code in ("utf-8", "utf-16", "cp1252")],
    }
    for target, inputs in seeds.items():
        folder = Path(sys.argv[1], target)
        folder.mkdir(parents=True, exist_ok=True)
        # An input's length picks among the target's variants.
        for index, content in enumerate(inputs):
            for padding in range(3):
                (folder / f"seed-{index}-{padding}").write_bytes(content + b"\n" * padding)


if __name__ == "__main__":
    main()
