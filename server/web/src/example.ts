// The workbench opens on Italy's second wave of COVID-19, set up for every view.
import { blankState, type State } from "./state";

export function italy(): State {
  return {
    ...blankState(),
    model: "seiqrdp",
    file: { name: "italy-2020" },
    fields: {
      origin: "2020-09-01",
      "simulate/time": "70",
      "simulate/hidden": JSON.stringify(["S", "E", "P"]),
      "fit/loss": "relative",
      "fit/forecast": "7",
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
      "fit/estimate": ["beta", "lambda1", "kappa1", "I0"].map((name) => ({ name })),
      "control/controls": [
        { name: "u1", min: "0.1", max: "1" },
        { name: "u2", min: "0", max: "1" },
        { name: "u3", min: "0", max: "1" },
      ],
    },
  };
}
