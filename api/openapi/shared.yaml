paths:
  /v1/simulate:
    post:
      operationId: simulate
      tags: [Simulation]
      summary: Run a model in time
      description: With `space`, the model becomes a reaction-diffusion system.
      parameters:
        - $ref: "#/components/parameters/Prefer"
        - $ref: "#/components/parameters/IdempotencyKey"
        - $ref: "#/components/parameters/Format"
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/SimulateRequest" }
            example:
              model: sir
              parameters: { beta: 0.35 }
              time: { end: 160, origin: "2021-01-01" }
              outputs: { cases: incidence(infection) }
      responses:
        "200":
          description: The run.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/SimulateResult" }
            text/csv: { schema: { type: string } }
            image/svg+xml: { schema: { type: string } }
        "202": { $ref: "#/components/responses/Accepted" }
        4XX: { $ref: "#/components/responses/Problem" }
        5XX: { $ref: "#/components/responses/Problem" }
schemas:
  Expression:
    description: A number, or an expression in the model's names.
    type: [number, string]
  Schedule:
    description: A value in time, held flat past both ends. A time given twice is a jump.
    type: object
    additionalProperties: false
    required: [times, values]
    properties:
      times: { $ref: "#/components/schemas/Numbers" }
      values: { $ref: "#/components/schemas/Numbers" }
      interpolation: { enum: [step, linear], default: step }
  Value:
    description: A list has one item for each level of a stratum or, in space, each cell.
    anyOf:
      - $ref: "#/components/schemas/Expression"
      - $ref: "#/components/schemas/Schedule"
      - type: array
        items: {}
  Values:
    type: object
    additionalProperties: { $ref: "#/components/schemas/Value" }
  Expressions:
    type: object
    additionalProperties: { $ref: "#/components/schemas/Expression" }
  Numbers:
    type: array
    items: { type: number }
  Matrix:
    description: A list of rows.
    type: array
    items: { $ref: "#/components/schemas/Numbers" }
  Column:
    description: A value for each time; null where there is none.
    type: array
    items: { type: [number, "null"] }
  Series:
    type: object
    additionalProperties: { $ref: "#/components/schemas/Column" }
  Dates:
    description: The day of each time, if the request has an origin.
    type: array
    items: { type: string, format: date }
  Flow:
    type: object
    additionalProperties: false
    required: [rate]
    properties:
      name: { type: string, description: Stands for the rate in any expression. }
      from: { type: string, description: Absent for a birth. }
      to: { type: string, description: Absent for a death. }
      rate: { $ref: "#/components/schemas/Value" }
      infection: { type: boolean, description: Whether the flow makes new infections. }
      description: { type: string }
  Model:
    type: object
    additionalProperties: false
    required: [compartments]
    properties:
      name: { type: string }
      title: { type: string }
      description: { type: string }
      time_unit: { type: string }
      glossary:
        description: The meaning and unit of each name.
        type: object
        additionalProperties:
          type: object
          additionalProperties: false
          properties:
            meaning: { type: string }
            unit: { type: string }
      strata:
        type: object
        additionalProperties: { type: array, items: { type: [string, number] } }
      compartments: { $ref: "#/components/schemas/Values" }
      parameters: { $ref: "#/components/schemas/Values" }
      variables: { $ref: "#/components/schemas/Values" }
      flows: { type: array, items: { $ref: "#/components/schemas/Flow" } }
      equations: { $ref: "#/components/schemas/Values" }
      history: { $ref: "#/components/schemas/Values" }
      infected: { type: array, items: { type: string } }
      disease_free: { $ref: "#/components/schemas/Values" }
  ModelReference:
    description: The name of a catalog or stored model, or a model inline.
    oneOf:
      - type: string
      - $ref: "#/components/schemas/Model"
  Time:
    description: Either `end`, which is included, or `points`.
    type: object
    additionalProperties: false
    properties:
      start: { type: number, default: 0 }
      end: { type: number }
      step: { type: number, default: 1 }
      points: { $ref: "#/components/schemas/Numbers" }
      origin: { type: string, format: date, description: The date at t = 0. }
  Events:
    type: array
    items:
      description: Fires `at` a time, again after each `every` up to `until`, or `when` a test becomes true.
      type: object
      additionalProperties: false
      required: [set]
      properties:
        at: { $ref: "#/components/schemas/Expression" }
        every: { $ref: "#/components/schemas/Expression" }
        until: { $ref: "#/components/schemas/Expression" }
        when: { type: string }
        set: { $ref: "#/components/schemas/Values" }
  Tolerance:
    description: The defaults give six correct digits, for counts and proportions alike.
    type: object
    additionalProperties: false
    properties:
      relative: { type: number }
      absolute: { type: number }
  Warnings:
    type: array
    items:
      type: object
      additionalProperties: false
      required: [code, detail]
      properties:
        code: { type: string }
        detail: { type: string }
  Summary:
    description: Each series' greatest value, located between grid points, and its last.
    type: object
    additionalProperties:
      type: object
      additionalProperties: false
      required: [peak, peak_time, final]
      properties:
        peak: { type: [number, "null"] }
        peak_time: { type: [number, "null"] }
        peak_date: { type: string, format: date }
        final: { type: [number, "null"] }
  Work:
    description: Counts of the solver's work.
    type: object
    additionalProperties: { type: number }
  Problem:
    type: object
    additionalProperties: false
    required: [title, status, detail, code]
    properties:
      title: { type: string }
      status: { type: integer }
      detail: { type: string }
      code: { type: string }
      pointer: { type: string, description: The JSON pointer of the member at fault. }
      column: { type: integer, description: "The place in that member's expression, from 1." }
      best: { type: object, additionalProperties: true, description: The best point found. }
      warnings: { $ref: "#/components/schemas/Warnings" }
  SimulateRequest:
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
      space: { $ref: "#/components/schemas/Space" }
  SimulateResult:
    type: object
    additionalProperties: false
    required: [time, series, summary, work, warnings]
    properties:
      time: { $ref: "#/components/schemas/Numbers" }
      dates: { $ref: "#/components/schemas/Dates" }
      series: { $ref: "#/components/schemas/Series" }
      summary: { $ref: "#/components/schemas/Summary" }
      probes: { $ref: "#/components/schemas/Probes" }
      fields: { $ref: "#/components/schemas/Fields" }
      work: { $ref: "#/components/schemas/Work" }
      warnings: { $ref: "#/components/schemas/Warnings" }
responses:
  Problem:
    description: Why there is no answer.
    content:
      application/problem+json:
        schema: { $ref: "#/components/schemas/Problem" }
