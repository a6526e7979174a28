site_name: prosumer-env
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
exclude_docs: |
  *.py
  __pycache__/
extra_css: [manual.css]
hooks: [docs/notebooks.py]
watch: [examples]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., grids, agents]
          options:
            allow_inspection: false  # Read the source, and never import it.
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/docstrings.py]
            filters: ["!^_"]
            heading_level: 3
            line_length: 88
            members_order: source
            merge_init_into_class: true
            preload_modules: [prosumer_agents]
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
markdown_extensions: [attr_list, tables, pymdownx.superfences, { toc: { permalink: true } }]
validation: { omitted_files: warn, anchors: warn }
nav:
  - index.md
  - tutorial.md
  - How to:
      - crowd.md
      - cars.md
      - own-market.md
      - train.md
      - benchmark.md
      - mean-field.md
      - own-agent.md
      - own-data.md
      - real-year.md
      - tariffs.md
      - bill.md
      - long-runs.md
  - Examples:
      - The paper's study: examples/paper-study.md
      - A year on your own grid: examples/own-year.md
      - Five tariffs: examples/tariffs.md
      - A learned policy: examples/policy.md
      - A crowd of batteries: examples/crowd.md
      - Fictitious play: examples/fictitious-play.md
  - Models:
      - models/prosumers.md
      - models/day-ahead.md
      - models/history.md
      - models/sessions.md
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
      - reference/tariffs.md
      - reference/formats.md
      - glossary.md
  - About:
      - validation.md
      - performance.md
      - architecture.md
      - limits.md
      - changes.md
      - credits.md
