paths:
  /v1/linear/control:
    post:
      operationId: linearControl
      tags: [Control]
      summary: Steer a linear system to a target
      description: >-
        Maximises c·x(end) for x' = Ax + Bu from x0, with H x(end) = g and min ≤ u ≤ max, by the
        hybrid direction method. A target out of reach is `infeasible`, with the closest controls as `best`.
      parameters:
        - $ref: "#/components/parameters/Prefer"
        - $ref: "#/components/parameters/IdempotencyKey"
        - $ref: "#/components/parameters/Format"
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/LinearControlRequest" }
            example:
              A: [[0, 1], [0, 0]]
              B: [[0], [1]]
              c: [0, 1]
              H: [[1, -2]]
              g: [0.5]
              x0: [0, 0]
              end: 2
              min: [-1]
              max: [1]
              intervals: 100
      responses:
        "200":
          description: The optimal controls.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/LinearControlResult" }
            text/csv: { schema: { type: string } }
            image/svg+xml: { schema: { type: string } }
        "202": { $ref: "#/components/responses/Accepted" }
        4XX: { $ref: "#/components/responses/Problem" }
        5XX: { $ref: "#/components/responses/Problem" }
schemas:
  LinearControlRequest:
    type: object
    additionalProperties: false
    required: [A, B, c, end, min, max]
    properties:
      A: { $ref: "#/components/schemas/Matrix", description: States by states. }
      B: { $ref: "#/components/schemas/Matrix", description: States by inputs. }
      c: { $ref: "#/components/schemas/Numbers", description: The weight of each final state in the objective. }
      H: { $ref: "#/components/schemas/Matrix", description: Constraints by states. Rows may depend on each other. }
      g: { $ref: "#/components/schemas/Numbers", description: The target for each row of `H`. }
      x0: { $ref: "#/components/schemas/Numbers", description: The state at t = 0; zeros by default. }
      end: { type: number, exclusiveMinimum: 0 }
      min: { $ref: "#/components/schemas/Numbers", description: One for each input. }
      max: { $ref: "#/components/schemas/Numbers", description: One for each input. }
      intervals: { type: integer, minimum: 1, default: 1000, description: Equal steps on which each input is constant. }
      eta:
        type: number
        minimum: 0
        maximum: 1
        default: 0
        description: The hybrid direction's parameter. It changes the way to the optimum, not the optimum.
  LinearControlResult:
    type: object
    additionalProperties: false
    required: [objective, suboptimality, iterations, switches, shadow_prices, final_state, max_violation, time, controls, warnings]
    properties:
      objective: { type: number }
      suboptimality: { type: number, description: No admissible controls on these steps gain more than this. }
      iterations: { type: integer, description: Of both phases. }
      switches:
        $ref: "#/components/schemas/Matrix"
        description: For each input, the times when it changes. One step at a value in between counts as a switch inside that step.
      shadow_prices: { $ref: "#/components/schemas/Numbers", description: The objective's slope in each entry of `g`. }
      final_state: { $ref: "#/components/schemas/Numbers", description: From running the system under the controls. }
      max_violation: { type: number, description: The largest entry of H `final_state` − g in size. }
      time: { $ref: "#/components/schemas/Numbers", description: "The steps' ends: one more than `intervals`." }
      controls: { $ref: "#/components/schemas/Matrix", description: "For each input, its value on each step." }
      warnings: { $ref: "#/components/schemas/Warnings" }
