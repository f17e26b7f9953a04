schemas:
  Space:
    description: |
      A box from the origin to `size`, cut into equal cells. Expressions may use `x`, `y` and `z`. A
      parameter or initial value of the request may be a Grid.
    type: object
    additionalProperties: false
    required: [size, cells]
    properties:
      size: { $ref: "#/components/schemas/Point" }
      cells:
        description: The number of cells along each axis.
        type: array
        items: { type: integer, minimum: 1 }
        minItems: 1
        maxItems: 3
      boundary:
        description: By default `no_flux`, but `zero` for a sentinel on a total density.
        enum: [no_flux, zero]
      diffusion:
        description: A rate for each compartment that moves, or one for all. It may change in time.
        anyOf:
          - $ref: "#/components/schemas/Expression"
          - $ref: "#/components/schemas/Values"
      probes:
        description: Named points at which every series is reported.
        type: object
        additionalProperties: { $ref: "#/components/schemas/Point" }
      snapshots:
        description: Rising times at which every series is reported in every cell.
        type: array
        items: { type: number }
  Point:
    description: A number for each axis.
    type: array
    items: { type: number }
    minItems: 1
    maxItems: 3
  Grid:
    description: |
      A value for each cell, as lists nested by axis: `[i][j]` is cell i along x and j along y. A
      request may also give one flat list in that order.
    type: array
    items: { type: [number, array, "null"], items: {} }
  Probes:
    description: For each probe, the value of every series there.
    type: object
    additionalProperties: { $ref: "#/components/schemas/Series" }
  Fields:
    description: Snapshots. `x`, `y` and `z` are the centres of the cells.
    type: object
    additionalProperties: false
    required: [time, x, values]
    properties:
      time: { $ref: "#/components/schemas/Numbers" }
      dates: { $ref: "#/components/schemas/Dates" }
      x: { $ref: "#/components/schemas/Numbers" }
      y: { $ref: "#/components/schemas/Numbers" }
      z: { $ref: "#/components/schemas/Numbers" }
      values:
        description: For each series, a grid for each time.
        type: object
        additionalProperties: { type: array, items: { $ref: "#/components/schemas/Grid" } }
