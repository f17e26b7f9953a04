paths:
  /v1/control:
    post:
      operationId: control
      tags: [Control]
      summary: Find the best intervention
      description: >-
        Turns parameters into functions of time that minimise or maximise a cost, under constraints.
        An answer that an independent integration does not confirm is never a 200.
      parameters:
        - $ref: "#/components/parameters/Prefer"
        - $ref: "#/components/parameters/IdempotencyKey"
        - $ref: "#/components/parameters/Format"
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/ControlRequest" }
            example:
              model: sir-vital
              time: { end: 60 }
              controls: { u1: { min: 0, max: 1 }, u2: { min: 0, max: 1 } }
              minimize: { running: 0.1 * S + I + 0.05 * u1^2 + 0.5 * u2^2 }
      responses:
        "200":
          description: The optimal controls, and what they achieve.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/ControlResult" }
            text/csv: { schema: { type: string } }
            image/svg+xml: { schema: { type: string } }
        "202": { $ref: "#/components/responses/Accepted" }
        4XX: { $ref: "#/components/responses/Problem" }
        5XX: { $ref: "#/components/responses/Problem" }
schemas:
  ControlSetting:
    description: One number, or for a stratified control one for each element.
    oneOf:
      - type: number
      - $ref: "#/components/schemas/Numbers"
  Control:
    type: object
    additionalProperties: false
    properties:
      min: { $ref: "#/components/schemas/ControlSetting" }
      max: { $ref: "#/components/schemas/ControlSetting" }
      start: { $ref: "#/components/schemas/ControlSetting", description: The first guess. }
      period:
        $ref: "#/components/schemas/ControlSetting"
        description: Holds the control constant over periods this long, counted from the start.
  ControlObjective:
    description: The integral of `running` plus `terminal` at the end. At least one is needed.
    type: object
    additionalProperties: false
    properties:
      running: { $ref: "#/components/schemas/Expression" }
      terminal: { $ref: "#/components/schemas/Expression" }
  ControlConstraint:
    description: One of `path`, `terminal` and `integral`, with `min`, `max` or both.
    type: object
    additionalProperties: false
    properties:
      path: { type: string, description: Limited at all times. }
      terminal: { type: string, description: Limited at the end. }
      integral: { type: string, description: Limited in its integral over the horizon. }
      min: { type: number }
      max: { type: number }
  ControlTime:
    description: Either `end` or `points`. It sets the horizon and the reported times, not the solver's mesh.
    type: object
    additionalProperties: false
    properties:
      start: { type: number, default: 0 }
      end:
        oneOf:
          - type: number
          - description: A free horizon.
            type: object
            additionalProperties: false
            required: [min, max]
            properties:
              min: { type: number }
              max: { type: number }
      step: { type: number, default: 1 }
      points: { $ref: "#/components/schemas/Numbers" }
      origin: { type: string, format: date, description: The date at t = 0. }
  ControlMethod:
    description: The default is `direct`, or `sweep` for a model with delays.
    enum: [direct, sweep, shooting]
  ControlRequest:
    description: Holds either `minimize` or `maximize`.
    type: object
    additionalProperties: false
    required: [model, time, controls]
    properties:
      model: { $ref: "#/components/schemas/ModelReference" }
      parameters: { $ref: "#/components/schemas/Values" }
      initial: { $ref: "#/components/schemas/Values" }
      events: { $ref: "#/components/schemas/Events" }
      time: { $ref: "#/components/schemas/ControlTime" }
      tolerance: { $ref: "#/components/schemas/Tolerance", description: Of the check and the series. }
      outputs: { $ref: "#/components/schemas/Expressions" }
      controls:
        description: The parameters to choose, by name.
        type: object
        additionalProperties: { $ref: "#/components/schemas/Control" }
      minimize: { $ref: "#/components/schemas/ControlObjective" }
      maximize: { $ref: "#/components/schemas/ControlObjective" }
      constraints: { type: array, items: { $ref: "#/components/schemas/ControlConstraint" } }
      method: { $ref: "#/components/schemas/ControlMethod" }
      intervals: { type: integer, minimum: 1, description: The mesh to begin with. It is refined as needed. }
      starts: { type: integer, minimum: 1, default: 1, description: How many guesses to search from. }
      seed: { type: integer, minimum: 0, description: Of the guesses after the first. }
  ControlSchedules:
    description: The controls exactly, ready to send to `/v1/simulate` as `parameters`.
    type: object
    additionalProperties: { $ref: "#/components/schemas/Schedule" }
  ControlConstraintResult:
    type: object
    additionalProperties: false
    required: [kind, expression, value, violation, shadow_price]
    properties:
      kind: { enum: [path, terminal, integral] }
      expression: { type: string }
      min: { type: number }
      max: { type: number }
      value: { type: number, description: "For a path constraint, the value nearest to a limit." }
      time: { type: number, description: When a path constraint has that value. }
      violation: { type: number, description: In the expression's own units. }
      shadow_price: { type: number, description: The change in the optimal objective for each unit that the limit rises. }
  ControlResult:
    type: object
    additionalProperties: false
    required: [objective, end, method, check, constraints, time, controls, series, adjoint, schedules, optima, work, warnings]
    properties:
      objective: { type: number, description: The method's own figure. }
      end: { type: number }
      method: { $ref: "#/components/schemas/ControlMethod" }
      gain: { type: number, description: How much better the objective is than the baseline's. Constraints can make it negative. }
      check:
        description: From an integration under `schedules` that shares nothing with the method.
        type: object
        additionalProperties: false
        required: [objective, max_violation, stationarity]
        properties:
          objective: { type: number }
          max_violation: { type: number, description: "Of any constraint, between mesh points too." }
          stationarity:
            type: [number, "null"]
            description: The share of the cost that changing the controls would save, to first order. It is 0 at an optimum.
      constraints:
        description: In the request's order.
        type: array
        items: { $ref: "#/components/schemas/ControlConstraintResult" }
      time: { $ref: "#/components/schemas/Numbers" }
      dates: { $ref: "#/components/schemas/Dates" }
      controls: { $ref: "#/components/schemas/Series" }
      series: { $ref: "#/components/schemas/Series" }
      adjoint:
        $ref: "#/components/schemas/Series"
        description: The change in the optimal objective for each unit added to a compartment at that time.
      schedules: { $ref: "#/components/schemas/ControlSchedules" }
      baseline:
        description: The same horizon with the controls at their parameter values. Absent, with a warning, if that run fails.
        type: object
        additionalProperties: false
        required: [objective, max_violation, series]
        properties:
          objective: { type: [number, "null"] }
          max_violation: { type: [number, "null"] }
          series: { $ref: "#/components/schemas/Series" }
      optima:
        description: The distinct local optima, best first. The first is the answer, whose schedules are not repeated.
        type: array
        items:
          type: object
          additionalProperties: false
          required: [objective, end, starts]
          properties:
            objective: { type: number }
            end: { type: number }
            starts: { type: integer, description: How many starts ended here. }
            schedules: { $ref: "#/components/schemas/ControlSchedules" }
      work: { $ref: "#/components/schemas/Work" }
      warnings: { $ref: "#/components/schemas/Warnings" }
