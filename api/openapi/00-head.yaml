openapi: 3.1.0
info:
  title: Kermack
  version: 0.1.0
  summary: Simulate, analyse, fit and control epidemic models.
  description: |
    Describe a compartmental model once, in JSON, or name one from the catalog.

    Status 200 means that the answer is good; doubts are listed in `warnings`. Anything else is an
    RFC 9457 problem with a stable `code`. Unknown members are errors. Send
    `Prefer: respond-async` with any computation to run it as a job.
  license:
    name: GPL-3.0-or-later
    identifier: GPL-3.0-or-later
servers:
  - url: /
security:
  - {}
  - apiKey: []
tags:
  - name: Models
    description: The catalog, stored models and validation.
  - name: Data
    description: Stored files, and how they are read.
  - name: Simulation
    description: Runs in time and space, alone or as ensembles.
  - name: Analysis
    description: R0, equilibria, thresholds and linear systems.
  - name: Inference
    description: Parameters and hidden sources, from data.
  - name: Control
    description: The best intervention.
  - name: Jobs
    description: Computations that run in the background.
  - name: Service
    description: Health, metrics and pages.
