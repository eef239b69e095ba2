site_name: markov
site_description: Markov chains from transition rules, with proved bounds and proved formulas
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            inherited_members: true
            members_order: source
            filters: ["!^_", "^__getitem__$"]
            docstring_options: {warn_missing_types: false}
nav:
  - index.md
  - Tutorials:
      - variants.md
      - verifying.md
      - proving.md
      - discovering.md
      - benchmarking.md
  - How-to:
      - recipes.md
      - delays.md
      - analyses.md
      - sweeps.md
      - infinite.md
      - simulation.md
      - lumping.md
      - pictures.md
      - distributed.md
      - platforms.md
  - Reference:
      - language.md
      - times.md
      - chains.md
      - command-line.md
      - formats.md
      - prism.md
      - catalogue.md
      - formulas.md
      - api.md
      - glossary.md
  - Explanation:
      - error-bounds.md
      - solvers.md
      - errata.md
      - benchmarks.md
      - architecture.md
