paths:
  /v1/ensemble:
    post:
      operationId: ensemble
      tags: [Simulation]
      summary: Run a model many times
      description: |
        Draws parameters, or runs the model as a chance process, or both, and returns means and
        quantiles. A seed gives the same result whatever the number of workers.
      parameters:
        - $ref: "#/components/parameters/Prefer"
        - $ref: "#/components/parameters/IdempotencyKey"
        - $ref: "#/components/parameters/Format"
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/EnsembleRequest" }
            example:
              model: sir
              time: { end: 180, step: 5 }
              runs: 500
              vary: { beta: { uniform: [0.2, 0.4] }, gamma: { lognormal: [-2.3, 0.1] } }
              outputs: { cases: cumulative(infection) }
              sobol: cases
              scenarios:
                nothing: {}
                vaccination:
                  events: [{ at: 10, set: { S: 0.6 * S, R: R + 0.4 * S } }]
      responses:
        "200":
          description: The spread of the runs.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/EnsembleResult" }
            text/csv: { schema: { type: string } }
            image/svg+xml: { schema: { type: string } }
        "202": { $ref: "#/components/responses/Accepted" }
        4XX: { $ref: "#/components/responses/Problem" }
        5XX: { $ref: "#/components/responses/Problem" }
schemas:
  Distribution:
    description: One law, which `min` and `max` may truncate; or `values`.
    type: object
    additionalProperties: false
    properties:
      uniform: { $ref: "#/components/schemas/Numbers", description: "[low, high]" }
      loguniform: { $ref: "#/components/schemas/Numbers", description: "[low, high]" }
      triangular: { $ref: "#/components/schemas/Numbers", description: "[low, mode, high]" }
      normal: { $ref: "#/components/schemas/Numbers", description: "[mean, sd]" }
      lognormal: { $ref: "#/components/schemas/Numbers", description: "[mu, sigma] of the logarithm" }
      gamma: { $ref: "#/components/schemas/Numbers", description: "[shape, scale]" }
      beta: { $ref: "#/components/schemas/Numbers", description: "[a, b]" }
      values: { $ref: "#/components/schemas/Numbers", description: "Taken in turn, again and again." }
      min: { type: number }
      max: { type: number }
  Scenario:
    description: Its parameters and initial values replace the request's, and its events join them.
    type: object
    additionalProperties: false
    properties:
      parameters: { $ref: "#/components/schemas/Values" }
      initial: { $ref: "#/components/schemas/Values" }
      events: { $ref: "#/components/schemas/Events" }
  EnsembleRequest:
    type: object
    additionalProperties: false
    required: [model, time]
    properties:
      model: { $ref: "#/components/schemas/ModelReference" }
      parameters: { $ref: "#/components/schemas/Values" }
      initial: { $ref: "#/components/schemas/Values" }
      time: { $ref: "#/components/schemas/Time" }
      events: { $ref: "#/components/schemas/Events" }
      tolerance: { $ref: "#/components/schemas/Tolerance" }
      outputs: { $ref: "#/components/schemas/Expressions" }
      series:
        description: The compartments and outputs to report, by default all.
        type: array
        items: { type: string }
      runs:
        description: By default 1,000, or one for each set of `values` if nothing is left to chance.
        type: integer
        minimum: 1
        maximum: 10000000
      seed: { type: integer, minimum: 0, default: 0 }
      vary:
        type: object
        additionalProperties: { $ref: "#/components/schemas/Distribution" }
      combine:
        description: |
          How lists of `values` go together: item by item, or in every combination. By default
          `rows` if the lists have one length and there is no `sobol`.
        enum: [rows, grid]
      method: { enum: [ode, exact, tau_leap], default: ode }
      leap:
        description: For `tau_leap`, the share of a compartment that may move in one leap.
        type: number
        default: 0.05
      quantiles:
        type: array
        items: { type: number, minimum: 0, maximum: 1 }
        default: [0.025, 0.25, 0.5, 0.75, 0.975]
      sobol: { type: string, description: The series whose final value the indices explain. }
      scenarios:
        description: Sets of overrides that run on the same draws. The first is the baseline.
        type: object
        additionalProperties: { $ref: "#/components/schemas/Scenario" }
      members:
        description: Also returns each member's draws, peaks and final values.
        type: boolean
        default: false
  Spread:
    description: One quantity over the members.
    type: object
    additionalProperties: false
    required: [mean, sd, quantiles]
    properties:
      mean: { type: [number, "null"] }
      sd: { type: [number, "null"] }
      quantiles: { $ref: "#/components/schemas/Column" }
      members: { $ref: "#/components/schemas/Column" }
  SpreadSeries:
    type: object
    additionalProperties:
      type: object
      additionalProperties: false
      required: [mean, sd, quantiles]
      properties:
        mean: { $ref: "#/components/schemas/Column" }
        sd: { $ref: "#/components/schemas/Column" }
        quantiles:
          description: A list for each quantile asked.
          type: array
          items: { $ref: "#/components/schemas/Column" }
  SpreadSummary:
    type: object
    additionalProperties:
      type: object
      additionalProperties: false
      required: [peak, peak_time, final]
      properties:
        peak: { $ref: "#/components/schemas/Spread" }
        peak_time: { $ref: "#/components/schemas/Spread" }
        final: { $ref: "#/components/schemas/Spread" }
  SobolIndices:
    description: The shares of the variance due to each parameter alone, and with its interactions.
    type: object
    additionalProperties:
      type: object
      additionalProperties: false
      required: [first, total, first_error, total_error]
      properties:
        first: { type: [number, "null"] }
        total: { type: [number, "null"] }
        first_error: { type: [number, "null"], description: A cautious standard error. }
        total_error: { type: [number, "null"] }
  ScenarioResult:
    type: object
    additionalProperties: false
    required: [series, summary]
    properties:
      series: { $ref: "#/components/schemas/SpreadSeries" }
      summary: { $ref: "#/components/schemas/SpreadSummary" }
      sobol: { $ref: "#/components/schemas/SobolIndices" }
      difference:
        description: This scenario minus the first, member by member.
        type: object
        additionalProperties: false
        required: [series, summary]
        properties:
          series: { $ref: "#/components/schemas/SpreadSeries" }
          summary: { $ref: "#/components/schemas/SpreadSummary" }
      averted:
        description: The first scenario's final value of each series minus this one's.
        type: object
        additionalProperties: { $ref: "#/components/schemas/Spread" }
  EnsembleResult:
    description: With scenarios, `series`, `summary` and `sobol` are those of the first.
    type: object
    additionalProperties: false
    required: [time, method, runs, failed, quantiles, rank_error, series, summary, warnings]
    properties:
      time: { $ref: "#/components/schemas/Numbers" }
      dates: { $ref: "#/components/schemas/Dates" }
      method: { enum: [ode, exact, tau_leap] }
      runs: { type: integer }
      combine: { enum: [rows, grid] }
      failed: { type: integer, description: Members that failed and are left out of every figure. }
      failures:
        description: The first few of them.
        type: array
        items:
          type: object
          additionalProperties: false
          required: [member, detail, parameters]
          properties:
            member: { type: integer, description: Counted from 0. }
            scenario: { type: string }
            detail: { type: string }
            parameters: { type: object, additionalProperties: { type: [number, "null"] } }
      quantiles: { $ref: "#/components/schemas/Numbers", description: The probabilities asked. }
      rank_error:
        description: A bound on the error in any quantile's probability; 0 if all are exact.
        type: number
      series: { $ref: "#/components/schemas/SpreadSeries" }
      summary: { $ref: "#/components/schemas/SpreadSummary" }
      sobol: { $ref: "#/components/schemas/SobolIndices" }
      scenarios:
        type: object
        additionalProperties: { $ref: "#/components/schemas/ScenarioResult" }
      draws: { $ref: "#/components/schemas/Series", description: "With `members`, each one's parameters." }
      work: { $ref: "#/components/schemas/Work" }
      warnings: { $ref: "#/components/schemas/Warnings" }
