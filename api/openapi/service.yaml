paths:
  /healthz:
    get:
      operationId: health
      tags: [Service]
      summary: Check that the process is alive
      description: Answers even while every worker is busy or the database is down.
      security: []
      responses:
        "200": { $ref: "#/components/responses/Healthy" }
        4XX: { $ref: "#/components/responses/Problem" }
  /readyz:
    get:
      operationId: readiness
      tags: [Service]
      summary: Check that the server can take work
      description: 503 while the database is out of reach, or the server is shutting down.
      security: []
      responses:
        "200": { $ref: "#/components/responses/Healthy" }
        4XX: { $ref: "#/components/responses/Problem" }
        5XX: { $ref: "#/components/responses/Problem" }
  /metrics:
    get:
      operationId: metrics
      tags: [Service]
      summary: Read metrics for Prometheus
      responses:
        "200":
          description: This process's counters and gauges.
          content:
            text/plain: { schema: { type: string } }
        4XX: { $ref: "#/components/responses/Problem" }
        5XX: { $ref: "#/components/responses/Problem" }
  /openapi.yaml:
    get:
      operationId: openapi
      tags: [Service]
      summary: Read this description
      security: []
      responses:
        "200":
          description: The API, in OpenAPI 3.1.
          content:
            application/yaml: { schema: { type: string } }
        "304": { $ref: "#/components/responses/Unchanged" }
        4XX: { $ref: "#/components/responses/Problem" }
  /:
    get:
      operationId: workbench
      tags: [Service]
      summary: Open the workbench
      security: []
      responses:
        "200": { $ref: "#/components/responses/Page" }
        "304": { $ref: "#/components/responses/Unchanged" }
        4XX: { $ref: "#/components/responses/Problem" }
  /docs:
    get:
      operationId: reference
      tags: [Service]
      summary: Open the interactive reference
      security: []
      responses:
        "200": { $ref: "#/components/responses/Page" }
        "304": { $ref: "#/components/responses/Unchanged" }
        4XX: { $ref: "#/components/responses/Problem" }
  /assets/{name}:
    get:
      operationId: asset
      tags: [Service]
      summary: Read a file that the pages use
      security: []
      parameters:
        - { name: name, in: path, required: true, schema: { type: string }, example: icon.svg }
      responses:
        "200":
          description: The file.
          content:
            text/javascript: { schema: { type: string } }
            text/css: { schema: { type: string } }
            text/plain: { schema: { type: string } }
            image/svg+xml: { schema: { type: string } }
        "304": { $ref: "#/components/responses/Unchanged" }
        4XX: { $ref: "#/components/responses/Problem" }
parameters:
  Format:
    name: format
    in: query
    description: The result's form. It overrides `Accept`.
    schema: { enum: [json, csv, svg] }
  Cursor:
    name: cursor
    in: query
    description: Where the page begins. Take it from the `next` of the page before.
    schema: { type: string }
schemas:
  Health:
    type: object
    additionalProperties: false
    required: [status, version]
    properties:
      status: { const: ok }
      version: { type: string }
  NextPage:
    description: The path and query of the next page, or null after the last.
    type: [string, "null"]
responses:
  Healthy:
    description: All is well.
    content:
      application/json:
        schema: { $ref: "#/components/schemas/Health" }
  Page:
    description: The page.
    content:
      text/html: { schema: { type: string } }
  Unchanged:
    description: The copy named by `If-None-Match` is current.
  Deleted:
    description: It is deleted.
securitySchemes:
  apiKey:
    type: http
    scheme: bearer
    description: |
      Needed if the server has keys. `X-API-Key` is accepted too. Each key sees its own jobs, models
      and datasets.
