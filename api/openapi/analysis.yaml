paths:
  /v1/analyze:
    post:
      operationId: analyze
      tags: [Analysis]
      summary: Find R0, the equilibria and their stability
      description: Time is frozen, and events are ignored.
      parameters:
        - $ref: "#/components/parameters/Prefer"
        - $ref: "#/components/parameters/IdempotencyKey"
        - $ref: "#/components/parameters/Format"
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/AnalyzeRequest" }
            example: { model: siqri, parameters: { v: 0.1 } }
      responses:
        "200":
          description: The analysis.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/AnalyzeResult" }
            text/csv: { schema: { type: string } }
            image/svg+xml: { schema: { type: string } }
        "202": { $ref: "#/components/responses/Accepted" }
        4XX: { $ref: "#/components/responses/Problem" }
        5XX: { $ref: "#/components/responses/Problem" }
  /v1/bifurcation:
    post:
      operationId: bifurcation
      tags: [Analysis]
      summary: Follow the equilibria as one parameter changes
      description: Locates transcritical, fold and Hopf points. The parameter may be a delay.
      parameters:
        - $ref: "#/components/parameters/Prefer"
        - $ref: "#/components/parameters/IdempotencyKey"
        - $ref: "#/components/parameters/Format"
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/BifurcationRequest" }
            example: { model: aedes-sit, parameter: u2, min: 0.5, max: 6 }
      responses:
        "200":
          description: The analysis.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/BifurcationResult" }
            text/csv: { schema: { type: string } }
            image/svg+xml: { schema: { type: string } }
        "202": { $ref: "#/components/responses/Accepted" }
        4XX: { $ref: "#/components/responses/Problem" }
        5XX: { $ref: "#/components/responses/Problem" }
  /v1/linear/analyze:
    post:
      operationId: analyzeLinear
      tags: [Analysis]
      summary: Analyse a linear system or a polynomial
      description: Stability, Routh's table, controllability, observability and the transfer function.
      parameters:
        - $ref: "#/components/parameters/Prefer"
        - $ref: "#/components/parameters/IdempotencyKey"
        - $ref: "#/components/parameters/Format"
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/LinearAnalyzeRequest" }
            example: { A: [[0, 1], [-2, -3]], B: [[0], [1]], C: [[1, 0]] }
      responses:
        "200":
          description: The analysis.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/LinearAnalyzeResult" }
            text/csv: { schema: { type: string } }
            image/svg+xml: { schema: { type: string } }
        "202": { $ref: "#/components/responses/Accepted" }
        4XX: { $ref: "#/components/responses/Problem" }
        5XX: { $ref: "#/components/responses/Problem" }
