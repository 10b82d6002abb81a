site_name: cvxvar
site_description: True Value-at-Risk, quantiles and chance constraints for cvxpy
theme:
  name: material
  font: false # so that the site loads nothing from elsewhere
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
nav:
  - Start:
      - Home: index.md
      - tutorial.md
      - recipes.md
      - mistakes.md
      - switching.md
  - Guides:
      - modelling.md
      - solving.md
      - out-of-sample.md
      - studies.md
      - ambiguity.md
      - measures.md
      - hosts.md
      - gallery.md
  - How it works:
      - algorithms.md
      - proofs.md
      - benchmarks.md
      - limits.md
  - Reference:
      - API: reference.md
      - own-algorithm.md
      - papers.md
      - Architecture, for contributors: architecture.md
exclude_docs: tools/
hooks:
  - docs/tools/formulas.py
extra_css:
  - style.css
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            show_root_heading: true
            show_source: false
            separate_signature: true
            line_length: 88
            heading_level: 3
