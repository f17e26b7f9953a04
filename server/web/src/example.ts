// The workbench opens on Italy's second wave of COVID-19, set up for every view.
import { blankState, type State } from "./state";

const estimates: [name: string, start: number, max: number][] = [
  ["alpha", 0.06, 1],
  ["beta", 1, 5],
  ["gamma", 5, 5],
  ["delta", 0.5, 1],
  ["lambda1", 0.01, 1],
  ["lambda2", 0.1, 1],
  ["lambda3", 10, 100],
  ["kappa1", 0.001, 1],
  ["kappa2", 0.001, 1],
  ["kappa3", 10, 100],
];

export function italy(): State {
  return {
    ...blankState(),
    model: "seiqrdp",
    file: { name: "italy-2020" },
    fields: {
      origin: "2020-09-01",
      "simulate/time": "70",
      "simulate/hidden": JSON.stringify(["S", "E", "P"]),
      "fit/forecast": "14",
      "control/time": "90",
      "control/running": "infection - R - P + (u1^2 + u2^2 + u3^2) / 2",
      "ensemble/time": "70",
      "space/time": "200",
    },
    rows: {
      "fit/observe": [
        { column: "quarantined", expression: "Q" },
        { column: "recovered", expression: "R" },
        { column: "deceased", expression: "D" },
      ],
      "fit/estimate": estimates.map(([name, start, max]) => ({
        name,
        start: String(start),
        min: "0",
        max: String(max),
      })),
      "control/controls": [
        { name: "u1", min: "0.1", max: "1" },
        { name: "u2", min: "0", max: "1" },
        { name: "u3", min: "0", max: "1" },
      ],
    },
  };
}
