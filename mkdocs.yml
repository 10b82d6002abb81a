site_name: cvxvar
site_description: True Value-at-Risk for cvxpy
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - tutorial.md
  - switching.md
  - modelling.md
  - solving.md
  - out-of-sample.md
  - algorithms.md
  - proofs.md
  - measures.md
  - ambiguity.md
  - studies.md
  - hosts.md
  - gallery.md
  - limits.md
  - benchmarks.md
  - own-algorithm.md
  - architecture.md
  - reference.md
exclude_docs: tools/
hooks:
  - docs/tools/formulas.py
extra_css:
  - style.css
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            show_root_heading: true
            show_source: false
            heading_level: 3