schemas:
  Stability:
    description: Marginal means that the rightmost root lies on the imaginary axis; null, that it could not be found.
    enum: [stable, unstable, marginal, null]
  EquilibriumKind:
    description: Always `other` in a model with no `infected`.
    enum: [disease_free, endemic, other]
  State:
    description: A value for each compartment; null for one that is left out and has no one value.
    type: object
    additionalProperties: { type: [number, "null"] }
  NamedNumbers:
    type: object
    additionalProperties: { type: [number, "null"] }
  Roots:
    description: Rightmost first, a positive `im` before its conjugate.
    type: array
    items:
      type: object
      additionalProperties: false
      required: [re, im]
      properties:
        re: { type: number }
        im: { type: number }
  Routh:
    type: object
    additionalProperties: false
    required: [table, first_column, unstable_roots, axis_roots, zero_pivots, zero_rows]
    properties:
      table: { $ref: "#/components/schemas/Matrix" }
      first_column: { $ref: "#/components/schemas/Numbers" }
      unstable_roots: { type: integer, description: Roots with a positive real part. }
      axis_roots: { type: integer, description: "Roots on the imaginary axis, 0 included." }
      zero_pivots: { type: array, items: { type: integer }, description: The powers whose rows began with 0. }
      zero_rows: { type: array, items: { type: integer }, description: The powers whose rows were all 0. }
  Equilibrium:
    type: object
    additionalProperties: false
    required: [kind, state, isolated, stability, eigenvalues]
    properties:
      kind: { $ref: "#/components/schemas/EquilibriumKind" }
      state: { $ref: "#/components/schemas/State" }
      isolated: { type: boolean, description: False if it stands for a line or surface of equilibria. }
      stability: { $ref: "#/components/schemas/Stability" }
      eigenvalues: { $ref: "#/components/schemas/Roots" }
      characteristic_polynomial: { $ref: "#/components/schemas/Numbers" }
      routh: { $ref: "#/components/schemas/Routh" }
  LinearBounds:
    type: array
    items:
      description: Limits on a weighted sum of compartments.
      type: object
      additionalProperties: false
      required: [weights, assumed]
      properties:
        weights: { $ref: "#/components/schemas/NamedNumbers" }
        min: { type: number }
        max: { type: number }
        assumed: { type: boolean, description: "Chosen for sampling, not derived from the model." }
  LyapunovTest:
    type: object
    additionalProperties: false
    required: [status, detail]
    properties:
      status:
        description: "`sampled` found no counterexample but is no proof. `failed` refutes the function, not the stability."
        enum: [proved, sampled, failed, not_applicable]
      detail: { type: string }
      weights: { $ref: "#/components/schemas/NamedNumbers" }
      equilibrium: { type: integer, description: The index of the equilibrium where the function is least. }
      region: { $ref: "#/components/schemas/LinearBounds" }
      samples: { type: integer }
      counterexample:
        type: object
        additionalProperties: false
        required: [state, value, derivative]
        properties:
          state: { $ref: "#/components/schemas/State" }
          value: { type: [number, "null"], description: Of the function. }
          derivative: { type: [number, "null"], description: Of the function along the solution. }
  EquilibriumSearch:
    type: object
    additionalProperties: false
    required: [method, faces, starts, cut_short, complete]
    properties:
      method: { type: string }
      faces: { type: integer, description: Sets of non-empty compartments searched. }
      starts: { type: integer, description: Runs of Newton's method. }
      cut_short: { type: boolean, description: Whether a limit on work ended the search. }
      complete: { type: boolean, description: True only if no equilibrium can be missing. }
  AnalyzeRequest:
    type: object
    additionalProperties: false
    required: [model]
    properties:
      model: { $ref: "#/components/schemas/ModelReference" }
      parameters: { $ref: "#/components/schemas/Values" }
      initial: { $ref: "#/components/schemas/Values" }
      time: { $ref: "#/components/schemas/Time" }
      events: { $ref: "#/components/schemas/Events" }
      tolerance: { $ref: "#/components/schemas/Tolerance" }
      lyapunov: { type: string, description: A function of the state to test as a Lyapunov function. }
  AnalyzeResult:
    type: object
    additionalProperties: false
    required: [r0, disease_free, next_generation, elasticity, constants, conserved, left_out, equilibria, search, global_stability, warnings]
    properties:
      r0: { type: [number, "null"] }
      disease_free:
        description: The state at which R0 is taken.
        anyOf:
          - { $ref: "#/components/schemas/State" }
          - type: "null"
      next_generation:
        description: F, V and F V⁻¹, for up to 200 infected compartments.
        type: [object, "null"]
        additionalProperties: false
        required: [infected]
        properties:
          infected: { type: array, items: { type: string }, description: The order of rows and columns. }
          F: { $ref: "#/components/schemas/Matrix" }
          V: { $ref: "#/components/schemas/Matrix" }
          matrix: { $ref: "#/components/schemas/Matrix" }
      elasticity: { $ref: "#/components/schemas/NamedNumbers" }
      constants: { $ref: "#/components/schemas/NamedNumbers" }
      conserved:
        type: array
        items:
          type: object
          additionalProperties: false
          required: [weights, total]
          properties:
            weights: { $ref: "#/components/schemas/NamedNumbers" }
            total: { type: number }
      left_out:
        description: Compartments that only fill and that nothing depends on.
        type: array
        items: { type: string }
      equilibria:
        description: Disease-free first, then by rising total infected.
        type: array
        items: { $ref: "#/components/schemas/Equilibrium" }
      search: { $ref: "#/components/schemas/EquilibriumSearch" }
      global_stability: { $ref: "#/components/schemas/LyapunovTest" }
      lyapunov: { $ref: "#/components/schemas/LyapunovTest" }
      warnings: { $ref: "#/components/schemas/Warnings" }
  BifurcationRequest:
    type: object
    additionalProperties: false
    required: [model, parameter, min, max]
    properties:
      model: { $ref: "#/components/schemas/ModelReference" }
      parameters: { $ref: "#/components/schemas/Values" }
      initial: { $ref: "#/components/schemas/Values" }
      time: { $ref: "#/components/schemas/Time" }
      events: { $ref: "#/components/schemas/Events" }
      tolerance: { $ref: "#/components/schemas/Tolerance" }
      parameter: { type: string }
      min: { type: number }
      max: { type: number }
  Branch:
    description: A curve of equilibria, in order along it. `values` turns back at a fold.
    type: object
    additionalProperties: false
    required: [kind, isolated, values, series, stability, growth_rate, ends]
    properties:
      kind: { $ref: "#/components/schemas/EquilibriumKind" }
      isolated: { type: boolean, description: False if each point stands for a line of equilibria. }
      values: { $ref: "#/components/schemas/Numbers" }
      series: { $ref: "#/components/schemas/Series" }
      stability: { type: array, items: { $ref: "#/components/schemas/Stability" } }
      growth_rate: { $ref: "#/components/schemas/Column" }
      ends:
        description: Why the branch ends, at its first point and at its last.
        type: array
        items: { enum: [range, boundary, loop, unbounded, stalled] }
  BifurcationPoint:
    type: object
    additionalProperties: false
    required: [kind, value, branch, state]
    properties:
      kind: { enum: [transcritical, fold, hopf] }
      value: { type: number }
      branch: { type: integer, description: An index into `branches`. }
      state: { $ref: "#/components/schemas/State" }
      r0: { type: [number, "null"], description: At this value of the parameter. }
      direction:
        description: Of a transcritical point. Backward if the new branch lies on the side where the old one is stable.
        enum: [forward, backward]
      frequency: { type: number, description: "Of a Hopf point, in radians per unit time." }
      period: { type: number }
  BifurcationResult:
    type: object
    additionalProperties: false
    required: [parameter, min, max, infected, branches, points, secondary_points, search, warnings]
    properties:
      parameter: { type: string }
      min: { type: number }
      max: { type: number }
      infected: { type: array, items: { type: string } }
      branches: { type: array, items: { $ref: "#/components/schemas/Branch" } }
      secondary_points:
        description: Further roots that cross the axis on a branch that is unstable on both sides, where no non-negative equilibrium is born or lost.
        type: array
        items: { $ref: "#/components/schemas/BifurcationPoint" }
      points: { description: By rising `value`., type: array, items: { $ref: "#/components/schemas/BifurcationPoint" } }
      search: { $ref: "#/components/schemas/EquilibriumSearch" }
      warnings: { $ref: "#/components/schemas/Warnings" }
  LinearAnalyzeRequest:
    description: Either x' = Ax + Bu with y = Cx + Du, or a `polynomial`, highest power first.
    type: object
    additionalProperties: false
    properties:
      A: { $ref: "#/components/schemas/LinearMatrix" }
      B: { $ref: "#/components/schemas/LinearMatrix" }
      C: { $ref: "#/components/schemas/LinearMatrix" }
      D: { $ref: "#/components/schemas/LinearMatrix" }
      polynomial: { $ref: "#/components/schemas/Numbers" }
  LinearMatrix:
    description: A list of rows. One input's B, one output's C, and their D may be written flat.
    anyOf:
      - { $ref: "#/components/schemas/Matrix" }
      - { $ref: "#/components/schemas/Numbers" }
      - type: number
  LinearAnalyzeResult:
    description: Members that need B or C are null without them.
    type: object
    additionalProperties: false
    required: [stability, eigenvalues, characteristic_polynomial, routh, warnings]
    properties:
      stability: { $ref: "#/components/schemas/Stability" }
      eigenvalues: { $ref: "#/components/schemas/Roots" }
      characteristic_polynomial: { type: [array, "null"], items: { type: number } }
      routh:
        anyOf:
          - { $ref: "#/components/schemas/Routh" }
          - type: "null"
      controllable: { type: [boolean, "null"] }
      controllability_rank: { type: [integer, "null"] }
      stabilizable: { type: [boolean, "null"] }
      uncontrollable_modes: { $ref: "#/components/schemas/Roots" }
      observable: { type: [boolean, "null"] }
      observability_rank: { type: [integer, "null"] }
      detectable: { type: [boolean, "null"] }
      unobservable_modes: { $ref: "#/components/schemas/Roots" }
      transfer_function:
        description: Highest power first. Common factors are not cancelled.
        type: [object, "null"]
        additionalProperties: false
        required: [numerator, denominator]
        properties:
          numerator:
            description: One polynomial for one input and one output; otherwise a polynomial for each output and input.
            anyOf:
              - { $ref: "#/components/schemas/Numbers" }
              - { type: array, items: { $ref: "#/components/schemas/Matrix" } }
          denominator: { $ref: "#/components/schemas/Numbers" }
      warnings: { $ref: "#/components/schemas/Warnings" }
