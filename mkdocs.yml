site_name: prosumer-env
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
exclude_docs: |
  *.py
  __pycache__/
markdown_extensions: [tables, pymdownx.superfences, { toc: { permalink: true } }]
validation: { omitted_files: warn, anchors: warn }
nav:
  - index.md
  - tutorial.md
  - How to:
      - train.md
      - benchmark.md
      - own-agent.md
      - own-data.md
      - long-runs.md
  - Models:
      - models/prosumers.md
      - models/storage.md
      - models/thermostats.md
      - models/vehicles.md
      - models/solver.md
  - Reference:
      - reference/commands.md
      - reference/scenarios.md
      - reference/results.md
      - reference/python.md
      - reference/environments.md
      - reference/grids.md
      - reference/time-series.md
      - reference/formats.md
  - About:
      - validation.md
      - performance.md
      - architecture.md
      - limits.md
      - credits.md
