paths:
  /v1/fit:
    post:
      operationId: fit
      tags: [Inference]
      summary: Estimate parameters from data
      description: |
        Minimises a loss within bounds, from several starts, and gives 95% intervals, bands and
        a forecast. A search that does not settle is `not_converged`, with its `best` point.
      parameters:
        - $ref: "#/components/parameters/Prefer"
        - $ref: "#/components/parameters/IdempotencyKey"
        - $ref: "#/components/parameters/Format"
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/FitRequest" }
            example:
              model: sir
              data:
                table:
                  day: [7, 14, 21, 28, 35, 42, 49, 56, 63, 70]
                  cases: [5, 16, 71, 186, 297, 205, 96, 31, 17, 6]
              observe: { cases: incidence(infection) }
              estimate: { beta: { min: 0 }, gamma: { min: 0 } }
              loss: poisson
              forecast: 21
      responses:
        "200":
          description: The estimates, and the fitted run.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/FitResult" }
            text/csv: { schema: { type: string } }
            image/svg+xml: { schema: { type: string } }
        "202": { $ref: "#/components/responses/Accepted" }
        4XX: { $ref: "#/components/responses/Problem" }
        5XX: { $ref: "#/components/responses/Problem" }
schemas:
  FitSetting:
    description: One number, or for a stratified parameter a list with one for each element.
    oneOf:
      - type: number
      - type: array
        items: {}
  FitUnknown:
    type: object
    additionalProperties: false
    properties:
      start: { $ref: "#/components/schemas/FitSetting" }
      min: { $ref: "#/components/schemas/FitSetting" }
      max: { $ref: "#/components/schemas/FitSetting" }
  FitRequest:
    type: object
    additionalProperties: false
    required: [model, data, observe, estimate]
    properties:
      model: { $ref: "#/components/schemas/ModelReference" }
      parameters: { $ref: "#/components/schemas/Values" }
      initial: { $ref: "#/components/schemas/Values" }
      events: { $ref: "#/components/schemas/Events" }
      tolerance: { $ref: "#/components/schemas/Tolerance" }
      outputs: { $ref: "#/components/schemas/Expressions" }
      time:
        description: The data give the times; this says when the model starts.
        type: object
        additionalProperties: false
        properties:
          start: { type: number, default: 0 }
          origin:
            type: string
            format: date
            description: The date at t = 0, for data whose times are numbers.
      data: { $ref: "#/components/schemas/Data" }
      observe:
        description: Each data column, and the expression that it measures.
        $ref: "#/components/schemas/Expressions"
      estimate:
        description: The parameters to estimate. `start` defaults to the parameter's value.
        type: object
        additionalProperties: { $ref: "#/components/schemas/FitUnknown" }
      loss: { enum: [squares, relative, poisson, negative_binomial], default: squares }
      weights:
        description: |
          For `squares` and `relative`, what multiplies an observed column's squared residuals:
          a number, or the name of a data column.
        type: object
        additionalProperties: { type: [number, string] }
      period:
        description: The time that each row's `incidence` covers; by default the usual spacing.
        oneOf:
          - { type: number, exclusiveMinimum: 0 }
          - { const: since_previous }
      omit_negative:
        type: boolean
        default: false
        description: Leave negative observations out of the fit.
      starts:
        type: integer
        minimum: 1
        description: By default, more are tried until several agree.
      seed: { type: integer, minimum: 0, default: 0 }
      max_iterations: { type: integer, minimum: 1, default: 2000, description: For one start. }
      intervals: { enum: [asymptotic, profile, bootstrap], default: asymptotic }
      replicates: { type: integer, minimum: 40, default: 400, description: Of the bootstrap. }
      forecast: { type: number, minimum: 0, description: The time to run past the data. }
      holdout:
        type: number
        minimum: 0
        description: The time at the end of the data that is predicted and not fitted.
  FitInterval:
    description: The ends of a 95% interval; null where the data set none.
    type: array
    minItems: 2
    maxItems: 2
    items: { type: [number, "null"] }
  FitEstimate:
    type: object
    additionalProperties: false
    required: [value, standard_error, interval, at_bound, identifiable]
    properties:
      value: { type: number }
      standard_error: { type: [number, "null"] }
      interval: { $ref: "#/components/schemas/FitInterval" }
      at_bound: { type: boolean }
      identifiable: { type: boolean, description: False if the data do not determine the value. }
  FitEstimates:
    type: object
    additionalProperties: { $ref: "#/components/schemas/FitEstimate" }
  FitErrors:
    description: How far the model is from each observed column, without weights.
    type: object
    additionalProperties:
      type: object
      additionalProperties: false
      required: [count, rmse, mean_relative, max_relative, coverage]
      properties:
        count: { type: integer }
        rmse: { type: [number, "null"] }
        mean_relative: { type: [number, "null"], description: Over observations that are not 0. }
        max_relative: { type: [number, "null"] }
        coverage:
          type: [number, "null"]
          description: The share of observations within the prediction band.
  FitBand:
    description: |
      At each time, 95% limits for the fitted curve (`lower`, `upper`) and for a new observation.
    type: object
    additionalProperties: false
    required: [lower, upper, prediction_lower, prediction_upper]
    properties:
      lower: { $ref: "#/components/schemas/Column" }
      upper: { $ref: "#/components/schemas/Column" }
      prediction_lower: { $ref: "#/components/schemas/Column" }
      prediction_upper: { $ref: "#/components/schemas/Column" }
  FitResult:
    type: object
    additionalProperties: false
    required:
      [objective, loss, parameters, estimates, errors, r0, time, series, observed, fitted, bands,
       residuals, last_fitted, last_observed, warnings]
    properties:
      objective:
        type: number
        description: The weighted sum of squares, or the full negative log-likelihood.
      loss: { type: string }
      aic: { type: [number, "null"], description: Comparable between fits of the same observations. }
      observations: { type: integer, description: How many were fitted. }
      parameters:
        description: Every parameter, ready to send to another route.
        $ref: "#/components/schemas/Values"
      estimates: { $ref: "#/components/schemas/FitEstimates" }
      dispersion:
        description: For each column, k in the negative binomial's variance, mean + mean² / k.
        $ref: "#/components/schemas/FitEstimates"
      intervals: { type: string, description: The method that gave the intervals. }
      replicates: { type: integer, description: The bootstrap replicates that converged. }
      correlations:
        description: Between each pair of estimates; null where one is not determined.
        type: object
        additionalProperties:
          type: object
          additionalProperties: { type: [number, "null"] }
      r0: { type: [number, "null"] }
      r0_standard_error: { type: [number, "null"] }
      r0_interval: { $ref: "#/components/schemas/FitInterval" }
      starts:
        type: object
        additionalProperties: false
        required: [tried, reached_best, failed, objectives]
        properties:
          tried: { type: integer }
          reached_best: { type: integer }
          failed: { type: integer, description: Starts at which the model could not be run. }
          objectives:
            description: Where each start ended, the given one first.
            $ref: "#/components/schemas/Column"
      errors: { $ref: "#/components/schemas/FitErrors" }
      holdout:
        type: object
        additionalProperties: false
        required: [errors]
        properties:
          errors: { $ref: "#/components/schemas/FitErrors" }
      period: { type: [number, string], description: What each `incidence` covered. }
      time:
        description: The data's times, then the forecast's.
        $ref: "#/components/schemas/Numbers"
      dates: { $ref: "#/components/schemas/Dates" }
      last_fitted: { type: number, description: Later times are held out or forecast. }
      last_observed: { type: number, description: Later times are forecast. }
      series:
        description: Compartments, outputs, and each fitted column whose name is not among those.
        $ref: "#/components/schemas/Series"
      observed: { $ref: "#/components/schemas/Series" }
      fitted:
        description: The model's value for each observed column.
        $ref: "#/components/schemas/Series"
      residuals:
        description: Observed minus fitted.
        $ref: "#/components/schemas/Series"
      bands:
        type: object
        additionalProperties: { $ref: "#/components/schemas/FitBand" }
      reading: { $ref: "#/components/schemas/Reading" }
      work: { $ref: "#/components/schemas/Work" }
      warnings: { $ref: "#/components/schemas/Warnings" }
