paths:
  /v1/observations:
    post:
      operationId: observations
      tags: [Data]
      summary: Read a file as a fit would
      description: Returns the times and numbers, and says how the file was read.
      parameters:
        - $ref: "#/components/parameters/Prefer"
        - $ref: "#/components/parameters/IdempotencyKey"
        - $ref: "#/components/parameters/Format"
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/ObservationsRequest" }
            example:
              data: { dataset: italy-2020, from: "2020-10-01", to: "2020-10-07" }
              columns: [quarantined, deceased]
      responses:
        "200":
          description: The observations.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/ObservationsResult" }
            text/csv: { schema: { type: string } }
            image/svg+xml: { schema: { type: string } }
        "202": { $ref: "#/components/responses/Accepted" }
        4XX: { $ref: "#/components/responses/Problem" }
        5XX: { $ref: "#/components/responses/Problem" }
schemas:
  Data:
    description: |
      A table, given as one of `dataset`, `csv` and `table`. Column names match whatever their case,
      accents or spacing. The members on the file's form are needed only where it cannot tell.
    type: object
    additionalProperties: false
    properties:
      dataset: { type: string, description: The name of a stored or built-in file. }
      csv: { type: string, description: The text of a file. }
      table:
        description: Each column's cells.
        type: object
        additionalProperties: { type: array, items: { type: [number, string, "null"] } }
      time:
        description: |
          The time column, by default the first that holds dates, else the first; or the columns
          `[year, week]`, `[year, month]` or `[year, month, day]`.
        oneOf:
          - type: string
          - { type: array, items: { type: string }, minItems: 1, maxItems: 3 }
      week: { enum: [iso, mmwr], description: How weeks are numbered. A week stands for its last day. }
      date_order: { enum: [dmy, mdy, ymd], description: How to read a date such as 01/02/21. }
      decimal: { enum: [".", ","], description: The decimal mark. The other one groups thousands. }
      delimiter: { type: string, description: The character between cells. A space means any run of blanks. }
      encoding: { type: string, description: "The stored file's encoding, such as `windows-1250`." }
      header_row: { type: integer, minimum: 0, description: "The row of the column names, from 1; 0 if there is none." }
      missing:
        description: Further marks for a missing value, such as `-999` or `<5`.
        type: array
        items: { type: [string, number] }
      where:
        description: Keeps the rows whose cell is this value, or one of these.
        type: object
        additionalProperties:
          oneOf:
            - type: [string, number]
            - { type: array, items: { type: [string, number] } }
      from: { type: [string, number], description: The first date or time to keep. }
      to: { type: [string, number], description: The last date or time to keep. }
      aggregate:
        description: |
          Adds rows that share a time; without it they are an error. A `sum` is missing where one of
          its rows is, and `sum_available` adds the rest.
        enum: [sum, sum_available]
      origin: { type: string, format: date, description: "The date at t = 0, by default the first row kept." }
  Reading:
    description: How a file was read. Rows are counted from 1, as a spreadsheet would show them.
    type: object
    additionalProperties: false
    required: [columns, rows, skipped, skipped_count]
    properties:
      encoding: { type: string }
      delimiter: { type: string }
      decimal: { enum: [".", ","] }
      header_row: { type: integer }
      layout: { enum: [long, wide], description: A wide file has its dates across the header. }
      time: { type: array, items: { type: string }, description: The columns that gave the time. }
      time_kind: { enum: [number, date, week, month] }
      date_order: { enum: [dmy, mdy, ymd] }
      week: { enum: [iso, mmwr] }
      columns:
        description: Every column of the file.
        type: array
        items:
          type: object
          additionalProperties: false
          required: [name, kind, examples]
          properties:
            name: { type: string }
            kind: { enum: [number, date, text, empty] }
            examples:
              description: Its first few different cells; for text, up to 50.
              type: array
              items: { type: string }
      rows: { type: integer, description: The rows of data in the file. }
      rows_kept: { type: integer, description: "Those left by `where`, `from` and `to`." }
      skipped:
        description: The first 100 rows that are not data.
        type: array
        items:
          type: object
          additionalProperties: false
          required: [row, reason, text]
          properties:
            row: { type: integer }
            reason: { enum: [title, comment, blank, header, total, note, no_time] }
            text: { type: string, description: How the row begins. }
      skipped_count: { type: integer }
  ObservationsRequest:
    type: object
    additionalProperties: false
    required: [data]
    properties:
      data: { $ref: "#/components/schemas/Data" }
      columns:
        description: By default, every column of numbers but the time's.
        type: array
        items: { type: string }
      preview:
        description: Returns `reading` alone, even for a file whose times repeat or are ambiguous.
        type: boolean
        default: false
  ObservationsResult:
    type: object
    additionalProperties: false
    required: [reading, warnings]
    properties:
      time: { $ref: "#/components/schemas/Numbers" }
      dates: { $ref: "#/components/schemas/Dates" }
      origin: { type: string, format: date, description: The date at t = 0. }
      series: { $ref: "#/components/schemas/Series" }
      reading: { $ref: "#/components/schemas/Reading" }
      warnings: { $ref: "#/components/schemas/Warnings" }
