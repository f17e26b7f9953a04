paths:
  /v1/models:
    get:
      operationId: listModels
      tags: [Models]
      summary: List models
      description: The built-in ones first, then yours by name.
      parameters:
        - { name: limit, in: query, schema: { type: integer, minimum: 1, maximum: 1000, default: 1000 } }
        - $ref: "#/components/parameters/Cursor"
      responses:
        "200":
          description: A page of models.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/ModelList" }
        4XX: { $ref: "#/components/responses/Problem" }
        5XX: { $ref: "#/components/responses/Problem" }
  /v1/models/{name}:
    get:
      operationId: getModel
      tags: [Models]
      summary: Read a model
      parameters:
        - { name: name, in: path, required: true, schema: { $ref: "#/components/schemas/ResourceName" }, example: sir }
      responses:
        "200":
          description: The model, as it was stored.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Model" }
        4XX: { $ref: "#/components/responses/Problem" }
        5XX: { $ref: "#/components/responses/Problem" }
    put:
      operationId: putModel
      tags: [Models]
      summary: Store a model
      description: The model is checked first. A built-in name is 409 `read_only`.
      parameters:
        - { name: name, in: path, required: true, schema: { $ref: "#/components/schemas/ResourceName" }, example: my-sis }
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/Model" }
            example:
              title: Infection without immunity
              compartments: { S: 990, I: 10 }
              parameters: { beta: 0.3, gamma: 0.1 }
              flows:
                - { from: S, to: I, rate: beta * S * I / (S + I), infection: true }
                - { from: I, to: S, rate: gamma * I }
              infected: [I]
      responses:
        "200":
          description: It replaced an earlier one, and is on disk.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Resource" }
        "201":
          description: It is new, and on disk.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Resource" }
        4XX: { $ref: "#/components/responses/Problem" }
        5XX: { $ref: "#/components/responses/Problem" }
    delete:
      operationId: deleteModel
      tags: [Models]
      summary: Delete a model
      description: Jobs that were given it keep their copy.
      parameters:
        - { name: name, in: path, required: true, schema: { $ref: "#/components/schemas/ResourceName" }, example: my-sis }
      responses:
        "204": { $ref: "#/components/responses/Deleted" }
        4XX: { $ref: "#/components/responses/Problem" }
        5XX: { $ref: "#/components/responses/Problem" }
  /v1/datasets:
    get:
      operationId: listDatasets
      tags: [Data]
      summary: List datasets
      description: The built-in ones first, then yours by name.
      parameters:
        - { name: limit, in: query, schema: { type: integer, minimum: 1, maximum: 1000, default: 1000 } }
        - $ref: "#/components/parameters/Cursor"
      responses:
        "200":
          description: A page of datasets.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/DatasetList" }
        4XX: { $ref: "#/components/responses/Problem" }
        5XX: { $ref: "#/components/responses/Problem" }
  /v1/datasets/{name}:
    get:
      operationId: getDataset
      tags: [Data]
      summary: Read a dataset
      parameters:
        - { name: name, in: path, required: true, schema: { $ref: "#/components/schemas/ResourceName" }, example: italy-2020 }
      responses:
        "200":
          description: The file's bytes, as they were stored.
          content:
            text/csv: { schema: { type: string } }
        4XX: { $ref: "#/components/responses/Problem" }
        5XX: { $ref: "#/components/responses/Problem" }
    put:
      operationId: putDataset
      tags: [Data]
      summary: Store a dataset
      description: The body is the file itself, in any text encoding. Workbooks and archives are refused. A built-in name is 409 `read_only`.
      parameters:
        - { name: name, in: path, required: true, schema: { $ref: "#/components/schemas/ResourceName" }, example: my-cases }
      requestBody:
        required: true
        content:
          text/csv:
            schema: { type: string }
            example: |
              date,cases
              2021-03-01,12
              2021-03-02,19
      responses:
        "200":
          description: It replaced an earlier one, and is on disk.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Resource" }
        "201":
          description: It is new, and on disk.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Resource" }
        4XX: { $ref: "#/components/responses/Problem" }
        5XX: { $ref: "#/components/responses/Problem" }
    delete:
      operationId: deleteDataset
      tags: [Data]
      summary: Delete a dataset
      description: Jobs that were given it keep their copy.
      parameters:
        - { name: name, in: path, required: true, schema: { $ref: "#/components/schemas/ResourceName" }, example: my-cases }
      responses:
        "204": { $ref: "#/components/responses/Deleted" }
        4XX: { $ref: "#/components/responses/Problem" }
        5XX: { $ref: "#/components/responses/Problem" }
schemas:
  ResourceName:
    type: string
    pattern: "^[A-Za-z0-9_][A-Za-z0-9._-]{0,99}$"
  Resource:
    type: object
    additionalProperties: false
    required: [name, title, description, builtin, size]
    properties:
      name: { type: string }
      title: { type: string, description: "The model's own, or else the name." }
      description: { type: string }
      builtin: { type: boolean }
      size: { type: integer, description: In bytes. }
  ModelList:
    type: object
    additionalProperties: false
    required: [models, next]
    properties:
      models: { type: array, items: { $ref: "#/components/schemas/Resource" } }
      next: { $ref: "#/components/schemas/NextPage" }
  DatasetList:
    type: object
    additionalProperties: false
    required: [datasets, next]
    properties:
      datasets: { type: array, items: { $ref: "#/components/schemas/Resource" } }
      next: { $ref: "#/components/schemas/NextPage" }
