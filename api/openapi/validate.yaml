paths:
  /v1/validate:
    post:
      operationId: validate
      tags: [Models]
      summary: Check a model and see its equations
      parameters:
        - $ref: "#/components/parameters/Prefer"
        - $ref: "#/components/parameters/IdempotencyKey"
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/ValidateRequest" }
            example:
              model:
                compartments: { S: 990, I: 10 }
                parameters: { beta: 0.0003, gamma: 0.1 }
                flows:
                  - { from: S, to: I, rate: beta * S * I, infection: true }
                  - { from: I, to: S, rate: gamma * I }
                infected: [I]
      responses:
        "200":
          description: The model, with its strata expanded.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/ValidateResult" }
        "202": { $ref: "#/components/responses/Accepted" }
        4XX: { $ref: "#/components/responses/Problem" }
        5XX: { $ref: "#/components/responses/Problem" }
schemas:
  ValidateRequest:
    type: object
    additionalProperties: false
    required: [model]
    properties:
      model: { $ref: "#/components/schemas/ModelReference" }
      parameters: { $ref: "#/components/schemas/Values" }
      initial: { $ref: "#/components/schemas/Values" }
      events: { $ref: "#/components/schemas/Events" }
      dimensions:
        description: For a model meant for space, how many of x, y and z it may use.
        type: integer
        minimum: 0
        maximum: 3
  ValidateResult:
    type: object
    additionalProperties: false
    required: [valid, compartments, parameters, variables, flows, equations, warnings]
    properties:
      valid: { const: true }
      compartments:
        type: array
        items:
          type: object
          additionalProperties: false
          required: [name, initial, infected]
          properties:
            name: { type: string }
            initial: { type: [number, "null"], description: At t = 0; null if it depends on position. }
            infected: { type: boolean }
      parameters: { $ref: "#/components/schemas/Values" }
      variables: { type: object, additionalProperties: { type: string } }
      flows:
        type: array
        items:
          type: object
          additionalProperties: false
          required: [name, from, to, rate, infection]
          properties:
            name: { type: [string, "null"] }
            from: { type: [string, "null"] }
            to: { type: [string, "null"] }
            rate: { type: string }
            infection: { type: boolean }
      equations:
        description: Each compartment's derivative. Text past 16 kB is cut, and ends in three dots.
        type: object
        additionalProperties: { type: string }
      warnings: { $ref: "#/components/schemas/Warnings" }
