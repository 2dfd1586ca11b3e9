site_name: gpuad
strict: true
validation: {anchors: warn, omitted_files: warn}
theme: {name: material, font: false, features: [navigation.sections, content.code.copy]}
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.snippets: {check_paths: true}
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., kernels]
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_source: false
            merge_init_into_class: true
            filters: ["!^_"]
nav:
  - index.md
  - Tutorials: [tutorial-operator.md, prometheus.md, tutorial-researcher.md]
  - Input: [tables.md, measurements.md, topology.md]
  - Output: [events.md, causes.md, report.md, alerts.md]
  - Using it: [command-line.md, api.md, streaming.md, scaling.md, gpu.md]
  - Methods: [auto.md, methods.md, training.md, results.md, evaluation.md]
  - reference.md
  - contributing.md
