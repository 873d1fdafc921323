site_name: mediatedid
site_description: Causal mediation analysis in difference-in-differences
exclude_docs: examples/
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions: [tables, pymdownx.superfences, pymdownx.highlight]
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            filters: ["!^_"]
nav:
  - A first study: index.md
  - Assumptions and method: method.md
  - Formulas and options: formulas.md
  - Designs:
      - Panels: panels.md
      - A mediator with a history: mediator-history.md
      - Staggered adoption: staggered.md
      - Repeated cross-sections: cross-sections.md
      - Subgroups, arms and imputations: groups.md
      - Standard errors: covariance.md
  - Analyses:
      - Controlled effects: controlled.md
      - Several mediators: mediators.md
      - Machine learning: machine-learning.md
      - Diagnostics: diagnostics.md
      - Sensitivity: sensitivity.md
  - Reference:
      - Tables and plots: tables.md
      - Untidy data: inputs.md
      - Saving results: saving.md
      - From Stata and R: stata-r.md
      - API reference: api.md
      - Validation: validation.md
      - Performance: performance.md
      - Architecture: architecture.md
