paths:
  /v1/sentinel:
    post:
      operationId: sentinel
      tags: [Inference]
      summary: Measure a hidden source
      description: |
        Finds the least control that makes a weighted sum of observations blind to the unknown
        initial state, and from that sum the amplitude of a source of known shape.
      parameters:
        - $ref: "#/components/parameters/Prefer"
        - $ref: "#/components/parameters/IdempotencyKey"
        - $ref: "#/components/parameters/Format"
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/SentinelRequest" }
            example:
              space: { size: [1], cells: [100], boundary: zero }
              diffusion: 0.1
              time: { end: 1 }
              observatory: { min: [0.1], max: [0.9] }
              control_region: { min: [0.3], max: [0.7] }
              initial: sin(pi * x)
              source: sin(pi * x)
              parameters: { k: 0.1 * pi^2 }
              observed: (2 * exp(-k * t) + 0.5 * (1 - exp(-k * t)) / k) * sin(pi * x)
      responses:
        "200":
          description: The sentinel and what it reads.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/SentinelResult" }
            text/csv: { schema: { type: string } }
            image/svg+xml: { schema: { type: string } }
        "202": { $ref: "#/components/responses/Accepted" }
        4XX: { $ref: "#/components/responses/Problem" }
        5XX: { $ref: "#/components/responses/Problem" }
schemas:
  Region:
    description: A box inside the domain that holds at least one whole cell.
    type: object
    additionalProperties: false
    required: [min, max]
    properties:
      min: { $ref: "#/components/schemas/Point" }
      max: { $ref: "#/components/schemas/Point" }
  Shape:
    description: An expression in position and time, or a value for each cell.
    anyOf:
      - $ref: "#/components/schemas/Expression"
      - $ref: "#/components/schemas/Grid"
  CompartmentNames:
    description: A compartment, or a list of them.
    type: [string, array]
    items: { type: string }
  SentinelRequest:
    description: |
      Either `diffusion` and `initial` describe a total density, or `model` does, with `observe`,
      `source_in` and the rates in `space.diffusion`. `space` takes no probes or snapshots, and only
      the start, end and origin of `time` matter.
    type: object
    additionalProperties: false
    required: [space, time, observatory, control_region, source, observed]
    properties:
      space: { $ref: "#/components/schemas/Space" }
      time: { $ref: "#/components/schemas/Time" }
      observatory: { $ref: "#/components/schemas/Region" }
      control_region: { $ref: "#/components/schemas/Region" }
      weight: { $ref: "#/components/schemas/Shape" }
      source: { $ref: "#/components/schemas/Shape" }
      penalty:
        description: A smaller one leaves less sensitivity to the initial state, and amplifies noise more.
        type: number
        exclusiveMinimum: 0
        default: 0.000001
      observed:
        description: Only cells wholly inside the observatory are read. The others may hold anything.
        anyOf:
          - $ref: "#/components/schemas/Expression"
          - type: object
            additionalProperties: false
            required: [times, values]
            properties:
              times: { $ref: "#/components/schemas/Numbers" }
              values: { type: array, items: { type: array, items: {} }, description: A grid for each time. }
      diffusion: { $ref: "#/components/schemas/Expression" }
      initial:
        description: The supposed initial state, of the total density or by compartment.
        anyOf:
          - $ref: "#/components/schemas/Shape"
          - $ref: "#/components/schemas/Values"
      model: { $ref: "#/components/schemas/ModelReference" }
      parameters: { $ref: "#/components/schemas/Values" }
      observe: { type: string, description: "What is measured, as an expression of the state." }
      source_in: { $ref: "#/components/schemas/CompartmentNames" }
      unknown_initial: { $ref: "#/components/schemas/CompartmentNames" }
      tolerance:
        type: object
        additionalProperties: false
        properties:
          relative: { type: number, default: 0.0003, description: Of the linearised model's steps in time. }
  SentinelResult:
    type: object
    additionalProperties: false
    required: [amplitude, signal, sensitivity, insensitivity, control_norm, control, work, warnings]
    properties:
      amplitude: { type: [number, "null"], description: "The source's size: `signal` over `sensitivity`." }
      signal: { type: [number, "null"], description: "The sentinel of the observations, less that of the run with no source." }
      sensitivity: { type: [number, "null"], description: The signal of a source of amplitude 1. }
      insensitivity: { type: [number, "null"], description: The share that is left of the sensitivity to the initial state. }
      noise_amplification:
        type: [number, "null"]
        description: The amplitude's standard deviation if every value read has an independent error of deviation 1.
      initial_amplification:
        type: [number, "null"]
        description: The most that an initial error of L² norm 1 can change the amplitude.
      least_squares_amplitude:
        type: [number, "null"]
        description: For comparison, the best fit if the initial state is taken as known.
      control_norm: { type: [number, "null"], description: The control's L² norm over the control region and time. }
      control:
        description: The control at each reading, in the cells that overlap the control region.
        type: object
        additionalProperties: false
        required: [time, x, values]
        properties:
          time: { $ref: "#/components/schemas/Numbers" }
          dates: { $ref: "#/components/schemas/Dates" }
          x: { $ref: "#/components/schemas/Numbers" }
          y: { $ref: "#/components/schemas/Numbers" }
          z: { $ref: "#/components/schemas/Numbers" }
          values: { type: array, items: { $ref: "#/components/schemas/Grid" } }
      work: { $ref: "#/components/schemas/Work" }
      warnings: { $ref: "#/components/schemas/Warnings" }
