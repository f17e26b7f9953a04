paths:
  /v1/jobs:
    get:
      operationId: listJobs
      tags: [Jobs]
      summary: List jobs
      description: Newest first.
      parameters:
        - { name: status, in: query, schema: { $ref: "#/components/schemas/JobStatus" } }
        - { name: limit, in: query, schema: { type: integer, minimum: 1, maximum: 1000, default: 100 } }
        - $ref: "#/components/parameters/Cursor"
      responses:
        "200":
          description: A page of jobs.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/JobList" }
        4XX: { $ref: "#/components/responses/Problem" }
        5XX: { $ref: "#/components/responses/Problem" }
  /v1/jobs/{id}:
    get:
      operationId: getJob
      tags: [Jobs]
      summary: Read a job's status
      parameters:
        - $ref: "#/components/parameters/JobId"
      responses:
        "200":
          description: The job.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Job" }
        4XX: { $ref: "#/components/responses/Problem" }
        5XX: { $ref: "#/components/responses/Problem" }
    delete:
      operationId: deleteJob
      tags: [Jobs]
      summary: Delete a job and its result
      description: A job that has not ended is stopped.
      parameters:
        - $ref: "#/components/parameters/JobId"
      responses:
        "204": { $ref: "#/components/responses/Deleted" }
        4XX: { $ref: "#/components/responses/Problem" }
        5XX: { $ref: "#/components/responses/Problem" }
  /v1/jobs/{id}/result:
    get:
      operationId: getJobResult
      tags: [Jobs]
      summary: Read a job's result
      description: |
        What the direct request would have answered, its problem included. 409 `not_finished` until
        the job has ended, and 409 `cancelled` if it was.
      parameters:
        - $ref: "#/components/parameters/JobId"
        - $ref: "#/components/parameters/Format"
      responses:
        "200":
          description: The result of the route that the job's `kind` names.
          content:
            application/json:
              schema: { type: object, additionalProperties: true }
            text/csv: { schema: { type: string } }
            image/svg+xml: { schema: { type: string } }
        4XX: { $ref: "#/components/responses/Problem" }
        5XX: { $ref: "#/components/responses/Problem" }
  /v1/jobs/{id}/events:
    get:
      operationId: followJob
      tags: [Jobs]
      summary: Follow a job's progress
      description: |
        Server-sent events. Each one's data is the job, sent at once and at every change of its
        status or progress. The stream ends when the job does.
      parameters:
        - $ref: "#/components/parameters/JobId"
      responses:
        "200":
          description: The stream.
          content:
            text/event-stream: { schema: { type: string } }
        4XX: { $ref: "#/components/responses/Problem" }
        5XX: { $ref: "#/components/responses/Problem" }
  /v1/jobs/{id}/cancel:
    post:
      operationId: cancelJob
      tags: [Jobs]
      summary: Cancel a job
      description: A job that has ended is left as it is.
      parameters:
        - $ref: "#/components/parameters/JobId"
      responses:
        "200":
          description: The job.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Job" }
        4XX: { $ref: "#/components/responses/Problem" }
        5XX: { $ref: "#/components/responses/Problem" }
parameters:
  JobId:
    name: id
    in: path
    required: true
    description: From the answer to a request sent with the header `Prefer`.
    schema: { type: string }
  Prefer:
    name: Prefer
    in: header
    description: With `respond-async`, the request is checked and then run as a job.
    schema: { type: string }
  IdempotencyKey:
    name: Idempotency-Key
    in: header
    description: |
      A job sent again with the same key and body is not made twice: the answer is the first job.
      A direct request changes nothing, and ignores the key.
    schema: { type: string, minLength: 1, maxLength: 255 }
schemas:
  JobStatus:
    enum: [queued, running, succeeded, failed, cancelled]
  Job:
    type: object
    additionalProperties: false
    required: [id, kind, status, progress, error, attempts, created_at, started_at, finished_at]
    properties:
      id: { type: string }
      kind: { type: string, description: "The route, such as `fit` or `linear/control`." }
      status: { $ref: "#/components/schemas/JobStatus" }
      progress: { type: number, minimum: 0, maximum: 1 }
      error:
        description: Why the job failed. The job's result has the same problem, with its `best`.
        oneOf:
          - $ref: "#/components/schemas/Problem"
          - type: "null"
      attempts: { type: integer, description: More than 1 if a worker died with the job. }
      created_at: { type: string, format: date-time }
      started_at: { type: [string, "null"], format: date-time }
      finished_at: { type: [string, "null"], format: date-time }
  JobList:
    type: object
    additionalProperties: false
    required: [jobs, next]
    properties:
      jobs: { type: array, items: { $ref: "#/components/schemas/Job" } }
      next: { $ref: "#/components/schemas/NextPage" }
responses:
  Accepted:
    description: The request is valid, and its job is on disk.
    headers:
      Location: { description: The job's path., required: true, schema: { type: string } }
    content:
      application/json:
        schema: { $ref: "#/components/schemas/Job" }
